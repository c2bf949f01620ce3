"""The gradient step, which needs only products with P and A."""
