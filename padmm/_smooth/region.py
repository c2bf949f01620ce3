"""The feasible set. Arrays of length n + m hold the variables, then the rows."""

from functools import cached_property
from typing import Any

import numpy as np

from padmm._data.operators import MOST_ENTRIES, checked_operators, squared_norms, with_entries
from padmm._data.options import Options
from padmm._data.result import Status
from padmm._kernels.arrays import Csr, Problem, Vector
from padmm._kernels.problem.units import find_units
from padmm._kernels.smooth.line import largest, place
from padmm._kernels.sparse import transpose
from padmm._linalg.products import product
from padmm._linalg.ratio_test import moving_rows, steps_to_limits
from padmm._primal.quasi_newton.rows import easy_rows
from padmm._run.endings import Proven
from padmm._run.monitor import Monitor
from padmm._smooth.model.matrix import diagonal, expanded
from padmm._strategy.request import Request
from padmm._strategy.routes import solve_problem

ROUNDING = 1e-15  # of a row of length one, against the size of x
_MOST_DENSE = 400  # variables, up to which a model may be
_FEW_ROWS = 1000
_MOST_ITERATIONS = 50_000  # of the QP for a nearest point
_LONG = 4000  # entries, from which NumPy's vector instructions make up for its calls
_PARALLEL = 1e-13  # a row that moves less than this, against its terms, is still


def top(v: Vector) -> float:
    """The size of the largest entry."""
    return (
        largest(np.ascontiguousarray(v)) if len(v) < _LONG else float(np.maximum(v.max(), -v.min()))
    )


class Region:
    """`problem` has no objective, and the caller's own A; in `checked` an operator is wrapped."""

    def __init__(self, problem: Problem, options: Options) -> None:
        if not isinstance(problem.A, Csr):
            problem = _with_entries_if_small(problem, options)
        self.problem, self.checked, self._options = problem, problem, options
        self.lb, self.ub = problem.lb, problem.ub
        self.n, self.m = len(problem.lb), len(problem.row_lb)
        self.lower = np.concatenate([self.lb, problem.row_lb]) if self.m else self.lb
        self.upper = np.concatenate([self.ub, problem.row_ub]) if self.m else self.ub
        self.equal, self.has_entries = self.lower == self.upper, isinstance(problem.A, Csr)
        few = self.n <= _MOST_DENSE and self.n * self.m <= MOST_ENTRIES
        self.fits_dense = self.has_entries and few
        if not self.has_entries:
            self.checked = checked_operators(problem, options)

    @cached_property
    def At(self) -> Csr:
        return transpose(self.problem.A, self.n)

    @cached_property
    def has_easy_rows(self) -> bool:
        """Whether no two rows share a variable."""
        A = self.problem.A
        few = self.has_entries and len(A.values) <= self.n
        return not self.m or (few and bool(easy_rows(A, self.n, self.m).all()))

    @property
    def has_dense_rows(self) -> bool:
        return 10 * len(self.problem.A.values) >= self.n * self.m

    @property
    def has_only_equations(self) -> bool:
        return bool(self.equal[self.n :].all() and np.isinf([self.lb, self.ub]).all())

    @cached_property
    def rows(self) -> Vector:
        """A as an array."""
        return expanded(self.problem.A, self.n) if self.m else np.empty((0, self.n))

    @cached_property
    def squares(self) -> Csr:
        A = self.problem.A
        return Csr(A.starts, A.columns, A.values**2)

    @cached_property
    def row_norm(self) -> Vector:
        if not self.has_entries:
            return np.sqrt(squared_norms(self.times, np.ones(self.n)))
        return np.sqrt(product(self.squares, np.ones(self.n)))

    @cached_property
    def row_sizes(self) -> Vector:
        """The norms to divide by: an empty row has 1."""
        return np.where(self.row_norm > 0, self.row_norm, 1.0)

    def units(self, H: Csr) -> Vector:
        """A length for each variable and row, which follows any rescaling of it."""
        return find_units(H, self.problem.A).length

    def times(self, x: Vector) -> Vector:
        A: Any = self.checked.A
        return product(A, x) if self.has_entries else A.times(x)

    def transposed_times(self, y: Vector) -> Vector:
        A: Any = self.checked.A
        if not self.m:
            return np.zeros(self.n)
        return product(self.At, y) if self.has_entries else A.transposed_times(y)

    def values(self, x: Vector) -> Vector:
        return np.concatenate([x, self.times(x)])

    def room(self, x: Vector) -> tuple[Vector, Vector]:
        """The limits on a step from x."""
        values = self.values(x)
        return self.lower - values, self.upper - values

    def distance(self, x: Vector) -> Vector:
        """To the nearer bound."""
        return np.minimum(x - self.lb, self.ub - x)

    def violation(self, x: Vector) -> Vector:
        Ax = self.times(x)
        return abs(Ax - Ax.clip(self.problem.row_lb, self.problem.row_ub))

    def moved(self, x: Vector, step: Vector, share: float = 1.0) -> Vector:
        """x + share * step in the box."""
        place(x, step, share, self.lb, self.ub, out := np.empty(self.n))
        return out

    def longest_step(self, x: Vector, direction: Vector, parallel: float = _PARALLEL) -> float:
        """The multiple of the direction at which the first limit blocks."""
        if not self.m:
            return float(steps_to_limits(x, direction, self.lb, self.ub).min())
        rates = moving_rows(self.times(direction), self.row_norm, direction, parallel)
        rates = np.concatenate([direction, rates])
        return float(steps_to_limits(self.values(x), rates, self.lower, self.upper).min())

    def between(self, lower: Vector, upper: Vector, A: Csr | None = None) -> "Region":
        """With other limits, and perhaps other rows."""
        n, problem = self.n, self.problem._replace(A=A or self.problem.A)
        problem = problem._replace(lb=lower[:n], ub=upper[:n], row_lb=lower[n:], row_ub=upper[n:])
        return Region(problem, self._options)

    def nearest_point(self, x: Vector, parent: Monitor) -> Vector | None:
        """That is feasible, to the rows' precision. Raises Proven if there is none."""
        monitor = parent.quiet_child(
            max_iter=_MOST_ITERATIONS, method="auto", blocks=None, explore=False, starts=1,
            polish=None, steps=None,
        )  # fmt: skip
        problem = self.problem._replace(P=diagonal(np.ones(len(x))), q=-x)
        result = solve_problem(Request(problem, x, None, monitor))
        parent.factorizations += result.factorizations
        parent.check_clock()
        if result.status is Status.INFEASIBLE:
            assert result.certificate is not None
            raise Proven(result.status, result.certificate, None)
        return result.x if result.primal_residual <= monitor.options.tol else None


def _with_entries_if_small(problem: Problem, options: Options) -> Problem:
    """One product for each row costs less than one model's minimum by products alone."""
    operator: Any = checked_operators(problem, options).A
    m, n = operator.shape
    if m > _FEW_ROWS or m * n > MOST_ENTRIES or not m or options.steps is not None:
        return problem
    return problem._replace(A=with_entries(operator) or problem.A)
