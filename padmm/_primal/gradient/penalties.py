"""The gradient step's penalties: one Γ for all rows at first, and one for each row if need be."""

import math

import numpy as np

from padmm._kernels.arrays import Vector
from padmm._primal.gradient.metric import Metric, Prober

USUAL, STIFFEST = 3.0, 1e9
_SOFTEST = 1e-4
_LOCAL_FROM = 8.0  # a Γ above this is usually needed by a few rows, and would slow all variables


class Penalties:
    """`level` is Γ where the residual is, in units of the metric's row weights."""

    def __init__(self, prober: Prober, metric: Metric, level: float, may_soften: bool) -> None:
        self._prober, self._metric = prober, metric
        self.level = min(level, STIFFEST)
        self._floor = _SOFTEST if may_soften else self.level
        self._own: Vector | None = None
        self._residual = math.inf

    @property
    def local(self) -> bool:
        return self._own is not None

    def values(self) -> tuple[Vector, Vector]:
        """Γ_i, and a diagonal above A' diag(Γ) A."""
        if self._own is None:
            return self.level * self._metric.row_weight, self.level * self._metric.rows
        penalties = self._own * self._metric.row_weight
        return penalties, self._prober.row_bound(penalties)

    def forget_residual(self) -> None:
        self._residual = math.inf

    def adapt(self, residuals: Vector, x_kept_up: bool) -> None:
        """Steer towards a fixed fall of the residuals Ax - s in each epoch."""
        squares = residuals**2 * self._metric.row_weight
        before, self._residual = self._residual, math.sqrt(squares.sum())
        if not x_kept_up:  # a stiff Γ shortens its steps
            factor = 0.5
        elif 0 < before < math.inf:
            factor = min(max(self._residual / before / (0.4 if self.local else 0.6), 0.25), 4.0)
        else:
            return
        if self._own is None and self.level > _LOCAL_FROM and len(squares) > 1:
            self._own = np.full(len(squares), self.level)
        if self._own is None:
            self.level = min(max(self.level * factor, self._floor), STIFFEST)
        elif self._residual > 0:
            # Softening the quiet rows too would start orbits there.
            self._own *= factor ** (squares / squares.max())
            self._own.clip(self._floor, STIFFEST, out=self._own)
            self.level = float(np.average(self._own, weights=squares))
