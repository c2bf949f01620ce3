"""Quick acceptance of well-formed input. These kernels trust no index and no value.

They only say yes or no: the layer above finds the cause of a no, and words the error.
"""

import numpy as np

from padmm._kernels.arrays import Csr, Offsets, Vector
from padmm._kernels.compiler.jit import exact_kernel

ABSENT = 1e20  # a limit of this size or more is no limit


@exact_kernel
def is_canonical(M: Csr, width: int) -> bool:
    """Whether the offsets are in order, the columns in range and ascending, and the values finite
    and nonzero."""
    size = np.uint64(len(M.values))
    if M.starts[0] != 0 or M.starts[-1] != size or len(M.columns) != len(M.values):
        return False
    for i in range(len(M.starts) - 1):
        if not M.starts[i] <= M.starts[i + 1] <= size:
            return False
        previous = -1
        for k in range(M.starts[i], M.starts[i + 1]):
            column = np.int64(M.columns[k])
            if not (previous < column < width and 0.0 < abs(M.values[k]) < np.inf):
                return False
            previous = column  # type: ignore[assignment]
    return True


@exact_kernel
def compress(dense: Vector, width: int, out: Csr) -> None:
    """Store the nonzeros of a row-major matrix."""
    count = 0
    out.starts[0] = 0
    for i in range(len(out.starts) - 1):
        for j in range(width):
            if dense[i * width + j] != 0.0:
                out.columns[count], out.values[count] = j, dense[i * width + j]
                count += 1
        out.starts[i + 1] = count


@exact_kernel
def mirror(M: Csr, cursor: Offsets) -> bool:
    """Whether M is symmetric to ten digits in every entry; such pairs are averaged in place.

    `cursor` starts as a copy of M.starts and walks down each column as the rows go by.
    """
    for i in range(len(M.starts) - 1):
        for k in range(cursor[i], M.starts[i + 1]):
            j = np.int64(M.columns[k])
            twin = cursor[j]
            if j < i or twin == M.starts[j + 1] or M.columns[twin] != i:
                return False
            cursor[j] = twin + np.uint64(1)
            difference = M.values[twin] - M.values[k]
            if difference != 0.0:
                if abs(difference) > 1e-10 * abs(M.values[k]):
                    return False
                M.values[k] = M.values[twin] = M.values[k] + 0.5 * difference
    return True


@exact_kernel
def first_not_finite(values: Vector) -> int:
    for i in range(len(values)):
        if not abs(values[i]) < np.inf:
            return i
    return -1


@exact_kernel
def first_bad_limit(lower: Vector, upper: Vector) -> int:
    """Turn huge limits into infinite ones in place, up to the first pair that nothing satisfies."""
    for i in range(len(lower)):
        if lower[i] <= -ABSENT:
            lower[i] = -np.inf
        if upper[i] >= ABSENT:
            upper[i] = np.inf
        if not (lower[i] <= upper[i] and lower[i] < ABSENT and upper[i] > -ABSENT):
            return i
    return -1
