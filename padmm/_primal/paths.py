"""Flights of sixteen gradual paths. See docs/internals/search.md."""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from padmm._kernels.alignment import aligned_zeros
from padmm._kernels.arrays import Problem, Vector, empty_csr
from padmm._kernels.compiler.packs import WIDTH
from padmm._kernels.paths.crossover import cross
from padmm._kernels.paths.flight import NOISE_BITS, Flight, fly
from padmm._kernels.paths.layout import (
    LOWER,
    STIFFNESS,
    UPPER,
    Layout,
    Singles,
    find_middle,
    lay_out,
    weigh,
)
from padmm._kernels.sparse import transpose
from padmm._linalg.convexity import concavity_against
from padmm._linalg.products import product, rescaled
from padmm._run.monitor import Monitor

Evaluate = Callable[[Vector], tuple[float, Vector] | None]  # f and its gradient, if finite

STEPS = 50  # that one start pays for
_PENALTY = 3.0  # of a row, over the steepest curvature
_CALLERS_LANES, _CALLERS_STIFFNESS = 2, 0.5  # each lane costs a call, whose slope is a step old
_COOLEST, _HOTTEST = 0.5, 2.0
FEWEST_FOR_PARTS, _DENSEST = 200, 0.1  # variables, and P's share of nonzeros
_CALL_WORK = 5000.0


class Candidate(NamedTuple):
    """A point near a minimum."""

    x: Vector
    y: Vector
    level: float  # about f


class Frame(NamedTuple):
    """Paths begin at `centre`. Over a step of `unit` the lowest curvature of f is -`energy`."""

    centre: Vector
    unit: Vector
    energy: float
    steepest: float = 1.0  # the largest curvature in any direction, over that


def middle_of(problem: Problem, x0: Vector, curvature: Vector) -> tuple[Vector, Vector]:
    """The middle of the box, and its half-widths."""
    middle, radius = x0.copy(), np.empty(len(x0))
    find_middle(problem.lb, problem.ub, curvature, middle, radius)
    return middle, radius


def frame_box(
    problem: Problem, x0: Vector, curvature: Vector, monitor: Monitor, least: float = 0.0
) -> Frame | None:
    """From P's entries. None if P seems convex, unless a `least` concavity is assumed."""
    middle, unit = middle_of(problem, x0, curvature)
    if not 0 < (size := weigh(problem.P, unit, weight := np.empty(len(x0)))) < math.inf:
        return None
    concavity = concavity_against(problem.P, weight, monitor.check_clock) or least
    return Frame(middle, unit, size * concavity) if concavity else None


