"""The search by walks: a path from a feasible centre, and then kicks.

See docs/internals/search.md.
"""

import math
from functools import cached_property

import numpy as np

from padmm._checks.assessors import Assessor
from padmm._data.memory import fits
from padmm._data.operators import Product
from padmm._kernels.arrays import Csr, Problem, Vector
from padmm._linalg.products import inner_product
from padmm._primal.paths import STEPS, Candidate, Frame, Paths, middle_of
from padmm._primal.walk.curvature import CurvatureProbe
from padmm._primal.walk.polytope import Constraints, Projector
from padmm._primal.walk.step import ProjectedGradient
from padmm._primal.walk.stretch import find_stretch
from padmm._primal.walk.surface import Surface, quadratic_surface
from padmm._run.monitor import Monitor
from padmm._strategy.multistart import flight_length

_TIE_BREAK = 0.05  # how far the first path's z lies off the centre, over the room there
_PROBE = 1e-3  # the same, for the points whose gradients give a function's curvature
_LANCZOS_STEPS = 10
_MOST_KICKS, _KICKS_WORK = 100, 1.5e8  # in one start
_CHEAP = 2e7  # kicks that nobody asked for may take this much work, and twice the path's


class Terrain:
    """What all walks on one problem share. After `first_path`, threads only read it.

    Methods raise LimitReached, and return None where a projection fails or f is not finite.
    """

    def __init__(
        self, problem: Problem, surface: Surface, seed: int, stretch: Vector | None = None
    ) -> None:
        """The surface is a function of x / stretch."""
        self._problem, self._surface, self._seed = problem, surface, seed
        self._constraints, self._no_y = Constraints(problem, stretch), np.zeros(len(problem.row_lb))
        self.nonconvex, self._first_kicks_work = False, _KICKS_WORK

    def survey(self, x0: Vector, monitor: Monitor) -> bool:
        """Find the centre, and f's curvature there along the equations. False if that fails."""
        problem, constraints = self._problem, self._constraints
        middle, half_width = middle_of(problem, x0, np.ones(len(x0)))
        if (centre := self._feasible(middle, monitor)) is None:
            return False
        self._centre, self._x = centre, constraints.without_slacks(centre)
        room = np.minimum(self._x - problem.lb, problem.ub - self._x)
        self._room = _typical_size(room.clip(1e-3 * half_width, half_width) / constraints.stretch)
        if (times := self._surface.times or self._differences()) is None:
            return False
        self._times, project = times, Projector(constraints.directions(), monitor)
        lowest, highest = CurvatureProbe(constraints, times, project).extremes(_LANCZOS_STEPS)
        self.nonconvex, self._concavity = lowest < 0, -lowest or highest
        return 0 < self._concavity < math.inf and not project.failed

    def _feasible(self, x: Vector, monitor: Monitor) -> Vector | None:
        project = Projector(self._constraints.polytope, monitor)
        nearest = project(self._constraints.with_slacks(x))
        return None if project.failed else nearest

    def _differences(self) -> Product | None:
        """The product with f's Hessian at the centre, from gradients within the bounds."""
        evaluate, problem = self._surface.evaluate, self._problem
        if not self._room or (base := evaluate(self._x)) is None:
            return None

        def times(v: Vector) -> Vector:
            distance = _PROBE * self._room
            near = evaluate((self._x + distance * v).clip(problem.lb, problem.ub))
            return 0 * v if near is None else (near[1] - base[1]) / distance

        return times

    def walker(
        self,
        x: Vector,
        y: Vector,
        monitor: Monitor,
        assessor: Assessor | None = None,
        seed: int = 0,
    ) -> ProjectedGradient | None:
        """One that stands on a point which is feasible, or nearly."""
        walker = ProjectedGradient(self._constraints, self._surface, monitor, assessor)
        walker.orient(self._centre, self._room, self._concavity, seed)
        return walker if walker.place(x, y) else None

    def downhill(
        self, x0: Vector, monitor: Monitor, assessor: Assessor | None, seed: int = 0
    ) -> ProjectedGradient | None:
        """A walker that has gone straight down from the feasible point nearest to x0."""
        if (x := self._feasible(x0, monitor)) is None:
            return None
        walker = self.walker(
            self._constraints.without_slacks(x), self._no_y, monitor, assessor, seed
        )
        return walker if walker is not None and walker.descend() else None

    def first_path(
        self, monitor: Monitor, assessor: Assessor | None = None
    ) -> ProjectedGradient | None:
        """A walker at the end of the path from the centre."""
        rng, began = np.random.default_rng(self._seed), monitor.work
        walker = self._path(_TIE_BREAK * self._room, rng, monitor, assessor)
        self._first_kicks_work = min(_CHEAP + 2 * (monitor.work - began), _KICKS_WORK)
        return walker

    def _path(
        self, spread: float, rng: np.random.Generator, monitor: Monitor, assessor: Assessor | None
    ) -> ProjectedGradient | None:
        walker = self.walker(self._x, self._no_y, monitor, assessor, int(rng.integers(2**62)))
        displacement = spread * rng.uniform(-1, 1, len(self._centre))
        return walker if walker is not None and walker.follow_path(displacement) else None

    @cached_property
    def paths(self) -> Paths:
        stretch, surface = self._constraints.stretch, self._surface

        def evaluate(x: Vector) -> tuple[float, Vector] | None:
            sample = surface.evaluate(x / stretch)
            return sample and (sample[0], sample[1] / stretch)

        lowest, highest = CurvatureProbe(self._constraints, self._times, np.copy).extremes(4)
        steepest = max(1.0, -lowest / self._concavity, highest / self._concavity)
        frame = Frame(self._x, self._room * stretch, self._concavity * self._room**2, steepest)
        return Paths(self._problem, frame, None if surface.P.width else evaluate)

    def attempt(
        self, number: int, best: Candidate, rng: np.random.Generator, monitor: Monitor
    ) -> Candidate | None:
        """Kicks: from the end of a new path, of a flight if one is due, or from the best point."""
        if number % 2:
            distance = _typical_size((best.x - self._x) / self._constraints.stretch)
            walker = self._path(rng.random() * distance, rng, monitor, None)
        elif (length := flight_length(number - 1)) > 1:  # the path beats a shorter flight
            end = self.paths.fly(length * STEPS, int(rng.integers(2**62)), monitor)
            walker = end and self.downhill(end.x, monitor, None, int(rng.integers(2**62)))
        else:
            walker = self.walker(best.x, best.y, monitor, None, int(rng.integers(2**62)))
        kicks = min(_MOST_KICKS, 8 + len(best.x) // 2)
        if walker is None or not walker.kick(
            kicks, _KICKS_WORK if number else self._first_kicks_work
        ):
            return None
        return Candidate(walker.x, walker.y, walker.level)


def survey_quadratic(problem: Problem, x0: Vector, monitor: Monitor) -> Terrain | None:
    """None if the survey fails, or the memory is short. A must have entries."""
    entries = sum(len(M.values) for M in (problem.P, problem.A) if isinstance(M, Csr))
    if not fits(400 * len(problem.q) + 32 * entries):
        return None
    stretch = find_stretch(problem, monitor)
    terrain = Terrain(problem, quadratic_surface(problem, stretch), monitor.options.seed, stretch)
    return terrain if terrain.survey(x0, monitor) else None


def _typical_size(v: Vector) -> float:
    return math.sqrt(inner_product(v, v) / len(v))
