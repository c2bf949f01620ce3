"""`minimize`: any smooth objective, through a sequence of quadratic models."""
