"""The search for a low minimum of a small nonconvex problem, in one compiled call."""

from typing import Any

import numpy as np

from padmm._data.point import Point
from padmm._data.updates import NAMES
from padmm._kernels.arrays import Problem, Vector
from padmm._kernels.compiler.interpreter import interpret
from padmm._kernels.dense.room import new_room
from padmm._kernels.dense.solve import EXACT, REFUSED
from padmm._kernels.dense.stack import new_solutions, solve_members
from padmm._kernels.problem.exactness import SAFETY
from padmm._primal.dense.dual_set import (
    TINY,
    first_stage,
    spares_the_compiler,
    split,
    write_matrices,
)
from padmm._run.monitor import Monitor

_OVERHEAD = 1e4  # multiplications that any problem costs
_LONGEST = 1e8  # for one search, during which the clock is not read
_KICKS = 12  # further descents, besides n/2
# With more variables than this, the general method is quicker: with rows, and without.
_LARGEST, _LARGEST_BOX = 50, 12
_LARGEST_ALONE = 20  # beyond it the gradual path finds lower minima, which is worth the wait
_IN_PLACE = np.zeros((9, 4), np.int64)  # as `Sources`: the room already holds everything


def price(n: int, m: int, descents: int) -> float:
    """In multiplications. With no descents, that of a convex problem."""
    return (_OVERHEAD + n * n * (2 * n + m)) * (1 + 2 * descents)


def descents_for(n: int, m: int, starts: int, explores: bool) -> int:
    """0 if the problem is better left to the general method."""
    descents = starts + explores * (_KICKS + n // 2)
    small = n <= (_LARGEST if m else _LARGEST_BOX)
    return descents if small and price(n, m, descents) <= _LONGEST else 0


def search_densely(
    problem: Problem, x0: Vector | None, monitor: Monitor
) -> tuple[Point, bool] | None:
    """A strict local minimum of a small problem, and whether f is convex along the equations."""
    n, m, options = len(problem.q), len(problem.row_lb), monitor.options
    if n > _LARGEST_ALONE or not (descents := descents_for(n, m, 1, True)):
        return None
    monitor.check_clock()
    write_matrices(problem, room := new_room(n, m))
    out, active, counts, figures = solutions = new_solutions(1, n, m)
    out[0, :n], counts[0, 0] = 0.0 if x0 is None else x0, REFUSED
    arguments: Any = (
        room.memory,
        np.concatenate([getattr(problem, name) for name in NAMES]),
        np.zeros(len(room.memory)),
        _IN_PLACE,
        solutions,
        (0, 1, first_stage(x0, None)),
        (descents, options.max_iter - monitor.nit, options.seed % 2**62),
        SAFETY * options.tol,
    )
    if descents * n * (n + m) <= TINY and spares_the_compiler(solve_members, *arguments):
        interpret(solve_members, *arguments)
    else:
        solve_members(*arguments)
    signal, steps, factorizations, is_convex = counts[0].tolist()
    fun, primal, dual, gap, doubt = figures[0].tolist()
    if signal != EXACT or doubt:
        return None
    monitor.nit += steps
    monitor.factorizations += factorizations
    found = split(out[0], active[0], n)
    arrays = found.x, found.y, found.bound_multipliers, found.row_values, active[0]
    return Point(*arrays, primal, dual, gap, fun, exact=True), bool(is_convex)
