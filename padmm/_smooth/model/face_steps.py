"""The model's minimum by Newton steps on a guess of the limits that hold.

From one model to the next the guess seldom changes, so one factorization is usually enough.
"""

import numpy as np

from padmm._kernels.arrays import Flags, Vector
from padmm._linalg.products import product
from padmm._run.monitor import Monitor
from padmm._smooth.model.kkt import FaceSystem
from padmm._smooth.model.matrix import Step, Subproblem
from padmm._smooth.region import Region, top

_PATIENCE = 3  # guesses that are no better, after which limits are added before any is dropped
_REFINEMENTS = 6
_EXACT = 1e-13  # of a row's terms
_FORGONE = 0.2  # a step may leave out this share of the decrease, by holding limits that pull
_LEAST_SHARE = 1e-8


class FaceSteps:
    """`side` is the guess: 1 for a limit held from above, -1 from below, and 0 if not held."""

    def __init__(self, region: Region, monitor: Monitor) -> None:
        self._region, self._monitor = region, monitor
        self._system = FaceSystem(region, monitor, may_iterate=True)
        self._unequal = region.lower < region.upper
        self._is_row = np.arange(region.n + region.m) >= region.n
        self.side = 1.0 - self._unequal
        self._floor = 1e-3 * region.row_norm.clip(1e-100, 1.0)  # under the size of a row's terms
        self._last_share = 0.1
        self._margin = _EXACT

    def load(self, sub: Subproblem) -> bool:
        """Whether this method is affordable."""
        if not self._system.load(sub.B):
            return False
        self._sub, self._size = sub, 1 + top(sub.x)
        diagonal = abs(self._system.diagonal)
        self._slope = top(sub.gradient) / self._size or 1e-8 * top(diagonal) or 1.0
        self._weight = diagonal if sub.B.weight is None else sub.B.weight
        self._share = 0.0  # of the deficit
        return True

    @property
    def price(self) -> float:
        """The work of one factorization, or zero where dozens cost less than sweeping."""
        return self._system.price

    @property
    def is_cheap(self) -> bool:
        """Whether the matrix has a factorization that costs next to nothing."""
        return not (self._system.price or self._system.iterates)

    def guess_from(self, step: Step) -> None:
        """Hold each limit whose multiplier outweighs the distance to it."""
        sub, region = self._sub, self._region
        force = -(sub.gradient + sub.B.times(step.d) + region.transposed_times(step.y))
        multiplier, value = np.concatenate([force, step.y]), region.values(step.d)
        room = np.where(multiplier > 0, sub.upper - value, value - sub.lower)
        held = abs(multiplier) * self._compliance(np.maximum(self._weight, self._slope)) > room
        self.side = np.where(self._unequal, np.sign(multiplier) * held, 1.0)

    def _compliance(self, weight: Vector) -> Vector:
        """How far a unit of force moves each variable and row, roughly."""
        return np.concatenate([1 / weight, product(self._region.squares, 1 / weight)])

    def solve(self, guesses: int, may_shift: bool) -> Step | None:
        """None if the guesses run out, or the model is not convex on a face and must stay so."""
        sub, side, n = self._sub, self.side, self._region.n
        side[np.isinf(np.where(side > 0, sub.upper, sub.lower))] = 0.0
        fewest, idle = len(side) + 1, 0
        for _ in range(guesses):
            if not self._factorize((side != 0) == self._is_row, may_shift):
                return None
            value, multiplier, margin, force = self._newton()
            curvature = float(value[:n] @ force)
            if self._system.failed:
                return None
            above, below = value > sub.upper + margin, value < sub.lower - margin
            crossed, pulling = (
                (above | below) & (side == 0),
                (multiplier * side < 0) & self._unequal,
            )
            if not crossed.any():
                missed = abs(value - np.where(side > 0, sub.upper, sub.lower)) > margin
                if not missed[side != 0].any() and self._is_enough(
                    multiplier, pulling, value, curvature
                ):
                    side[pulling] = multiplier[pulling] = 0.0
                    step = Step(value[:n], multiplier * abs(side), force)
                    # Convex on the face, a Hessian may still lead uphill on the way there.
                    return step if curvature >= 0 or sub.gradient @ step.d < 0 else None
                if not pulling.any():
                    return None
            wrong = int(np.count_nonzero(crossed | pulling))
            if wrong > 3 * fewest + 10 and not sub.B.convex:
                return None
            fewest, idle = min(fewest, wrong), idle + (wrong >= fewest)
            if idle < _PATIENCE or not crossed.any():
                side[pulling] = 0.0
            side[crossed] = np.where(above[crossed], 1.0, -1.0)
        return None

    def _is_enough(
        self, multiplier: Vector, pulling: Flags, value: Vector, curvature: float
    ) -> bool:
        if not pulling.any():
            return True
        forgone = multiplier[pulling] ** 2 @ self._compliance(self._weight)[pulling]
        forgone += (multiplier * -value)[pulling].clip(0).sum()  # moving x onto them costs too
        return bool(forgone <= _FORGONE * curvature + 1e-26 * self._slope * self._size**2)

    def _factorize(self, live: Flags, may_shift: bool) -> bool:
        """The proximal weight on a Hessian grows until the model is convex on the face."""
        if self._try(live):
            return True
        while may_shift and not self._sub.B.convex and self._share < 1:
            self._share = min(3 * self._share or max(self._last_share / 6, _LEAST_SHARE), 1.0)
            if self._try(live):
                self._share = self._last_share = 2 * self._share  # or it may be all but singular
                return self._try(live)
        return False

    def _try(self, live: Flags) -> bool:
        self._monitor.check_clock()
        extra = self._share * self._system.deficit
        self._shift, given = extra, self._sub.B.shift
        return self._system.factorize(
            live, extra if given is None else extra + given, self._weight + extra
        )

    def _newton(self) -> tuple[Vector, Vector, Vector, Vector]:
        """(d, Ad), all the multipliers, by how much each limit may be missed, and Bd."""
        sub, region, side, n = self._sub, self._region, self.side, self._region.n
        held = side != 0
        target = np.where(held, np.where(side > 0, sub.upper, sub.lower), 0.0)
        d, y, shift = target[:n], sub.y * held[n:], self._shift
        last = np.inf
        for turn in range(_REFINEMENTS + 1):
            Bd, Ad = sub.B.times(d) + shift * d, region.times(d)
            force = -(sub.gradient + Bd + region.transposed_times(y))
            miss = (target[n:] - Ad) * held[n:]
            if turn == 1:
                terms = np.sqrt(product(region.squares, (abs(sub.x) + abs(d)) ** 2)) + self._floor
            if turn:
                error = top(miss / terms)
                if turn == _REFINEMENTS or not _EXACT / 10 < error < 0.5 * last:
                    break
                last = error
            change = self._system.solve(np.concatenate([force, miss]))
            d, y = d + change[:n], y + change[n:]
        margin = np.concatenate([np.zeros(n), self._margin * terms])
        return np.concatenate([d, Ad]), np.concatenate([force, y]), margin, Bd
