"""Passes over a whole problem: screening, scaling, and the test for `solved`."""
