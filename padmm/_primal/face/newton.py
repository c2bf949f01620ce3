"""Newton's method on a face: solve for the limits that are held, correct that set, and repeat.

Each step minimises K on the face with a tiny p and 1/Γ, centred on the point. So where x or y is
not unique, as with a singular P or dependent rows, it ends near where it began.
"""

import enum
import math

import numpy as np

from padmm._kernels.arrays import Csr, Problem, Vector
from padmm._kernels.face.working_set import (
    evaluate,
    first_crossing,
    guess_sides,
    largest_move,
    load_rounding,
    measure,
    new_working_set,
    revise,
    take_step,
    tidy,
)
from padmm._kernels.problem.exactness import ROUNDING, Active
from padmm._kernels.problem.residuals import Products
from padmm._kernels.problem.units import Units
from padmm._kernels.sparse import transpose
from padmm._linalg.face_system import FaceSystem, PlannedSystem, Solved, ordering_price
from padmm._linalg.kkt import Plan
from padmm._linalg.projected_system import ProjectedSystem
from padmm._run.monitor import Monitor

_REGULAR = 1e-9  # p and 1/Γ at first, against the terms of each equation
_LEAST_REGULAR = 1e-22  # a face that needs less has no solution, and its steps only run off
_TARGET = 3e-16  # of a solve, likewise
_ROUGH = 1e-4  # by products, a face that may still change is solved to this share of its residual
_NEARLY = 1e-11  # a residual that stays below this comes from data that contradict each other
_WIDEST_MARGIN = 1e-7  # a limit counts as crossed beyond the residual, or this
_PATIENCE = 2  # guesses that are no better, after which steps end near their first crossing
_BATCH = 10.0  # such a step goes this many times as far as that crossing
_LAYOUT = 2e5  # work of the Python calls that lay out a system
_TRUST = 3e4  # in the barrier step's sides, which are noise once μ has stopped falling
_DEAREST = 3000  # products with the face's matrix that its factorization may cost


class Outcome(enum.Enum):
    SETTLED = enum.auto()  # no limit is crossed or pulls, and the residual is rounding or near it
    UNSETTLED = enum.auto()  # the guesses ran out, or are too poor
    CURVES_DOWN = enum.auto()  # P is not convex on a face
    TOO_DEAR = enum.auto()


