"""The dual active-set method for convex problems with few variables."""

from itertools import pairwise
from time import perf_counter

import numpy as np

from padmm._data.memory import fits
from padmm._data.options import Options
from padmm._data.result import Answer, Result, exact_result
from padmm._kernels.arrays import Problem, Vector
from padmm._kernels.dense.room import COLD, MIDWAY, STAGE, WARM, new_room, room_size
from padmm._kernels.dense.solve import EXACT, FAILED, UNFINISHED, expand, solve_dense
from padmm._kernels.problem.exactness import Active
from padmm._kernels.problem.judge import SAFETY

_SLICE = 2e6  # multiplications between looks at the clock
# What the general method costs, in this method's multiplications: at least, and for each variable
# and nonzero. A stream of solves spreads the cost of the first, and so may spend more on it.
_GENERAL, _PER_NONZERO, _STREAM = 5e6, 4.0, 12.0
_MOST_VARIABLES = 700


def pays(n: int, m: int, nonzeros: float, stream: bool = False) -> bool:
    """Whether this method is likely to be quicker than the general one."""
    general = _GENERAL * (_STREAM if stream else 1.0) + _PER_NONZERO * n * nonzeros
    return n * n * (2 * n + m) <= general and n <= _MOST_VARIABLES and fits(8 * room_size(n, m))


class DualSet:
    """It keeps its basis and its members between solves.

    Attributes:
        vectors: [q, lb, row_lb, ub, row_ub], which the owner may change between solves.
        parts, blank: Its five parts, and its content for a problem with no costs and no limits.
        signal: How the last solve ended.
        answer: The last exact solution. It stays valid until the next one is found.
    """

    def __init__(self, n: int, m: int, vectors: Vector) -> None:
        self.room, self.vectors, self.signal = new_room(n, m), vectors, FAILED
        self.shape = (n, m)
        ends = (0, n, 2 * n, 2 * n + m, 3 * n + m, 3 * n + 2 * m)
        self.parts = [vectors[start:end] for start, end in pairwise(ends)]
        self.blank = np.repeat((0.0, -np.inf, np.inf), (n, n + m, n + m))
        self._slot, self._spare = self._new_slot(n, m), self._new_slot(n, m)
        self.answer = self._spare[1]

    def _new_slot(self, n: int, m: int) -> tuple[tuple[Vector, Vector, Vector, Active], Answer]:
        """The kernel's arrays, and their parts. Two take turns, so a failure spoils no answer."""
        out, active = np.empty(2 * (n + m)), np.empty(n + m, np.int8)
        x, y, bound_multipliers, Ax = (
            out[:n],
            out[n : n + m],
            out[n + m : 2 * n + m],
            out[2 * n + m :],
        )
        answer = Answer(x, y, bound_multipliers, active[:n], active[n:], Ax)
        return (self.room.memory, self.vectors, out, active), answer

    @property
    def latest(self) -> Answer:
        """The last point of a solve that gave no result."""
        return self._slot[1]

    def load(self, problem: Problem) -> None:
        """Take the problem's matrices. The members are kept as a guess."""
        expand(problem.P, problem.A, self.room.memory)
        self.room.counts[STAGE] = min(self.room.counts[STAGE], WARM)

    def start(self, x: Vector | None, y: Vector | None) -> None:
        """Begin the next solve at x. With y, the limits that the two rest on are held."""
        room = self.room
        if x is None and y is None:
            room.counts[STAGE] = COLD
            return
        n, size = len(room.x), len(room.side)
        room.per_variable.fill(0.0)
        room.multiplier[:] = room.side[:] = 0.0
        room.counts[STAGE] = WARM
        if x is not None:
            room.x[:] = x
        if y is not None:
            room.multiplier[n:], room.side[n:] = y, np.sign(y)
            room.side[:n][room.x <= self.vectors[n : 2 * n]] = -1.0
            room.side[:n][room.x >= self.vectors[n + size : 2 * n + size]] = 1.0

    def solve(
        self, options: Options, started: float, offset: float, sign: float = 1.0
    ) -> Result | None:
        """None unless the answer is exact, and found within the options' limits."""
        cancel, deadline, tol = options.cancel, started + options.time_limit, SAFETY * options.tol
        self.signal = UNFINISHED
        try:
            while perf_counter() < deadline and (cancel is None or not cancel.is_set()):
                signal, steps, factorizations, primal, dual, gap, fun = solve_dense(
                    *self._slot[0], tol, _SLICE, options.max_iter
                )
                if signal == UNFINISHED:
                    continue
                self.signal = signal
                if signal != EXACT:
                    break
                self.answer, self._slot, self._spare = self._slot[1], self._spare, self._slot
                figures = (sign * fun + offset, primal, dual, gap)
                return exact_result(self.answer, figures, steps, factorizations, started)
            return None
        finally:
            if self.signal == UNFINISHED and self.room.counts[STAGE] == MIDWAY:
                self.room.counts[STAGE] = WARM
