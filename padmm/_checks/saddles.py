"""The second-order check at a first-order point, and the way off a saddle. All in scaled units."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from padmm._checks.face_convexity import Verdict, examine_face
from padmm._kernels.arrays import Flags, Model, Vector
from padmm._kernels.face.curvature import AWAY, HELD, Sides, find_sides
from padmm._linalg.products import inner_product, product
from padmm._linalg.ratio_test import moving_rows, steps_to_limits
from padmm._run.monitor import Monitor

_PARALLEL = 1e-9  # see `follow`
_ROUNDING = 1e-10  # curvature this small, against its terms, may have either sign
_SEARCH_FLOOR = 5e6  # work for the one-sided search, which starts only from negative curvature
_VISIT = 5e4  # work of the Python calls for one face of that search


class SecondOrder(NamedTuple):
    checked: str  # for Result.second_order; see docs/guide/nonconvex.md
    direction: Vector | None = None  # feasible, curving down, and lower where `follow` ends


def check_curvature(
    model: Model, x: Vector, y: Vector, tol: float, monitor: Monitor, work: float
) -> SecondOrder:
    """Look for a feasible direction of negative curvature that the multipliers do not oppose.

    Spends about `work`, and more once it has seen negative curvature; this is added to the
    monitor's work. Raises LimitReached.
    """
    sides = np.empty(len(x) + len(y), np.int8)
    find_sides(model.scaled, model.At, x, y, tol, sides, np.empty(len(x)))
    verdict = examine_face(model, sides, monitor, work)
    if not verdict.directions:
        return SecondOrder(verdict.checked)
    return _ConeSearch(model, x, sides, monitor, work).run(verdict)


def follow(
    model: Model, x: Vector, direction: Vector, parallel: float = _PARALLEL
) -> Vector | None:
    """The point where the first bound or row blocks the way; None if nothing ever does.

    A row that moves less than `parallel`, against the direction's largest entry, is still.
    """
    problem = model.scaled
    step = _longest_step(model, x, direction, parallel)
    if step == math.inf:
        return None
    blocked = steps_to_limits(x, direction, problem.lb, problem.ub) <= step
    moved = (x + step * direction).clip(problem.lb, problem.ub)
    return np.where(blocked, np.where(direction > 0, problem.ub, problem.lb), moved)


def _row_rates(model: Model, direction: Vector, parallel: float = _PARALLEL) -> Vector:
    return moving_rows(product(model.scaled.A, direction), 1.0, direction, parallel)  # unit rows


def _longest_step(model: Model, x: Vector, direction: Vector, parallel: float = _PARALLEL) -> float:
    problem = model.scaled
    rates = _row_rates(model, direction, parallel)
    rows = steps_to_limits(product(problem.A, x), rates, problem.row_lb, problem.row_ub)
    return float(rows.min(initial=steps_to_limits(x, direction, problem.lb, problem.ub).min()))


class _ConeSearch:
    """Limits that are met with no multiplier allow one side only, so the directions form a cone.

    If it has negative curvature, then so has the lowest eigenvector of one of its faces, and that
    vector is feasible. The faces are too many to try, so the likely ones go first.
    """

    def __init__(self, model: Model, x: Vector, sides: Sides, monitor: Monitor, work: float):
        self._model, self._x, self._sides, self._monitor = model, x, sides, monitor
        self._work, self._stop = work, monitor.work + max(work, _SEARCH_FLOOR)
        self._resting = np.flatnonzero((sides != AWAY) & (sides != HELD))
        self._gradient = product(model.scaled.P, x) + model.scaled.q
        self._proven = True  # every face so far was settled exactly

    def run(self, widest: Verdict) -> SecondOrder:
        if (direction := self._best_descent(widest)) is not None:
            return SecondOrder("saddle", direction)
        count = len(self._resting)
        narrowest = self._examine(np.ones(count, bool)) if count else widest
        if (direction := self._best_descent(narrowest)) is not None:
            return SecondOrder("saddle", direction)
        if narrowest.checked == "unchecked":
            return SecondOrder("unchecked")
        return self._search(widest)

    def _search(self, widest: Verdict) -> SecondOrder:
        """Depth first. A convex face settles all the faces within it."""
        stack = [self._narrower(np.zeros(len(self._resting), bool), widest)]
        seen: set[bytes] = set()
        convex: list[Flags] = []
        while stack and self._monitor.work < self._stop:
            if (held := next(stack[-1], None)) is None:
                stack.pop()
                continue
            self._monitor.work += len(held) + 1000 * (1 + len(convex))
            if held.tobytes() in seen or any((held >= wider).all() for wider in convex):
                continue
            seen.add(held.tobytes())
            verdict = self._examine(held)
            if (direction := self._best_descent(verdict)) is not None:
                return SecondOrder("saddle", direction)
            if verdict.directions:
                stack.append(self._narrower(held, verdict))
            else:
                convex.append(held)
                self._proven &= verdict.checked not in ("lanczos", "unchecked")
        return SecondOrder("inertia" if self._proven and not stack else "partial")

    def _examine(self, held: Flags) -> Verdict:
        self._monitor.check_clock()
        self._monitor.work += _VISIT
        sides = self._sides.copy()
        sides[self._resting[held]] = HELD
        return examine_face(self._model, sides, self._monitor, self._work / 2)

    def _narrower(self, held: Flags, verdict: Verdict) -> Iterator[Flags]:
        """Hold the limits that the direction or its opposite would cross; then any one limit."""
        direction = verdict.directions[-1]
        rates = np.concatenate([direction, _row_rates(self._model, direction)])
        inward: Vector = rates[self._resting] * self._sides[self._resting]
        inward *= 1.0 if inward.sum() >= 0 else -1.0
        # A feasible direction that led no lower leaves the question open.
        self._proven &= verdict.lowest and bool((inward < 0).any())
        yield held | (inward < 0)
        yield held | (inward > 0)
        for k in np.argsort(inward, kind="stable"):
            if not held[k]:
                yield held | (np.arange(len(held)) == k)

    def _best_descent(self, verdict: Verdict) -> Vector | None:
        """The first of the verdict's directions that leads lower, with its better sign."""
        for direction in verdict.directions:
            size = abs(direction).max()
            if not 0 < size < math.inf:
                continue
            unit = direction * (abs(direction) > 1e-12 * size) / size
            ways = [self._inside_bounds(unit), self._inside_bounds(-unit)]
            changes = [self._change(way) for way in ways]
            if min(changes) < 0:
                return ways[changes[1] < changes[0]]
        return None

    def _inside_bounds(self, direction: Vector) -> Vector:
        return direction * (direction * self._sides[: len(direction)] >= 0)

    def _change(self, direction: Vector) -> float:
        """Of the objective where `follow` ends; 0 if the direction is not of the kind sought."""
        P, rows = self._model.scaled.P, self._sides[len(direction) :]
        self._monitor.work += _VISIT / 4 + len(self._model.At.values) + 10 * len(self._sides)
        rates = _row_rates(self._model, direction)
        if rates[rows == HELD].any() or (rates * rows < 0).any():
            return 0.0
        self._monitor.work += _VISIT + 3 * len(P.values) + 20 * len(self._sides)
        curvature = inner_product(product(P, direction), direction)
        terms = product(P._replace(values=abs(P.values)), abs(direction))
        if not curvature < -_ROUNDING * inner_product(terms, abs(direction)):
            return 0.0
        step = _longest_step(self._model, self._x, direction)
        return step * (inner_product(self._gradient, direction) + 0.5 * step * curvature)
