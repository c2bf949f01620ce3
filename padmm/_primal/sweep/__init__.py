"""The coordinate sweep, which gets near a solution of a large sparse problem."""
