"""What the bounds tell about the rows, and the rows about the bounds (Andersen and Andersen, 1995).

A row has the sides 1 and -1, on which side * a'x <= side * limit. Arrays of length 2n hold
something of each lower bound, then of each upper one.
"""

import numpy as np
from numpy.typing import NDArray

from padmm._kernels.arrays import Csr, Flags, Problem, State, Vector
from padmm._kernels.compiler.jit import inline, inner, kernel
from padmm._kernels.compiler.lanes import plain_loops, signed
from padmm._kernels.problem.screening import ABSENT

Numbers = NDArray[np.int64]

COLUMN = np.dtype([("largest", "f8"), ("height", "i4"), ("is_taken", "?"), ("is_pivot", "?")], True)

CANCELLED = 1e-14  # of its terms, a sum is rounding
_MOST_PASSES = 10
_LEAST_PIVOT = 0.5  # of the largest entry in its row and column, or the way back loses digits
_LONGEST_WITNESS = 200  # a row is read again for each bound that it implies
_FILL = 6  # entries that a substitution may add


@inline
def _limit(problem: Problem, i: int, side: float) -> float:
    return problem.row_ub[i] if side > 0.0 else -problem.row_lb[i]


@inline
def _least_term(problem: Problem, k: int, side: float) -> float:
    j, entry = problem.A.columns[k], side * problem.A.values[k]
    return entry * (problem.lb[j] if entry > 0.0 else problem.ub[j]) if entry != 0.0 else 0.0


@inline
def _least_sum(problem: Problem, i: int, side: float, skipped: int) -> tuple[float, float, int]:
    """Of the finite terms but one. Also returns its rounding, and how many are not finite."""
    plain_loops()
    total, terms, infinite = 0.0, 0.0, 0
    for k in range(signed(problem.A.starts[i]), signed(problem.A.starts[i + 1])):
        least = _least_term(problem, k, side) if k != skipped else 0.0
        infinite, least = infinite + (least == -np.inf), least if least > -np.inf else 0.0
        total, terms = total + least, terms + abs(least)
    return total, CANCELLED * terms, infinite


@inline
def _absorb(problem: Problem, i: int, owners: Numbers) -> bool:
    """Whether bounds can say all that row i does. If so, they are tightened to that.

    A row that contradicts them stays, for the solver to prove it.
    """
    plain_loops()
    A, lb, ub, n = problem.A, problem.lb, problem.ub, len(problem.lb)
    is_redundant, forced, movable, last = True, 0.0, 0, signed(-1)
    for side in (1.0, -1.0):
        least, blur, infinite = _least_sum(problem, i, side, last)
        is_redundant &= (-np.inf if infinite else least + blur) >= -_limit(problem, i, -side)
        forced = side if not infinite and abs(_limit(problem, i, side) - least) <= blur else forced
    if is_redundant:
        return True
    for k in range(signed(A.starts[i]), signed(A.starts[i + 1])):
        j = A.columns[k]
        if lb[j] < ub[j] and A.values[k] != 0.0:
            movable, last = movable + 1, k
            if forced * A.values[k] > 0.0:
                ub[j], owners[n + j] = lb[j], i
            elif forced != 0.0:
                lb[j], owners[j] = ub[j], i
    if forced != 0.0 or movable != 1:
        return forced != 0.0
    j, fixed = A.columns[last], _least_sum(problem, i, 1.0, last)[0]
    ends = (
        (problem.row_lb[i] - fixed) / A.values[last],
        (problem.row_ub[i] - fixed) / A.values[last],
    )
    lower, upper = min(ends[0], ends[1]), max(ends[0], ends[1])
    if not (max(lower, lb[j]) <= min(upper, ub[j]) and lower < ABSENT and upper > -ABSENT):
        return False
    if lower > lb[j]:
        lb[j], owners[j] = lower, i
    if upper < ub[j]:
        ub[j], owners[n + j] = upper, i
    return True


@kernel
def absorb_rows(problem: Problem, is_kept: Flags, absorbed: Numbers, owners: Numbers) -> int:
    """Redundant, forcing and singleton rows, which go into `absorbed` in turn. Returns how many.

    The problem's bounds are tightened, and `owners` gets the row behind each.
    """
    plain_loops()
    count = 0
    for turn in range(_MOST_PASSES):
        before = count
        for place in range(len(is_kept)):
            i = len(is_kept) - 1 - place if turn % 2 else place  # a chain may run either way
            if is_kept[i] and _absorb(problem, i, owners):
                is_kept[i], absorbed[count], count = False, i, count + 1
        if 100 * (count - before) <= count:
            break
    return count


@kernel
def restore_multipliers(
    A: Csr, absorbed: Numbers, owners: Numbers, pull: Vector, y: Vector
) -> None:
    """From the last row back, each takes up the `pull` on the bounds that it has set."""
    plain_loops()
    for place in range(len(absorbed) - 1, -1, -1):
        i = absorbed[place]
        for k in range(A.starts[i], A.starts[i + 1]):
            j, needed = A.columns[k], pull[A.columns[k]] / A.values[k]
            if owners[j + len(pull) * (pull[j] > 0.0)] == i and abs(needed) > abs(y[i]):
                y[i] = needed
        for k in range(A.starts[i], A.starts[i + 1]):
            j, taken = A.columns[k], A.values[k] * y[i]
            pull[j] = pull[j] - taken if abs(pull[j] - taken) > CANCELLED * abs(taken) else 0.0


