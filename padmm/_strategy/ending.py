"""From a point that passes the customary test to an answer: the exact finish, and the second test.

See "What `solved` promises" in docs/guide/statuses.md.
"""

import math
from collections.abc import Callable, Iterable
from contextlib import suppress

from padmm._checks.own_units import add_to_figures, note_blur, resolution_at
from padmm._data.result import Status
from padmm._kernels.arrays import SOLVED
from padmm._kernels.problem.judge import Point, note_doubt
from padmm._kernels.problem.resolution import Resolution
from padmm._primal.barrier import Barrier
from padmm._primal.face.newton import Outcome
from padmm._primal.face.step import FEW_GUESSES, FaceStep, mark_limits
from padmm._primal.workspace import Workspace
from padmm._run.endings import LimitReached, Proven
from padmm._run.monitor import Monitor
from padmm._strategy.descent import Arrival, Descent, Turn
from padmm._strategy.recentring import Recentred

_SHARE, _SMALL = 0.25, 4e6  # the finish may cost this share of the work so far, and this besides
_SHARPER = 1e-3  # the factor on the tolerance, where more barrier iterations are to show the face
_FAR_OFF = 1e3  # times the tolerance; beyond it the steps' own sense of size misleads them
_ROUNDS = 5
_AT_ROUNDING = 1e-12  # a customary error that leaves the steps nothing to gain


