"""Rows that bounds can stand for are left out, and so are the variables that those fix."""

import numpy as np

from padmm._kernels.arrays import Problem, Vector
from padmm._kernels.problem.presolve import Numbers, absorb_rows, restore_multipliers
from padmm._linalg.products import row_lengths
from padmm._strategy.presolve.reduction import Reduction, selection

_RESIDUAL = 1e-12  # of its own and the usual terms, since all rounding reaches every equation


class AbsorbedRows(Reduction):
    def __init__(self, tight: Problem, absorbed: Numbers, owners: Numbers) -> None:
        """As `absorb_rows` has left them."""
        self._absorbed, self._owners, is_kept = absorbed, owners, tight.lb < tight.ub
        is_kept[0] |= not is_kept.any()
        rows, kept = np.delete(np.arange(len(tight.row_lb)), absorbed), np.flatnonzero(is_kept)
        held = np.where(is_kept, 0.0, tight.lb)
        super().__init__(tight, rows, kept, selection(kept, len(held)), held)

    def multipliers(self, y: Vector, x: Vector | None) -> Vector:
        tight, whole = self.stated, super().multipliers(y, x)
        pull, terms = self._forces(whole, x)
        if x is not None:
            # What is left of a free variable's equation is its residual, and no row's multiplier.
            room = np.where(pull > 0, tight.ub - x, x - tight.lb)
            is_small = abs(pull) <= _RESIDUAL * (terms + terms.mean())
            pull[(room > 1 + abs(x)) | ((room > 0) & is_small)] = 0.0
        restore_multipliers(tight.A, self._absorbed, self._owners, pull, whole)
        return whole


def absorbed_rows(given: Problem, least: float) -> Reduction | None:
    m, tight = len(given.row_lb), given._replace(lb=given.lb.copy(), ub=given.ub.copy())
    absorbed, owners = np.empty(m, np.int64), np.full(2 * len(given.q), -1, np.int64)
    absorbed = absorbed[: absorb_rows(tight, np.ones(m, bool), absorbed, owners)]
    gone = (len(absorbed) + np.count_nonzero(tight.lb == tight.ub)) / (m + len(given.q))
    entries = row_lengths(given.A)[absorbed].sum() / (len(given.A.values) + len(given.P.values) + 1)
    pays = max(gone, entries) > least and (len(absorbed) or len(given.q) > 1)
    return AbsorbedRows(tight, absorbed, owners) if pays else None
