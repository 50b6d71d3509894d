"""The `cobaya-modal` command."""
