"""Measurements and their HDF5 file and journal; spectrum and covariance tables."""
