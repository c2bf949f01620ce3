"""The search for a low local minimum: which starts are tried, and which answer is kept."""

import threading
from contextlib import closing

import numpy as np

from padmm._kernels.arrays import Vector
from padmm._primal.protocol import Gradual, Start
from padmm._primal.sweep.small_box import search_small_box
from padmm._primal.workspace import Workspace
from padmm._run.endings import LimitReached
from padmm._run.monitor import Monitor
from padmm._run.pool import run_starts
from padmm._strategy.local_minimum import Minimum, find_minimum

_CHEAP = 4e6  # after a first descent of less work than this, two more are thrown in
_SPREADS = (0.15, 0.3, 0.5, 1.0)  # of random centres: near ones find more, far ones find others


class Search:
    """`lowest` is the lowest local minimum so far, and stays valid if a limit ends the search."""

    def __init__(self, workspace: Workspace, monitor: Monitor) -> None:
        self.workspace, self.monitor = workspace, monitor
        self.lowest: Minimum | None = None

    def run(self, x0: Vector | None, y0: Vector | None) -> None:
        workspace, monitor, options = self.workspace, self.monitor, self.monitor.options
        workspace.forget_best()
        explore = options.explore
        if explore is None:
            explore = y0 is None and options.method != "barrier"
        if not (explore and options.method in ("auto", "sweep") and self._search_small_box(x0)):
            start = workspace.start_at(x0, y0)
            if explore and workspace.convexity.concavity:
                self._explore(start, x0)
            else:
                self.lowest = find_minimum(workspace, start, monitor, x0=x0)
        if options.starts > 1 and self.lowest is not None and not workspace.convexity.proven:
            self._try_random_starts(workspace.start_at(x0, None), explore)

    def _search_small_box(self, x0: Vector | None) -> bool:
        workspace, monitor = self.workspace, self.monitor
        point = workspace.judge.latest
        x = np.zeros(len(point.x)) if x0 is None else x0.copy()
        applies, checked = search_small_box(workspace.problem, x, monitor)
        if not applies:
            return False
        workspace.measure(x, point.y)
        if monitor.report_due():
            monitor.report(point, "sweep")
        if checked is not None and point.error <= workspace.judge.tol:
            self.lowest = Minimum(point, checked)
        else:
            self.lowest = find_minimum(workspace, workspace.start_at(x, point.y), monitor, x0=x)
        return True

    def _explore(self, start: Start, x0: Vector | None) -> None:
        workspace, monitor, seed = self.workspace, self.monitor, self.monitor.options.seed
        first = Start(start.x, start.y, False, Gradual(True, 1e-3, seed))
        self.lowest = find_minimum(workspace, first, monitor, x0=x0)
        if (
            monitor.work < _CHEAP
            and self.lowest is not None
            and monitor.options.method != "gradient"
        ):
            for other in (Start(start.x, start.y, False, Gradual(False, 1e-3, seed)), start):
                self._offer(find_minimum(workspace, other, monitor, _CHEAP))

    @property
    def _bar(self) -> float:
        """Within the tolerance two minima tie, and rounding must not choose between them."""
        assert self.lowest is not None
        return (lowest := self.lowest.point.objective) - self.monitor.options.tol * abs(lowest)

    def _offer(self, found: Minimum | None) -> None:
        if found is not None and found.point.objective < self._bar:
            self.lowest = found

    def _try_random_starts(self, start: Start, explore: bool) -> None:
        monitor = self.monitor
        descend = _RandomStarts(self.workspace, start, monitor, explore).descend
        with closing(run_starts(descend, monitor.options.starts - 1, monitor)) as minima:
            for found in minima:
                self._offer(found)
                if monitor.report_due() and self.lowest is not None:
                    monitor.report(self.lowest.point, "starts")


class _RandomStarts:
    """Independent descents. Each depends on its number alone, so threads change no answer."""

    def __init__(self, workspace: Workspace, start: Start, parent: Monitor, explore: bool) -> None:
        self._workspace, self._start, self._local = workspace, start, threading.local()
        # The gradient step has no centre to displace.
        sweeps = parent.options.method != "gradient"
        self._gradual = explore and sweeps and workspace.convexity.concavity > 0
        self._allowance = 10 * parent.work + 10 * _CHEAP

    def descend(self, number: int, monitor: Monitor) -> Minimum | None:
        if not hasattr(self._local, "workspace"):
            self._local.workspace = self._workspace.twin()
        workspace, number = self._local.workspace, number + 1
        rng = np.random.default_rng([monitor.options.seed, number])
        if self._gradual:
            spread = _SPREADS[number // 2 % len(_SPREADS)]
            gradual = Gradual(number % 2 == 0, spread, int(rng.integers(2**62)))
            start = self._start._replace(gradual=gradual)
        else:
            x, scaled = self._start.x, workspace.model.scaled
            x = x.clip(scaled.lb, scaled.ub)
            reach = (1 + abs(x)) * np.where(scaled.ub - scaled.lb < np.inf, 1e3, 1.0)
            x = rng.uniform(np.maximum(scaled.lb, x - reach), np.minimum(scaled.ub, x + reach))
            start = self._start._replace(x=x)
        workspace.forget_best()
        try:
            return find_minimum(workspace, start, monitor, self._allowance)
        except LimitReached:
            return None
