"""Rows with one entry, stated as bounds. Modelling tools write `x >= 0` as such rows."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from padmm._kernels.arrays import Vector
from padmm._kernels.problem.screening import ABSENT

_ROUNDING = 1e-14  # of a sum, relative to its terms, as in the check of a certificate


class Folded:
    """`A` and `limits` describe the same set as the arguments. `rows` numbers the rows kept.

    Limits of a variable that contradict each other stay rows, for the solver to prove that.
    """

    def __init__(
        self, A: sp.csr_array, row_lb: Vector, row_ub: Vector, lb: Vector, ub: Vector
    ) -> None:
        self._m = len(row_lb)
        if (crossed := np.flatnonzero(lb > ub)).size:
            A = sp.vstack([A, sp.eye_array(len(lb), format="csr")[crossed]], format="csr")
            row_lb, row_ub = (
                np.r_[row_lb, np.full(len(crossed), -np.inf)],
                np.r_[row_ub, ub[crossed]],
            )
            ub = np.where(lb > ub, np.inf, ub)
        if not A.data.all():
            A.eliminate_zeros()
        single = np.flatnonzero(np.diff(A.indptr) == 1)
        column, entry = A.indices[A.indptr[single]], A.data[A.indptr[single]]
        ends = row_lb[single] / entry, row_ub[single] / entry
        low, high = np.minimum(*ends), np.maximum(*ends)
        lower, upper = lb.astype(float), ub.astype(float)
        with np.errstate(invalid="ignore"):
            np.maximum.at(lower, column, low)
            np.minimum.at(upper, column, high)
        sound = (lower <= upper) & (lower < ABSENT) & (upper > -ABSENT)
        folds = sound[column]
        self._column, self._entry, self._single = column[folds], entry[folds], single[folds]
        self._sets = (low == lower[column])[folds], (high == upper[column])[folds]
        self.rows = np.delete(np.arange(len(row_lb)), self._single)
        self._all, self.A = len(row_lb), A[self.rows]
        self.limits: dict[str, Any] = {
            "row_lb": row_lb[self.rows],
            "row_ub": row_ub[self.rows],
            "lb": np.where(sound, lower, lb),
            "ub": np.where(sound, upper, ub),
        }

    def multipliers(self, y: Vector, bound_multipliers: Vector) -> Vector:
        """Of the original rows. A bound's multiplier goes to the first row that sets the bound."""
        whole, pull = np.zeros(self._all), bound_multipliers[self._column]
        whole[self.rows] = y
        owners = np.flatnonzero(np.where(pull > 0, self._sets[1], self._sets[0]))
        first = owners[np.unique(self._column[owners], return_index=True)[1]]
        whole[self._single[first]] = pull[first] / self._entry[first]
        return whole[: self._m]

    def certificate(self, y: Vector) -> Vector:
        """A proof of infeasibility for the original rows, from one for the rows kept."""
        pull = -(self.A.T @ y)
        pull[abs(pull) <= _ROUNDING * (abs(self.A).T @ abs(y))] = 0.0
        return self.multipliers(y, pull)
