"""How a bispectrum becomes a vector: modes, bins, projection and the Gram matrix."""
