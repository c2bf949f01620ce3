"""Estimates of the curvature of f from its gradients. s is a step, and y the gradient's change."""

import numpy as np

from padmm._kernels.arrays import Vector
from padmm._kernels.smooth.secants import FLATTEN, rescale_diagonal, update_diagonal, update_matrix
from padmm._smooth.model.matrix import Secants, diagonal_array
from padmm._smooth.objective import Objective, Sample
from padmm._smooth.region import SMALL

DENSE = 150  # variables, up to which the whole matrix is kept
_LARGE = 600  # variables, from which fewer pairs are kept
_DENSE_LATER = 400  # variables, up to which a slow descent goes over to the whole matrix
_FEW = 10  # variables, up to which BFGS learns a diagonal as quickly
_COUPLING = 1e-2  # share of y that may come from other variables in a separable f


class Estimate:
    """A secant for each variable for as long as f looks separable, and BFGS from then on."""

    def __init__(self, objective: Objective, first: Vector) -> None:
        """`first` is a guess of the diagonal, or a whole positive definite matrix."""
        self._objective, self._count, self._secants = objective, 0, first
        self.bfgs: DenseBfgs | LimitedBfgs | None = None
        if first.ndim == 2 or len(first) <= _FEW:
            self.bfgs = DenseBfgs(first)

    def curvature(self) -> Secants | Vector:
        if self.bfgs is not None:
            return self.bfgs.curvature()
        D = self._secants
        return (
            diagonal_array(D) if len(D) <= SMALL else Secants(D.copy(), *np.empty((2, 0, len(D))))
        )

    def update(self, before: Sample, after: Sample, paired: bool = True) -> None:
        """Unless it is `paired`, limited memory learns only its diagonal from the step."""
        self._count += 1
        n, due = len(after.x), self.bfgs is None and self._count.bit_count() == 1  # 1, 2, 4, 8...
        if due and not self._looks_separable(before, after):
            self.bfgs = (DenseBfgs if n <= DENSE else LimitedBfgs)(self._secants)
        if n < self._count and n <= _DENSE_LATER and isinstance(self.bfgs, LimitedBfgs):
            self.bfgs = DenseBfgs(self.bfgs.whole())
        if self.bfgs is None:
            update_diagonal(self._secants, before.x, before.gradient, after.x, after.gradient)
        elif isinstance(self.bfgs, LimitedBfgs):
            self.bfgs.update(before, after, paired)
        else:
            self.bfgs.update(before, after)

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
        self.fresh, self._work = first.ndim == 1, np.empty(2 * len(first))
        self.B = diagonal_array(first) if self.fresh else np.array(first, order="C")

    def curvature(self) -> Vector:
        return self.B

    def update(self, before: Sample, after: Sample) -> None:
        self.fresh = update_matrix(
            self.B, before.x, before.gradient, after.x, after.gradient, self.fresh, self._work
        )


class LimitedBfgs:
    """The last pairs, on a diagonal that learns each scale."""

    def __init__(self, first: Vector) -> None:
        self.B = Secants(first, *np.empty((2, 0, len(first))))
        self._kept = slice(-19 if len(first) < _LARGE else -9, None)

    def update(self, before: Sample, after: Sample, paired: bool) -> None:
        (D, S, Y), (new, s, y) = self.B, np.empty((3, len(after.x)))
        if not rescale_diagonal(D, before.x, before.gradient, after.x, after.gradient, new, s, y):
            self.B = Secants(D * FLATTEN, S / FLATTEN**0.5, Y * FLATTEN**0.5)
            return
        if paired:
            S = np.concatenate([S[self._kept], s[None]])
            Y = np.concatenate([Y[self._kept], y[None]])
        self.B = Secants(new, S, Y)

    def curvature(self) -> Secants:
        return self.B

    def whole(self) -> Vector:
        B, term = diagonal_array(self.B.diagonal), self.B.compact().term
        if term is None:
            return B
        correction = term.W.T @ term.inverse @ term.W
        return B - (correction + correction.T) / 2
