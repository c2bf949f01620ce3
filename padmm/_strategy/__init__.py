"""Which start, which primal step, and for how long: from a validated problem to a result."""
