"""The public calls. Each validates its arguments and hands a problem to a strategy."""
