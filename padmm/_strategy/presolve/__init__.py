"""Solving a large problem without what a modelling tool has added to it."""
