"""The passes of the quasi-Newton step. Every inner loop runs over consecutive variables."""
