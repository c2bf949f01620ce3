"""The model's minimum by Newton steps on a guess of the limits that hold.

From one model to the next the guess seldom changes, so one factorization is usually enough.
"""

from typing import NamedTuple

import numpy as np

from padmm._kernels.arrays import Flags, Vector
from padmm._lanczos import product
from padmm._monitor import Monitor
from padmm._smooth.curvature import Curvature
from padmm._smooth.kkt import FaceSystem
from padmm._smooth.objective import top
from padmm._smooth.region import Region

_MOST_GUESSES = 20
_PATIENCE = 3  # guesses that are no better, after which limits are added before any is dropped
_REFINEMENTS = 6
_EXACT = 1e-13  # of a row's terms
_FORGONE = 0.05  # a step may leave out this share of the decrease, by holding limits that pull
_MOST_SHIFTS = 40


class Subproblem(NamedTuple):
    """min g'd + d'Bd/2 with (d, Ad) between `lower` and `upper`, for a step d from x."""

    B: Curvature
    x: Vector
    gradient: Vector
    lower: Vector  # (n + m,)
    upper: Vector
    y: Vector  # a guess of the multipliers


class Step(NamedTuple):
    d: Vector
    y: Vector
    curvature: float  # d'Bd


class FaceSteps:
    """`side` is the guess: 1 for a limit held from above, -1 from below, and 0 if not held."""

    def __init__(self, region: Region, monitor: Monitor) -> None:
        self._region, self._monitor = region, monitor
        self._system = FaceSystem(region, monitor)
        self._fixed = region.lower == region.upper
        self._is_row = np.arange(region.n + region.m) >= region.n
        self.side = self._fixed.astype(float)
        self._last_shift = 0.0
        self._margin = max(1e-4 * monitor.options.tol, _EXACT)

    def load(self, sub: Subproblem) -> bool:
        """Whether this method is affordable."""
        if not self._system.load(sub.B):
            return False
        self._sub, self._size = sub, 1 + top(sub.x)
        diagonal = abs(self._system.diagonal)
        self._slope = top(sub.gradient) / self._size or 1e-8 * top(diagonal) or 1.0
        self._weight = diagonal if sub.B.convex else np.maximum(diagonal, 1e-2 * self._slope)
        # A Hessian may be singular.
        self._shift = 0.0 if sub.B.convex else 1e-12 * diagonal + 1e-8 * self._slope
        self._extra = 0.0
        return True

    def guess_from(self, step: Step) -> None:
        """Hold each limit whose multiplier outweighs the distance to it."""
        sub, region = self._sub, self._region
        force = -(sub.gradient + sub.B.times(step.d) + region.transposed_times(step.y))
        multiplier, value = np.concatenate([force, step.y]), region.values(step.d)
        room = np.where(multiplier > 0, sub.upper - value, value - sub.lower)
        held = abs(multiplier) * self._compliance(np.maximum(self._weight, self._slope)) > room
        self.side = np.where(self._fixed, 1.0, np.sign(multiplier) * held)

    def _compliance(self, weight: Vector) -> Vector:
        """How far a unit of force moves each variable and row, roughly."""
        return np.concatenate([1 / weight, product(self._region.squares, 1 / weight)])

    def solve(self, guesses: int = _MOST_GUESSES) -> Step | None:
        sub, side, n = self._sub, self.side, self._region.n
        side[np.isinf(np.where(side > 0, sub.upper, sub.lower))] = 0.0
        fewest, idle = len(side) + 1, 0
        for _ in range(guesses):
            if not self._factorize((side != 0) == self._is_row):
                return None
            value, multiplier, terms, curvature = self._newton()
            d, margin = value[:n], self._margin * terms
            above, below = value > sub.upper + margin, value < sub.lower - margin
            pulling = (multiplier * side < 0) & ~self._fixed
            loose = abs(value - np.where(side > 0, sub.upper, sub.lower)) > margin
            if not (crossed := (above | below) & (side == 0)).any():
                if not (loose & (side != 0)).any() and self._is_enough(
                    multiplier, pulling, curvature
                ):
                    y = np.where(pulling[n:], 0.0, multiplier[n:])
                    side[pulling] = 0.0
                    return Step(d, y, curvature) if np.isfinite(curvature) else None
                if not pulling.any():
                    return None
            wrong = np.count_nonzero(crossed | pulling)
            fewest, idle = min(fewest, wrong), idle + (wrong >= fewest)
            if idle < _PATIENCE or not crossed.any():
                side[pulling] = 0.0
            side[crossed] = np.where(above[crossed], 1.0, -1.0)
        return None

    def _is_enough(self, multiplier: Vector, pulling: Flags, curvature: float) -> bool:
        if not pulling.any():
            return True
        forgone = multiplier[pulling] ** 2 @ self._compliance(self._weight)[pulling]
        return bool(forgone <= _FORGONE * curvature + 1e-26 * self._slope * self._size**2)

    def _factorize(self, live: Flags) -> bool:
        """The proximal weight on a Hessian grows until the model is convex on the face."""
        for _ in range(_MOST_SHIFTS):
            self._monitor.check_clock()
            if self._system.factorize(live, self._shift + self._extra, self._weight + self._extra):
                self._last_shift = self._extra or self._last_shift
                return True
            if self._sub.B.convex:
                break
            first = self._last_shift / 4 or 1e-3 * float(self._weight.mean())
            self._extra = 4 * self._extra or first
        return False

    def _newton(self) -> tuple[Vector, Vector, Vector, float]:
        """(d, Ad), all the multipliers, the sizes of the limits' terms, and d'Bd."""
        sub, region, side, n = self._sub, self._region, self.side, self._region.n
        held = side != 0
        target = np.where(held, np.where(side > 0, sub.upper, sub.lower), 0.0)
        d, y, shift = target[:n].copy(), sub.y * held[n:], self._shift + self._extra
        last = np.inf
        for turn in range(_REFINEMENTS + 1):
            Bd, Ad = sub.B.times(d) + shift * d, region.times(d)
            force = -(sub.gradient + Bd + region.transposed_times(y))
            miss = (target[n:] - Ad) * held[n:]
            if turn:
                terms = np.sqrt(product(region.squares, (abs(sub.x) + abs(d)) ** 2)) + 1e-300
                error = top(miss / terms)
                if turn == _REFINEMENTS or error > 0.5 * last or (error < 1e-15 and turn > 1):
                    break
                if not held[n:].any():
                    break
                last = error
            change = self._system.solve(np.concatenate([force, miss]))
            d, y = d + change[:n], y + change[n:]
        terms = np.concatenate([np.zeros(n), terms + 1e-3 * region.row_norm.clip(max=1)])
        return np.concatenate([d, Ad]), np.concatenate([force, y]), terms, float(d @ Bd)