class FaceNewton:
    """It works on the problem as given, with `at` as a buffer.

    The problem's vectors may change in place between runs. The held limits and the factor stay.
    """

    def __init__(self, problem: Problem, units: Units, at: Products) -> None:
        n = len(problem.q)
        self.face, self.at = new_working_set(n + len(problem.row_lb)), at
        self.x, self.y = self.face.point[:n], self.face.point[n:]
        self.shows_convex = False  # by the last factor, on its face
        self.drift: tuple[Vector, Vector] | None = None  # the last step that found no solution
        self._doubtful = np.zeros(len(self.face.side), bool)
        self._system: FaceSystem | None = None
        self.problem, self.units = problem, units
        self._matrices: tuple[Csr, Csr, Csr] | None = None
        self._pass_work = (
            30.0 * len(self.face.side) + len(problem.P.values) + 2 * len(problem.A.values)
        )
        self._regular = _REGULAR
        self._loaded = False  # the system is ready for the face

    def guess(self, x: Vector, y: Vector, sides: Active | None = None) -> None:
        """Begin at a point. Without `sides`, it shows them."""
        self.x[:], self.y[:] = x, y
        self._evaluate(on_face=False)
        self.face.side[:], trust = (0, 1.0) if sides is None else (sides, _TRUST)
        guess_sides(self.problem, self.face, self.at, self.units, self._doubtful, trust)
        self._loaded, self._regular = False, _REGULAR
        self._system = None if self._iterates else self._system  # a smaller support may be cheaper

    def settle(
        self,
        monitor: Monitor,
        work: float,
        guesses: int,
        convex: bool,
        plan: Plan | None = None,
        most_wrong: float = math.inf,
    ) -> Outcome:
        """Try up to `guesses` faces. `convex` is what is believed of P. Raises LimitReached.

        With `most_wrong`, it stops as soon as the wrong limits are more than that, or do not fall.
        """
        problem, face, stop = self.problem, self.face, monitor.work + work
        level = self._measure(monitor)
        fewest, idle, stable, self.drift = math.inf, 0, False, None
        while monitor.nit < monitor.options.max_iter and monitor.work < stop:
            if not self._is_ready():
                if (guesses := guesses - 1) < 0:
                    return Outcome.UNSETTLED
                if (ending := self._prepare(monitor, stop, convex, plan)) is not None:
                    return ending
            solved, before = self._step(monitor, stop, stable), level
            level = self._measure(monitor)
            if level == math.inf or solved.error == math.inf:
                return Outcome.UNSETTLED
            margin = min(level, _WIDEST_MARGIN)
            wrong, first = first_crossing(problem, face, margin)
            if self._iterates and solved.error > max(_ROUGH * solved.before, _NEARLY):
                return Outcome.TOO_DEAR
            if wrong > most_wrong or (wrong >= fewest and most_wrong < math.inf):
                return Outcome.UNSETTLED
            if wrong:
                # With no solution on the face, the step runs off along a ray of x or of y.
                ran_off = solved.error > max(1e-3 * solved.before, _NEARLY)
                fewest, idle = min(fewest, wrong), idle + (wrong >= fewest)
                share = min(_BATCH * first, 1.0) if ran_off or idle >= _PATIENCE else 1.0
                revise(problem, face, margin, share)
                level = self._measure(monitor)
            elif level <= ROUNDING / 2:
                return self._tidy(monitor)
            elif level > 0.1 * before:
                self.drift = face.step[: len(self.x)].copy(), face.step[len(self.x) :].copy()
                if level > before and stable:  # the step was noise
                    revise(problem, face, margin, 0.0)
                    level = self._measure(monitor)
                if level < _NEARLY and (self._regular != _REGULAR or self._iterates or not guesses):
                    return self._tidy(monitor)
                spoilt = solved.rounding > 0.1 * solved.error or level < _NEARLY
                self._regular, self._loaded = self._regular * (100.0 if spoilt else 1e-3), False
                if self._regular < _LEAST_REGULAR:
                    return Outcome.UNSETTLED
            stable = not wrong
        return Outcome.TOO_DEAR

    def _tidy(self, monitor: Monitor) -> Outcome:
        if tidy(self.problem, self.face):
            self._measure(monitor)
        return Outcome.SETTLED

    def refine(self, monitor: Monitor) -> None:
        """One more step on the settled face, which takes even rounding for a residual."""
        face, system = self.face, self._system
        if system is not None and not self._iterates:
            self._measure(monitor, 0.0)
            system.solve(face.residual, face.weight, _TARGET**2, face.step, monitor, 0.0)
            take_step(face)
            tidy(self.problem, face)
            self._measure(monitor)

    def doubt(self, monitor: Monitor) -> float:
        """How far the rounding of the equations' terms could move a variable on which P acts."""
        face, system, units = self.face, self._system, self.units
        if system is None or self._iterates or not self._is_ready() or not units.usual_curvature:
            return 0.0
        load_rounding(face, _TARGET)
        system.solve(face.residual, face.weight, 0.0, face.step, monitor, 0.0)
        move, share = largest_move(face, units, 1.0)
        if share > _TARGET / (100 * self._regular):
            # p hides how flat P is. If refinement cannot take it out again, P is as good as flat.
            solved = system.solve(
                face.residual, face.weight, _TARGET / 100, face.step, monitor, 0.0
            )
            is_flat = solved.error > 0.03 * solved.before
            move, _ = largest_move(face, units, self._regular / _TARGET if is_flat else 1.0)
        return move

    @property
    def _iterates(self) -> bool:
        return self._system is not None and self._system.analysis is None

    def _measure(self, monitor: Monitor, noise: float = _TARGET) -> float:
        monitor.check_clock()
        monitor.work += self._pass_work
        self._evaluate()
        return measure(self.problem, self.face, self.at, self.units, noise)

    def _evaluate(self, on_face: bool = True) -> None:
        if evaluate(self.problem, self.face, self.at, on_face):
            self._loaded = False

    def _is_ready(self) -> bool:
        return self._loaded and self._system is not None and self._system.keeps_factor

    def _prepare(
        self, monitor: Monitor, stop: float, convex: bool, plan: Plan | None
    ) -> Outcome | None:
        live, system, self._loaded = self.face.live, self._system, False
        if system is None or not system.serves(live):
            system = self._system = self._new_system(plan, stop - monitor.work)
            monitor.check_clock()
        if not isinstance(system, PlannedSystem):
            system.matrices = self._all_matrices()
        system.load(live, self.face.scale, self._regular)
        monitor.work += self._pass_work
        left, entries = stop - monitor.work, len(system.matrix.values)
        self.shows_convex = False
        if system.order(monitor, min(0.4 * left, 1e8 + _DEAREST * entries), left / 2):
            assert system.analysis is not None
            if system.analysis.work > stop - monitor.work:
                return Outcome.TOO_DEAR
            self.shows_convex = system.factorize(monitor, convex) == 0
            if not (convex or self.shows_convex):
                return Outcome.CURVES_DOWN
        self._loaded = True
        return None

    def _all_matrices(self) -> tuple[Csr, Csr, Csr]:
        P, A = self.problem.P, self.problem.A
        self._matrices = self._matrices or (P, A, transpose(A, len(self.x)))
        return self._matrices

    def _new_system(self, plan: Plan | None, work: float) -> FaceSystem:
        """The whole matrix's ordering serves, unless the face's own would soon pay for itself."""
        support = self.face.live | self._doubtful
        if plan is not None:
            share = np.count_nonzero(support) / len(support)
            own = ordering_price(len(plan.matrix.values)) * share + _LAYOUT
            if plan.analysis.work < min(work / 2, own if share < 0.8 else math.inf):
                return PlannedSystem(plan)
        self._doubtful |= support
        return ProjectedSystem(self._all_matrices(), support)

    def _step(self, monitor: Monitor, stop: float, stable: bool) -> Solved:
        face, target, work = self.face, _TARGET, stop - monitor.work
        assert self._system is not None
        if self._iterates and not stable:
            size = float(np.linalg.norm(face.residual * face.weight))
            if (rough := 0.5 * _ROUGH * size) > target:  # with its share of the digits' work
                target, work = rough, work * math.log(rough / size) / math.log(target / size)
        solved = self._system.solve(face.residual, face.weight, target, face.step, monitor, work)
        take_step(face)
        monitor.nit += 1
        return solved
