"""A whole convex solve in one call: screening, rounds of the active-set method, and the test."""

import numpy as np

from padmm._kernels.arrays import Vector
from padmm._kernels.compiler.jit import exact_inner, exact_kernel
from padmm._kernels.compiler.lanes import plain_loops
from padmm._kernels.compiler.pointers import Pointer, exact_inline, first
from padmm._kernels.dense.room import (
    AGE,
    COLD,
    FACTORIZATIONS,
    FROM_X_AND_Y,
    MIDWAY,
    MOST_ROUNDS,
    READY,
    ROUNDS,
    STAGE,
    STEPS,
    WARM,
    WORK,
    Room,
    carve,
    forget,
)
from padmm._kernels.dense.rounds import PAUSED, STUCK, begin_round, end_round, settle
from padmm._kernels.dense.setup import accepts_vectors, set_up
from padmm._kernels.dense.verdict import check_kkt, find_doubt, measure
from padmm._kernels.problem.exactness import Active

EXACT = 0  # the point is exact, and within tol
UNFINISHED = 1  # the work is spent: call again
NEAR = 2  # the point is within tol, but not exact
FAILED = 3  # there is no point; the constraints may contradict each other
REFUSED = 4  # the data are faulty, or P is not convex

# The basis is built again, without the errors of its updates, after this many rounds of one solve,
# and between solves after this many steps for each variable.
_REFRESH, _LIFE = 5, 30

# The signal, the steps, the factorizations, the objective, the three residuals and `find_doubt`.
Outcome = tuple[int, int, int, float, float, float, float, float]


@exact_inline
def _adopt_start(room: Room, start: Pointer, with_y: bool) -> bool:
    """With y, the limits that x and y rest on become the first members. False unless finite."""
    n, finite = room.n, True
    for j in range(n):
        room.x[j], finite = start[j], finite & (abs(start[j]) < np.inf)
        if with_y and not room.lower[j] < start[j] < room.upper[j]:
            room.side[j] = 1.0 if start[j] >= room.upper[j] else -1.0
    for i in range(n, n + room.m):
        if with_y and start[i] != 0.0:
            room.multiplier[i], room.side[i] = start[i], 1.0 if start[i] > 0.0 else -1.0
            finite &= abs(start[i]) < np.inf
    return finite


@exact_inner
def solve_in_room(
    room: Room, out: Pointer, active: Pointer, tol: float, work: float, max_iter: int
) -> Outcome:
    plain_loops()
    counts, size, signal = room.counts, room.n + room.m, FAILED
    stage, primal, dual, gap, objective = counts[STAGE], np.inf, np.inf, np.inf, np.nan
    most_steps, room.levels[WORK] = min(max_iter, 10 * room.n + min(size, 500) + 50), work
    if stage != MIDWAY:
        counts[STEPS], counts[ROUNDS], counts[FACTORIZATIONS] = 1, 0, 0
    valid = accepts_vectors(room)
    if stage <= COLD:
        forget(room)
    if stage < COLD:
        valid &= _adopt_start(room, out, stage == FROM_X_AND_Y)
    if stage == READY and counts[AGE] > _LIFE * room.n:
        stage = WARM
    while valid and counts[ROUNDS] < counts[MOST_ROUNDS]:
        if stage <= WARM:
            valid, counts[AGE] = set_up(room), 0
            if not valid:
                break
            measure(room)
        if stage != MIDWAY:
            begin_round(room)
        ending = settle(room, most_steps)
        if ending == PAUSED:
            signal = UNFINISHED
            break
        if ending == STUCK:
            signal = FAILED
            break
        end_round(room)
        measure(room)
        exact, (primal, dual, gap, objective) = check_kkt(room, out, active)
        signal = FAILED if not max(primal, dual, gap) <= tol else EXACT if exact else NEAR
        if exact:
            break
        counts[ROUNDS] += 1
        stage = READY if counts[ROUNDS] % _REFRESH else WARM
    counts[AGE] += counts[STEPS] * (signal != UNFINISHED)
    signal = signal if valid else REFUSED
    counts[STAGE] = MIDWAY if signal == UNFINISHED else COLD if signal >= FAILED else READY
    doubt = find_doubt(room, tol) if signal == EXACT else 0.0
    return signal, counts[STEPS], counts[FACTORIZATIONS], objective, primal, dual, gap, doubt


@exact_kernel
def solve_dense(
    memory: Vector,
    vectors: Vector,
    out: Vector,
    active: Active,
    tol: float,
    work: float,
    max_iter: int,
) -> Outcome:
    """Solve the problem of a room and of `vectors`, which is [q, lb, row_lb, ub, row_ub].

    `out` receives [x, y, bound multipliers, Ax]. A pause changes no bit of the answer.
    """
    return solve_in_room(carve(memory, vectors), first(out), first(active), tol, work, max_iter)