@inline
def _find_witnesses(problem: Problem, i: int, witnesses: Numbers) -> None:
    """Note row i for each bound that it implies, given the other variables' bounds."""
    plain_loops()
    A, n = problem.A, len(problem.q)
    start, stop = signed(A.starts[i]), signed(A.starts[i + 1])
    for side in (1.0, -1.0):
        limit = _limit(problem, i, side)
        if limit == np.inf or stop - start > _LONGEST_WITNESS:
            continue
        total, blur, infinite = _least_sum(problem, i, side, stop)
        if infinite > 1:
            continue
        for k in range(start, stop):
            least, most = _least_term(problem, k, side), -_least_term(problem, k, -side)
            others = total if least == -np.inf else total - least if not infinite else -np.inf
            if A.values[k] != 0.0 and limit - others <= most + blur and most < np.inf:
                witnesses[A.columns[k] + n * (side * A.values[k] > 0.0)] = i


@inner
def _is_implied(problem: Problem, bound: int, witnesses: Numbers) -> bool:
    """Its witness is asked again, since that may rest on bounds that have gone."""
    row, witnesses[bound] = witnesses[bound], -1
    if row >= 0:
        _find_witnesses(problem, row, witnesses)
    return witnesses[bound] >= 0


@inline
def _is_free(problem: Problem, j: int, witnesses: Numbers) -> bool:
    n, below, above = len(problem.q), problem.lb[j] > -np.inf, problem.ub[j] < np.inf
    if (below and witnesses[j] < 0) or (above and witnesses[n + j] < 0):
        return False
    is_free = not below or _is_implied(problem, j, witnesses)
    return is_free and (not above or _is_implied(problem, n + j, witnesses))


@inline
def _pivot_of(problem: Problem, i: int, columns: State, witnesses: Numbers) -> int:
    """The entry of equation i that is best solved for, or -1.

    That pays if the variable is a slack, or if the equation then goes: the variable's bounds are
    implied, or they become those of the only other one. A factorization eliminates a free
    variable just as well, and loses fewer digits.
    """
    plain_loops()
    A, P, best, lowest = problem.A, problem.P, -1, len(problem.row_lb) + 1
    start, stop, largest = signed(A.starts[i]), signed(A.starts[i + 1]), 0.0
    for k in range(start, stop):
        if columns[A.columns[k]].is_pivot:
            return -1
        largest = max(largest, abs(A.values[k]))
    for k in range(start, stop):
        j, size = signed(A.columns[k]), abs(A.values[k])
        height = columns[j].height
        if columns[j].is_taken or height >= lowest or P.starts[j] < P.starts[j + 1] or size == 0.0:
            continue
        is_slack = height == 1 and problem.q[j] == 0.0
        is_sound = size >= _LEAST_PIVOT * max(largest, columns[j].largest)
        is_sound &= (height - 2) * (stop - start - 2) <= _FILL
        is_sound &= problem.lb[j] > -np.inf or problem.ub[j] < np.inf
        if (is_sound and (_is_free(problem, j, witnesses) or stop - start == 2)) or is_slack:
            best, lowest = k, height
    return best


@kernel
def choose_pivots(problem: Problem, columns: State, witnesses: Numbers, pivots: Numbers) -> None:
    """For each row the place of an entry, or -1. No such row has another's pivot column.

    The pivots lose their implied bounds. On entry `columns` is zero, and `witnesses` is -1.
    """
    plain_loops()
    A, n = problem.A, len(problem.q)
    for k in range(len(A.values)):
        column = columns[A.columns[k]]
        column.height, column.largest = column.height + 1, max(column.largest, abs(A.values[k]))
    for i in range(len(pivots)):
        _find_witnesses(problem, i, witnesses)
    for i in range(len(pivots)):
        is_equation = problem.row_lb[i] == problem.row_ub[i]
        pivots[i] = _pivot_of(problem, i, columns, witnesses) if is_equation else -1
        if pivots[i] < 0:
            continue
        for k in range(A.starts[i], A.starts[i + 1]):
            columns[A.columns[k]].is_taken = True
        j = signed(A.columns[pivots[i]])
        columns[j].is_pivot = True
        problem.lb[j] = -np.inf if _is_implied(problem, j, witnesses) else problem.lb[j]
        problem.ub[j] = np.inf if _is_implied(problem, n + j, witnesses) else problem.ub[j]


@kernel
def multiply_rows(M: Csr, rows: Numbers, T: Csr, slots: Numbers, out: Csr) -> None:
    """M[rows] @ T, unsorted, with zeros where terms cancel. `slots` is -1 for each column."""
    plain_loops()
    end = 0
    for place in range(len(rows)):
        start = out.starts[place] = end
        for k in range(M.starts[rows[place]], M.starts[rows[place] + 1]):
            for t in range(T.starts[M.columns[k]], T.starts[M.columns[k] + 1]):
                j, term = T.columns[t], M.values[k] * T.values[t]
                if slots[j] < start:
                    slots[j], out.columns[end], out.values[end], end = end, j, term, end + 1
                else:
                    total = out.values[slots[j]] + term
                    out.values[slots[j]] = total if abs(total) > CANCELLED * abs(term) else 0.0
    out.starts[len(rows)] = end
