"""The search for a low local minimum: which starts are tried, and which answer is kept."""

import math

import numpy as np

from padmm._checks.assessors import ScaledAssessor
from padmm._data.point import Point
from padmm._kernels.arrays import Vector
from padmm._linalg.products import row_lengths
from padmm._primal.paths import STEPS, Candidate, Paths, frame_box
from padmm._primal.protocol import Start
from padmm._primal.walk.curvature import convexity_along_equations
from padmm._primal.walk.polytope import is_easy_to_project
from padmm._primal.walk.step import NEAR, ProjectedGradient
from padmm._primal.workspace import Workspace, is_large
from padmm._run.monitor import Monitor
from padmm._strategy.local_minimum import Minimum, find_minimum
from padmm._strategy.multistart import flight_length, flights, run_starts
from padmm._strategy.termination import TRIFLE
from padmm._strategy.terrain import Terrain, survey_quadratic

_TINY = 500  # work of a pass, up to which the sweep costs less than a survey
_SMALL = 1e4  # work of a pass, up to which a flight is thrown in
_BRIEF = 150  # passes in which the sweep may finish a warm start, and spare the survey
_OVERLAP = 2.5  # equations for each variable; with more the sweep is quicker, and ends lower
_UNSEEN = 1e-3  # the concavity of a P in which Lanczos's method finds none
_SETTLING = 500  # whole steps of the walk, before the other primal steps take over