class Ending:
    """`strategy` gives the turns of any further descent."""

    def __init__(self, descent: Descent, strategy: Callable[[Descent], Iterable[Turn]]) -> None:
        self._descent, self._strategy = descent, strategy
        self._workspace, self._monitor = descent.workspace, descent.monitor
        self._tol = self._workspace.judge.tol
        # The best answer so far, and its error by the second test.
        self._answer: tuple[Point, Resolution | None, Arrival] | None = None
        self._error, self._too_dear = math.inf, False

    def run(self, arrival: Arrival | None) -> Arrival | None:
        """Leaves the answer as the judge's latest point. Raises LimitReached."""
        try:
            self._improve(arrival or self._rescue())
        except LimitReached as limit:
            if self._error > self._tol or limit.status is Status.STOPPED:
                self._give_up()
                raise
        if self._answer is None:
            return None
        (point, seen, arrival), workspace = self._answer, self._workspace
        if seen is not None:
            if self._error <= self._tol:
                point = _with_limits_marked(point, seen, workspace, self._monitor)
                note_blur(point, seen, workspace.units, self._tol)
            elif self._error < math.sqrt(self._tol) or point.error < _AT_ROUNDING:
                note_doubt(point, self._error**0.5 * seen.length / workspace.units.one, 0.0)
            else:
                self._give_up()
                return None
        workspace.judge.latest.overwrite(point)
        return arrival

    def _improve(self, arrival: Arrival | None) -> None:
        descent = self._descent
        if arrival is not None and isinstance(descent.step, Barrier):
            arrival = self._leave_barrier(descent.step, arrival)
        for _ in range(_ROUNDS):
            if arrival is None:
                return
            point, seen = self._offer(arrival)
            if seen is None or (isinstance(descent.step, FaceStep) and self._error <= self._tol):
                return
            if self._finish(point, arrival) or self._error <= self._tol:
                return
            arrival = None
            if seen.error < _FAR_OFF * self._tol and descent.step is not None:
                factor = 0.03 if isinstance(descent.step, Barrier) else 0.5
                tol = max(factor * point.error * self._tol / seen.error, 1e-15)
                arrival = descent.sharpen(tol, 3 * descent.spent + _SMALL)
            arrival = arrival or self._recentre(point)

    def _leave_barrier(self, barrier: Barrier, arrival: Arrival) -> Arrival | None:
        """A quick try at the finish, or else further iterations. None once there is an answer."""
        workspace, latest = self._workspace, self._workspace.judge.latest
        if latest.exact or not self._may_finish():
            return arrival
        x, y = latest.x.copy(), latest.y.copy()
        try:
            if not barrier.is_far_from_face and self._finish(latest, arrival, quick=True):
                return None
        except LimitReached:
            workspace.measure(x, y)
            self._offer(arrival)
            raise
        workspace.measure(x, y)
        self._offer(arrival)
        if sharper := self._descent.sharpen(_SHARPER * self._tol, 8 * workspace.pricing.price):
            return sharper
        workspace.measure(x, y)
        return arrival

    def _rescue(self) -> Arrival | None:
        """Every step has stalled. In the problem's own units one may not."""
        best = self._workspace.judge.best.copy()
        return self._recentre(best) if self._descent.left > 0 and best.error < 1e-2 else None

    def _offer(self, arrival: Arrival) -> tuple[Point, Resolution | None]:
        """The judge's latest point, and its residuals by the second test unless it is exact."""
        point = self._workspace.judge.latest
        point = point if point.exact else point.copy()  # nothing follows an exact point
        is_certain = point.exact and not point.doubt
        seen = None if is_certain else _resolution(self._workspace, self._monitor)
        if seen is not None and point.doubt < self._tol * seen.length / self._workspace.units.one:
            point.figures["doubt"] = 0.0  # x is large, but so are the distances that matter
        seen = None if point.exact else seen
        error = seen.error if seen is not None and self._workspace.needs_both_tests else 0.0
        if error <= self._error:
            self._answer, self._error = (point, seen, arrival), error
        return point, seen

    def _may_finish(self) -> bool:
        wanted = self._monitor.options.polish is not False and not self._too_dear
        return wanted and self._workspace.has_room_for_more()

    def _finish(self, point: Point, arrival: Arrival, quick: bool = False) -> bool:
        """Whether the face step leads from the point to an answer."""
        workspace, monitor, polish = self._workspace, self._monitor, self._monitor.options.polish
        if not self._may_finish():
            return False
        descent, step = self._descent, FaceStep(workspace, monitor)
        after_barrier = isinstance(descent.step, Barrier)
        # It may cost more where it can spare a further descent, or the check for a saddle.
        needed = not quick and self._error > self._tol * (1.0 if after_barrier else _FAR_OFF)
        share = 1.0 if needed else _SHARE if arrival.rules_out_saddle else 3 * _SHARE
        work = share * descent.spent + _SMALL
        sides = descent.step.sides() if isinstance(descent.step, Barrier) else None
        if after_barrier:
            work = max(work, 6 * workspace.pricing.price)
            step.guesses = step.guesses if needed or polish else FEW_GUESSES
        step.begin_at(point, sides, quick and not polish)
        if step.run(monitor, math.inf if polish else work) != SOLVED:
            self._too_dear = step.outcome is Outcome.TOO_DEAR and not (needed or after_barrier)
            return False
        self._offer(Arrival(arrival.rules_out_saddle or step.rules_out_saddle))
        return self._error <= self._tol

    def _recentre(self, point: Point) -> Arrival | None:
        workspace, monitor, descent = self._workspace, self._monitor, self._descent
        if not workspace.has_room_for_more():
            return None
        workspace.measure(point.x, point.y)
        moved = Recentred(workspace, seen := _resolution(self._workspace, self._monitor))
        inner = Workspace(moved.problem, moved.tol, workspace.threads)
        # The start of a nonconvex problem marks its basin. Any other helps only if it is near.
        start = inner.start_at(None, moved.y)._replace(warm=descent.nonconvex or seen.error < 1e-2)
        work = (10 if seen.error > _FAR_OFF * self._tol else 2) * descent.spent + 1e8
        again = Descent(inner, start, monitor, work, descent.solve_auxiliary)
        arrival = None
        # Rows that contradict each other within the tolerance can be infeasible in the copy.
        with monitor.unreported(), suppress(Proven):
            arrival = again.run(self._strategy(again))
        descent.step, end = None, inner.judge.best if arrival is None else inner.judge.latest
        if not end.error < math.inf or workspace.measure(*moved.back(end)).error > self._tol:
            return None
        return arrival or Arrival(workspace.convexity.proven)

    def _give_up(self) -> None:
        """The best point reports the test that it fails."""
        if self._answer is not None and (seen := self._answer[1]) is not None:
            add_to_figures(self._answer[0], seen)
            self._workspace.judge.best.overwrite(self._answer[0])


def accepted(workspace: Workspace, monitor: Monitor) -> Point | None:
    """The judge's latest point as an answer, if it passes both tests as it is."""
    point, tol = workspace.judge.latest, workspace.judge.tol
    if point.exact:
        return point
    if point.error > tol or (seen := _resolution(workspace, monitor)).error > tol:
        return None
    return _with_limits_marked(point.copy(), seen, workspace, monitor)


def _resolution(workspace: Workspace, monitor: Monitor) -> Resolution:
    monitor.work += 2 * workspace.pass_work
    return resolution_at(workspace.problem, workspace.judge, workspace.units)


def _with_limits_marked(
    point: Point, seen: Resolution, workspace: Workspace, monitor: Monitor
) -> Point:
    """The variables that rest on a bound are put on it, if the point then still passes."""
    (x, rows), tol = mark_limits(workspace, point), workspace.judge.tol
    if (x != point.x).any():
        moved = workspace.measure(x, point.y)
        if moved.error <= tol and (again := _resolution(workspace, monitor)).error <= tol:
            point, seen = moved.copy(), again
    active_rows = point.active[len(x) :]
    active_rows += rows * (active_rows == 0)
    add_to_figures(point, seen)
    return point
