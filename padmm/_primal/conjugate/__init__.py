"""The conjugate step: for large problems whose limits reduce to bounds, in x or in y."""
