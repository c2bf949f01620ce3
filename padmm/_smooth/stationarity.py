"""What `solved` means for a general f: the QP check's residuals, on the gradient at x itself."""

import math

import numpy as np

from padmm._checks.assessors import OperatorCheck
from padmm._data.point import Point
from padmm._kernels.arrays import Problem, Vector
from padmm._kernels.problem.exactness import SAFETY, assess
from padmm._kernels.problem.residuals import compute_products, new_products
from padmm._kernels.smooth.progress import gradient_scale, overlooked
from padmm._smooth.objective import Objective, Sample
from padmm._smooth.region import Region, top

_FLATTEST = 1e-10  # the unit stays above this share of the first gradient
_TINY = 1e-4  # an objective whose unit is below this has no scale in common with `tol`
_SECANT, _ROUNDING = 1e-4, 1e-13  # relative moves that measure curvature and noise
_DOUBLE_PRECISION = 1e-5  # the most that rounding can make of the second move, against the first


Standard = tuple[float, Vector | None]  # the unit and the terms


class GradientJudge:
    """A `rough` gradient is never exact."""

    def __init__(self, region: Region, tol: float, first: Sample, rough: bool = False) -> None:
        self._problem, self._operator = region.checked, None
        if not region.has_entries:
            self._operator = OperatorCheck(self._problem, tol, NotImplemented)
            self._problem = self._operator.problem
        # On a large problem their memory matters more than their allocation.
        self._products = new_products(region.n, region.m) if region.fits_dense else None
        self._region, self.tol, self.rough = region, SAFETY * tol, rough
        self._first, self._first_slope = first, top(first.gradient)
        self.follow(first, first)

    def follow(self, before: Sample, after: Sample) -> None:
        """Take the unit from the curvature between two points, as a QP's comes from P and q."""
        self._pair, self._unit = (before, after), 0.0
        self._terms: Vector | None = None
        self._assessed: tuple[Sample, Vector, Point, bool] | None = None
        self._first_slope = self._first_slope or top(after.gradient)

    @property
    def unit(self) -> float:
        """What counts as a gradient of size one. It is 1, or less for a small objective."""
        self._unit = self._unit or self._unit_between(*self._pair)
        return self._unit

    def _unit_between(self, before: Sample, at: Sample) -> float:
        if (unit := gradient_scale(before.x, before.gradient, at.x, at.gradient)) >= 1:
            return 1.0
        # The floor ends the descent on exp(-x). It falls like 1/x, so as never to end -log(x).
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
        return self._verdict(at, y)[0]

    def accepts(self, at: Sample, y: Vector) -> bool:
        """The residuals, and two signs of an f that falls for ever within the tolerance."""
        return self._verdict(at, y)[1]

    def _verdict(self, at: Sample, y: Vector) -> tuple[Point, bool]:
        if (last := self._assessed) is not None and last[0] is at and last[1] is y:
            return last[2:]
        region, unit, scale = self._region, self.unit, max(self.unit, 1.0)
        q, scaled_y = (at.gradient, y) if scale == 1 else (at.gradient / scale, y / scale)
        problem = Problem(self._problem.P, q, *self._problem[2:])
        if self._operator is None:
            products = self._products or new_products(region.n, region.m)
            compute_products(problem, at.x, scaled_y, products)
        else:
            self._operator.products_at(at.x, scaled_y)
            products = self._operator.products
        if self._terms is not None:
            products.column_terms[:] += self._terms / scale
        z, active = np.empty(len(at.x)), np.empty(len(at.x) + len(y), np.int8)
        primal, dual, gap, _, exact = assess(
            problem, at.x, scaled_y, products, min(unit, 1.0), False, z, active
        )
        passes, top_x = max(primal, dual, gap) <= self.tol, top(at.x)
        arrays = at.x, y.copy(), z if scale == 1 else scale * z, products.Ax.copy(), active
        doubt = 1.1e-16 * top_x * (1.1e-16 * top_x > max(self.tol, 1e-7))
        point = Point(
            *arrays, primal, dual, gap, at.value, exact and passes and not self.rough, doubt
        )
        if passes:
            along_ray, into_pole = overlooked(
                self._first.x, at.gradient, region.lower, region.upper,
                point.x, point.row_values, point.y, point.bound_multipliers,
                products.Aty, products.column_size, scale, self.tol,
            )  # fmt: skip
            slack = math.sqrt(self.tol)
            passes = along_ray <= slack * unit and into_pole <= slack * (unit + abs(at.value))
        self._assessed = at, y, point, passes
        return point, passes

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
