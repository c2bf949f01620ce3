"""What `solved` means for a general f: the QP judge's residuals, on the gradient at x itself."""

import math

import numpy as np

from padmm._checks.assessors import Assessor, MatrixAssessor, OperatorAssessor
from padmm._kernels.arrays import Vector
from padmm._kernels.problem.judge import Point
from padmm._smooth.objective import Objective, Sample
from padmm._smooth.region import Region, top

_FLATTEST = 1e-10  # the unit stays above this share of the first gradient
_TINY = 1e-4  # an objective whose unit is below this has no scale in common with `tol`
_SECANT, _ROUNDING = 1e-4, 1e-13  # relative moves that measure curvature and noise
_DOUBLE_PRECISION = 1e-5  # the most that rounding can make of the second move, against the first


class GradientJudge:
    """`unit` is what counts as a gradient of size one. It is 1, or less for a small objective."""

    def __init__(self, region: Region, tol: float, first: Sample) -> None:
        self._q = np.zeros(region.n)
        kind = MatrixAssessor if region.has_entries else OperatorAssessor
        self._assessor: Assessor = kind(region.checked._replace(q=self._q), tol)
        self._region, self.tol = region, self._assessor.judge.tol
        self._first_size, self._first_slope = 1 + top(first.x), top(first.gradient)
        self.unit = self._least_unit = 1.0
        self._rescale(first, 0.0)

    def follow(self, before: Sample, after: Sample) -> None:
        """Take the unit from the curvature between two points, as a QP's comes from P and q."""
        step, change = after.x - before.x, after.gradient - before.gradient
        self._first_slope = self._first_slope or top(after.gradient)
        if (length := top(step)) > 0:
            self._rescale(after, top(change) / length)

    def _rescale(self, at: Sample, curvature: float) -> None:
        # The floor ends the descent on exp(-x). It falls like 1/x, so as never to end -log(x).
        floor = _FLATTEST * self._first_slope * min(self._first_size / (1 + top(at.x)), 1.0)
        self._least_unit = min(floor, 1.0) or 1.0
        if (unit := curvature) < 1 and (sizes := abs(at.gradient[at.gradient != 0])).size:
            unit = max(unit, math.exp(np.log(sizes).mean()))
        self.unit = min(max(unit if unit > _TINY else 0.01 * unit, self._least_unit), 1.0)

    def assess(self, at: Sample, y: Vector) -> Point:
        assessor, scale = self._assessor, max(self.unit, 1.0)
        assessor.judge = assessor.judge._replace(unit=min(self.unit, 1.0))
        np.divide(at.gradient, scale, out=self._q)
        point = assessor.assess(at.x, y / scale).copy()
        point.y[:], point.figures["objective"] = y, at.value
        np.multiply(point.bound_multipliers, scale, out=point.bound_multipliers)
        return point

    def accepts(self, point: Point, at: Sample) -> bool:
        """The residuals, and two signs of an f that falls for ever within the tolerance."""
        if not point.error <= self.tol:
            return False
        region, slack = self._region, math.sqrt(self.tol)
        # Along a ray, like -log(x): the slope is slight, yet each doubling of x gains as much.
        unpaid = at.gradient + region.transposed_times(point.y) + point.bound_multipliers
        terms = self._assessor.judge.products.column_size * max(self.unit, 1.0)
        unpaid = (abs(unpaid) - self.tol * np.maximum(terms, abs(at.gradient))).clip(0)
        # Into a pole on a limit, like log(x - 1): the gap is slight only beside a huge gradient.
        multipliers = np.concatenate([point.bound_multipliers, point.y])
        below, above = region.room(at.x)
        room = np.where(multipliers > 0, above, -below)
        gap = top(multipliers * np.where(room < math.inf, room.clip(0), 0.0))
        return top(unpaid * at.x) <= slack * self.unit and gap <= slack * (
            self.unit + abs(at.value)
        )

    def allow_for_rounding(self, objective: Objective, at: Sample) -> None:
        """Where no step helps, measure the curvature, and the noise in the gradient.

        The unit may then pass 1, as a QP's terms do, but only as far as the noise demands.
        """
        secant, noise = (self._change(objective, at, share) for share in (_SECANT, _ROUNDING))
        most = 0.1 if objective.by_differences else _DOUBLE_PRECISION
        if noise < min(most * secant, 1e3 * self._first_slope):  # else it is a jump or a pole
            terms = secant / _SECANT * min(1.0, 1e3 * self._first_size / (1 + top(at.x)))
            self.unit = max(self.unit, min(terms, max(1.0, 10 * noise / self.tol)))

    def _change(self, objective: Objective, at: Sample, share: float) -> float:
        x, lb, ub = at.x, self._region.lb, self._region.ub
        size = np.minimum(1 + abs(x), np.minimum(x - lb, ub - x))
        moved = x + size * np.random.default_rng(0).uniform(-share, share, len(x))
        change = top(objective.gradient(objective.admitted(moved.clip(lb, ub))) - at.gradient)
        return change if change < math.inf else 0.0
