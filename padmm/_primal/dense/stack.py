"""The dual active-set method on a stack of problems, with no Python for each."""

from time import perf_counter

import numpy as np
import scipy.sparse as sp

from padmm._data.batch import Batch
from padmm._data.options import Options
from padmm._data.result import Status
from padmm._data.stack import Stack, is_stacked
from padmm._data.updates import NAMES
from padmm._kernels.arrays import Vector
from padmm._kernels.compiler.stopwatch import seconds_since
from padmm._kernels.dense.room import COLD, READY, new_room
from padmm._kernels.dense.solve import EXACT, REFUSED, UNFINISHED
from padmm._kernels.dense.stack import Solutions, Sources, new_solutions, solve_members
from padmm._kernels.problem.exactness import SAFETY
from padmm._primal.dense.dual_set import DualActiveSet, first_stage, pays, split
from padmm._primal.dense.search import descents_for, price
from padmm._run.tasks import share_out

_TASK = 4e6  # multiplications between looks at the clock
_SHARES = 32  # tasks for each thread, so that none waits long for the last


def applies(stack: Stack, options: Options, further_nonzeros: int = 0) -> bool:
    if not all(is_stacked("P", M) or sp.issparse(M) for M in (stack.P, stack.A)):
        return False
    nonzeros = sum(M.nnz if sp.issparse(M) else np.count_nonzero(M[0]) for M in (stack.P, stack.A))
    return options.begins_on_a_face and pays(*stack.shape, int(nonzeros) + further_nonzeros)


def _beginning(stack: Stack, searches: bool) -> tuple[int, Vector]:
    """The stage at which each member begins, and a room's memory with the shared matrices."""
    (n, m), stage = stack.shape, first_stage(stack.x0, stack.y0)
    step = DualActiveSet(n, m, np.empty(3 * n + 2 * m))
    shared = [M.toarray() if sp.issparse(M) else None for M in (stack.P, stack.A)]
    step.load_arrays(*shared)
    # A variable with no curvature is weighed by its member's costs and limits.
    if stage == COLD and shared[1] is not None and step.room.P.diagonal().all() and not searches:
        step.vectors[...] = step.blank
        if step.solve(Options(), perf_counter(), 0.0) is not None:
            stage = READY
    return stage, step.room.memory


def _sources(stack: Stack) -> Sources:
    (n, m), table = stack.shape, []
    shapes = ((n, n), (m, n), (1, n), (1, n), (1, m), (1, n), (1, m), (1, n), (1, m))
    for name, (rows, columns) in zip(("P", "A", *NAMES, "x0", "y0"), shapes, strict=True):
        value = getattr(stack, name)
        address = value.ctypes.data if type(value) is np.ndarray else 0
        table.append((address, rows * columns * is_stacked(name, value), rows, columns))
    return np.array(table, np.int64)


def _run(
    stack: Stack, solutions: Solutions, options: Options, started: float, descents: int = 0
) -> None:
    (n, m), sources, tol = stack.shape, _sources(stack), SAFETY * options.tol
    stage, fresh = _beginning(stack, descents > 0)
    length = 1 + int(_TASK / price(n, m, descents))
    if options.threads > 1:
        length = min(length, max(stack.size // (_SHARES * options.threads), length // 8, 1))
    effort = (descents, options.max_iter, options.seed % 2**62)

    def solve(start: int, _: Options) -> None:
        memory, task = new_room(n, m).memory, (start, min(start + length, stack.size), stage)
        memory[:], spare = fresh, np.zeros(len(fresh)) if descents else fresh
        vectors = np.empty(3 * n + 2 * m)
        solve_members(memory, vectors, spare, sources, solutions, task, effort, tol)

    share_out(solve, range(0, stack.size, length), options, started)


def solve_stack(stack: Stack, options: Options, started: float, searches: bool = False) -> Batch:
    """Only the members that are `exact` are final: the others' rows hold anything.

    Nonconvex ones are among them only if it `searches`.
    """
    (n, m), k = stack.shape, stack.size
    out, active, counts, figures = solutions = new_solutions(k, n, m)
    signals, nit, factorizations, found_convex = counts.T
    fun, primal, dual, gap, doubt = figures.T
    signals[:] = UNFINISHED
    if k and applies(stack, options):
        _run(stack, solutions, options, started)
    convex = signals != REFUSED
    descents = searches * descents_for(n, m, options.starts, options.explores(stack.y0 is not None))
    if descents and not convex.all():
        _run(stack, solutions, options, started, descents)
        convex |= found_convex > 0
    fun += stack.offset
    signals[~np.isfinite(fun)] = REFUSED  # the offset is bad
    status = np.full(k, Status.SOLVED.value, f"U{max(map(len, Status))}")
    counted = (nit, factorizations, signals == EXACT, doubt, convex)
    seconds = seconds_since(started)
    return Batch(*split(out, active, n), fun, primal, dual, gap, *counted, status, seconds)


def blank_batch(stack: Stack) -> Batch:
    """One in which no member is `exact` yet."""
    return solve_stack(stack, Options(polish=False), perf_counter())
