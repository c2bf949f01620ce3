"""The primal steps of `minimize`, and the order of their turns."""
