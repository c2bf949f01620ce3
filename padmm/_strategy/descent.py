"""One descent to a first-order point, as primal steps that take turns on a shared iterate."""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

from padmm._checks.diagnosis import Solve, diagnose
from padmm._data.point import Point
from padmm._kernels.arrays import RUNNING, SOLVED, STALLED, Vector
from padmm._primal.protocol import PrimalStep, Start
from padmm._primal.workspace import Workspace
from padmm._run.endings import LimitReached, Proven
from padmm._run.monitor import Monitor

Kind = Callable[[Workspace, Monitor], PrimalStep]

_SUSPICIOUS = 3  # stalls, at which auxiliary problems look for a certificate


class Turn(NamedTuple):
    """It lasts for `work`, or until the step stalls."""

    kind: Kind
    work: float = math.inf
    start: Start | None = None  # None: go on, or on a first turn begin at the descent's start


class Arrival(NamedTuple):
    """At a point whose customary residuals pass."""

    point: Point
    rules_out_saddle: bool


class Descent:
    """`step` holds the iterate. `solve_auxiliary` is None where no certificate is wanted."""

    def __init__(
        self,
        workspace: Workspace,
        start: Start,
        monitor: Monitor,
        work: float,
        solve_auxiliary: Solve | None,
    ) -> None:
        self.workspace, self.start, self.monitor = workspace, start, monitor
        self.step: PrimalStep | None = None
        self.stalls, self.nonconvex = 0, workspace.convexity.concavity > 0
        self._steps: dict[Kind, PrimalStep] = {}
        self._began, self._stop = monitor.work, monitor.work + work
        self.solve_auxiliary, self._next_diagnosis = solve_auxiliary, 0.0

    @property
    def spent(self) -> float:
        return self.monitor.work - self._began

    @property
    def left(self) -> float:
        return self._stop - self.monitor.work

    def end_within(self, work: float) -> None:
        self._stop = min(self._stop, self.monitor.work + work)

    def has_run(self, kind: Kind) -> bool:
        return kind in self._steps

    def may_go_on(self, kind: Kind) -> bool:
        return self.left > 0 and not (kind in self._steps and self._steps[kind].hopeless)

    def restart(self, kind: Kind, start: Start) -> None:
        """From now on this is the descent's start, and that step's next turn begins there."""
        self.start = start
        self._steps.pop(kind, None)

    def drop_steps(self) -> None:
        """Once they have done their work, their state would only add to the peak of memory."""
        self.step, self._steps = None, {}
        self.workspace.make_room()

    def here(self) -> Start:
        """The iterate as a warm start."""
        return self.look()[0]

    def look(self) -> tuple[Start, Point]:
        """The same, and measured."""
        x, y = (self.start.x, self.start.y) if self.step is None else (self.step.x, self.step.y)
        kkt = self.workspace.kkt
        point = kkt.keep(kkt.measure_scaled(self.workspace.model, x, y))
        return Start(x, y, True, error=point.error), point

    def run(self, turns: Iterable[Turn]) -> Arrival | None:
        """None if the turns run out. Raises LimitReached and Proven."""
        workspace, convex = self.workspace, self.workspace.convexity.proven
        if self.start.warm and (point := self.look()[1]).error <= workspace.kkt.tol:
            return Arrival(point, convex)
        try:
            for turn in turns:
                if turn.start is not None and turn.start.error <= workspace.kkt.tol:
                    return Arrival(self.look()[1], convex)
                step = self._step_for(turn)
                if (signal := step.run(self.monitor, min(turn.work, self.left))) == SOLVED:
                    return Arrival(step.solution(), convex or step.rules_out_saddle)
                if signal != RUNNING:
                    self.stalls += 1
                    dire = signal != STALLED or step.hopeless or self.stalls == _SUSPICIOUS
                    self.look_for_proof(step.x, step.y, None, thorough=dire)
        except (LimitReached, KeyboardInterrupt):
            if self.step is not None:
                self.step.look()
            raise
        return None

    def sharpen(self, tol: float, work: float) -> Arrival | None:
        """Let the step that has arrived go on to a lower tolerance. A stall now proves nothing."""
        step, stop = self.step, self.monitor.work + work
        assert step is not None
        step.aim_at(tol)
        while not step.hopeless and self.monitor.work < stop:
            if step.run(self.monitor, stop - self.monitor.work) == SOLVED:
                convex = self.workspace.convexity.proven
                return Arrival(step.solution(), convex or step.rules_out_saddle)
        return None

    def _step_for(self, turn: Turn) -> PrimalStep:
        if turn.start is not None or turn.kind not in self._steps:
            step = turn.kind(self.workspace, self.monitor)
            step.start(turn.start or self.start)
            self._steps[turn.kind] = step
        self.step = self._steps[turn.kind]
        return self.step

    def look_for_proof(
        self, x: Vector, weights: Vector, ray: Vector | None, thorough: bool
    ) -> None:
        """Raise Proven if a scaled iterate, or guesses of the two certificates, lead to one."""
        monitor, solve = self.monitor, self.solve_auxiliary
        if solve is None:
            return
        # Auxiliary problems say the same again, unless they may take much more work.
        thorough &= monitor.work >= self._next_diagnosis
        if found := diagnose(self.workspace.model, x, weights, ray, monitor, solve, thorough):
            raise Proven(found.status, found.certificate, found.x)
        if thorough:
            self._next_diagnosis = 3 * monitor.work + 1e8
