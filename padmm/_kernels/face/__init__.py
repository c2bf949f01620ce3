"""Loops over a face: its Newton system, its set of held limits, and its curvature."""
