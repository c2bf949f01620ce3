"""The vector work of one step of `minimize`, between the calls of the caller's functions."""
