"""The sweep on only the variables that are free, or nearly so.

On the whole problem each unsettled row keeps all its variables awake. Near a vertex most of those
are firmly on a bound, and without them a pass is short and runs in the cache.
"""

import numpy as np

from padmm._data.matrices import from_scipy, to_scipy
from padmm._kernels.arrays import DIVERGED, RUNNING, SOLVED, Flags, Problem, Vector
from padmm._primal.protocol import PrimalStep, Start
from padmm._primal.sweep.step import kept_sweep
from padmm._primal.workspace import Workspace
from padmm._run.monitor import Monitor

_CANDIDATES = 0.35  # variables on a bound that take part, for each row
_ROUND = 400  # passes


def likely_to_move(x: Vector, slope: Vector, lb: Vector, ub: Vector, others: float) -> Flags:
    """The free variables, and about so many `others` that their bounds hold least firmly."""
    hold = np.where(x > lb, -slope, slope)
    hold[free := (lb < x) & (x < ub)], hold[lb == ub] = -np.inf, np.inf
    count = min(int(np.count_nonzero(free) + 100 + others), len(x) - 1)
    return (hold <= np.partition(hold, count)[count]) & (lb < ub)


class Narrowed(PrimalStep):
    """Each round admits more variables. Were others dropped, they would only be needed again."""

    name = "sweep"

    def __init__(self, workspace: Workspace, monitor: Monitor) -> None:
        super().__init__(model := workspace.model, workspace.kkt)
        self._workspace = workspace
        n, m = len(model.column_scale), len(model.row_scale)
        self._P, self._At = to_scipy(model.scaled.P, n), to_scipy(model.At, m)

    def start(self, start: Start) -> None:
        self.x, self.y = start.x.copy(), start.y.copy()
        self._members = np.zeros(len(self.x), bool)
        self._admit()

    def run(self, monitor: Monitor, work: float) -> int:
        """A stall says nothing of the problem, since the part may have no feasible point."""
        stop = monitor.work + work
        while not self.hopeless and monitor.work < stop:
            self._round(monitor)
            point = self.look()
            if monitor.report_due():
                monitor.report(point, self.name)
            if point.error <= self.tol:
                return SOLVED
            self._admit()
        return RUNNING

    def _admit(self) -> None:
        """`missing` counts the variables outside that want to leave their bounds."""
        problem, x = self._workspace.model.scaled, self.x
        slope = self._P @ x + problem.q + self._At @ self.y
        pulled = np.where(slope > 0, x > problem.lb, x < problem.ub)
        self.missing = int(np.count_nonzero(pulled & ~self._members))
        self._members |= likely_to_move(x, slope, problem.lb, problem.ub, _CANDIDATES * len(self.y))

    def _round(self, monitor: Monitor) -> None:
        whole, members = self._workspace.model.scaled, np.flatnonzero(self._members)
        others, P = np.where(self._members, 0.0, self.x), self._P[members]
        taken = self._At.T @ others
        problem = Problem(
            from_scipy(P[:, members]),
            whole.q[members] + P @ others,
            from_scipy(self._At[members].T.tocsr()),
            whole.row_lb - taken,
            whole.row_ub - taken,
            whole.lb[members],
            whole.ub[members],
        )
        part = Workspace(problem, 0.3 * self.tol, self._workspace.threads)
        monitor.work += 15 * self._workspace.pass_work
        sweep, signal, stop = kept_sweep(part), RUNNING, monitor.work + _ROUND * part.pass_work
        sweep.start(part.start_at(self.x[members], self.y))
        with monitor.unreported():
            while signal != SOLVED and not sweep.hopeless and monitor.work < stop:
                signal = sweep.run(monitor, stop - monitor.work)
        self.hopeless = signal == DIVERGED
        if not self.hopeless:
            end = sweep.observe()
            self.x[members], self.y[:] = end.x, end.y
