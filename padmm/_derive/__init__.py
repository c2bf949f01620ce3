"""Derivatives of a solution, from the equations of its face."""
