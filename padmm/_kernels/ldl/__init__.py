"""The sparse LDL' factorization: ordering, layout, numbers and solves."""
