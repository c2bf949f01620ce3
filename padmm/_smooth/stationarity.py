"""What `solved` means for a general f: the QP judge's residuals, on the gradient at x itself."""

import math

import numpy as np

from padmm._checks.assessors import Assessor, MatrixAssessor, OperatorAssessor
from padmm._kernels.arrays import Problem, Vector, empty_csr
from padmm._kernels.problem.judge import Point, assess_products
from padmm._kernels.smooth.progress import overlooked
from padmm._smooth.objective import Objective, Sample
from padmm._smooth.region import Region, top

_FLATTEST = 1e-10  # the unit stays above this share of the first gradient
_TINY = 1e-4  # an objective whose unit is below this has no scale in common with `tol`
_SECANT, _ROUNDING = 1e-4, 1e-13  # relative moves that measure curvature and noise
_DOUBLE_PRECISION = 1e-5  # the most that rounding can make of the second move, against the first


Standard = tuple[float, Vector | None]  # the unit and the terms


class GradientJudge:
    """A point that it returns holds until the next. A `rough` gradient is never exact."""

    def __init__(self, region: Region, tol: float, first: Sample, rough: bool = False) -> None:
        self._q, given = np.zeros(region.n), region.checked
        kind = MatrixAssessor if region.has_entries else OperatorAssessor
        self._problem = Problem(given.P, self._q, *given[2:])
        self._assessor: Assessor = kind(self._problem, tol)
        if not region.has_entries:
            self._problem = self._problem._replace(A=empty_csr(region.m))
        self._region, self.tol, self._rough = region, self._assessor.judge.tol, rough
        self._first, self._first_slope = first, top(first.gradient)
        self.follow(first, first)

    def follow(self, before: Sample, after: Sample) -> None:
        """Take the unit from the curvature between two points, as a QP's comes from P and q."""
        self._pair, self._unit = (before, after), 0.0
        self._terms: Vector | None = None
        self._assessed: tuple[Sample, Vector] | None = None

    @property
    def unit(self) -> float:
        """What counts as a gradient of size one. It is 1, or less for a small objective."""
        self._unit = self._unit or self._unit_between(*self._pair)
        return self._unit

    def _unit_between(self, before: Sample, at: Sample) -> float:
        length = top(at.x - before.x)
        if (unit := top(at.gradient - before.gradient) / length if length else 0.0) >= 1:
            return 1.0
        if (sizes := abs(at.gradient[at.gradient != 0])).size:
            unit = max(unit, math.exp(np.log(sizes).sum() / len(sizes)))
        # The floor ends the descent on exp(-x). It falls like 1/x, so as never to end -log(x).
        self._first_slope = self._first_slope or top(at.gradient)
        floor = _FLATTEST * self._first_slope * min(self._growth(at), 1.0) or 1.0
        return min(max(unit if unit > _TINY else 0.01 * unit, floor), 1.0)

    def _growth(self, at: Sample) -> float:
        """The size of the first x, against that of this one."""
        return (1 + top(self._first.x)) / (1 + top(at.x))

    def keep(self) -> Standard:
        return self.unit, self._terms

    def restore(self, standard: Standard) -> None:
        (self._unit, self._terms), self._assessed = standard, None

    def know_terms(self, terms: Vector) -> None:
        """|H||x| near the last point. Without it only a gradient that A'y cancels can be exact."""
        self._terms, self._assessed = terms, None

    def assess(self, at: Sample, y: Vector) -> Point:
        assessor, unit = self._assessor, self.unit
        if (last := self._assessed) is not None and last[0] is at and last[1] is y:
            return assessor.judge.latest
        if assessor.judge.unit != min(unit, 1.0):
            assessor.judge = assessor.judge._replace(unit=min(unit, 1.0))
        scale = max(unit, 1.0)
        np.divide(at.gradient, scale, out=self._q)
        point = assessor.assess(at.x, y if scale == 1 else y / scale)
        if self._terms is not None:
            assessor.judge.products.column_terms[:] += self._terms / scale
            assess_products(self._problem, assessor.judge, False)
        if scale > 1:
            point.y[:], point.bound_multipliers[:] = y, scale * point.bound_multipliers
        point.figures["objective"], self._assessed = at.value, (at, y)
        if self._rough:
            point.figures["exact"] = 0.0
        return point

    def accepts(self, at: Sample, y: Vector) -> bool:
        """The residuals, and two signs of an f that falls for ever within the tolerance."""
        if not (point := self.assess(at, y)).error <= self.tol:
            return False
        region, unit, slack = self._region, self.unit, math.sqrt(self.tol)
        along_ray, into_pole = overlooked(
            self._first.x,
            at.gradient,
            region.lower,
            region.upper,
            point,
            self._assessor.judge.products,
            max(unit, 1.0),
            self.tol,
        )
        return along_ray <= slack * unit and into_pole <= slack * (unit + abs(at.value))

    def allow_for_rounding(self, objective: Objective, at: Sample) -> None:
        """Where no step helps, measure the curvature, and the noise in the gradient.

        The unit may then pass 1, as a QP's terms do, but only as far as the noise demands.
        """
        secant, noise = (self._change(objective, at, share) for share in (_SECANT, _ROUNDING))
        most = 0.1 if objective.by_differences else _DOUBLE_PRECISION
        unit, slope = self.unit, self._first_slope
        if noise < min(most * secant, 1e3 * slope):  # else it is a jump or a pole
            terms = secant / _SECANT * min(1.0, 1e3 * self._growth(at))
            needed = noise * max(10 / self.tol, 0.01 * top(at.x))  # the gap weighs slopes by x
            self._unit = max(unit, min(terms, max(1.0, needed)))
            self._assessed = None

    def _change(self, objective: Objective, at: Sample, share: float) -> float:
        x, lb, ub = at.x, self._region.lb, self._region.ub
        size = np.minimum(1 + abs(x), np.minimum(x - lb, ub - x))
        moved = x + size * np.random.default_rng(0).uniform(-share, share, len(x))
        change = top(objective.gradient(objective.admitted(moved.clip(lb, ub))) - at.gradient)
        return change if change < math.inf else math.inf
