"""The one place that measures a point on the caller's data, and keeps the best one seen."""

import math

import numpy as np

from padmm._data.point import Point, Resolution
from padmm._kernels.arrays import Model, Problem, Vector
from padmm._kernels.problem.exactness import ROUNDING, SAFETY, assess
from padmm._kernels.problem.residuals import (
    Products,
    compute_products,
    new_products,
    objective_unit,
)
from padmm._kernels.problem.resolution import resolve
from padmm._kernels.problem.scaling import unscale
from padmm._kernels.problem.units import Units, find_units

_ULP = 1.1e-16
_LEAST_DOUBT = 1e-7  # of x; less is not worth a message, whatever `tol`


class KKTCheck:
    """A subclass for other forms of P and A overrides `products_at` and `_find_units`.

    Attributes:
        tol: An error at or below this passes.
        unit: What counts as a gradient of size one.
        best: Of the points that it was asked to keep.
    """

    def __init__(self, problem: Problem, tol: float) -> None:
        self.tol = SAFETY * tol
        self.products = new_products(len(problem.q), len(problem.row_lb))  # a buffer
        self.best: Point | None = None
        self.matrices_changed(problem)

    def matrices_changed(self, problem: Problem) -> None:
        self.problem, self._curved = problem, len(problem.P.values) > 0
        self._units: Units | None = None
        self.vectors_changed()

    def vectors_changed(self) -> None:
        self.unit = objective_unit(self.problem)
        self._has_objective = self._curved or bool(self.problem.q.any())

    @property
    def units(self) -> Units:
        if self._units is None:
            self._units = self._find_units()
        return self._units

    def _find_units(self) -> Units:
        return find_units(self.problem.P, self.problem.A, self.problem)

    def products_at(self, x: Vector, y: Vector) -> Products:
        """In the buffer, which the next measurement overwrites."""
        compute_products(self.problem, x, y, self.products)
        return self.products

    def measure(self, x: Vector, y: Vector, in_full: bool = False) -> Point:
        """x is in the box. The point takes over both arrays.

        Its own residuals are taken if the customary ones pass, or if asked for `in_full`.
        """
        y = y if self._has_objective else np.zeros(len(y))  # then any feasible point is a solution
        at = self.products_at(x, y)
        arrays = np.empty(len(x)), at.Ax.copy(), np.empty(len(x) + len(y), np.int8)
        figures = assess(self.problem, x, y, at, self.unit, self._curved, arrays[0], arrays[2])
        point = Point(x, y, *arrays, *figures[:4])
        return self._resolved(point, at) if in_full or point.error <= self.tol else point

    def _resolved(self, point: Point, at: Products) -> Point:
        exact, own = resolve(self.problem, point.x, point.y, at, self.units, point.active)
        point = point._replace(exact=exact and point.error <= self.tol, own=Resolution(*own))
        return self.doubting(point, 0.0)

    def measure_start(self, x: Vector | None, y: Vector | None) -> Point:
        """Any point, moved into the box."""
        given = self.problem
        x = np.minimum(np.maximum(0.0 if x is None else x, given.lb), given.ub)
        return self.measure(x, np.zeros(len(given.row_lb)) if y is None else y.copy())

    def measure_scaled(self, model: Model, x: Vector, y: Vector) -> Point:
        given = np.empty(len(x)), np.empty(len(y))
        unscale(model, x, y, *given)
        return self.measure(*given)

    def doubting(self, point: Point, doubt: float) -> Point:
        """Note that x is uncertain by this much, or by its own last digits, if either matters."""
        assert point.own is not None
        top, length = point.own.size, point.own.length / self.units.one
        doubt = max(doubt, (_ULP if point.exact else ROUNDING) * top)
        matters = doubt > max(max(self.tol, _LEAST_DOUBT) * min(top, 1.0), self.tol * length)
        return point._replace(doubt=doubt) if matters else point

    def passes(self, point: Point) -> bool:
        return point.exact or point.whole_error <= self.tol

    def accepts(self, point: Point) -> bool:
        """Whether the point is an answer as it stands."""
        return self.passes(point) and not point.remote

    def rank(self, point: Point | None) -> tuple[bool, bool, float, bool, bool]:
        """The lower, the better an answer."""
        if point is None:
            return True, True, math.inf, True, True
        astray, error = point.remote and not self.passes(point), max(point.whole_error, self.tol)
        return astray, point.own is None, error, point.remote, not point.exact

    def keep(self, point: Point) -> Point:
        if point.error < math.inf and self.rank(point) <= self.rank(self.best):
            self.best = point
        return point
