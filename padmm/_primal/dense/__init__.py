"""The face step on dense data. It proves nothing: the general method is always behind it."""
