"""Equations are solved for one variable each, whose bounds take the equation's place as a row."""

import numpy as np

from padmm._kernels.arrays import Csr, Problem, Vector
from padmm._kernels.problem.presolve import COLUMN, Numbers, choose_pivots
from padmm._linalg.products import row_lengths
from padmm._strategy.presolve.reduction import Reduction, rows_times, selection


class Substitution(Reduction):
    def __init__(self, given: Problem, loose: Problem, own: Numbers, places: Numbers) -> None:
        """`places` are those of the `own` rows' pivots. `loose` lacks their implied bounds."""
        A, m, n = given.A, len(given.row_lb), len(given.q)
        removed, pivots = A.columns[places].astype(np.int64), A.values[places]
        self._own, self._removed, self._pivots = own, removed, pivots
        kept, c = np.delete(np.arange(n), removed), np.zeros(n)
        c[removed] = given.row_lb[own] / pivots
        # Row m + j of [A; I] is variable j.
        stacked = Csr(
            np.concatenate([A.starts, A.starts[-1] + np.arange(1, n + 1, dtype=np.uint64)]),
            np.concatenate([A.columns, np.arange(n, dtype=np.uint32)]),
            np.concatenate([A.values, np.ones(n)]),
        )
        sources, scale = m + np.arange(n), np.ones(n)
        sources[removed], scale[removed] = own, -1 / pivots
        T = rows_times(stacked, sources, selection(kept, n), len(kept))
        T.values[:] *= scale.repeat(row_lengths(T))
        lower, upper = np.r_[given.row_lb, loose.lb], np.r_[given.row_ub, loose.ub]
        rows = np.arange(m)
        rows[own] = m + removed
        rows = rows[(lower[rows] > -np.inf) | (upper[rows] < np.inf)]
        super().__init__(given._replace(A=stacked, row_lb=lower, row_ub=upper), rows, kept, T, c)

    def _y_forth(self, y: Vector) -> Vector:
        y = np.concatenate([y, np.zeros(len(self._c))])
        y[-len(self._c) :] = -(self.stated.q + self._A.T @ y)
        return y[self.rows]

    def multipliers(self, y: Vector, x: Vector | None) -> Vector:
        whole = super().multipliers(y, x)
        pull = self._forces(whole, x)[0][self._removed]
        whole[self._own] = pull / self._pivots
        return whole[: -len(self._c)]


def substitution(given: Problem, least: float) -> Reduction | None:
    n, pivots = len(given.q), np.empty(len(given.row_lb), np.int64)
    equations = np.count_nonzero(given.row_lb == given.row_ub)
    if equations <= least * len(pivots) or row_lengths(given.P).all():
        return None
    loose = given._replace(lb=given.lb.copy(), ub=given.ub.copy())
    choose_pivots(loose, np.zeros(n, COLUMN), np.full(2 * n, -1, np.int64), pivots)
    rows = np.flatnonzero(pivots >= 0)
    pays = least * len(pivots) < len(rows) < n
    return Substitution(given, loose, rows, pivots[rows]) if pays else None
