"""A quadratic model of f, and its minimum."""

from typing import NamedTuple

import numpy as np

from padmm._data.matrices import matrix
from padmm._kernels.arrays import Csr, Vector
from padmm._linalg.products import product


class Curvature(NamedTuple):
    """B = P + diag(shift) - W' inv(M) W. If W has rows, P is diagonal.

    A Hessian may not be convex. It has a shift, and a positive `weight` in place of its diagonal.
    """

    P: Csr
    W: Vector  # (rank, n)
    M: Vector  # (rank, rank)
    inverse: Vector  # of M
    shift: Vector | None = None
    weight: Vector | None = None

    @property
    def convex(self) -> bool:
        return self.shift is None

    def times(self, v: Vector) -> Vector:
        image = product(self.P, v) if self.shift is None else product(self.P, v) + self.shift * v
        return image - (self.inverse @ (self.W @ v)) @ self.W if len(self.W) else image


Matrix = Curvature | np.ndarray  # an array is dense, symmetric and positive definite


class Subproblem(NamedTuple):
    """min g'd + d'Bd/2 with (d, Ad) between `lower` and `upper`, for a step d from x."""

    B: Curvature
    x: Vector
    gradient: Vector
    lower: Vector  # (n + m,)
    upper: Vector
    y: Vector  # a guess of the multipliers


class Step(NamedTuple):
    d: Vector
    multipliers: Vector  # (n + m,) zero unless the step ends on that limit
    force: Vector  # B d, which is what the multipliers leave of the gradient

    @property
    def y(self) -> Vector:
        return self.multipliers[len(self.d) :]


def plain(P: Csr, shift: Vector | None = None, weight: Vector | None = None) -> Curvature:
    none = np.empty((0, 0))
    return Curvature(P, np.empty((0, len(P.starts) - 1)), none, none, shift, weight)


def diagonal(values: Vector) -> Csr:
    n = len(values)
    return Csr(np.arange(n + 1, dtype=np.uint64), np.arange(n, dtype=np.uint32), values)


def compressed(H: Csr | Vector) -> Csr:
    return H if isinstance(H, Csr) else matrix("H", H)[0]


def rows_of(M: Csr) -> np.ndarray:
    """The row of each entry."""
    return np.arange(len(M.starts) - 1).repeat((M.starts[1:] - M.starts[:-1]).astype(np.intp))


def expanded(M: Csr | Vector, width: int) -> Vector:
    if not isinstance(M, Csr):
        return M
    dense = np.zeros((len(M.starts) - 1, width))
    dense[rows_of(M), M.columns] = M.values
    return dense


def diagonal_of(H: Csr | Vector) -> Vector:
    if not isinstance(H, Csr):
        return H.diagonal().copy()
    values, on = np.zeros(len(H.starts) - 1), np.flatnonzero(rows_of(H) == H.columns)
    values[H.columns[on]] = H.values[on]
    return values


def with_diagonal(H: Vector, added: Vector | float) -> Vector:
    """H + diag(added)"""
    shifted = H.copy()
    shifted.ravel()[:: len(H) + 1] += added
    return shifted


def diagonal_array(values: Vector) -> Vector:
    """np.diag(values), sooner."""
    dense = np.zeros((len(values), len(values)))
    dense.ravel()[:: len(values) + 1] = values
    return dense


def terms_of(H: Csr | Vector, sizes: Vector) -> Vector:
    """|H| @ sizes"""
    if isinstance(H, Csr):
        return product(Csr(H.starts, H.columns, abs(H.values)), sizes)
    return abs(H).dot(sizes)
