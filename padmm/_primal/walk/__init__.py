"""The walk, which searches a feasible set that is cheap to project onto."""
