"""C as people pass it, turned into the form that suits its size."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from padmm._data.matrices import is_operator, matrix, to_scipy
from padmm._data.memory import fits, require
from padmm._data.operators import Operator, check_operator
from padmm._data.vectors import FLOAT, real_array
from padmm._kernels.arrays import Vector
from padmm._primal.dense.hessian import cholesky

_UNDERFLOW = 1e-280
_SMALL, _FULL = 250_000, 0.2  # up to this many entries, or from this share of nonzeros, C is dense
_FEW_PRODUCTS, _MOST_ENTRIES = 500, 10**7  # within both, an operator's entries are found
_WORTH_SHORTENING, _PANEL = 20_000, 32  # entries; columns
# For unit columns. From this least eigenvalue on, times √n, C'C loses no digits that matter.
_BENIGN = 2e-4
_RIDGE = 1e-8  # of its diagonal, which makes a guess from any C'C strictly convex
_EFFORT, _FILL = 30, 3  # products and entries of a sparse C'C, at most, for each nonzero of C
_SAMPLE = 61  # one in this many rows of a large C'C foretells its fill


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


class Design:
    """What `design_matrix` gives, and the work on it that any number of fits share."""

    def __init__(self, C: Any) -> None:
        self.C = C

    @cached_property
    def lengths(self) -> Vector:
        return column_lengths(self.C)

    @cached_property
    def gram(self) -> Vector:
        """C'C, dense. It screens C."""
        require(24.0 * self.C.shape[1] ** 2, "C'C", "pass C as a LinearOperator")
        with np.errstate(all="ignore"):
            gram = self.C.T.dot(self.C)
        if type(gram) is not np.ndarray:  # the entries of a sparse C are finite
            return gram.toarray()
        screen(self.C, gram.diagonal())
        return gram

    @cached_property
    def benign(self) -> bool:
        return self._exceeds(_BENIGN)

    @cached_property
    def convex_gram(self) -> Vector:
        if self.benign or self._exceeds(_RIDGE):
            return self.gram
        return self._with_diagonal_times(1 + _RIDGE)

    @cached_property
    def sparse_gram(self) -> sp.sparray | None:
        """None if it fills in."""
        C, lengths = self.C, np.diff(self.C.indptr).astype(float)
        if lengths @ lengths > _EFFORT * C.nnz:
            return None
        sampled = C.shape[1] > _SAMPLE**2
        if sampled and _SAMPLE * (C[:, ::_SAMPLE].T @ C).nnz > 1.2 * _FILL * C.nnz:
            return None
        return gram if (gram := C.T @ C).nnz <= _FILL * C.nnz else None

    def _with_diagonal_times(self, factor: float) -> Vector:
        gram = np.array(self.gram, order="C")
        gram.ravel()[:: len(gram) + 1] *= factor
        return gram

    def _exceeds(self, least: float) -> bool:
        """Whether every eigenvalue of C'C is above least √n, for unit columns."""
        return cholesky(self._with_diagonal_times(1 - least * len(self.gram) ** 0.5)) is not None


def shortened(C: Vector, d: Vector) -> tuple[Vector, Vector]:
    """For a tall C, its `triangle`. d may be a matrix."""
    rows, n = C.shape
    if d.ndim == 1 and (rows <= n + 1 or C.size < _WORTH_SHORTENING):
        return C, d
    joined = np.empty((rows, n + d.size // rows), order="F")
    joined[:, :n], joined[:, n:] = C, d.reshape(rows, -1)
    R = triangle(joined, n)
    return R[:, :n], R[:, n:].reshape(len(R), *d.shape[1:])


def triangle(M: Vector, n: int) -> Vector:
    """At most n + 1 rows with the same |Cx - d| as M = [C, D], for every x and column d of D.

    They are those of Q'M, where C = QR. M may be overwritten.
    """
    from scipy.linalg.lapack import dgemqrt, dgeqrt  # which is slow to import

    if len(M) <= n + 1:
        return M
    reflectors, blocks, _ = dgeqrt(min(_PANEL, n), M[:, :n], overwrite_a=True)
    turned = dgemqrt(reflectors, blocks, M[:, n:], trans="T", overwrite_c=True)[0]
    out = np.zeros((n + 1, M.shape[1]))
    out[:n, :n], out[:n, n:] = np.triu(reflectors[:n]), turned[:n]
    out[n, n:] = np.sqrt(np.einsum("ij,ij->j", turned[n:], turned[n:]))
    return out


def column_lengths(C: Vector) -> Vector:
    """They screen C as well."""
    screen(C, squares := np.einsum("ij,ij->j", C, C))
    return np.sqrt(squares)
