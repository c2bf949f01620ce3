"""The barrier primal step: Newton's method on K, with a logarithmic barrier for the limits."""

from functools import partial

import numpy as np

from padmm._kernels.arrays import DIVERGED, RUNNING, SOLVED, STALLED
from padmm._kernels.barrier.loop import run_barrier
from padmm._kernels.barrier.measure import read_sides
from padmm._kernels.barrier.start import load_limits
from padmm._kernels.barrier.state import FACE_IS_CLEAR, FACTORIZE, STATE, Direction, Limits, Values
from padmm._kernels.problem.exactness import Active
from padmm._linalg.factorization import Factor
from padmm._linalg.shared_factor import assisted, continue_shared, is_finished
from padmm._primal.protocol import PrimalStep, Start
from padmm._primal.workspace import Workspace
from padmm._run.monitor import Monitor

_MOST_RECENTRINGS = 3
_MANY_CHANGES = 200  # of the guess of the face, in one iteration


class Barrier(PrimalStep):
    """It borrows the matrix and factor of the workspace's plan, which serve one at a time."""

    name = "barrier"

    def __init__(self, workspace: Workspace, monitor: Monitor) -> None:
        model, plan = workspace.model, workspace.pricing.plan
        assert plan is not None
        super().__init__(model, workspace.kkt)
        self.plan, self.monitor = plan, monitor
        self._convexity = workspace.convexity
        n, size = len(model.column_scale), len(plan.matrix.starts) - 1
        v, u, lower, upper, *rest = np.zeros((len(Values._fields) - 2, size))
        self._values = Values(v, u, lower, upper, plan.diagonal, plan.deficit, *rest)
        self._signs, self.knows_face = np.empty(size), False
        self.x, self.y = self._values.u[:n], self._values.u[n:]

    def start(self, start: Start) -> None:
        """A warm start is moved inside the limits by as much as its error warrants."""
        x, y, warmth = start.x, start.y, min(start.error, 1.0) if start.warm else 0.0
        model, plan, values = self.model, self.plan, self._values
        plan.load(model)
        self.x[:], self.y[:] = x, (y if warmth else 0.0)
        n, size = len(x), len(values.v)
        values.unit[:n] = model.column_scale * (self.kkt.unit * model.cost_scale)
        values.unit[n:] = model.row_scale
        owner, side, limit = np.empty(2 * size, np.uint32), np.empty(2 * size), np.empty(2 * size)
        count = load_limits(model.scaled, model.given.A, plan.matrix, values, owner, side, limit)
        long, short = np.empty((4, size)), np.empty((10, count))
        short[-1] = 0.0
        self._limits = Limits(owner[:count], side[:count], limit[:count], *short[4:])
        self._directions = (
            Direction(long[0], long[1], short[0], short[1]),
            Direction(long[2], long[3], short[2], short[3]),
        )
        self._state = np.zeros(1, STATE)
        now = self._state[0]
        now["warmth"], now["solve_work"] = warmth, plan.solve_work
        # If P is not known to have negative curvature, it may still have some.
        now["nonconvex"], now["convex"] = self._convexity.concavity > 0, self._convexity.proven
        now["pauses"], now["tol"] = start.pauses, self.tol
        now["unit"] = self.kkt.unit * model.cost_scale
        # Further correctors save iterations, which pays where the factorization is the dear part.
        now["most_recentrings"] = min(
            0.3 * plan.analysis.work // plan.solve_work, _MOST_RECENTRINGS
        )

    def run(self, monitor: Monitor, work: float) -> int:
        self.plan.borrower = id(self)
        signal = monitor.run(self, work)
        self.hopeless, self.knows_face = signal in (STALLED, DIVERGED), signal == FACE_IS_CLEAR
        return RUNNING if self.knows_face else signal

    def sides(self) -> Active | None:
        """The limits that the last iteration was heading for, if there has been one."""
        if len(self._limits.t) and not self._state[0]["iterations"]:
            return None
        read_sides(self._limits, sides := np.zeros(len(self._signs), np.int8))
        return sides

    @property
    def is_far_from_face(self) -> bool:
        return bool(self._state[0]["changes"] > _MANY_CHANGES)

    def aim_at(self, tol: float) -> None:
        self._state["sufficient_mu"] *= tol / self.tol
        self._state["tol"] = self.tol = tol

    def advance(self, work: float, iterations: int) -> tuple[int, int, float]:
        factor = self.plan.factor
        if len(factor.state) == 1:
            return self._iterate(work, iterations, factor)
        if self._state[0]["phase"] == FACTORIZE and not is_finished(factor):
            return RUNNING, 0, continue_shared(factor, work)[1]
        return assisted(partial(self._iterate, work, iterations), factor)

    def _iterate(self, work: float, iterations: int, factor: Factor) -> tuple[int, int, float]:
        now = self._state[0]
        now["factorizations"] = 0
        signal, done, spent = run_barrier(
            self.model.scaled.q,
            self._values,
            self._limits,
            self.plan.system,
            factor,
            *self._directions,
            self._signs,
            self._state,
            float(work),
            int(iterations),
        )
        self.monitor.factorizations += int(now["factorizations"])
        self.rules_out_saddle = bool(now["convex_face"])  # by the last pivots
        is_solved = now["is_due"] and self.look().error <= self.tol
        return SOLVED if is_solved else signal, done, spent
