"""What a step s and the change y of the gradient teach about the curvature."""

import numpy as np

from padmm._kernels.arrays import Vector
from padmm._kernels.compiler.jit import exact_kernel
from padmm._kernels.compiler.lanes import vector_loops

CURVED = 1e-10  # the least s'y, against its terms, that teaches anything
FLATTEN = 0.25  # where f does not curve up, the model's curvature shrinks by this


@exact_kernel
def update_matrix(
    B: Vector, x0: Vector, g0: Vector, x1: Vector, g1: Vector, fresh: bool, work: Vector
) -> bool:
    """The BFGS update of B, which is symmetric to the bit. `work` has room for two vectors.

    A `fresh` B is a diagonal of unknown scale. Returns whether it still is.
    """
    vector_loops()
    n = len(x0)
    u, v = work[:n], work[n:]
    sy = terms = sBs = 0.0
    for j in range(n):
        u[j], v[j] = g1[j] - g0[j], 0.0
    for i in range(n):
        s, row = x1[i] - x0[i], B[i]
        sy, terms = sy + s * u[i], terms + abs(s * u[i])
        for j in range(n):
            v[j] += s * row[j]
    for j in range(n):
        sBs += (x1[j] - x0[j]) * v[j]
    curved = sy > CURVED * terms
    # BFGS is slow to correct curvature that is too high.
    shrink = sy / sBs if fresh else min(max(sy / sBs, 0.5), 1.0)
    shrink = shrink if curved and sBs > 0.0 else FLATTEN
    added = 1.0 / np.sqrt(sy) if curved else 0.0
    removed = 1.0 / np.sqrt(sBs) if curved and sBs > 0.0 else 0.0
    for j in range(n):
        u[j], v[j] = added * u[j], removed * v[j]
    for i in range(n):
        row, ui, vi = B[i], u[i], v[i]
        for j in range(n):
            row[j] = shrink * (row[j] - vi * v[j]) + ui * u[j]
    return fresh and not curved
