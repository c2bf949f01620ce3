"""The quasi-Newton step, which needs only values and gradients of f, and products with A."""
