"""The gradient of a function that comes without one."""

from collections.abc import Callable
from typing import Any

import numpy as np

from padmm._data.vectors import real_array
from padmm._kernels.arrays import Vector
from padmm._smooth.fence import Fence, Stencil

_DIFFERENCE = np.finfo(float).eps ** (1 / 3)
_SUSPECT = 1e-3  # of a variable's way: a longer move may be far from quadratic
_ENOUGH = 1e-8  # of that way: the error in x that a slope's error may cause
_MOST_CUTS = 9


class Differences:
    """Gradients of second-order accuracy: central, or one-sided where a limit is near."""

    def __init__(self, fun: Callable[[Vector], Any], lb: Vector, ub: Vector) -> None:
        self._fun, self._lb, self._ub = fun, lb, ub
        self.fence: Fence | None = None
        self._longest = np.full(len(lb), np.inf)  # moves that have proved short enough

    def _value(self, x: Vector) -> float:
        if self.fence is not None and not self.fence.admits(x):
            return np.nan
        return real_array("fun(x)", self._fun(x)).item()

    def _at(self, x: Vector, j: int, step: float) -> float:
        moved = x.copy()
        moved[j] = min(max(x[j] + step, self._lb[j]), self._ub[j])
        return self._value(moved)

    def _sizes(self, x: Vector) -> Vector:
        customary = _DIFFERENCE * np.maximum(abs(x), np.minimum(1.0, self._ub - self._lb))
        return np.minimum(customary, np.maximum(self._longest, 1e-14 * abs(x)))

    def shorten(self, x: Vector, value: float, way: Vector) -> bool:
        """Whether any move had to be cut, as for a far origin or a tiny unit. f(x) is `value`."""
        sizes, room = self._sizes(x), np.minimum(x - self._lb, self._ub - x)
        longest = self._longest.copy()  # other starts share the old one
        for j in np.flatnonzero((sizes > _SUSPECT * way) & (room > 0)).tolist():
            first = min(sizes[j], room[j])
            if (size := self._confirmed_size(x, value, j, first, way[j])) < first:
                longest[j] = size
        cut, self._longest = bool((longest < self._longest).any()), longest
        return cut

    def _confirmed_size(self, x: Vector, value: float, j: int, size: float, way: float) -> float:
        """Of ever shorter moves, the one whose curvature and slope the next confirms best."""
        best, least, last = size, np.inf, (np.nan, np.nan, size)
        for _ in range(_MOST_CUTS):
            h = (x[j] + size) - x[j]
            if not h > 1e-15 * abs(x[j]):
                break
            ahead, behind = self._at(x, j, h) - value, self._at(x, j, -h) - value
            slope, curvature = (ahead - behind) / (2 * h), (ahead + behind) / h**2
            miss = abs(slope - last[0])
            if abs(curvature - last[1]) < 0.1 * abs(curvature) and miss < 0.1 * least:
                best, least = last[2], miss
                if miss <= _ENOUGH * abs(curvature) * max(way, h):
                    break
            elif least < np.inf:  # rounding has taken over
                break
            last, size = (slope, curvature, size), size / 10
        return best

    def __call__(self, x: Vector) -> Vector:
        below, above = x - self._lb, self._ub - x
        sizes = self._sizes(x)
        if self.fence is not None and (stencil := self.fence.stencil(x, sizes)) is not None:
            return self._beside_rows(x, stencil)
        gradient, here = np.zeros(len(x)), None
        for j in np.flatnonzero(self._lb < self._ub).tolist():
            h = sizes[j]
            if (room := min(below[j], above[j])) > 2 * h:
                # Near a bound f may be singular, like x log x at 0.
                h = min(h, max(1e-3 * room, 1e-3 * h))
                h = (x[j] + h) - x[j] or sizes[j]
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
