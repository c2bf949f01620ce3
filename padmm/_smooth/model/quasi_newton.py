"""Estimates of the curvature of f from its gradients. s is a step, and y the gradient's change."""

import numpy as np

from padmm._kernels.arrays import Csr, Vector
from padmm._smooth.model.matrix import Curvature, diagonal, plain
from padmm._smooth.objective import Objective, Sample
from padmm._smooth.region import top

_DENSE = 150  # variables, up to which the whole matrix is kept
_LARGE = 600  # variables, from which fewer pairs are kept
_DENSE_LATER = 400  # variables, up to which a slow descent goes over to the whole matrix
_CURVED = 1e-10  # the least cosine between s and y that teaches anything
_FLATTEN = 0.25  # where f does not curve up, the model's curvature shrinks by this
_FEW = 10  # variables, up to which BFGS learns a diagonal as quickly
_COUPLING = 1e-2  # share of y that may come from other variables in a separable f


class Estimate:
    """A secant for each variable for as long as f looks separable, and BFGS from then on."""

    def __init__(self, objective: Objective, at: Sample) -> None:
        scale = float(np.linalg.norm(at.gradient)) / max(0.3 * float(np.linalg.norm(at.x)), 0.1)
        self._objective, self._count = objective, 0
        self._secants = diagonal(np.full(len(at.x), scale if 0 < scale < np.inf else 1.0))
        self._bfgs: DenseBfgs | LimitedBfgs | None = None

    def curvature(self) -> Curvature:
        return plain(self._secants) if self._bfgs is None else self._bfgs.curvature()

    def update(self, before: Sample, after: Sample) -> None:
        s, y = after.x - before.x, after.gradient - before.gradient
        self._count += 1
        due = self._bfgs is None and self._count.bit_count() == 1  # at steps 1, 2, 4, 8...
        if due and (len(s) <= _FEW or not self._looks_separable(before, after)):
            self._bfgs = (DenseBfgs if len(s) <= _DENSE else LimitedBfgs)(self._secants)
        if isinstance(self._bfgs, LimitedBfgs) and self._count > len(s) and len(s) <= _DENSE_LATER:
            self._bfgs = DenseBfgs.continuing(self._bfgs.curvature())
        if self._bfgs is not None:
            self._bfgs.update(s, y)
            return
        D = self._secants.values
        secants = np.where(s * y > 0, y / s, _FLATTEN * np.maximum(abs(y / s), 0.1 * D))
        secants = secants.clip(1e-6 * top(after.gradient) / (1 + top(after.x)) + 1e-300)
        self._secants = self._secants._replace(
            values=np.where(abs(s) > 1e-12 * abs(after.x), secants, D)
        )

    def _looks_separable(self, before: Sample, after: Sample) -> bool:
        """Move a random half of the variables, and see whether the others' slopes notice."""
        half = np.random.default_rng(self._count).random(len(after.x)) < 0.5
        found = self._objective.gradient(np.where(half, after.x, before.x))
        miss, length = (
            found - np.where(half, after.gradient, before.gradient),
            abs(after.x - before.x),
        )
        return bool(
            abs(miss) @ length <= _COUPLING * abs(after.gradient - before.gradient) @ length
        )


class DenseBfgs:
    def __init__(self, first: Csr) -> None:
        n = len(first.values)
        self._B, self._fresh = np.diag(first.values), True
        starts = np.arange(0, n * n + 1, n, dtype=np.uint64)
        self._pattern = starts, np.tile(np.arange(n, dtype=np.uint32), n)

    @classmethod
    def continuing(cls, B: Curvature) -> "DenseBfgs":
        dense, correction = cls(B.P), B.W.T @ B.inverse @ B.W
        dense._B, dense._fresh = dense._B - (correction + correction.T) / 2, False
        return dense

    def curvature(self) -> Curvature:
        return plain(Csr(*self._pattern, self._B.ravel()))

    def update(self, s: Vector, y: Vector) -> None:
        if not _is_curved(s, y):
            self._B = self._B * _FLATTEN
            return
        Bs, sy = self._B @ s, s @ y
        if self._fresh or not s @ Bs > 0:
            D = abs(self._B.diagonal())
            self._B, self._fresh = np.diag(D * (sy / (s @ (D * s)))), False
            Bs = self._B @ s
        # BFGS is slow to correct curvature that is too high.
        shrink = min(max(float(sy / (s @ Bs)), 0.5), 1.0)
        u, v = y / np.sqrt(sy), Bs / np.sqrt(s @ Bs)
        self._B = shrink * (self._B - np.outer(v, v)) + np.outer(u, u)


class LimitedBfgs:
    """The compact form of Byrd, Nocedal and Schnabel, on a diagonal that learns each scale."""

    def __init__(self, first: Csr) -> None:
        self._D, n = first, len(first.values)
        self._S = self._Y = np.empty((0, n))
        self._kept = slice(-19 if n < _LARGE else -9, None)

    def update(self, s: Vector, y: Vector) -> None:
        D = self._D.values
        if _is_curved(s, y):
            s, y = s / np.sqrt(s @ y), y / np.sqrt(s @ y)
            # Gilbert and Lemaréchal: rescale, then keep the diagonal of the BFGS update.
            D = D * (y @ (y / D))
            D = np.maximum(D + y * y - (D * s) ** 2 / (s @ (D * s)), 1e-3 * D)
            D *= y @ (y / D)
            S, Y = np.vstack([self._S[self._kept], s]), np.vstack([self._Y[self._kept], y])
        else:
            D, S, Y = D * _FLATTEN, self._S / _FLATTEN**0.5, self._Y * _FLATTEN**0.5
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


def _is_curved(s: Vector, y: Vector) -> bool:
    return bool(s @ y > _CURVED * np.linalg.norm(s) * np.linalg.norm(y))
