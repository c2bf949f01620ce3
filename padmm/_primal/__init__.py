"""The primal steps, one module or folder each, and the workspace that they share."""
