"""Sparse matrices written into the rows of a room."""

import numpy as np
from numpy.typing import NDArray

from padmm._kernels.arrays import Vector
from padmm._kernels.compiler.jit import exact_kernel
from padmm._kernels.compiler.lanes import plain_loops

Narrow = NDArray[np.int32]


@exact_kernel
def scatter(
    indptr: Narrow, indices: Narrow, data: Vector, by_rows: bool, n: int, out: Vector
) -> bool:
    """Add SciPy's CSR or CSC arrays of n columns to `out`. False if they are corrupt."""
    plain_loops()
    major, minor = (len(out), n) if by_rows else (n, len(out))
    if len(indptr) != major + 1 or indptr[0] != 0:
        return False
    for i in range(major):
        if not indptr[i] <= indptr[i + 1] <= min(len(indices), len(data)):
            return False
        for k in range(indptr[i], indptr[i + 1]):
            j = np.int64(indices[k])
            if not 0 <= j < minor:
                return False
            out[i if by_rows else j, j if by_rows else i] += data[k]
    return True
