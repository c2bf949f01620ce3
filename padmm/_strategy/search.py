"""The search for a low local minimum: which starts are tried, and which answer is kept."""

import math
from contextlib import closing

import numpy as np

from padmm._checks.assessors import ScaledAssessor
from padmm._kernels.arrays import Vector
from padmm._kernels.problem.judge import Point
from padmm._primal.protocol import Gradual, Start
from padmm._primal.sweep.small_box import search_small_box
from padmm._primal.walk.curvature import convexity_along_equations
from padmm._primal.walk.polytope import is_easy_to_project
from padmm._primal.walk.step import NEAR, Walker
from padmm._primal.workspace import Workspace
from padmm._run.monitor import Monitor
from padmm._run.pool import run_starts
from padmm._strategy.crossover import crossover
from padmm._strategy.local_minimum import Minimum, find_minimum
from padmm._strategy.restarts import Restarts
from padmm._strategy.terrain import Candidate, Terrain, survey_quadratic

_TINY = 500  # work of a pass, up to which three descents by the sweep cost less than a survey
_CHEAP = 4e6  # after a first descent by the sweep of less work than this, two more are thrown in
_SETTLING = 500  # whole steps of the walk, before the other primal steps take over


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
        small = explore and options.method in ("auto", "sweep") and self._search_small_box(x0)
        if small and options.starts == 1:
            return
        if y0 is None or explore or options.starts > 1:
            with workspace.assuming(convexity_along_equations(workspace, monitor)):
                self._search(x0, y0, explore)
        else:
            self.lowest = find_minimum(workspace, workspace.start_at(x0, y0), monitor, x0=x0)

    def _search(self, x0: Vector | None, y0: Vector | None, explore: bool) -> None:
        workspace, monitor, starts = self.workspace, self.monitor, self.monitor.options.starts
        start, convexity = workspace.start_at(x0, y0), workspace.convexity
        gradual = explore and convexity.concavity > 0
        tiny = workspace.pass_work <= _TINY
        terrain = None if tiny else self._survey(start)
        if terrain is not None and gradual:
            self.lowest = self._finish_walk(terrain.first_path(monitor, self._assess), x0)
        elif terrain is not None and not start.warm:
            self.lowest = self._finish_walk(terrain.downhill(start.x, monitor, self._assess), x0)
        if self.lowest is None and gradual:
            terrain = None
            self._explore_by_sweep(start, x0)
        elif self.lowest is None:
            self.lowest = find_minimum(workspace, start, monitor, x0=x0)
        if self.lowest is None or convexity.proven:
            return
        if starts > 1 and tiny:
            terrain = self._survey(start)
        if terrain is not None:
            self._improve(terrain, range(0 if gradual else 1, starts))
        elif starts > 1:
            self._improve(Restarts(workspace, start.x, monitor, self._allowance), range(1, starts))

    def _survey(self, start: Start) -> Terrain | None:
        """None unless P is indefinite, and projections cost little beside products with it."""
        options, scaled = self.monitor.options, self.workspace.model.scaled
        allowed = options.method == "auto" and options.blocks is None
        if not (allowed and self.workspace.convexity.whole_concavity):
            return None
        if not (
            0 < 2 * len(scaled.A.values) <= len(scaled.P.values) and is_easy_to_project(scaled)
        ):
            return None
        return survey_quadratic(scaled, start.x, self.monitor)

    def _assess(self, x: Vector, y: Vector) -> Point:
        return ScaledAssessor(self.workspace.model, self.workspace.judge).assess(x, y)

    def _finish_walk(
        self, walker: Walker | None, x0: Vector | None = None, work: float = math.inf
    ) -> Minimum | None:
        if walker is None:
            return None
        error = walker.settle(self.workspace.judge.tol, _SETTLING)
        start = Start(walker.x, walker.y, warm=error < NEAR)
        return find_minimum(self.workspace, start, self.monitor, work, x0)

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
        if checked is not None and point.exact:
            self.lowest = Minimum(point, checked)
        else:
            self.lowest = find_minimum(workspace, workspace.start_at(x, point.y), monitor, x0=x)
        return True

    def _explore_by_sweep(self, start: Start, x0: Vector | None) -> None:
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

    def _best(self) -> Candidate:
        assert self.lowest is not None
        point = self.lowest.point
        here = self.workspace.start_at(point.x, point.y)
        return Candidate(here.x, here.y, point.objective * self.workspace.model.cost_scale)

    @property
    def _allowance(self) -> float:
        """Work for a later descent."""
        return 10 * (self.monitor.work + _CHEAP)

    def _improve(self, source: Terrain | Restarts, numbers: range) -> None:
        """Attempts end roughly. Only one that promises a new record is finished."""
        workspace, monitor, work = self.workspace, self.monitor, self._allowance
        ends = run_starts(source.attempt, numbers, self._best, monitor, monitor.options.threads)
        with closing(ends):
            for end in ends:
                near = end and crossover(workspace.model, self._best(), end)
                if near is not None and near.level < self._bar * workspace.model.cost_scale:
                    workspace.forget_best()
                    with monitor.unreported():
                        self._offer(self._finish(source, near, work))
                if monitor.report_due() and self.lowest is not None:
                    monitor.report(self.lowest.point, "starts")

    def _finish(self, source: Terrain | Restarts, near: Candidate, work: float) -> Minimum | None:
        if isinstance(source, Restarts):
            return find_minimum(self.workspace, Start(near.x, near.y, True), self.monitor, work)
        walker = source.walker(near.x, near.y, self.monitor, self._assess)
        return self._finish_walk(walker, None, work)
