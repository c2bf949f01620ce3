"""The face step: hold a set of limits, solve that system to rounding, and correct the set."""
