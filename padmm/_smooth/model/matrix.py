"""A quadratic model of f, and its minimum."""

from typing import NamedTuple

import numpy as np

from padmm._data.matrices import matrix
from padmm._kernels.arrays import Csr, Vector
from padmm._linalg.products import product, row_lengths
from padmm._primal.face.low_rank import LowRank


class Curvature(NamedTuple):
    """B = P + diag(shift) + term. With a term P is diagonal. Only a Hessian has a shift."""

    P: Csr
    term: LowRank | None = None
    shift: Vector | None = None

    @property
    def convex(self) -> bool:
        return self.shift is None

    def times(self, v: Vector) -> Vector:
        image = product(self.P, v) if self.shift is None else product(self.P, v) + self.shift * v
        return image if self.term is None else image + self.term.times(v)


class Factored(NamedTuple):
    """A dense Hessian that has been made positive definite."""

    B: Vector
    factor: Vector  # the upper triangle is R, with B = R'R. Empty if eigenvalues changed sign.


class Secants(NamedTuple):
    """A positive diagonal, and BFGS updates of it by steps S and changes Y, each with s'y = 1."""

    diagonal: Vector
    S: Vector  # (pairs, n)
    Y: Vector

    def compact(self) -> Curvature:
        """The form of Byrd, Nocedal and Schnabel."""
        P, k = diagonal(self.diagonal), len(self.S)
        if not k:
            return Curvature(P)
        W, M = np.concatenate([self.S * self.diagonal, self.Y]), np.empty((2 * k, 2 * k))
        M[:k], M[k:, k:] = self.S @ W.T, -np.eye(k)
        M[:k, k:] *= np.tri(k, k, -1)
        M[k:, :k] = M[:k, k:].T
        try:
            return Curvature(P, LowRank(W, M, np.asarray(np.linalg.inv(M), float)))
        except np.linalg.LinAlgError:
            return Curvature(P)


Matrix = Curvature | Factored | Secants | np.ndarray  # an array is symmetric and positive definite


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
