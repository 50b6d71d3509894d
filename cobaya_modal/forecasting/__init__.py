"""What a Cobaya run gives without a chain: its prediction, its Fisher errors and its best fit."""
