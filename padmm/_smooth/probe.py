"""Looks at f around a first-order point: its curvature, and whether it is lower along a line."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from padmm._kernels.arrays import Csr, Vector
from padmm._kernels.smooth.progress import UNSETTLED
from padmm._smooth.fence import Stencil
from padmm._smooth.objective import Sample
from padmm._smooth.progress import DIFFERENCE
from padmm._smooth.region import top
from padmm._smooth.state import DescentState

_TINY = 1e-12  # of a variable's size, for a look at the rounding
_FAINT = 1e-9  # of the steepest slopes: a smaller change may be mostly rounding
_PARALLEL = 1e-9  # a row that moves less than this is still
_SHORT = 1e-4  # after a shorter step, a slight fall may be the rounding of f's terms


class Probe:
    def __init__(self, state: DescentState) -> None:
        self._objective, self._region, self._monitor = state.objective, state.region, state.monitor
        self.at, self._track = state.at, state.track
        self._noise = 1e-12 * (abs(state.at.value) + state.track.terms)
        self._tolerance = state.monitor.options.tol * (state.kkt.unit + abs(state.at.value))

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

    def hessian(self, free: np.ndarray, given: Any) -> Csr | None:
        """Of the free variables, by differences or a `given` operator; None unless it is finite."""
        n = self._region.n
        if given is None and (self._objective.fence is None or self._stencil is None):
            block = self._columns(free)
        else:
            times = self.difference if given is None else given.times
            block = np.array([times(1.0 * (np.arange(n) == j))[free] for j in free])
        if not math.isfinite(top(block.ravel())):
            return None
        starts = len(free) * free.searchsorted(np.arange(n + 1)).astype(np.uint64)
        columns = np.concatenate([free.astype(np.uint32)] * len(free))
        return Csr(starts, columns, (0.5 * (block + block.T)).ravel())

    def _columns(self, free: np.ndarray) -> Vector:
        """A move that changes the gradient by little more than its rounding is made longer."""
        at, lb, ub, sizes = self.at, self._region.lb, self._region.ub, self._moves()
        block, here = np.full((len(free), len(free)), math.nan), at.gradient[free]
        faint = _FAINT * self._track.steepest[free]
        for k, j in enumerate(free.tolist()):
            for factor in (1.0, 1e4, 1e8):
                self._monitor.check_clock()
                x, start, size = at.x.copy(), at.x.item(j), factor * sizes.item(j)
                fits = start + 2 * size < ub.item(j)
                x[j] = end = start + size if fits else max(start - size, (start + lb.item(j)) / 2)
                change = self._objective.gradient(x).take(free) - here
                if top(column := change / (end - start)) < math.inf:
                    block[k] = column
                if not (abs(change[k]) < faint[k] and (abs(change) < faint).all()):
                    break
        return block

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
        if not direction.any():
            return None
        direction = direction / top(direction)
        longest = self._region.longest_step(self.at.x, direction, _PARALLEL)
        size = 1 + top(self.at.x * direction)  # of the variables that move
        for length in lengths if longest > _PARALLEL * size else ():
            step = length * min(longest, size) * direction
            doubt = self._noise + self._tolerance * (length < _SHORT)
            bar = self.at.value - doubt - 2 * abs(self.at.gradient @ step)
            x, value = self._value_after(step)
            if value < bar and (lower := self._objective.sample_with(x, value)) is not None:
                return lower
        return None

    def settle(self, direction: Vector, curvature: float) -> Sample | None:
        """Newton's step along a line, if that is clearly lower and no small part of the way."""
        step = -(self.at.gradient @ direction) / (abs(curvature) + 1e-300) * direction
        longest = self._region.longest_step(self.at.x, step, _PARALLEL)
        share = min(1.0, self._track.size / (top(step) or 1.0), longest)
        least = UNSETTLED * self._monitor.options.tol * (self._track.span @ abs(direction))
        for length in (share * np.logspace(0, -3, 4)).tolist():  # the curvature may be mostly noise
            if not length * (abs(step) @ abs(direction)) > least:
                break
            x, value = self._value_after(length * step)
            if value < self.at.value - self._noise:
                return self._objective.sample_with(x, value)
        return None

    def _value_after(self, step: Vector) -> tuple[Vector, float]:
        self._monitor.check_clock()
        x = self._region.moved(self.at.x, step)
        return x, self._objective.value(x)
