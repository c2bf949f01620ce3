"""The gradual paths with momentum, which look for a deep basin."""
