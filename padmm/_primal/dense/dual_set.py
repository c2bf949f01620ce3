"""The dual active-set method for convex problems with few variables."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

from padmm._checks.kkt_check import KKTCheck
from padmm._data.matrices import constraint_matrix, quadratic_term
from padmm._data.memory import fits
from padmm._data.options import Options
from padmm._data.result import Answer, Result, Status, exact_result
from padmm._kernels.arrays import Problem, Vector
from padmm._kernels.compiler.interpreter import interpret, would_compile
from padmm._kernels.compiler.stopwatch import seconds_since
from padmm._kernels.dense.expansion import scatter
from padmm._kernels.dense.room import (
    COLD,
    FROM_X,
    FROM_X_AND_Y,
    MIDWAY,
    STAGE,
    WARM,
    Parts,
    new_room,
    room_size,
)
from padmm._kernels.dense.solve import EXACT, FAILED, UNFINISHED, Outcome, solve_dense
from padmm._kernels.problem.exactness import SAFETY, Active
from padmm._primal.dense.hessian import FEW_ROWS
from padmm._run.endings import LimitReached
from padmm._run.monitor import Monitor

_SLICE = 2e6  # multiplications between looks at the clock
# What the general method costs, in this method's multiplications: at least, and for each variable
# and nonzero. A stream of solves spreads the cost of the first, and so may spend more on it.
_GENERAL, _PER_NONZERO, _STREAM = 1e7, 4.0, 6.0
_PER_NONZERO_WITH_FEW_ROWS = 1.2  # dense data then suit the primal method
_TRIFLE, _MOST_VARIABLES = 1e5, 700
_FOREVER = float("inf")
# With an empty cache, a process's first few tiny solves are over before the compiler has begun.
TINY, _interpreted = 2000, iter(range(8))  # entries of P and A, and the solves left


def pays(n: int, m: int, nonzeros: float, stream: bool = False) -> bool:
    """Whether this method is likely to be the quickest."""
    if (work := n * n * (2 * n + m)) <= _TRIFLE:
        return True
    general = _GENERAL * (_STREAM if stream else 1.0)
    general += n * nonzeros * (_PER_NONZERO_WITH_FEW_ROWS if m <= FEW_ROWS * n else _PER_NONZERO)
    return work <= general and n <= _MOST_VARIABLES and fits(8 * room_size(n, m))


def spares_the_compiler(kernel: Any, *arguments: Any) -> bool:
    return would_compile(kernel, *arguments) and next(_interpreted, None) is not None


def first_stage(x0: Vector | None, y0: Vector | None) -> int:
    return FROM_X_AND_Y if y0 is not None else COLD if x0 is None else FROM_X


def split(out: Vector, active: Active, n: int) -> Answer:
    """The parts of what the kernel writes, for one problem or for a stack."""
    size = active.shape[-1]
    x, y, rest = out[..., :n], out[..., n:size], out[..., size:]
    return Answer(x, y, rest[..., :n], active[..., :n], active[..., n:], rest[..., n:])


def write_matrices(problem: Problem, room: Parts) -> None:
    for M, rows in zip((problem.P, problem.A), room.padded, strict=True):
        rows.fill(0.0)
        starts, columns = M.starts.astype(np.int32), M.columns.view(np.int32)
        scatter(starts, columns, M.values, True, len(problem.q), rows)


class DualActiveSet:
    """It keeps its basis and its members between solves.

    Attributes:
        vectors: [q, lb, row_lb, ub, row_ub], which the owner may change between solves.
        parts, blank: Its five parts, and its content for a problem with no costs and no limits.
        signal: How the last solve ended.
        answer: The last exact solution. It stays valid until the next one is found.
        source: The problem that it holds, if `load` gave it and every start since was cold.
    """

    def __init__(self, n: int, m: int, vectors: Vector) -> None:
        self.room, self.vectors, self.signal = new_room(n, m), vectors, FAILED
        self.shape = (n, m)
        self.source: Problem | None = None
        self.kernel: Callable[..., Outcome] = solve_dense
        ends = (0, n, 2 * n, 2 * n + m, 3 * n + m, 3 * n + 2 * m)
        self.parts = [vectors[start:end] for start, end in pairwise(ends)]
        self.blank = np.empty(len(vectors))
        self.blank[:n], self.blank[n : ends[3]], self.blank[ends[3] :] = 0.0, -np.inf, np.inf
        self._slot, self._spare = self._new_slot(n, m), self._new_slot(n, m)
        self.answer = self._spare[1]

    def _new_slot(self, n: int, m: int) -> tuple[tuple[Vector, Active], Answer]:
        """The kernel's arrays, and their parts. Two take turns, so a failure spoils no answer."""
        out, active = np.empty(2 * (n + m)), np.empty(n + m, np.int8)
        return (out, active), split(out, active, n)

    @property
    def latest(self) -> Answer:
        """The last point of a solve that gave no result."""
        return self._slot[1]

    def spare_the_compiler(self) -> None:
        """For solves that may be the only ones: interpret them, if that is the shorter wait."""
        n, m = self.shape
        if n * (n + m) <= TINY:
            self.kernel = self._interpret_or_compile

    def _interpret_or_compile(self, *arguments: Any) -> Any:
        if spares_the_compiler(solve_dense, *arguments):
            return interpret(solve_dense, *arguments)
        self.kernel = solve_dense
        return solve_dense(*arguments)

    def load(self, problem: Problem) -> None:
        """Take the problem's matrices. The members are kept as a guess."""
        write_matrices(problem, self.room)
        self.source = problem
        self.room.counts[STAGE] = min(self.room.counts[STAGE], WARM)

    def load_arrays(self, P: Vector | None, A: Vector | None) -> None:
        """The same for dense ones of the right shapes. None keeps a matrix."""
        if P is not None:
            self.room.P[...] = P
        if A is not None:
            self.room.A[...] = A
        self.room.counts[STAGE] = min(self.room.counts[STAGE], WARM)

    def problem(self) -> Problem:
        """What it holds, with the matrices compressed. The vectors are its own."""
        P, A = quadratic_term(self.room.P)[0], constraint_matrix(self.room.A, None)[0]
        q, lb, row_lb, ub, row_ub = self.parts
        return Problem(P, q, A, row_lb, row_ub, lb, ub)

    def start(self, x: Vector | None, y: Vector | None) -> None:
        """Begin the next solve at x. With y, the limits that the two rest on are held."""
        self.room.counts[STAGE] = stage = first_stage(x, y)
        if stage != COLD:
            start, self.source = self.latest, None
            start.x[...], start.y[...] = 0.0 if x is None else x, 0.0 if y is None else y

    def solve(
        self, options: Options, started: float, offset: float, sign: float = 1.0
    ) -> Result | None:
        """None unless the answer is exact, and found within the options' limits."""
        cancel, limit, tol = options.cancel, options.time_limit, SAFETY * options.tol
        (out, active), answer = slot = self._slot
        self.signal, room, watched = UNFINISHED, self.room, options.watched
        work = 1.0 if watched else _SLICE
        trail: list[tuple] = []
        try:
            while (limit == _FOREVER or seconds_since(started) < limit) and not (
                cancel is not None and cancel.is_set()
            ):
                self.signal, steps, factorizations, fun, primal, dual, gap, doubt = self.kernel(
                    room.memory, self.vectors, out, active, tol, work, options.max_iter
                )
                if self.signal == EXACT:
                    self.answer, self._slot, self._spare = answer, self._spare, slot
                    figures = (sign * fun + offset, primal, dual, gap, doubt)
                    seconds = seconds_since(started)
                    result = exact_result(answer, figures, steps, factorizations, seconds)
                    if not watched:
                        return result
                    return self._shown(trail, result, Monitor(options, started, offset, sign))
                if self.signal != UNFINISHED:
                    break
                if watched:
                    trail.append((steps, room.x + room.move, room.multiplier[len(room.x) :].copy()))
            return None
        finally:
            if self.signal == UNFINISHED and room.counts[STAGE] == MIDWAY:
                room.counts[STAGE] = WARM

    def _shown(self, trail: list[tuple], result: Result, monitor: Monitor) -> Result:
        """The steps are reported afterwards, so a try that fails shows nothing."""
        kkt, cancel = KKTCheck(self.problem(), monitor.options.tol), monitor.options.cancel
        for monitor.nit, x, y in trail:
            if monitor.nit < result.nit and monitor.report_due():
                try:
                    monitor.report(point := kkt.measure_start(x, y), "face")
                    if cancel is not None and cancel.is_set():
                        raise LimitReached(Status.STOPPED)
                except LimitReached:
                    return monitor.result(point, Status.STOPPED)
        return monitor.present(result)
