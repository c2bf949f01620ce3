"""The one place that accepts a point as solved, and remembers the best point seen."""

from typing import Any, NamedTuple

import numpy as np

from padmm._kernels.arrays import Model, Problem, State, Vector, clip, copy
from padmm._kernels.compiler.jit import kernel
from padmm._kernels.problem.exactness import Active, within_rounding
from padmm._kernels.problem.residuals import (
    Products,
    compute_products,
    new_products,
    objective_unit,
    residuals,
    unit_at,
)

# Leaves room for a checker whose sums round differently.
SAFETY = 0.98

_FIGURES = np.dtype(
    [(name, float) for name in ("primal", "dual", "gap", "objective", "error", "exact", "doubt")]
)
_UNMEASURED = np.array([(np.inf, np.inf, np.inf, np.nan, np.inf, 0.0, 0.0)], _FIGURES)


class Point(NamedTuple):
    """A point in the caller's units, with its residuals. `error` is the largest of the three."""

    x: Vector
    y: Vector
    bound_multipliers: Vector
    row_values: Vector
    active: Active
    figures: State

    @property
    def primal(self) -> float:
        return self.figures["primal"].item()

    @property
    def dual(self) -> float:
        return self.figures["dual"].item()

    @property
    def gap(self) -> float:
        return self.figures["gap"].item()

    @property
    def objective(self) -> float:
        return self.figures["objective"].item()

    @property
    def error(self) -> float:
        return self.figures["error"].item()

    @property
    def exact(self) -> bool:
        return self.figures["exact"].item() > 0

    @property
    def doubt(self) -> float:
        """How far rounding may have moved x, if that is more than the tolerance allows; else 0."""
        return self.figures["doubt"].item()

    def overwrite(self, source: "Point") -> None:
        own: Any
        for own, other in zip(self, source, strict=True):
            own[...] = other

    def copy(self) -> "Point":
        return Point._make([array.copy() for array in self])


class Judge(NamedTuple):
    latest: Point
    best: Point
    products: Products  # at the latest point
    unit: float
    tol: float  # an error at or below this is solved


def new_point(n: int, m: int) -> Point:
    figures = _UNMEASURED.copy()
    return Point(
        np.zeros(n), np.zeros(m), np.zeros(n), np.zeros(m), np.zeros(n + m, np.int8), figures
    )


def new_judge(problem: Problem, tol: float) -> Judge:
    n, m = len(problem.q), len(problem.row_lb)
    unit = objective_unit(problem)
    return Judge(new_point(n, m), new_point(n, m), new_products(n, m), unit, SAFETY * tol)


@kernel
def note_doubt(point: Point, doubt: float, tol: float) -> None:
    """Record that x is uncertain by this much, or by its own last digit, if either matters."""
    x, figures, top = point.x, point.figures[0], 0.0
    for j in range(len(x)):
        top = max(top, abs(x[j]))
    doubt = max(doubt, 1.1e-16 * top)
    figures.doubt = doubt if doubt > max(tol, 1e-7) * min(top, 1.0) else 0.0


@kernel
def assess_latest(given: Problem, judge: Judge) -> float:
    """The error of judge.latest, which replaces judge.best if it is smaller."""
    compute_products(given, judge.latest.x, judge.latest.y, judge.products)
    return assess_products(given, judge, len(given.P.values) > 0)


@kernel
def assess_products(given: Problem, judge: Judge, curved: bool) -> float:
    """The same from judge.products, with no matrix read. `curved` says that P is not zero."""
    point, best = judge.latest, judge.best
    unit = unit_at(given, judge.products, judge.unit) if curved else judge.unit
    primal, dual, gap, objective = residuals(
        given, point.x, point.y, judge.products, unit, point.bound_multipliers
    )
    figures = point.figures[0]
    figures.primal, figures.dual, figures.gap, figures.objective = primal, dual, gap, objective
    figures.error = max(primal, max(dual, gap))
    exact = within_rounding(given, point.x, point.y, judge.products, point.active)
    figures.exact = exact and figures.error <= judge.tol
    note_doubt(point, 0.0, judge.tol)
    copy(judge.products.Ax, point.row_values)
    if figures.error < best.figures[0].error:
        copy(point.x, best.x)
        copy(point.y, best.y)
        copy(point.bound_multipliers, best.bound_multipliers)
        copy(point.row_values, best.row_values)
        for k in range(len(point.active)):
            best.active[k] = point.active[k]
        best.figures[0] = figures
    return figures.error


@kernel
def unscale(model: Model, x: Vector, y: Vector, out: Point) -> None:
    """A scaled iterate in the caller's units. A coordinate on a bound lands exactly on it."""
    given, scaled = model.given, model.scaled
    for j in range(len(x)):
        value = clip(x[j] * model.column_scale[j], given.lb[j], given.ub[j])
        value = given.lb[j] if x[j] <= scaled.lb[j] else value
        out.x[j] = given.ub[j] if x[j] >= scaled.ub[j] else value
    for i in range(len(y)):
        out.y[i] = y[i] * model.row_scale[i] / model.cost_scale


@kernel
def place(given: Problem, x: Vector, y: Vector, out: Point) -> None:
    """A point that is in the caller's units already, moved into the box."""
    for j in range(len(x)):
        out.x[j] = clip(x[j], given.lb[j], given.ub[j])
    copy(y, out.y)
