"""The feasible set. Arrays of length n + m hold the variables, then the rows."""

from typing import Any

import numpy as np

from padmm._data.operators import Operator, Product, checked_operators, squared_norms, with_entries
from padmm._data.options import Options
from padmm._kernels.arrays import Csr, Problem, Vector
from padmm._kernels.sparse import transpose
from padmm._linalg.products import product
from padmm._linalg.ratio_test import moving_rows, steps_to_limits

_FEW_ROWS, _FEW_ENTRIES = 1000, 4e6
_PARALLEL = 1e-13  # a row that moves less than this, against its terms, is still


def top(v: Vector) -> float:
    """The size of the largest entry."""
    return float(abs(v).max(initial=0.0))


class Region:
    """`problem` has no objective, and the caller's own A; in `checked` an operator is wrapped."""

    def __init__(self, problem: Problem, options: Options) -> None:
        if not isinstance(problem.A, Csr):
            problem = _with_entries_if_small(problem, options)
        self.problem = self.checked = problem
        self.lb, self.ub = problem.lb, problem.ub
        self.n, self.m = len(problem.lb), len(problem.row_lb)
        self.lower, self.upper = np.r_[self.lb, problem.row_lb], np.r_[self.ub, problem.row_ub]
        self.has_entries = isinstance(problem.A, Csr)
        if self.has_entries:
            A, self.At = problem.A, transpose(problem.A, self.n)
            self.squares = A._replace(values=A.values**2)
            self.times, self.transposed_times = _multiplier(A), _multiplier(self.At)
            self.row_norm = np.sqrt(product(self.squares, np.ones(self.n)))
        else:
            self.checked = checked_operators(problem, options)
            operator: Operator = self.checked.A  # type: ignore[assignment]
            self.times, self.transposed_times = operator.times, operator.transposed_times
            self.row_norm = np.sqrt(squared_norms(self.times, np.ones(self.n)))

    def values(self, x: Vector) -> Vector:
        return np.concatenate([x, self.times(x)])

    def room(self, x: Vector) -> tuple[Vector, Vector]:
        """The limits on a step from x."""
        values = self.values(x)
        return self.lower - values, self.upper - values

    def violation(self, x: Vector) -> Vector:
        Ax = self.times(x)
        return abs(Ax - Ax.clip(self.problem.row_lb, self.problem.row_ub))

    def moved(self, x: Vector, step: Vector) -> Vector:
        """x + step in the box. A step that was meant to reach a bound lands exactly on it."""
        inside = np.where(step <= self.lb - x, self.lb, np.maximum(x + step, self.lb))
        return np.where(step >= self.ub - x, self.ub, np.minimum(inside, self.ub))

    def longest_step(self, x: Vector, direction: Vector, parallel: float = _PARALLEL) -> float:
        """The multiple of the direction at which the first limit blocks."""
        rows = moving_rows(self.times(direction), self.row_norm, direction, parallel)
        rates = np.concatenate([direction, rows])
        return float(steps_to_limits(self.values(x), rates, self.lower, self.upper).min())

    def inside(self, x: Vector, share: float) -> tuple[Vector, Vector]:
        """Bounds that keep a distance from the true ones."""
        margin = share * np.minimum(self.ub - self.lb, 1 + abs(x))
        return self.lb + margin, self.ub - margin


def _with_entries_if_small(problem: Problem, options: Options) -> Problem:
    """One product for each row costs less than one model's minimum by products alone."""
    operator: Any = checked_operators(problem, options).A
    m, n = operator.shape
    if m > _FEW_ROWS or m * n > _FEW_ENTRIES or not m or options.steps is not None:
        return problem
    return problem._replace(A=with_entries(operator, _FEW_ENTRIES) or problem.A)


def _multiplier(M: Csr) -> Product:
    return lambda v: product(M, v)
