"""The walk: projected gradient steps that never leave the feasible set."""
