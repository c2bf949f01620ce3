"""Sixteen gradual paths side by side, and the choice among their ends."""
