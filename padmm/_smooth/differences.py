"""The gradient of a function that comes without one."""

from collections.abc import Callable
from typing import Any

import numpy as np

from padmm._data.vectors import real_array
from padmm._kernels.arrays import Vector

_DIFFERENCE = np.finfo(float).eps ** (1 / 3)


class Differences:
    """Gradients of second-order accuracy: central, or one-sided where a bound is near."""

    def __init__(self, fun: Callable[[Vector], Any], lb: Vector, ub: Vector) -> None:
        self._fun, self._lb, self._ub = fun, lb, ub

    def _at(self, x: Vector, j: int, step: float) -> float:
        moved = x.copy()
        moved[j] = min(max(x[j] + step, self._lb[j]), self._ub[j])
        return real_array("fun(x)", self._fun(moved)).item()

    def __call__(self, x: Vector) -> Vector:
        gradient, here = np.zeros(len(x)), None
        below, above = x - self._lb, self._ub - x
        for j in np.flatnonzero(self._lb < self._ub).tolist():
            h = _DIFFERENCE * max(abs(x[j]), min(1.0, below[j] + above[j]))
            if (room := min(below[j], above[j])) > 2 * h:
                # Near a bound f may be singular, like x log x at 0.
                h = min(h, max(1e-3 * room, 1e-3 * h))
                gradient[j] = (self._at(x, j, h) - self._at(x, j, -h)) / (2 * h)
                continue
            here = self._at(x, j, 0.0) if here is None else here
            h = min(h, max(below[j], above[j]) / 3) * (1 if above[j] > below[j] else -1)
            gradient[j] = (4 * self._at(x, j, h) - self._at(x, j, 2 * h) - 3 * here) / (2 * h)
        return gradient
