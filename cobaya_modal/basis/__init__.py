"""What is summarised: the lattice, spectra, modes, bins and the Gram matrix."""
