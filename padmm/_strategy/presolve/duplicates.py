"""Rows that are multiples of each other become one."""

import numpy as np
import scipy.sparse as sp

from padmm._data.matrices import to_scipy
from padmm._data.singletons import Folded
from padmm._kernels.arrays import Problem, Vector
from padmm._kernels.problem.presolve import Numbers
from padmm._linalg.products import product, row_lengths
from padmm._strategy.presolve.reduction import Reduction, selection

_SAME_KEY = 1e-11
_SAME_ENTRY = 1e-15  # the rounding of a row that was multiplied by a number


class DuplicateRows(Reduction):
    """A multiple of another row is a row with one entry, if that row's value is the variable."""

    def __init__(self, given: Problem, copies: Numbers, originals: Numbers, ratios: Vector) -> None:
        m, lower, upper = len(given.row_lb), given.row_lb, given.row_ub
        ties = sp.csr_array((ratios, originals, np.arange(len(copies) + 1)), (len(copies), m))
        self._copies, self._originals, self._ties = copies, originals, ties
        self._folded = Folded(ties, lower[copies], upper[copies], lower, upper)
        self._merged = np.delete(np.arange(len(copies)), self._folded.rows)
        rows, n = np.delete(np.arange(m), copies[self._merged]), len(given.q)
        tight = given._replace(row_lb=self._folded.limits["lb"], row_ub=self._folded.limits["ub"])
        super().__init__(tight, rows, np.arange(n), selection(np.arange(n), n), np.zeros(n))

    def _y_forth(self, y: Vector) -> Vector:
        return (y + self._ties[self._merged].T @ y[self._copies[self._merged]])[self.rows]

    def multipliers(self, y: Vector, x: Vector | None) -> Vector:
        whole = super().multipliers(y, x)
        taken = self._folded.multipliers(np.zeros(len(self._folded.rows)), whole)
        whole[self._originals[taken != 0]] = 0.0
        whole[self._copies] += taken
        return whole


def duplicate_rows(given: Problem, least: float) -> Reduction | None:
    """Multiples agree in their product with an irregular vector, over their first entry."""
    A, n, length = given.A, len(given.q), row_lengths(given.A)
    least *= n + len(length) + len(A.values) + len(given.P.values)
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
