"""Many small linear systems, by Gaussian elimination with row exchanges."""

import numpy as np

from padmm._kernels.arrays import Vector
from padmm._kernels.compiler.jit import kernel
from padmm._kernels.compiler.lanes import plain_loops
from padmm._kernels.compiler.pointers import at, first
from padmm._kernels.dense.algebra import blend


@kernel
def solve_systems(systems: Vector, count: int, size: int, width: int) -> None:
    """Each has `size` padded rows [right-hand side, matrix], and a spare one.

    The solution replaces the right-hand side, and the spare row begins with the smallest pivot.
    """
    plain_loops()
    for member in range(count):
        K = at(first(systems), member * (size + 1) * width)
        least, spare, j = np.inf, at(K, size * width), size
        while j > 0:  # column j is cleared above its own row, which leaves a lower triangle
            own = top = at(K, (j - 1) * width)
            for i in range(j - 1):
                top = at(K, i * width) if abs(K[i * width + j]) > abs(top[j]) else top
            least = abs(top[j]) if abs(top[j]) < least else least
            blend(1.0 / top[j], top, 0.0, top, j, spare)
            blend(1.0, own, 0.0, own, j + 1, top)
            blend(1.0, spare, 0.0, spare, j, own)
            for i in range(j - 1):
                row = at(K, i * width)
                if row[j] != 0.0:
                    blend(1.0, row, -row[j], spare, j, row)
            j -= 1
        for i in range(size):
            for k in range(i):
                K[i * width] -= K[i * width + k + 1] * K[k * width]
        spare[0] = least
