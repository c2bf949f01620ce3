"""Compiled code. It knows only arrays, checks no bounds and imports nothing from the layer above.

Kernels never allocate: the caller owns every array. Mutable scalars live in a record array of
length one, so that a kernel can stop after a bounded amount of work and resume where it was.
"""
