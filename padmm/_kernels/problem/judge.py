"""The one place that accepts a point as solved, and remembers the best point seen."""

from typing import NamedTuple

import numpy as np

from padmm._kernels.arrays import Model, Problem, State, Vector, clip, copy
from padmm._kernels.compiler.jit import kernel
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

_FIGURES = np.dtype([(name, float) for name in ("primal", "dual", "gap", "objective", "error")])


class Point(NamedTuple):
    """A point in the caller's units, with its residuals. `error` is the largest of the three."""

    x: Vector
    y: Vector
    bound_multipliers: Vector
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

    def copy(self) -> "Point":
        return Point(
            self.x.copy(), self.y.copy(), self.bound_multipliers.copy(), self.figures.copy()
        )


class Judge(NamedTuple):
    latest: Point
    best: Point
    products: Products  # at the latest point
    unit: float
    tol: float  # an error at or below this is solved


def new_point(n: int, m: int) -> Point:
    figures = np.array([(np.inf, np.inf, np.inf, np.nan, np.inf)], _FIGURES)
    return Point(np.zeros(n), np.zeros(m), np.zeros(n), figures)


def new_judge(problem: Problem, tol: float) -> Judge:
    n, m = len(problem.q), len(problem.row_lb)
    unit = objective_unit(problem)
    return Judge(new_point(n, m), new_point(n, m), new_products(n, m), unit, SAFETY * tol)


@kernel
def assess_latest(given: Problem, judge: Judge) -> float:
    """The error of judge.latest, which replaces judge.best if it is smaller."""
    point, best = judge.latest, judge.best
    compute_products(given, point.x, point.y, judge.products)
    unit = unit_at(given, judge.products, judge.unit) if len(given.P.values) else judge.unit
    primal, dual, gap, objective = residuals(
        given, point.x, point.y, judge.products, unit, point.bound_multipliers
    )
    figures = point.figures[0]
    figures.primal, figures.dual, figures.gap, figures.objective = primal, dual, gap, objective
    figures.error = max(primal, max(dual, gap))
    if figures.error < best.figures[0].error:
        copy(point.x, best.x)
        copy(point.y, best.y)
        copy(point.bound_multipliers, best.bound_multipliers)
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
