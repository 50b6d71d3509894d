"""Formulas for the bispectrum, as templates with coefficients."""
