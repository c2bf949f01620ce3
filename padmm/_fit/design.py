"""C as people pass it, turned into the form that suits its size."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from padmm._data.matrices import is_operator, matrix, to_scipy
from padmm._data.memory import fits
from padmm._data.operators import Operator, check_operator
from padmm._data.vectors import FLOAT, real_array
from padmm._kernels.arrays import Vector

_UNDERFLOW = 1e-280
_SMALL, _FULL = 250_000, 0.2  # up to this many entries, or from this share of nonzeros, C is dense
_FEW_PRODUCTS, _MOST_ENTRIES = 500, 10**7  # within both, an operator's entries are found
_TALL, _WORTH_SHORTENING, _PANEL = 1.5, 20_000, 32  # rows for each column; entries; columns


def check_shape(shape: tuple[int, ...]) -> None:
    if len(shape) != 2 or not all(shape):
        raise ValueError(f"C has shape {shape}: pass a matrix with at least one row and column.")


def screen(C: Vector, squares: Vector) -> None:
    """`squares` are the sums of squares of C's columns, which show any fault of its entries."""
    if _UNDERFLOW < squares.max() < np.inf or not C.any():
        return
    if len(bad := np.argwhere(~np.isfinite(C))):
        i, j = bad[0]
        raise ValueError(f"C[{i}, {j}] is {C[i, j]}: every entry must be a finite number.")
    raise ValueError("The squares of C's entries overflow or underflow: scale C and d towards 1.")


def _entries(C: Operator) -> Vector:
    """By one product for each column or each row, whichever are fewer."""
    rows, columns = C.shape
    if columns <= rows:
        return np.array([C.times(unit) for unit in np.eye(columns)]).T
    return np.array([C.transposed_times(unit) for unit in np.eye(rows)])


def design_matrix(C: Any) -> Any:
    """An array, a CSR array or an Operator. An array may be the caller's own, and is unscreened."""
    if type(C) is np.ndarray and C.dtype is FLOAT:
        pass
    elif is_operator(C):
        check_shape(tuple(C.shape))
        check_operator(C := Operator("C", C), symmetric=False)
        few = min(C.shape) <= _FEW_PRODUCTS and C.shape[0] * C.shape[1] <= _MOST_ENTRIES
        C = _entries(C) if few else C
    elif sp.issparse(C):
        own, (rows, columns) = matrix("C", C)
        C, size = to_scipy(own, columns), rows * columns
        C = C.toarray() if size <= _SMALL or (C.nnz >= _FULL * size and fits(24 * size)) else C
    else:
        C = real_array("C", C)
    check_shape(C.shape)
    return C


def shortened(C: Vector, d: Vector) -> tuple[Vector, Vector]:
    """For a tall C, the triangle of [C, d] = QR, which has the same |Cx - d| for every x."""
    rows, n = C.shape
    if rows < _TALL * n + 1 or C.size < _WORTH_SHORTENING:
        return C, d
    joined = np.empty((rows, n + 1), order="F")
    joined[:, :n], joined[:, n] = C, d
    R = triangle(joined)
    return R[:, :n], R[:, n]


def triangle(M: Vector) -> Vector:
    """R of M = QR. M may be overwritten."""
    from scipy.linalg.lapack import dgeqrt  # which is slow to import

    return np.triu(dgeqrt(min(_PANEL, *M.shape), M, overwrite_a=True)[0][: M.shape[1]])


def column_lengths(C: Vector) -> Vector:
    """They screen C as well."""
    screen(C, squares := np.einsum("ij,ij->j", C, C))
    return np.sqrt(squares)
