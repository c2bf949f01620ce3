"""One walker, which can follow a path from the centre, kick a point, or settle on a minimum."""

import math

from padmm._checks.assessors import Assessor
from padmm._data.point import Point
from padmm._kernels.arrays import DIVERGED, RUNNING, SOLVED, Vector
from padmm._kernels.walk.loop import run_walk
from padmm._kernels.walk.state import AIM, ARRIVED, DECIDE, LOST, SAMPLE, new_walk
from padmm._linalg.products import product
from padmm._primal.walk.polytope import Constraints
from padmm._primal.walk.surface import Surface
from padmm._run.endings import LimitReached
from padmm._run.monitor import Monitor

_STAGES, _LAST_SHARE = 12, 0.02  # of a whole path; its last p over its first
_STAGE_STEPS, _LAST_STEPS = 30, 50
_ROUGH = 1e-3  # the accuracy at which the ends of paths are compared
_FIRST_ACCURACY, _LAST_ACCURACY = 1e-5, 1e-14  # of settling
_BETWEEN_LOOKS = 100  # steps
_FIRST_STRENGTH = 0.1
NEAR = 1e-2  # an error up to which another primal step should go on from a walker's point
_CALL_WORK = 5000.0  # of a call into Python


class ProjectedGradient:
    """A Stepper. Its methods return False if it has lost its way, and raise LimitReached."""

    name = "walk"

    def __init__(
        self,
        constraints: Constraints,
        surface: Surface,
        monitor: Monitor,
        assessor: Assessor | None = None,
    ) -> None:
        """`assessor` is needed if the monitor reports."""
        self._constraints, self._surface = constraints, surface
        self._monitor, self._assessor = monitor, assessor
        self._region = constraints.polytope
        self.walk = new_walk(len(self._region.lb), len(self._region.b))
        self._state = self.walk.state[0]

    @property
    def x(self) -> Vector:
        return self._constraints.without_slacks(self.walk.x)

    @property
    def y(self) -> Vector:
        return self.walk.y * self._constraints.row_scale

    @property
    def level(self) -> float:
        """f, less what the rows' last violation gains it."""
        return float(self._state["best_level"])

    def place(self, x: Vector, y: Vector) -> bool:
        """Stand on a point that is feasible, or nearly."""
        walk, n = self.walk, self._constraints.n
        walk.x[:], walk.y[:] = self._constraints.with_slacks(x), y / self._constraints.row_scale
        walk.Aty[:] = product(self._region.At, walk.y)
        self._monitor.work += self._surface.work
        if (sample := self._surface.evaluate(walk.x[:n])) is not None:
            walk.here[-1], walk.gradient[:n] = sample
        return sample is not None

    def orient(self, centre: Vector, room: float, concavity: float, seed: int) -> None:
        self.walk.centre[:] = self.walk.z[:] = centre
        state = self._state
        state["concavity"], state["length"], state["seed"] = concavity, 0.5 / concavity, seed
        state["strength"], state["least_extent"] = _FIRST_STRENGTH, len(centre) * (0.1 * room) ** 2

    def follow_path(self, displacement: Vector) -> bool:
        """Hold z beside the centre while p falls from where f is convex."""
        state = self._state
        self.walk.z[:] += displacement
        state["prox"], state["fade"] = state["concavity"], _LAST_SHARE ** (1 / (_STAGES - 1))
        state["stage_steps"] = _STAGE_STEPS
        return self._run(_STAGES, _LAST_STEPS, _ROUGH)

    def kick(self, count: int, work: float) -> bool:
        """End on the lowest point that so many kicks find, or as many as `work` pays for."""
        self._state["last_kick"] = work
        return self._run(0, _LAST_STEPS, _ROUGH, count)

    def descend(self, accuracy: float = _ROUGH, steps: int = _LAST_STEPS) -> bool:
        return self._run(0, steps, accuracy)

    def settle(self, tol: float, steps: int) -> float:
        """Descend until the KKT check's error is within tol, and return that error.

        It gives up after the work of so many steps in which every variable moves.
        """
        monitor, region, accuracy = self._monitor, self._region, _FIRST_ACCURACY
        step_work = self._surface.work + 15 * len(region.lb) + 5 * len(region.A.values)
        stop = monitor.work + steps * (step_work + _CALL_WORK)
        while accuracy > _LAST_ACCURACY:
            before = monitor.nit
            if not self.descend(accuracy, _BETWEEN_LOOKS):
                return math.inf
            monitor.work += step_work
            if (error := self._look().error) <= tol or monitor.work >= stop:
                break
            if monitor.nit - before < _BETWEEN_LOOKS:
                accuracy *= 0.01
        return error

    def _run(self, stages: int, last_steps: int, accuracy: float, kicks: int = 0) -> bool:
        state = self._state
        state["stages"], state["last_steps"], state["accuracy"] = stages, last_steps, accuracy
        state["steps"] = state["stage_steps"] if stages else last_steps
        state["phase"], state["kicks"], state["work"] = AIM, kicks, 0.0
        state["anchor_level"] = state["best_level"] = math.inf
        try:
            return self._monitor.run(self) == SOLVED
        except (LimitReached, KeyboardInterrupt):
            if self._assessor is not None:
                self._look()  # the KKT check's best point is what a solve that ends here returns
            raise

    def advance(self, work: float, iterations: int) -> tuple[int, int, float]:
        walk, state, surface = self.walk, self._state, self._surface
        before = float(state["work"])
        done = run_walk(self._region, surface.P, walk, before + work, iterations)
        if (phase := state["phase"]) == SAMPLE:
            n = self._constraints.n
            sample = surface.evaluate(walk.trial[:n]) or (math.nan, math.nan)
            state["trial_value"], walk.trial_gradient[:n] = sample
            state["phase"], state["work"] = DECIDE, state["work"] + surface.work + _CALL_WORK
        signal = SOLVED if phase == ARRIVED else DIVERGED if phase == LOST else RUNNING
        return signal, done, float(state["work"]) - before

    def _look(self) -> Point:
        assert self._assessor is not None
        return self._assessor.kkt.keep(self.observe())

    def observe(self) -> Point:
        assert self._assessor is not None
        return self._assessor.assess(self.x, self.y)