class Multistart:
    """`lowest` is the lowest local minimum so far, and stays valid if a limit ends the search."""

    def __init__(
        self, workspace: Workspace, monitor: Monitor, explores: bool, lowest: Minimum | None = None
    ) -> None:
        self.workspace, self.monitor = workspace, monitor
        self.explores, self.lowest = explores, lowest
        self._terrain: Terrain | None = None
        self._paths: Paths | None = None

    def run(self, x0: Vector | None, y0: Vector | None) -> None:
        """Raises LimitReached and Proven."""
        if is_large(self.workspace.problem):
            self.workspace.set_up(self.monitor)
        self._run(x0, y0)

    def _run(self, x0: Vector | None, y0: Vector | None) -> None:
        workspace, monitor, options = self.workspace, self.monitor, self.monitor.options
        workspace.forget_best()
        # A warm solve is too short to pay for a look along the equations.
        brief = y0 is not None and not self.explores and options.starts == 1
        convexity = workspace.convexity if brief else convexity_along_equations(workspace, monitor)
        with workspace.assuming(convexity):
            self._search(workspace.start_at(x0, y0), x0, self.explores and convexity.concavity > 0)

    def _search(self, start: Start, x0: Vector | None, gradual: bool) -> None:
        workspace, monitor, starts = self.workspace, self.monitor, self.monitor.options.starts
        walks, terrain = self._suits_the_walk(), None
        if walks and self.lowest is None and workspace.pass_work > _TINY:
            if start.warm and not gradual:
                self.lowest = find_minimum(
                    workspace, start, monitor, _BRIEF * workspace.pass_work, x0
                )
            if self.lowest is None:
                if (terrain := self._survey(start)) is not None:
                    self.lowest = self._walk(terrain, start, x0, gradual)
                walks = self.lowest is not None
        if self.lowest is None:
            origin = Start(start.x, start.y, gradual=True) if gradual else start
            self.lowest = find_minimum(workspace, origin, monitor, x0=x0)
        if self.lowest is None or workspace.convexity.proven:
            return
        # Start 0 follows the path unasked: kicks after the walk, and after a cheap sweep a flight.
        is_cheap = workspace.pass_work < _SMALL and monitor.work < TRIFLE
        is_cheap &= monitor.options.automatic
        if (first := 0 if gradual and ((terrain and walks) or is_cheap) else 1) < starts:
            if walks and terrain is None and first:
                terrain = self._survey(start)
            self._improve(terrain if walks else None, start, first)

    def _suits_the_walk(self) -> bool:
        """Whether P is indefinite, and projections cost little beside products with it."""
        options, given = self.monitor.options, self.workspace.problem
        return (
            options.method == "auto"
            and options.blocks is None
            and self.workspace.convexity.whole_concavity > 0
            and 0 < 2 * len(given.A.values) <= len(given.P.values)
            and is_easy_to_project(given)
            and row_lengths(given.A) @ (given.row_lb == given.row_ub) <= _OVERLAP * len(given.q)
        )

    def _survey(self, start: Start) -> Terrain | None:
        return survey_quadratic(self.workspace.model.scaled, start.x, self.monitor)

    def _walk(
        self, terrain: Terrain, start: Start, x0: Vector | None, gradual: bool
    ) -> Minimum | None:
        """From the end of the path, or downhill from x0 if that is lower."""
        walkers = [terrain.first_path(self.monitor, self._assessor)] if gradual else []
        if x0 is not None or not gradual:
            walkers.append(terrain.downhill(start.x, self.monitor, self._assessor))
        lowest = min(filter(None, walkers), key=lambda walker: walker.level, default=None)
        return self._finish_walk(lowest, x0)

    @property
    def _assessor(self) -> ScaledAssessor:
        return ScaledAssessor(self.workspace.model, self.workspace.kkt)

    def _finish_walk(
        self, walker: ProjectedGradient | None, x0: Vector | None = None, work: float = math.inf
    ) -> Minimum | None:
        if walker is None:
            return None
        error = walker.settle(self.workspace.kkt.tol, _SETTLING)
        start = Start(walker.x, walker.y, warm=error < NEAR)
        return find_minimum(self.workspace, start, self.monitor, work, x0)

    @property
    def _bar(self) -> float:
        """Within the tolerance two minima tie, and rounding must not choose between them."""
        assert self.lowest is not None
        return (lowest := self.lowest.point.objective) - self.monitor.options.tol * abs(lowest)

    def _keep(self, found: Minimum | None) -> None:
        if found is not None and found.point.objective < self._bar:
            self.lowest = found

    def _improve(self, terrain: Terrain | None, start: Start, first: int) -> None:
        """By kicks and flights on a terrain, and else by flights alone."""
        monitor, scaled, options = self.monitor, self.workspace.model.scaled, self.monitor.options
        self._allowance = 10 * (monitor.work + TRIFLE)  # for a later descent
        if terrain is not None:
            self._terrain, self._paths = terrain, terrain.paths
            run_starts(
                self, terrain.attempt, range(first, options.starts), monitor, options.threads
            )
            return
        curvature = np.ones(len(start.x)) if len(start.y) else self.workspace.convexity.diagonal
        if (frame := frame_box(scaled, start.x, curvature, monitor, _UNSEEN)) is not None:
            self._paths = Paths(scaled, frame)
            run_starts(self, self._fly, flights(first, options.starts), monitor, options.threads)

    def _fly(
        self, number: int, best: Candidate, rng: np.random.Generator, monitor: Monitor
    ) -> Candidate | None:
        assert self._paths is not None
        return self._paths.fly(STEPS * flight_length(number), int(rng.integers(2**62)), monitor)

    def best(self) -> Candidate:
        assert self.lowest is not None
        point = self.lowest.point
        here = self.workspace.start_at(point.x, point.y)
        return Candidate(here.x, here.y, point.objective * self.workspace.model.cost_scale)

    def offer(self, near: Candidate) -> Point:
        assert self._paths is not None and self.lowest is not None
        workspace, monitor, work = self.workspace, self.monitor, self._allowance
        x, y, level = self._paths.cross(self.best(), near)
        if level < self._bar * workspace.model.cost_scale:
            workspace.forget_best()
            if self._terrain is None:
                self._keep(find_minimum(workspace, Start(x, y, True), monitor, work))
            else:
                walker = self._terrain.walker(x, y, monitor, self._assessor)
                self._keep(self._finish_walk(walker, None, work))
        return self.lowest.point
