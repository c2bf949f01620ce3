"""Quadratic models of f: the caller's Hessian, or a quasi-Newton estimate."""

from typing import NamedTuple

import numpy as np

from padmm._kernels.arrays import Csr, Vector
from padmm._lanczos import product
from padmm._smooth.objective import Sample

_DENSE = 150  # variables, up to which the whole matrix is kept
_LARGE = 600  # variables, from which fewer pairs are kept
_CURVED = 1e-10  # the least cosine between a step and the change of gradient that teaches anything
_FLATTEN = 0.25  # where f does not curve up, the model's curvature shrinks by this


class Curvature(NamedTuple):
    """B = P - W' inv(M) W. If W has rows, P is diagonal."""

    P: Csr
    W: Vector  # (rank, n)
    M: Vector  # (rank, rank)
    inverse: Vector  # of M
    convex: bool = True

    def times(self, v: Vector) -> Vector:
        image = product(self.P, v)
        return image - (self.inverse @ (self.W @ v)) @ self.W if len(self.W) else image


def plain(P: Csr, convex: bool = True) -> Curvature:
    return Curvature(P, np.empty((0, len(P.starts) - 1)), *np.empty((2, 0, 0)), convex)


def diagonal(values: Vector) -> Csr:
    n = len(values)
    return Csr(np.arange(n + 1, dtype=np.uint64), np.arange(n, dtype=np.uint32), values)


class DenseBfgs:
    def __init__(self, n: int, scale: float) -> None:
        self._B, self._fresh = np.eye(n) * scale, True
        starts = np.arange(0, n * n + 1, n, dtype=np.uint64)
        self._pattern = starts, np.tile(np.arange(n, dtype=np.uint32), n)

    def curvature(self) -> Curvature:
        return plain(Csr(*self._pattern, self._B.ravel()))

    def update(self, s: Vector, y: Vector) -> None:
        if not _is_curved(s, y):
            self._B = self._B * _FLATTEN
            return
        Bs, sy = self._B @ s, s @ y
        if self._fresh or not s @ Bs > 0:
            self._B, self._fresh = np.eye(len(s)) * (sy / (s @ s)), False
            Bs = self._B @ s
        # BFGS is slow to correct curvature that is too high.
        shrink = min(max(sy / (s @ Bs), 0.5), 1.0)
        u, v = y / np.sqrt(sy), Bs / np.sqrt(s @ Bs)
        self._B = shrink * (self._B - np.outer(v, v)) + np.outer(u, u)


class LimitedBfgs:
    """The compact form of Byrd, Nocedal and Schnabel, on a diagonal that learns each scale."""

    def __init__(self, n: int, scale: float) -> None:
        self._D = diagonal(np.full(n, scale))
        self._S = self._Y = np.empty((0, n))
        self._memory = 20 if n < _LARGE else 10
        self._model = plain(self._D)
        self._ratios = self._D.values

    def curvature(self) -> Curvature:
        return self._model

    def update(self, s: Vector, y: Vector) -> None:
        D = self._D.values
        if not _is_curved(s, y):
            D, S, Y = D * _FLATTEN, self._S / _FLATTEN**0.5, self._Y * _FLATTEN**0.5
        elif self._looks_separable(s, y):
            D, S, Y = self._ratios, self._S[:0], self._Y[:0]
        else:
            s, y = s / np.sqrt(s @ y), y / np.sqrt(s @ y)
            # Gilbert and Lemaréchal: rescale, then keep the diagonal of the BFGS update.
            D = D * (y @ (y / D))
            D = np.maximum(D + y * y - (D * s) ** 2 / (s @ (D * s)), 1e-3 * D)
            D *= y @ (y / D)
            S, Y = (
                np.vstack([old[1 - self._memory :], new])
                for old, new in ((self._S, s), (self._Y, y))
            )
        self._D, self._S, self._Y = self._D._replace(values=D), S, Y
        self._model = self._compact()

    def _looks_separable(self, s: Vector, y: Vector) -> bool:
        """If each variable has a curvature of its own, y/s is exact and old pairs only mislead."""
        moved = s != 0
        if (s * y < 0).any() or y[~moved].any() or moved.sum() < 20:
            return False
        self._ratios = np.where(s * y > 0, y / s, self._D.values)
        return True

    def _compact(self) -> Curvature:
        if not (k := len(self._S)):
            return plain(self._D)
        W, M = np.vstack([self._S * self._D.values, self._Y]), np.empty((2 * k, 2 * k))
        M[:k] = self._S @ W.T
        M[k:, k:] = -np.eye(k)  # each pair is scaled to s'y = 1
        M[:k, k:] = np.tril(M[:k, k:], -1)
        M[k:, :k] = M[:k, k:].T
        try:
            return Curvature(self._D, W, M, np.linalg.inv(M))
        except np.linalg.LinAlgError:
            return plain(self._D)


def _is_curved(s: Vector, y: Vector) -> bool:
    return bool(s @ y > _CURVED * np.linalg.norm(s) * np.linalg.norm(y))


def quasi_newton(at: Sample) -> DenseBfgs | LimitedBfgs:
    """An estimate that knows nothing yet, and takes a first step of modest length."""
    scale = float(np.linalg.norm(at.gradient) / max(0.3 * np.linalg.norm(at.x), 0.1))
    kind = DenseBfgs if len(at.x) <= _DENSE else LimitedBfgs
    return kind(len(at.x), scale if 0 < scale < np.inf else 1.0)
