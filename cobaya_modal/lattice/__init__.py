"""The wavevectors of a box, spectra on them, and exact sums over closed triangles."""
