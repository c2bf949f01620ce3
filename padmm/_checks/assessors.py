"""Shows the judge an iterate of the gradient step, whether or not the matrices have entries."""

from typing import Protocol

import numpy as np

from padmm._data.operators import as_map, squared_norms, typical
from padmm._kernels.arrays import Model, Problem, Vector, empty_csr
from padmm._kernels.problem.judge import (
    Judge,
    Point,
    assess_latest,
    assess_products,
    new_judge,
    unscale,
)


class Assessor(Protocol):
    judge: Judge

    def assess(self, x: Vector, y: Vector) -> Point:
        """Make the point judge.latest, and also judge.best if it has the smallest error."""


class MatrixAssessor:
    def __init__(self, problem: Problem, tol: float) -> None:
        self._problem, self.judge = problem, new_judge(problem, tol)

    def assess(self, x: Vector, y: Vector) -> Point:
        point = self.judge.latest
        point.x[:], point.y[:] = x, y
        assess_latest(self._problem, self.judge)
        return point


class ScaledAssessor:
    def __init__(self, model: Model, judge: Judge) -> None:
        self._model, self.judge = model, judge

    def assess(self, x: Vector, y: Vector) -> Point:
        unscale(self._model, x, y, self.judge.latest)
        assess_latest(self._model.given, self.judge)
        return self.judge.latest


class OperatorAssessor:
    """The same residuals, with norms of rows and columns in place of their largest entries."""

    def __init__(self, problem: Problem, tol: float) -> None:
        n, m = len(problem.q), len(problem.row_lb)
        self._P, self._A = as_map(problem.P, n), as_map(problem.A, n)
        row_norm = np.sqrt(squared_norms(self._A.times, np.ones(n)))
        self._row_unit = np.where(row_norm > 0, row_norm.clip(max=1), 1.0)
        size = np.sqrt(squared_norms(self._P.times, np.ones(n)))
        self._curved, size = bool(size.any()), np.maximum(size, abs(problem.q))
        self.bare = problem._replace(P=empty_csr(n), A=empty_csr(m))
        self.judge = new_judge(self.bare, tol)._replace(unit=min(1.0, typical(size)))

    def assess(self, x: Vector, y: Vector) -> Point:
        self.take_products(x, y)
        return self.assess_products(x, y)

    def take_products(self, x: Vector, y: Vector) -> None:
        at = self.judge.products
        at.Px[:], at.Ax[:] = self._P.times(x), self._A.times(x)
        at.Aty[:] = self._A.transposed_times(y)
        at.row_terms[:], at.column_terms[:] = abs(at.Ax), abs(at.Px) + abs(at.Aty)

    def assess_products(self, x: Vector, y: Vector) -> Point:
        judge, lower, upper = self.judge, self.bare.row_lb, self.bare.row_ub
        point, at = judge.latest, judge.products
        point.x[:], point.y[:] = x, y
        at.row_size[:] = self._row_unit + abs(at.Ax)
        with np.errstate(invalid="ignore"):
            room = np.where(y > 0, upper - at.Ax, at.Ax - lower)
            astray = np.nan_to_num(y * (room / at.row_size).clip(0, 1) * (lower != upper))
        at.stray[:] = abs(self._A.transposed_times(astray)) if astray.any() else 0.0
        assess_products(self.bare, judge, self._curved)
        return point
