"""Many problems of one shape, solved one after another in one room."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from padmm._kernels.arrays import Vector, copy
from padmm._kernels.compiler.jit import inner, kernel
from padmm._kernels.compiler.lanes import plain_loops
from padmm._kernels.compiler.pointers import Pointer, at, doubles_at, first
from padmm._kernels.dense.local import Effort, is_convex_along_equations, search
from padmm._kernels.dense.room import READY, STAGE, carve
from padmm._kernels.dense.solve import REFUSED, solve_in_room
from padmm._kernels.problem.exactness import Active

# For each of P, A, q, lb, row_lb, ub, row_ub, x0 and y0: the address of the first member's
# contiguous data, or 0 for none; the entries from one member to the next; the rows; the columns.
Sources = NDArray[np.int64]


class Solutions(NamedTuple):
    """A row for each member."""

    out: Vector  # [x, y, bound multipliers, Ax]
    active: Active
    counts: NDArray[np.int64]  # the signal, steps, factorizations, and if a search found f convex
    figures: Vector  # the objective, the three residuals and the doubt


def new_solutions(k: int, n: int, m: int) -> Solutions:
    out, active = np.zeros((k, 2 * (n + m))), np.zeros((k, n + m), np.int8)
    return Solutions(out, active, np.zeros((k, 4), np.int64), np.zeros((k, 5)))


@inner
def _gather(source: Pointer, member: int, target: Pointer, width: int) -> None:
    plain_loops()
    address, stride, rows, columns = source[0], source[1], source[2], source[3]
    data = at(doubles_at(address), member * stride)
    for i in range(rows if address else 0):
        for j in range(columns):
            target[i * width + j] = data[i * columns + j]


@kernel
def solve_members(
    memory: Vector,
    vectors: Vector,
    fresh: Vector,
    sources: Sources,
    solutions: Solutions,
    task: tuple[int, int, int],
    effort: Effort,
    tol: float,
) -> None:
    """`task` is the first member, the end, and the stage that each begins at.

    At READY, that is from `fresh`, a room with the shared matrices factorized and nothing held.
    So no member's answer depends on another's. If `effort` asks for descents, the members that were
    refused are searched as nonconvex ones, with `fresh` as scratch.
    """
    plain_loops()
    (start, stop, stage), room, table = task, carve(memory, vectors), first(sources)
    size, width = room.n + room.m, room.width
    for member in range(start, stop):
        counts, figures = solutions.counts[member], solutions.figures[member]
        if effort[0] and counts[0] != REFUSED:
            continue
        if stage == READY:
            copy(fresh, memory)
        out, target = at(first(solutions.out), 2 * size * member), room.q
        _gather(table, member, room.P, width)
        _gather(at(table, 4), member, room.A, width)
        for k in range(2, 9):
            target = out if k == 7 else target
            _gather(at(table, 4 * k), member, target, width)
            target = at(target, table[4 * k + 3])
        active = at(first(solutions.active), size * member)
        room.counts[STAGE] = stage
        if effort[0]:
            outcome = search(room, out, active, first(fresh), effort, tol)
            counts[3] = is_convex_along_equations(room, first(fresh))
        else:
            outcome = solve_in_room(room, out, active, tol, np.inf, effort[1])
        counts[0], counts[1], counts[2] = outcome[:3]
        figures[0], figures[1], figures[2], figures[3], figures[4] = outcome[3:]
