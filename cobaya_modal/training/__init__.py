"""The training of an emulator for a Cobaya run."""
