"""The pivoting step: the last moves near a vertex, where even a diagonal model fills in."""
