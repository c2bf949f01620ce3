"""Looks at f around a first-order point: its curvature, and whether it is lower along a line."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from padmm._data.matrices import canonical
from padmm._kernels.arrays import Vector
from padmm._kernels.smooth.hessian import symmetrize
from padmm._primal.quasi_newton.step import RUNAWAY
from padmm._run.monitor import Monitor
from padmm._smooth.fence import Stencil
from padmm._smooth.objective import Objective, Sample
from padmm._smooth.progress import DIFFERENCE, Track
from padmm._smooth.region import Region, top

_TINY = 1e-12  # of a variable's size, for a look at the rounding
_UNSETTLED = 100.0  # times tol, against the way that x came
_FAINT = 1e-9  # of the steepest slopes: a smaller change may be mostly rounding
_PARALLEL = 1e-9  # a row that moves less than this is still
_SHORT = 1e-4  # after a shorter step, a slight fall may be the rounding of f's terms


class Probe:
    def __init__(
        self,
        objective: Objective,
        region: Region,
        monitor: Monitor,
        at: Sample,
        unit: float,
        track: Track,
    ) -> None:
        self._objective, self._region, self._monitor = objective, region, monitor
        self.at, self.unit, self._track = at, unit, track
        self._size, self._noise = track.size, 1e-12 * (abs(at.value) + track.terms)
        self._tolerance = monitor.options.tol * (unit + abs(at.value))

    def _moves(self) -> Vector:
        return DIFFERENCE * np.minimum(1 + abs(self.at.x), self._region.ub - self._region.lb)

    def difference(self, v: Vector) -> Vector:
        """Hv from one gradient, for a v that moves no fixed variable."""
        self._monitor.check_clock()
        if not v.any():
            return v
        if self._stencil is not None:
            return self._difference_beside_rows(v, self._stencil)
        x, gradient, per_move = self._base
        length = 0.5 / top(v * per_move)
        change = self._objective.gradient(x + length * v) - gradient
        change *= 1 / length
        return change

    @cached_property
    def _base(self) -> tuple[Vector, Vector, Vector]:
        """A point with room for every difference, its gradient, and the inverse of that room."""
        x, moves = self.at.x, self._moves()
        x = x.clip(self._region.lb + moves, self._region.ub - moves)
        return x, self._gradient(x), np.where(moves > 0, 1 / moves, 0.0)

    @cached_property
    def _stencil(self) -> Stencil | None:
        if (fence := self._objective.fence) is None:
            return None
        return fence.stencil(self.at.x, DIFFERENCE * (1 + abs(self.at.x)))

    def _difference_beside_rows(self, v: Vector, stencil: Stencil) -> Vector:
        length = 1 / np.linalg.norm(v / stencil.sizes)
        move = stencil.sizes * stencil.project(length * v / stencil.sizes)
        far, near = (self._region.moved(self.at.x, stencil.inward + t * move) for t in (1, 0))
        return (self._gradient(far) - self._gradient(near)) / length

    def _gradient(self, x: Vector) -> Vector:
        return self.at.gradient if (x == self.at.x).all() else self._objective.gradient(x)

    def hessian(self, free: np.ndarray, filling: Callable[[], Vector], given: Any) -> Any:
        """For the free variables, from differences or a `given` operator; None unless it is finite.

        The other variables have only `filling`, on the diagonal.
        """
        n = self._region.n
        if given is None and (self._objective.fence is None or self._stencil is None):
            block = self._columns(free)
        else:
            times = self.difference if given is None else given.times
            block = np.array([times(1.0 * (np.arange(n) == j))[free] for j in free])
        if not math.isfinite(top(block.ravel())):
            return None
        symmetrize(block, block)
        if self._region.fits_dense:
            if len(free) == n:
                return block
            H = np.diag(filling())
            H[free[:, None], free] = block
            return H
        held = np.setdiff1d(np.arange(n), free)
        rows = np.r_[free.repeat(len(free)), held]
        columns = np.r_[np.tile(free, len(free)), held]
        return canonical(sp.coo_array((np.r_[block.ravel(), filling()[held]], (rows, columns))))

    def _columns(self, free: np.ndarray) -> Vector:
        """A move that changes the gradient by little more than its rounding is made longer."""
        block, pending, sizes = np.empty((len(free),) * 2), np.arange(len(free)), self._moves()
        faint = _FAINT * self._track.steepest[free]
        for factor in (1.0, 1e4, 1e8):
            variables = free[pending]
            moves, changes = self._changes(variables, factor * sizes[variables], free)
            quotients = changes / moves[:, None]
            usable = slice(None) if factor == 1 else np.isfinite(quotients).all(1)
            block[pending[usable]] = quotients[usable]
            if not len(pending := pending[(abs(changes) < faint).all(1)]):
                break
        return block

    def _changes(
        self, variables: np.ndarray, sizes: Vector, free: np.ndarray
    ) -> tuple[Vector, Vector]:
        """The move of each variable, away from its bounds, and a row for the gradient's change."""
        at, lb, ub = self.at, self._region.lb, self._region.ub
        moves, gradients = np.empty(len(sizes)), np.empty((len(sizes), len(free)))
        for k, (j, size) in enumerate(zip(variables.tolist(), sizes.tolist(), strict=True)):
            self._monitor.check_clock()
            x, here = at.x.copy(), at.x.item(j)
            if (there := here + size) + size >= ub.item(j):
                there = max(here - size, (here + lb.item(j)) / 2)
            x[j], moves[k] = there, there - here
            gradients[k] = self._objective.gradient(x).take(free)
        return moves, gradients - at.gradient[free]

    def terms(self, span: Vector | float) -> Vector:
        """About |H|(|x| + span) or less, and more where the gradient is noisy."""
        at, rng, changes = self.at, np.random.default_rng(0), []
        for _ in range(3):
            move = _TINY * (abs(at.x) + span) * rng.choice([-1.0, 1.0], len(at.x))
            x = self._objective.admitted(self._region.moved(at.x, move))
            changes.append(abs(self._objective.gradient(x) - at.gradient))
        return np.nan_to_num(np.median(changes, 0) / _TINY, posinf=0.0)

    def follow(self, direction: Vector, lengths: tuple[float, ...]) -> Sample | None:
        """A feasible point clearly below the tangent of f. Lengths are against the size of x."""
        direction, longest = self._line(direction)
        for length in lengths if longest > _PARALLEL * self._size_along(direction) else ():
            step = length * min(longest, self._size_along(direction)) * direction
            doubt = self._noise + self._tolerance * (length < _SHORT)
            bar = self.at.value - doubt - 2 * abs(self.at.gradient @ step)
            x, value = self._value_after(step)
            if value < bar and (lower := self._objective.sample_with(x, value)) is not None:
                return lower
        return None

    def settle(self, direction: Vector, curvature: float) -> Sample | None:
        """Newton's step along a line, if that is clearly lower and no small part of the way."""
        step = -(self.at.gradient @ direction) / (abs(curvature) + 1e-300) * direction
        share = min(
            1.0,
            self._size / (top(step) or 1.0),
            self._region.longest_step(self.at.x, step, _PARALLEL),
        )
        least = _UNSETTLED * self._monitor.options.tol * (self._track.span @ abs(direction))
        for length in (share * np.logspace(0, -3, 4)).tolist():  # the curvature may be mostly noise
            if not length * (abs(step) @ abs(direction)) > least:
                break
            x, value = self._value_after(length * step)
            if value < self.at.value - self._noise:
                return self._objective.sample_with(x, value)
        return None

    def _size_along(self, direction: Vector) -> float:
        """A large variable that stays still says nothing of how far the others may move."""
        return 1 + top(self.at.x * direction)

    def slide(self, direction: Vector) -> Sample | None:
        """Where f is flat, a slope within the tolerance can still lead far down."""
        slope = self.at.gradient @ direction
        if abs(slope) <= 10 * _TINY * (self._track.steepest @ abs(direction)):  # it is rounding
            return None
        direction, longest = self._line(direction * -np.sign(slope))
        best, lowest, t = self.at.x, self.at.value, self._size
        while t < min(longest, RUNAWAY):
            x, value = self._value_after(t * direction)
            if not value < lowest + self._noise:
                break
            best, lowest, t = x, value, 10 * t
        return (
            self._objective.sample_with(best, lowest)
            if lowest < self.at.value - self._tolerance
            else None
        )

    def _line(self, direction: Vector) -> tuple[Vector, float]:
        if not direction.any():
            return direction, 0.0
        direction = direction / top(direction)
        return direction, self._region.longest_step(self.at.x, direction, _PARALLEL)

    def _value_after(self, step: Vector) -> tuple[Vector, float]:
        self._monitor.check_clock()
        x = self._region.moved(self.at.x, step)
        return x, self._objective.value(x)
