"""Projected conjugate gradients on a piecewise quadratic."""
