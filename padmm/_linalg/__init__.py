"""Factors and spectra of symmetric matrices."""
