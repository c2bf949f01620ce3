"""Estimates of the curvature of f from its gradients. s is a step, and y the gradient's change."""

import math

import numpy as np

from padmm._kernels.arrays import Vector
from padmm._kernels.smooth.secants import update_diagonal, update_matrix
from padmm._smooth.model.matrix import diagonal_array
from padmm._smooth.objective import Objective, Sample

_FEW = 10  # variables, up to which BFGS learns a diagonal as quickly
_COUPLING = 1e-2  # share of y that may come from other variables in a separable f


def first_guess(at: Sample) -> Vector:
    """A large x may only mean a far origin, and a step that is too short is soon extended."""
    norm = math.sqrt(at.x.dot(at.x))
    size = max(min(0.3 * norm, 3 * math.sqrt(len(at.x))), 0.1, 1e-8 * norm)
    scale = math.sqrt(at.gradient.dot(at.gradient)) / size
    return np.full(len(at.x), scale if 0 < scale < math.inf else 1.0)


def looks_separable(
    objective: Objective, before: Sample, after: Sample, seed: int, coupling: float = _COUPLING
) -> bool:
    """Move a scattered half of the variables, and see whether the others' slopes notice."""
    half = np.sin(seed * np.arange(1.0, len(after.x) + 1) ** 2) > 0
    found = objective.gradient(np.where(half, after.x, before.x))
    miss = found - np.where(half, after.gradient, before.gradient)
    length = abs(after.x - before.x)
    return bool(abs(miss) @ length <= coupling * abs(after.gradient - before.gradient) @ length)


class Estimate:
    """A secant for each variable for as long as f looks separable, and BFGS from then on."""

    def __init__(self, objective: Objective, first: Vector) -> None:
        """`first` is a guess of the diagonal, or a whole positive definite matrix."""
        self._objective, self._count, self._secants = objective, 0, first
        self.bfgs = DenseBfgs(first) if first.ndim == 2 or len(first) <= _FEW else None

    def matrix(self) -> Vector:
        return diagonal_array(self._secants) if self.bfgs is None else self.bfgs.B

    def update(self, before: Sample, after: Sample) -> None:
        self._count += 1
        due = self.bfgs is None and self._count.bit_count() == 1  # 1, 2, 4, 8...
        if due and not looks_separable(self._objective, before, after, self._count):
            self.bfgs = DenseBfgs(self._secants)
        if self.bfgs is None:
            update_diagonal(self._secants, before.x, before.gradient, after.x, after.gradient)
        else:
            self.bfgs.update(before, after)


class DenseBfgs:
    def __init__(self, first: Vector) -> None:
        self.fresh, self._work = first.ndim == 1, np.empty(2 * len(first))
        self.B = diagonal_array(first) if self.fresh else np.array(first, order="C")

    def update(self, before: Sample, after: Sample) -> None:
        self.fresh = update_matrix(
            self.B, before.x, before.gradient, after.x, after.gradient, self.fresh, self._work
        )
