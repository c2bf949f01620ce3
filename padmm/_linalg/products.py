"""Products of vectors and compressed rows, for code outside the kernels."""

import numpy as np
from numpy.typing import NDArray

from padmm._kernels.arrays import Csr, Vector
from padmm._kernels.sparse import multiply


def inner_product(a: Vector, b: Vector) -> float:
    """Not through BLAS, whose threads would change the bits."""
    return float(np.einsum("i,i", a, b))


def product(M: Csr, x: Vector) -> Vector:
    multiply(M, x, out := np.empty(len(M.starts) - 1))
    return out


def row_lengths(M: Csr) -> NDArray[np.int64]:
    starts = M.starts.view(np.int64)
    return starts[1:] - starts[:-1]


def rescaled(M: Csr, rows: Vector, columns: Vector) -> Csr:
    """diag(rows) M diag(columns), which shares M's index arrays."""
    return M._replace(values=M.values * (rows.repeat(row_lengths(M)) * columns[M.columns]))


def substitute(M: Csr, x: Vector) -> None:
    """x_i = M[i] @ x for each row in turn, so that later rows see the new values."""
    multiply(M, x, x[: len(M.starts) - 1])
