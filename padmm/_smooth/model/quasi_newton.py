"""Estimates of the curvature of f from its gradients. s is a step, and y the gradient's change."""

import numpy as np

from padmm._kernels.arrays import Vector
from padmm._kernels.smooth.secants import CURVED, FLATTEN, update_diagonal, update_matrix
from padmm._smooth.model.matrix import Curvature, Matrix, diagonal, diagonal_array, plain
from padmm._smooth.objective import Objective, Sample
from padmm._smooth.region import SMALL

_DENSE = 150  # variables, up to which the whole matrix is kept
_LARGE = 600  # variables, from which fewer pairs are kept
_DENSE_LATER = 400  # variables, up to which a slow descent goes over to the whole matrix
_FEW = 10  # variables, up to which BFGS learns a diagonal as quickly
_COUPLING = 1e-2  # share of y that may come from other variables in a separable f


class Estimate:
    """A secant for each variable for as long as f looks separable, and BFGS from then on."""

    def __init__(self, objective: Objective, first: Vector) -> None:
        """`first` is a guess of the diagonal, or a whole positive definite matrix."""
        self._objective, self._count, self._secants = objective, 0, first
        self._bfgs: DenseBfgs | LimitedBfgs | None = None
        if first.ndim == 2 or len(first) <= _FEW:
            self._bfgs = DenseBfgs(first)

    def curvature(self) -> Matrix:
        if self._bfgs is not None:
            return self._bfgs.curvature()
        D = self._secants
        return diagonal_array(D) if len(D) <= SMALL else plain(diagonal(D.copy()))

    def update(self, before: Sample, after: Sample) -> None:
        self._count += 1
        n, due = len(after.x), self._bfgs is None and self._count.bit_count() == 1  # 1, 2, 4, 8...
        if due and not self._looks_separable(before, after):
            self._bfgs = (DenseBfgs if n <= _DENSE else LimitedBfgs)(self._secants)
        if n < self._count and n <= _DENSE_LATER and isinstance(self._bfgs, LimitedBfgs):
            self._bfgs = DenseBfgs(self._bfgs.whole())
        if self._bfgs is None:
            update_diagonal(self._secants, before.x, before.gradient, after.x, after.gradient)
        else:
            self._bfgs.update(before, after)

    def _looks_separable(self, before: Sample, after: Sample) -> bool:
        """Move a scattered half of the variables, and see whether the others' slopes notice."""
        half = np.sin(self._count * np.arange(1.0, len(after.x) + 1) ** 2) > 0
        found = self._objective.gradient(np.where(half, after.x, before.x))
        miss = found - np.where(half, after.gradient, before.gradient)
        length = abs(after.x - before.x)
        return bool(
            abs(miss) @ length <= _COUPLING * abs(after.gradient - before.gradient) @ length
        )


class DenseBfgs:
    def __init__(self, first: Vector) -> None:
        self._fresh, self._work = first.ndim == 1, np.empty((2, len(first)))
        self._B = diagonal_array(first) if self._fresh else np.array(first, order="C")

    def curvature(self) -> Vector:
        return self._B

    def update(self, before: Sample, after: Sample) -> None:
        self._fresh = update_matrix(
            self._B, before.x, before.gradient, after.x, after.gradient, self._fresh, self._work
        )


class LimitedBfgs:
    """The compact form of Byrd, Nocedal and Schnabel, on a diagonal that learns each scale."""

    def __init__(self, first: Vector) -> None:
        self._D, n = diagonal(first), len(first)
        self._S = self._Y = np.empty((0, n))
        self._kept = slice(-19 if n < _LARGE else -9, None)

    def update(self, before: Sample, after: Sample) -> None:
        D, s, y = self._D.values, after.x - before.x, after.gradient - before.gradient
        if (sy := s @ y) > CURVED * (abs(s) @ abs(y)):
            s, y = s / np.sqrt(sy), y / np.sqrt(sy)
            # Gilbert and Lemaréchal: rescale, then keep the diagonal of the BFGS update.
            D = D * (y @ (y / D))
            D = np.maximum(D + y * y - (D * s) ** 2 / (s @ (D * s)), 1e-3 * D)
            D *= y @ (y / D)
            S, Y = np.vstack([self._S[self._kept], s]), np.vstack([self._Y[self._kept], y])
        else:
            D, S, Y = D * FLATTEN, self._S / FLATTEN**0.5, self._Y * FLATTEN**0.5
        self._D, self._S, self._Y = self._D._replace(values=D), S, Y

    def curvature(self) -> Curvature:
        if not (k := len(self._S)):
            return plain(self._D)
        W, M = np.vstack([self._S * self._D.values, self._Y]), np.empty((2 * k, 2 * k))
        M[:k] = self._S @ W.T
        M[k:, k:] = -np.eye(k)  # each pair is scaled to s'y = 1
        M[:k, k:] = np.tril(M[:k, k:], -1)
        M[k:, :k] = M[:k, k:].T
        try:
            return Curvature(self._D, W, M, np.asarray(np.linalg.inv(M), float))
        except np.linalg.LinAlgError:
            return plain(self._D)

    def whole(self) -> Vector:
        B = self.curvature()
        correction = B.W.T @ B.inverse @ B.W
        return np.diag(B.P.values) - (correction + correction.T) / 2
