"""The barrier primal step: Newton's method on K, with a logarithmic barrier for the limits."""

import math
from functools import cached_property

import numpy as np

from padmm._factorization import Analysis, analyse, new_factor
from padmm._kernels.arrays import Csr, Model, Vector
from padmm._kernels.barrier_loop import run_barrier
from padmm._kernels.barrier_start import load_limits
from padmm._kernels.barrier_state import STATE, Direction, Limits, Values
from padmm._kernels.judge import Judge, Point, assess_latest, unscale
from padmm._kernels.kkt import REFINEMENTS, System, assemble
from padmm._kernels.ldl import Factor
from padmm._monitor import Monitor

_MOST_RECENTRINGS = 3


class Plan:
    """The pattern of the Newton matrix and its ordering, which depend only on those of P and A.

    Attributes:
        work: The price of one iteration.
        bytes: The memory that a `Barrier` on this plan needs.
    """

    def __init__(self, matrix: Csr, analysis: Analysis) -> None:
        size = len(matrix.starts) - 1
        self.matrix, self.analysis = matrix, analysis
        self.solve_work = analysis.solve_work + len(matrix.values) + 15.0 * size
        self.work = analysis.work + 4 * self.solve_work
        self.bytes = analysis.bytes + 8 * size * (50 + 2 * REFINEMENTS)

    @cached_property
    def factor(self) -> Factor:
        return new_factor(self.analysis)


def plan_barrier(model: Model, monitor: Monitor, most_work: float = math.inf) -> Plan | None:
    """None if one factorization would cost more than `most_work`. Raises LimitReached."""
    P, A = model.scaled.P, model.scaled.A
    size = len(model.column_scale) + len(model.row_scale)
    room = size + len(P.values) + 2 * len(A.values)
    matrix = Csr(np.empty(size + 1, np.uint64), np.empty(room, np.uint32), np.zeros(room))
    assemble(P, A, model.At, matrix, np.empty(size), np.empty(size))
    used = matrix.starts[-1]
    matrix = Csr(matrix.starts, matrix.columns[:used], matrix.values[:used])
    analysis = analyse(matrix, monitor, most_work)
    return None if analysis is None else Plan(matrix, analysis)


class Barrier:
    """A `Stepper`. It borrows the plan's matrix and factor, so a plan serves one at a time.

    `nonconvex` says that P is known to have negative curvature. If not, it may still have some.
    """

    name = "barrier"

    def __init__(
        self, model: Model, judge: Judge, plan: Plan, monitor: Monitor, nonconvex: bool = False
    ) -> None:
        self.model, self.judge, self.plan, self.monitor = model, judge, plan, monitor
        self._nonconvex = nonconvex
        n, size = len(model.column_scale), len(plan.matrix.starts) - 1
        self._values = Values(*np.zeros((len(Values._fields), size)))
        basis = np.empty(2 * REFINEMENTS * size)
        self._system = System(plan.matrix, np.empty(size), np.empty(size), np.empty(size), basis)
        self._signs = np.ones(size)
        self._signs[n:] = -1.0
        self.x, self.y = self._values.u[:n], self._values.u[n:]

    def start(self, x: Vector, y: Vector, warmth: float) -> None:
        """Begin at a scaled point whose error is about `warmth`, or cold if that is zero."""
        model, plan, values = self.model, self.plan, self._values
        assemble(
            model.scaled.P, model.scaled.A, model.At, plan.matrix, values.curvature, values.deficit
        )
        self.x[:], self.y[:] = x, (y if warmth else 0.0)
        n, size = len(x), len(values.v)
        values.unit[:n] = model.column_scale * (self.judge.unit * model.cost_scale)
        values.unit[n:] = model.row_scale
        owner, side, limit = np.empty(2 * size, np.uint32), np.empty(2 * size), np.empty(2 * size)
        count = load_limits(model.scaled, model.given.A, values, owner, side, limit)
        long, short = np.empty((4, size)), np.empty((9, count))
        self._limits = Limits(owner[:count], side[:count], limit[:count], *short[4:])
        self._directions = (
            Direction(long[0], long[1], short[0], short[1]),
            Direction(long[2], long[3], short[2], short[3]),
        )
        self._state = np.zeros(1, STATE)
        now = self._state[0]
        now["warmth"], now["nonconvex"], now["solve_work"] = (
            warmth,
            self._nonconvex,
            plan.solve_work,
        )
        # Further correctors save iterations, which pays where the factorization is the dear part.
        now["most_recentrings"] = min(
            0.3 * plan.analysis.work // plan.solve_work, _MOST_RECENTRINGS
        )

    def advance(self, work: float, iterations: int) -> tuple[int, int, float]:
        now = self._state[0]
        now["factorizations"] = 0
        outcome = run_barrier(
            self.model,
            self.judge,
            self._values,
            self._limits,
            self._system,
            self.plan.factor,
            *self._directions,
            self._signs,
            self._state,
            float(work),
            int(iterations),
        )
        self.monitor.factorizations += int(now["factorizations"])
        return outcome

    def observe(self) -> Point:
        unscale(self.model, self.x, self.y, self.judge.latest)
        assess_latest(self.model.given, self.judge)
        return self.judge.latest

    @property
    def convex_evidence(self) -> bool:
        """Whether the last pivots rule out negative curvature on the final free face."""
        return bool(self._state[0]["convex_face"])
