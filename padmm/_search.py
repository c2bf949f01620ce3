"""The search for a low local minimum: which starts are tried, and which answer is kept."""

import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from padmm._kernels.arrays import Vector
from padmm._minimum import Minimum, find_minimum
from padmm._monitor import LimitReached, Monitor
from padmm._small_box import search_small_box
from padmm._sweep import Gradual
from padmm._workspace import Start, Workspace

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
        *_, objective, error = workspace.measure(x, point.y).figures.item()
        if monitor.report_due():
            monitor.report(point, "sweep")
        if checked is not None and error <= workspace.judge.tol:
            self.lowest = Minimum(point, objective, checked)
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
        return self.lowest.objective - self.monitor.options.tol * abs(self.lowest.objective)

    def _offer(self, found: Minimum | None) -> None:
        if found is not None and found.objective < self._bar:
            self.lowest = found

    def _try_random_starts(self, start: Start, explore: bool) -> None:
        monitor = self.monitor
        for found, spent in _RandomStarts(self.workspace, start, monitor, explore):
            monitor.nit += spent.nit
            monitor.factorizations += spent.factorizations
            self._offer(found)
            if monitor.report_due() and self.lowest is not None:
                monitor.report(self.lowest.point, "starts")
            monitor.check_clock()


class _RandomStarts:
    """Independent descents. Each depends on its number alone, so threads change no answer."""

    def __init__(self, workspace: Workspace, start: Start, parent: Monitor, explore: bool) -> None:
        self._workspace, self._start, self._parent = workspace, start, parent
        # The gradient step has no centre to displace.
        sweeps = parent.options.method != "gradient"
        self._gradual = explore and sweeps and workspace.convexity.concavity > 0
        self._count = parent.options.starts - 1
        self._iterations = (parent.options.max_iter - parent.nit) // self._count
        self._allowance = 10 * parent.work + 10 * _CHEAP
        self._abandoned = False

    def is_set(self) -> bool:
        """The descents' signal to cancel."""
        cancel = self._parent.options.cancel
        return self._abandoned or (cancel is not None and cancel.is_set())

    def __iter__(self) -> Iterator[tuple[Minimum | None, Monitor]]:
        numbers, threads = range(1, self._count + 1), self._parent.options.threads
        local = threading.local()

        def descend_from(number: int) -> tuple[Minimum | None, Monitor]:
            if not hasattr(local, "workspace"):
                local.workspace = self._workspace.twin()
            return self._descend(local.workspace, number)

        if threads == 1:
            yield from map(descend_from, numbers)
            return
        pool = ThreadPoolExecutor(threads)
        try:
            yield from pool.map(descend_from, numbers)
        finally:
            self._abandoned = True
            pool.shutdown(cancel_futures=True)

    def _descend(self, workspace: Workspace, number: int) -> tuple[Minimum | None, Monitor]:
        monitor = self._parent.quiet_child(max_iter=self._iterations, cancel=self)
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
            return find_minimum(workspace, start, monitor, self._allowance), monitor
        except LimitReached:
            return None, monitor
