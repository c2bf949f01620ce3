"""Quadratic models of f, and their minima under the constraints."""