class Paths:
    """What all flights on one problem share. Threads only read it."""

    def __init__(self, problem: Problem, frame: Frame, evaluate: Evaluate | None = None) -> None:
        """With `evaluate`, P and q are not read."""
        n, m, A = len(frame.unit), len(problem.row_lb), problem.A
        if evaluate is not None:
            problem = problem._replace(P=empty_csr(n), q=np.zeros(n))
        self._problem, self._frame, self._evaluate = problem, frame, evaluate
        values = np.empty(len(problem.P.values), np.float32)
        table = np.zeros((n + m, 4), np.float32)
        layout = Layout(problem.P, values, empty_csr(n), values[:0], table)
        self._y_unit = problem.row_lb
        if m:
            squares = product(A._replace(values=A.values**2), frame.unit**2)
            scale = np.sqrt(_PENALTY * frame.steepest / np.where(squares > 0, squares, math.inf))
            At, self._y_unit = transpose(rescaled(A, scale, frame.unit), n), scale * frame.energy
            layout = layout._replace(At=At, At_values=At.values.astype(np.float32))
            layout.table[:n, STIFFNESS] = product(At._replace(values=At.values**2), np.ones(m))
            limits = np.array([problem.row_lb, problem.row_ub]) - product(A, frame.centre)
            limits = limits.clip(-1e150, 1e150) * scale
            layout.table[n:, [LOWER, UPPER]] = limits.clip(-1e30, 1e30).T
        if evaluate is not None:
            layout.table[:n, STIFFNESS] += _CALLERS_STIFFNESS * (1 if m else frame.steepest)
        self._layout, entries = layout, len(layout.P_values)
        self._at_centre = lay_out(problem, frame.centre, frame.unit, frame.energy, layout)
        self._has_parts = n >= FEWEST_FOR_PARTS and 0 < entries <= _DENSEST * n * n
        self._step_work = 15.0 * (n + m) + 2 * entries + 8 * len(A.values)

    def fly(self, steps: int, seed: int, monitor: Monitor) -> Candidate | None:
        """The lowest end, with the better parts of the others. Raises LimitReached."""
        n, m, by_caller = len(self._frame.unit), len(self._y_unit), self._evaluate is not None
        u, v, Au, y, w, sums, slopes = map(new_packs, (n, n, m, m, m, 2, n * by_caller))
        flight, done = Flight(u, v, Au, y, w, sums, slopes, noise_packs()), 0
        values = np.zeros(_CALLERS_LANES if by_caller else WIDTH)
        while done < steps:
            count = min(1 + int(monitor.chunk() / self._step_work), steps - done)
            count = min(1 if by_caller else count, monitor.iterations_left())
            if by_caller:
                self._sample(flight, values, monitor)
            fly(self._layout, flight, done, done + count, steps, seed)
            done, monitor.nit = done + count, monitor.nit + count
            monitor.work += count * self._step_work
        levels = values + self._frame.energy * flight.sums[1, : len(values)].astype(float)
        lowest, *others = levels.argsort(kind="stable").tolist()
        if not math.isfinite(level := levels[lowest] + self._at_centre):
            return None
        best = Candidate(*self._end(flight, lowest), level)
        for lane in others if self._has_parts else ():
            monitor.check_clock()
            best = self.cross(best, Candidate(*self._end(flight, lane), math.nan))
        return best

    def _end(self, flight: Flight, lane: int) -> tuple[Vector, Vector]:
        problem, frame, u = self._problem, self._frame, flight.u[:, lane]
        x = np.minimum(np.maximum(frame.centre + frame.unit * u, problem.lb), problem.ub)
        return x, flight.y[:, lane] * self._y_unit

    def _sample(self, flight: Flight, values: Vector, monitor: Monitor) -> None:
        """A path that finds f not finite coasts on."""
        assert self._evaluate is not None
        for lane in range(len(values)):
            monitor.check_clock()
            values[lane], slope = self._evaluate(self._end(flight, lane)[0]) or (math.nan, 0.0)
            flight.slopes[:, lane] = (slope * self._frame.unit / self._frame.energy).clip(-1e9, 1e9)
        monitor.work += len(values) * (_CALL_WORK + 20 * len(flight.u))

    def cross(self, best: Candidate, other: Candidate) -> Candidate:
        """`best`, with each part in which `other` is lower."""
        if not self._has_parts:
            return other
        n, (ours, theirs) = len(best.x), (np.concatenate(point[:2]) for point in (best, other))
        room = np.empty((2, len(ours) + 1), np.uint32)
        gain = cross(self._problem, self._layout.At, self._frame.unit, ours, theirs, room)
        return Candidate(ours[:n], ours[n:], best.level + gain)


def new_packs(count: int) -> Singles:
    return aligned_zeros(count * WIDTH // 2).view(np.float32).reshape(count, WIDTH)


@cache
def noise_packs() -> Singles:
    """Each lane has a temperature of its own, and a mean of zero."""
    half = np.random.default_rng(0).standard_normal((2 ** (NOISE_BITS - 1), WIDTH))
    heat = np.geomspace(_COOLEST, _HOTTEST, WIDTH).reshape(4, 4).T.ravel()
    return (np.concatenate([half, -half]) * heat).astype(np.float32)
