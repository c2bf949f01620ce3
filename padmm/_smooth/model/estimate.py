"""Estimates of the curvature of f from its gradients."""

import math

import numpy as np

from padmm._kernels.arrays import Vector
from padmm._kernels.smooth.secants import update_matrix
from padmm._smooth.objective import Sample


def first_guess(at: Sample) -> Vector:
    """A large x may only mean a far origin, and a step that is too short is soon extended."""
    norm = math.sqrt(at.x.dot(at.x))
    size = max(min(0.3 * norm, 3 * math.sqrt(len(at.x))), 0.1, 1e-8 * norm)
    scale = math.sqrt(at.gradient.dot(at.gradient)) / size
    return np.full(len(at.x), scale if 0 < scale < math.inf else 1.0)


class DenseBfgs:
    def __init__(self, first: Vector) -> None:
        """`first` is a guess of the diagonal, or a whole positive definite matrix."""
        self.fresh, self._work = first.ndim == 1, np.empty(2 * len(first))
        self.B = np.diag(first) if self.fresh else np.array(first, order="C")

    def update(self, before: Sample, after: Sample) -> None:
        self.fresh = update_matrix(
            self.B, before.x, before.gradient, after.x, after.gradient, self.fresh, self._work
        )
