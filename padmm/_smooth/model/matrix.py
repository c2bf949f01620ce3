"""A quadratic model of f, and its minimum."""

from typing import Any, NamedTuple

import numpy as np

from padmm._data.matrices import matrix
from padmm._kernels.arrays import Csr, Vector
from padmm._linalg.products import product, row_lengths


class Factored(NamedTuple):
    """A dense Hessian that has been made positive definite."""

    B: Vector
    factor: Vector  # the upper triangle is R, with B = R'R. Empty if eigenvalues changed sign.


class ModelStep(NamedTuple):
    d: Vector
    multipliers: Vector  # (n + m,) zero unless the step ends on that limit
    force: Vector  # B d, which is what the multipliers leave of the gradient

    @property
    def y(self) -> Vector:
        return self.multipliers[len(self.d) :]


def is_matrix(H: Any) -> bool:
    """A Hessian without entries cannot be factorized."""
    return isinstance(H, (Csr, np.ndarray))


def entries(H: Any) -> int:
    return len(H.values) if isinstance(H, Csr) else H.size if isinstance(H, np.ndarray) else 0


def simplified(H: Any) -> Csr | Vector:
    """A sparse matrix that is diagonal becomes a vector."""
    if isinstance(H, Csr) and len(H.values) < len(H.starts) and (rows_of(H) == H.columns).all():
        return diagonal_of(H)
    return H


def times(H: Csr | Vector, v: Vector) -> Vector:
    return product(H, v) if isinstance(H, Csr) else H @ v if H.ndim == 2 else H * v


def diagonal(values: Vector) -> Csr:
    n = len(values)
    return Csr(np.arange(n + 1, dtype=np.uint64), np.arange(n, dtype=np.uint32), values)


def compressed(H: Csr | Vector) -> Csr:
    return H if isinstance(H, Csr) else matrix("H", H)[0]


def rows_of(M: Csr) -> np.ndarray:
    """The row of each entry."""
    return np.arange(len(M.starts) - 1).repeat(row_lengths(M))


def expanded(M: Csr | Vector, width: int) -> Vector:
    if not isinstance(M, Csr):
        return M
    if len(M.values) == (len(M.starts) - 1) * width:
        return M.values.reshape(-1, width)
    dense = np.zeros((len(M.starts) - 1, width))
    dense[rows_of(M), M.columns] = M.values
    return dense


def diagonal_of(H: Csr | Vector) -> Vector:
    if not isinstance(H, Csr):
        return H.diagonal().copy() if H.ndim == 2 else H
    values, on = np.zeros(len(H.starts) - 1), np.flatnonzero(rows_of(H) == H.columns)
    values[H.columns[on]] = H.values[on]
    return values


def with_diagonal(H: Vector, added: Vector | float) -> Vector:
    """H + diag(added)"""
    shifted = H.copy()
    shifted.ravel()[:: len(H) + 1] += added
    return shifted


def terms_of(H: Csr | Vector, sizes: Vector) -> Vector:
    """|H| @ sizes"""
    if isinstance(H, Csr):
        return product(Csr(H.starts, H.columns, abs(H.values)), sizes)
    return times(abs(H), sizes)
