"""A fit's KKT check: that of the QP with P = C'C, which is never formed."""

import numpy as np

from padmm._checks.kkt_check import KKTCheck
from padmm._data.point import Point
from padmm._kernels.arrays import Csr, Problem, Vector
from padmm._kernels.problem.residuals import Products, compute_products
from padmm._run.monitor import Monitor


def count_iteration(monitor: Monitor) -> None:
    """Raises LimitReached."""
    monitor.check_clock()
    monitor.nit += min(1, monitor.iterations_left())


class _FitJudge(KKTCheck):
    """In its `problem` P is only the diagonal of C'C."""

    def __init__(self, problem: Problem, gradient: Vector, lengths: Vector, tol: float) -> None:
        n, self._rows, self._gradient, self._lengths = len(lengths), problem, gradient, lengths
        P = Csr(np.arange(n + 1, dtype=np.uint64), np.arange(n, dtype=np.uint32), lengths**2)
        super().__init__(problem._replace(P=P), tol)

    def products_at(self, x: Vector, y: Vector) -> Products:
        """Orthogonal factors are exact to the rounding of whole columns, so those are the terms."""
        at, parts = self.products, self._lengths * x
        compute_products(self._rows, x, y, at)
        np.subtract(self._gradient, self.problem.q, out=at.Px)
        at.column_terms[:] += self._lengths * (parts @ parts) ** 0.5
        np.maximum(at.column_size, abs(at.Px), out=at.column_size)
        return at


def judged(
    problem: Problem, x: Vector, y: Vector, gradient: Vector, lengths: Vector, tol: float
) -> Point:
    """`problem` has an empty P, and q = -C'd. `lengths` are those of C's columns."""
    return _FitJudge(problem, gradient, lengths, tol).measure(x.copy(), y.copy()).in_full()
