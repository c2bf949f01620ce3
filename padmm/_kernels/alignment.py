"""Arrays that begin on a cache line, as the vector loops like."""

import numpy as np

from padmm._kernels.arrays import Vector
from padmm._kernels.compiler.jit import kernel

_LINE = 8  # doubles


@kernel
def _distance_to_line(array: Vector) -> int:
    return -np.int64(array.ctypes.data) // 8 % _LINE  # type: ignore[return-value]


def aligned_zeros(size: int) -> Vector:
    spare = np.zeros(size + _LINE - 1)
    skip = _distance_to_line(spare)
    return spare[skip : skip + size]
