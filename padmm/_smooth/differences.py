"""The gradient of a function that comes without one."""

from collections.abc import Callable
from typing import Any

import numpy as np

from padmm._data.vectors import real_array
from padmm._kernels.arrays import Vector
from padmm._smooth.fence import Fence, Stencil

_DIFFERENCE = np.finfo(float).eps ** (1 / 3)


class Differences:
    """Gradients of second-order accuracy: central, or one-sided where a limit is near."""

    def __init__(self, fun: Callable[[Vector], Any], lb: Vector, ub: Vector) -> None:
        self._fun, self._lb, self._ub = fun, lb, ub
        self.fence: Fence | None = None

    def _value(self, x: Vector) -> float:
        if self.fence is not None and not self.fence.admits(x):
            return np.nan
        return real_array("fun(x)", self._fun(x)).item()

    def _at(self, x: Vector, j: int, step: float) -> float:
        moved = x.copy()
        moved[j] = min(max(x[j] + step, self._lb[j]), self._ub[j])
        return self._value(moved)

    def __call__(self, x: Vector) -> Vector:
        below, above = x - self._lb, self._ub - x
        sizes = _DIFFERENCE * np.maximum(abs(x), np.minimum(1.0, below + above))
        if self.fence is not None and (stencil := self.fence.stencil(x, sizes)) is not None:
            return self._beside_rows(x, stencil)
        gradient, here = np.zeros(len(x)), None
        for j in np.flatnonzero(self._lb < self._ub).tolist():
            h = sizes[j]
            if (room := min(below[j], above[j])) > 2 * h:
                # Near a bound f may be singular, like x log x at 0.
                h = min(h, max(1e-3 * room, 1e-3 * h))
                gradient[j] = (self._at(x, j, h) - self._at(x, j, -h)) / (2 * h)
                continue
            here = self._at(x, j, 0.0) if here is None else here
            h = min(h, max(below[j], above[j]) / 3) * (1 if above[j] > below[j] else -1)
            gradient[j] = (4 * self._at(x, j, h) - self._at(x, j, 2 * h) - 3 * here) / (2 * h)
        return gradient

    def _beside_rows(self, x: Vector, stencil: Stencil) -> Vector:
        """The slope along v is that along inward + v less that along inward, which both fit."""
        here = self._value(x.copy())

        def slope(move: Vector) -> float:
            half, whole = (self._value((x + t * move).clip(self._lb, self._ub)) for t in (0.5, 1))
            return 4 * (half - here) - (whole - here)

        moves = (
            stencil.sizes * stencil.project(1.0 * (np.arange(len(x)) == j)) for j in range(len(x))
        )
        slopes = np.array([slope(stencil.inward + move) for move in moves])
        return (slopes - slope(stencil.inward)) / stencil.sizes
