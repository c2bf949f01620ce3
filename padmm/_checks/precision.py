"""How exactly the caller's numbers are meant: the line between rounding and a contradiction."""

import numpy as np
import scipy.sparse as sp

from padmm._data.matrices import to_scipy
from padmm._kernels.arrays import Problem, Vector

_SINGLE, _TWELVE_DIGITS = 1.2e-7, 5e-12


def precision(values: Vector, single: bool = True) -> Vector:
    """A whole number is exact, one that fits a float32 is as good as that, and any other has twelve
    digits. The values decide and not their type, so every call and every copy agrees."""
    with np.errstate(over="ignore"):
        share = np.where(single & (values.astype(np.float32) == values), _SINGLE, _TWELVE_DIGITS)
    return np.where(values == np.round(values), 0.0, share * abs(values))


def largest_entries(M: sp.csr_array) -> Vector:
    """Of each row."""
    largest = np.zeros(M.shape[0])
    np.maximum.at(largest, np.repeat(np.arange(len(largest)), np.diff(M.indptr)), abs(M.data))
    return largest


def row_slack(problem: Problem, share: float) -> Vector:
    """By how much each row's two limits may be missed: their precision, and a share of their size.

    So that the origin does not matter, a limit's size is also taken from the corner of the box.
    A row with a free variable has no such corner, and counts as of size 1 at most.
    """
    A, lb, ub = to_scipy(problem.A, len(problem.q)), problem.lb, problem.ub
    corner, entries = np.where(abs(lb) <= abs(ub), lb, ub), largest_entries(A)
    unit, limits = entries.clip(max=1), np.array([problem.row_lb, problem.row_ub])
    with np.errstate(invalid="ignore", divide="ignore"):
        from_corner = np.nan_to_num(abs(limits - A @ corner), nan=0.0, posinf=0.0)
        size = np.minimum(abs(limits), np.maximum(from_corner, unit)) * np.isfinite(limits)
        known = (size / entries)[(size > 0) & (entries > 0)]
    usual = np.minimum(unit, entries * (np.median(known) if len(known) else 0.0))
    return share * np.maximum(size, np.where(entries > 0, usual, 1.0)) + precision(limits)


def widened(problem: Problem, slack: Vector) -> Problem:
    return problem._replace(row_lb=problem.row_lb - slack[0], row_ub=problem.row_ub + slack[1])
