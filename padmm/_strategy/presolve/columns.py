"""Reductions that remove variables. Each finder returns None unless `least` of the size goes."""

import numpy as np

from padmm._checks.certificates import recession_cone
from padmm._data.matrices import from_scipy, to_scipy
from padmm._kernels.arrays import Problem, Vector
from padmm._linalg.products import row_lengths
from padmm._strategy.presolve.reduction import ROUNDING, Numbers, Reduction


class _WithoutColumns(Reduction):
    def __init__(self, given: Problem, removed: Numbers) -> None:
        """`reduced` still needs its q and its rows' limits changed."""
        super().__init__(given)
        n, self._removed = len(given.q), removed
        self.variables = kept = np.delete(np.arange(n), removed)
        self._P, self._A = to_scipy(given.P, n), to_scipy(given.A, n)
        P, A = from_scipy(self._P[kept][:, kept]), from_scipy(self._A[:, kept])
        self.reduced = Problem(
            P,
            given.q[kept],
            A,
            given.row_lb.copy(),
            given.row_ub.copy(),
            given.lb[kept],
            given.ub[kept],
        )


class FixedVariables(_WithoutColumns):
    """Their terms move into q and the rows' limits."""

    def __init__(self, given: Problem, fixed: Numbers) -> None:
        super().__init__(given, fixed)
        held = self.point(np.zeros(len(self.reduced.q)))
        self.reduced.q[:] += (self._P @ held)[self.variables]
        shift, blur = self._A @ held, ROUNDING * (abs(self._A) @ abs(held))
        is_empty = row_lengths(self.reduced.A) == 0
        for limit in (self.reduced.row_lb, self.reduced.row_ub):
            limit -= shift
            limit[is_empty & (abs(limit) <= blur)] = 0.0  # or rounding would make it infeasible

    def point(self, x: Vector) -> Vector:
        whole = self.given.lb.copy()
        whole[self.variables] = x
        return whole


class SlackColumns(_WithoutColumns):
    """Variables with no cost and one entry, each in another row. They widen that row's limits."""

    def __init__(self, given: Problem, rows: Numbers, places: Numbers) -> None:
        """`places` are those of their entries in A."""
        super().__init__(given, slacks := given.A.columns[places].astype(np.intp))
        self._own_rows, self._entries = rows, given.A.values[places]
        ends = self._entries * given.lb[slacks], self._entries * given.ub[slacks]
        self.reduced.row_lb[rows] -= np.maximum(*ends)
        self.reduced.row_ub[rows] -= np.minimum(*ends)

    def point(self, x: Vector) -> Vector:
        return self._completed(x, *self._limits)

    def ray(self, direction: Vector) -> Vector:
        row_lb, row_ub, lb, ub = self._limits
        return self._completed(direction, *recession_cone(row_lb, row_ub), *recession_cone(lb, ub))

    @property
    def _limits(self) -> tuple[Vector, Vector, Vector, Vector]:
        given, rows, slacks = self.given, self._own_rows, self._removed
        return given.row_lb[rows], given.row_ub[rows], given.lb[slacks], given.ub[slacks]

    def _completed(
        self, x: Vector, row_lb: Vector, row_ub: Vector, lb: Vector, ub: Vector
    ) -> Vector:
        """Each slack is as near to 0 as its row allows, and on a bound if it is to rounding."""
        whole = super().ray(x)
        A = self._A[self._own_rows]
        rest, blur = A @ whole, ROUNDING * (abs(A) @ abs(whole)) / abs(self._entries)
        slack = np.clip(0.0, row_lb - rest, row_ub - rest) / self._entries
        whole[self._removed] = np.select([slack <= lb + blur, slack >= ub - blur], [lb, ub], slack)
        return whole


def fixed_variables(given: Problem, least: float) -> Reduction | None:
    is_fixed = given.lb == given.ub
    if not 0 < np.count_nonzero(is_fixed) < len(is_fixed):
        return None
    fixed = np.flatnonzero(is_fixed)
    entries = row_lengths(given.P)[fixed].sum() + np.count_nonzero(is_fixed[given.A.columns])
    return FixedVariables(given, fixed) if len(fixed) + entries >= least else None


def slack_columns(given: Problem, least: float) -> Reduction | None:
    is_slack, A = (given.q == 0) & (row_lengths(given.P) == 0), given.A
    if 2 * np.count_nonzero(is_slack) < least:
        return None
    is_slack &= np.bincount(A.columns, minlength=len(is_slack)) == 1
    places = np.flatnonzero(is_slack[A.columns])
    rows, first = np.unique(A.starts.view(np.int64).searchsorted(places, "right") - 1, True)
    pays = least <= 2 * len(rows) and len(rows) < len(is_slack)
    return SlackColumns(given, rows, places[first]) if pays else None
