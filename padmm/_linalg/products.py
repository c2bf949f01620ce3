"""Products of vectors and compressed rows, for code outside the kernels."""

import numpy as np

from padmm._kernels.arrays import Csr, Vector
from padmm._kernels.sparse import multiply


def inner_product(a: Vector, b: Vector) -> float:
    """Not through BLAS, whose threads would change the bits."""
    return float(np.einsum("i,i", a, b))


def product(M: Csr, x: Vector) -> Vector:
    out = np.empty(len(M.starts) - 1)
    multiply(M, x, out)
    return out


def rescaled(M: Csr, rows: Vector, columns: Vector) -> Csr:
    """diag(rows) M diag(columns), which shares M's index arrays."""
    lengths = np.diff(M.starts).astype(np.intp)
    return M._replace(values=M.values * (rows.repeat(lengths) * columns[M.columns]))
