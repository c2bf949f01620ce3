"""Reductions that remove rows. Each finder returns None unless `least` of the size goes."""

import numpy as np
import scipy.sparse as sp

from padmm._data.matrices import from_scipy, to_scipy
from padmm._data.singletons import Folded
from padmm._kernels.arrays import Problem, Vector
from padmm._linalg.products import product, row_lengths
from padmm._strategy.presolve.reduction import ROUNDING, Numbers, Reduction

_SPILL = 0.01  # of the usual terms: the rounding of a whole solve reaches every equation
_SAME_KEY = 1e-11
_SAME_ENTRY = 1e-15  # the rounding of a row that was multiplied by a number


class IdleRows(Reduction):
    """Rows with no limit, and empty rows that allow 0."""

    def __init__(self, given: Problem, rows: Numbers) -> None:
        """`rows` are the others."""
        super().__init__(given)
        self.rows, A = rows, from_scipy(to_scipy(given.A, len(given.q))[rows])
        self.reduced = given._replace(A=A, row_lb=given.row_lb[rows], row_ub=given.row_ub[rows])


class SingletonRows(Reduction):
    """Rows with one entry become bounds."""

    def __init__(self, given: Problem) -> None:
        super().__init__(given)
        A = to_scipy(given.A, len(given.q))
        self._folded = Folded(A, given.row_lb, given.row_ub, given.lb, given.ub)
        self.rows = self._folded.rows
        self.reduced = given._replace(A=from_scipy(self._folded.A), **self._folded.limits)

    def multipliers(self, x: Vector, y: Vector) -> Vector:
        reduced, A = self.reduced, self._folded.A
        P = to_scipy(reduced.P, len(x))
        pull = -(P @ x + reduced.q + A.T @ y)
        terms = abs(P) @ abs(x) + abs(reduced.q) + abs(A).T @ abs(y)
        terms += _SPILL * terms.mean()
        room = np.where(pull > 0, reduced.ub - x, x - reduced.lb)
        # What is left of a free variable's equation is its residual, and no row's multiplier.
        pull[(room > 1 + abs(x)) | ((room > 0) & (abs(pull) <= ROUNDING * terms))] = 0.0
        return self._folded.multipliers(y, pull)

    def weights(self, y: Vector) -> Vector:
        return self._folded.certificate(y)


class DuplicateRows(Reduction):
    """A multiple of another row is a row with one entry, if that row's value is the variable."""

    def __init__(self, given: Problem, copies: Numbers, originals: Numbers, ratios: Vector) -> None:
        super().__init__(given)
        m, lower, upper = len(given.row_lb), given.row_lb, given.row_ub
        ties = sp.csr_array((ratios, originals, np.arange(len(copies) + 1)), (len(copies), m))
        self._copies, self._originals, self._ties = copies, originals, ties
        self._folded = Folded(ties, lower[copies], upper[copies], lower, upper)
        self._merged = np.delete(np.arange(len(copies)), self._folded.rows)
        self.rows = np.delete(np.arange(m), copies[self._merged])
        tightened = given._replace(
            row_lb=self._folded.limits["lb"], row_ub=self._folded.limits["ub"]
        )
        self.reduced = IdleRows(tightened, self.rows).reduced

    def _y_forth(self, y: Vector) -> Vector:
        return (y + self._ties[self._merged].T @ y[self._copies[self._merged]])[self.rows]

    def weights(self, y: Vector) -> Vector:
        whole = super().weights(y)
        taken = self._folded.multipliers(np.zeros(len(self._folded.rows)), whole)
        whole[self._originals[taken != 0]] = 0.0
        whole[self._copies] += taken
        return whole


def idle_rows(given: Problem, least: float) -> Reduction | None:
    lower, upper, length = given.row_lb, given.row_ub, row_lengths(given.A)
    is_idle = np.where(
        length > 0, (lower == -np.inf) & (upper == np.inf), (lower <= 0) & (upper >= 0)
    )
    if np.count_nonzero(is_idle) + length[is_idle].sum() < least:
        return None
    return IdleRows(given, np.flatnonzero(~is_idle))


def singleton_rows(given: Problem, least: float) -> Reduction | None:
    return (
        SingletonRows(given) if 2 * np.count_nonzero(row_lengths(given.A) == 1) >= least else None
    )


def duplicate_rows(given: Problem, least: float) -> Reduction | None:
    """Multiples agree in their product with an irregular vector, over their first entry."""
    A, n, length = given.A, len(given.q), row_lengths(given.A)
    if len(length) + len(A.values) < 2 * least:
        return None
    rows = np.flatnonzero(length)
    first = A.values[A.starts[rows]]
    key = product(A, np.random.default_rng(0).uniform(1, 2, n))[rows] / first
    ascending = np.sort(key)
    repeats = np.append(False, np.diff(ascending) <= _SAME_KEY * abs(ascending[1:]))
    if np.count_nonzero(repeats) * (1 + length.max()) < least:
        return None
    order = key.argsort(kind="stable")
    copies, originals = order[repeats], order[~repeats][(~repeats).cumsum()[repeats] - 1]
    ratios, copies, originals = first[copies] / first[originals], rows[copies], rows[originals]
    M = to_scipy(A, n)
    mismatch = abs(M[copies] - sp.diags_array(ratios) @ M[originals]) > _SAME_ENTRY * abs(M[copies])
    same = (np.diff(mismatch.indptr) == 0) & (ratios != 0) & np.isfinite(ratios)
    if np.count_nonzero(same) + length[copies[same]].sum() < least:
        return None
    return DuplicateRows(given, copies[same], originals[same], ratios[same])
