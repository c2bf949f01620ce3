"""From a point whose customary residuals pass to an answer.

See "What `solved` promises" in docs/guide/statuses.md.
"""

import contextlib
import math
from collections.abc import Callable, Iterable

from padmm._data.point import Point
from padmm._data.result import Status
from padmm._kernels.arrays import SOLVED, Vector
from padmm._primal.barrier import Barrier
from padmm._primal.face.newton import Outcome
from padmm._primal.face.step import FEW_GUESSES, FaceStep, mark_limits
from padmm._primal.protocol import Start
from padmm._primal.workspace import Workspace
from padmm._run.endings import LimitReached, Proven
from padmm._strategy.descent import Arrival, Descent, Turn
from padmm._strategy.recentring import Recentred, boxed_near_data

TRIFLE = 4e6  # work that is never worth saving
# The polish may cost this share of the work so far, or so many iterations of the barrier step.
_SHARE, POLISH_ITERATIONS = 0.25, 6
_SHARPER = 1e-3  # the factor on the tolerance, where more barrier iterations are to show the face
_FAR_OFF = 1e3  # times the tolerance; beyond it the steps' own sense of size misleads them
_ROUNDS = 5


class Termination:
    """`strategy` gives the turns of any further descent."""

    def __init__(self, descent: Descent, strategy: Callable[[Descent], Iterable[Turn]]) -> None:
        self._descent, self._strategy = descent, strategy
        self._workspace, self._monitor = descent.workspace, descent.monitor
        self._kkt = descent.workspace.kkt
        self._answer: Arrival | None = None  # the best so far
        self._drift: tuple[Vector, Vector] | None = None  # of x and y, where they found no rest
        self._too_dear = False

    def run(self, arrival: Arrival | None) -> Arrival | None:
        """Raises LimitReached and Proven."""
        try:
            self._improve(arrival or self._rescue())
            self._question()
        except LimitReached as limit:
            accepted = self._passes and not self._point.remote
            if not accepted or limit.status is Status.STOPPED:
                raise
        if self._answer is None:
            return None
        if self._passes:
            return self._answer._replace(point=with_limits_marked(self._point, self._workspace))
        return self._limited_by_rounding(self._answer)

    @property
    def _point(self) -> Point:
        assert self._answer is not None
        return self._answer.point

    @property
    def _passes(self) -> bool:
        return self._answer is not None and self._kkt.passes(self._point)

    def _offer(self, arrival: Arrival | None) -> None:
        rank, kkt = self._kkt.rank, self._kkt
        if arrival and self._answer and (arrival.point.remote or self._point.remote):
            self._note_drift(arrival.point, self._point)
        if arrival and rank(kkt.keep(arrival.point)) <= rank(self._answer and self._point):
            self._answer = arrival

    def _note_drift(self, *points: Point) -> None:
        """Two points far apart on a ray differ by the ray alone."""
        near, far = sorted(points, key=lambda point: abs(point.x).max())
        if abs(far.x).max() > 2 * abs(near.x).max():
            self._drift = far.x - near.x, far.y - near.y

    def _improve(self, arrival: Arrival | None) -> None:
        """By the polish, and by further descents until the whole test is passed."""
        descent, tol = self._descent, self._kkt.tol
        self._offer(arrival)
        if arrival is not None and isinstance(descent.step, Barrier):
            arrival = self._leave_barrier(descent.step, arrival)
        for _ in range(_ROUNDS):
            if arrival is None:
                return
            self._offer(arrival)
            point = arrival.point
            if point.exact or (isinstance(descent.step, FaceStep) and self._passes):
                return
            if self._polish(arrival) or self._passes:
                return
            if self._drift is not None:
                self._look_for_proof(thorough=False)
            arrival = None
            if point.whole_error < _FAR_OFF * tol and descent.step is not None:
                factor = 0.03 if isinstance(descent.step, Barrier) else 0.5
                sharper = max(factor * point.error * tol / point.whole_error, 1e-15)
                arrival = descent.sharpen(sharper, 3 * descent.spent + TRIFLE)
            arrival = arrival or self._recentre(point)

    def _question(self) -> None:
        """A stall, a face with no solution, a violation that stays and a remote point can each
        hide a ray or a contradiction. A twin of a remote point near the data rules those out."""
        if self._answer is None or (self._point.exact and not self._point.remote):
            return
        if self._drift is None and self._point.primal > _SHARPER * self._kkt.tol:
            self._drift = 0 * self._point.x, 0 * self._point.y  # the violation is the only guess
        if self._drift is not None:
            self._look_for_proof(thorough=False)
        if self._point.remote and self._descent.solve_auxiliary is not None:
            self._offer(self._nearer(self._point))
        if self._point.remote or not self._passes:
            self._look_for_proof(thorough=True)

    def _look_for_proof(self, thorough: bool) -> None:
        point = self._point if self._answer else self._kkt.best
        assert point is not None
        here = self._workspace.start_at(point.x, point.y)
        lead = here if self._drift is None else self._workspace.start_at(*self._drift)
        self._descent.look_for_proof(here.x, lead.y, lead.x, thorough)
        self._drift = None

    def _limited_by_rounding(self, stalled: Arrival) -> Arrival | None:
        """No step can do better. Near enough, that is the answer, with its uncertainty."""
        point, own = stalled.point, stalled.point.own
        if own is None or point.remote or own.error > math.sqrt(self._kkt.tol):
            return None
        doubt = math.sqrt(own.error) * own.length / self._kkt.units.one
        return stalled._replace(point=point._replace(doubt=max(doubt, point.doubt)))

    def _leave_barrier(self, barrier: Barrier, arrival: Arrival) -> Arrival | None:
        """A quick try at the finish, or else further iterations. None once there is an answer."""
        if arrival.point.exact or not self._may_polish():
            return arrival
        if not barrier.is_far_from_face and self._polish(arrival, quick=True):
            return None
        work = 8 * self._workspace.pricing.price
        return self._descent.sharpen(_SHARPER * self._kkt.tol, work) or arrival

    def _rescue(self) -> Arrival | None:
        """Every step has stalled. In the problem's own units one may not."""
        best = self._kkt.best
        is_near = best is not None and best.error < 1e-2
        return self._recentre(best) if best and is_near and self._descent.left > 0 else None

    def _may_polish(self) -> bool:
        wanted = self._monitor.options.polish is not False and not self._too_dear
        return wanted and self._workspace.has_room_for_more()

    def _polish(self, arrival: Arrival, quick: bool = False) -> bool:
        """Whether the face step leads from the point to one that passes."""
        workspace, monitor, polish = self._workspace, self._monitor, self._monitor.options.polish
        if not self._may_polish():
            return False
        descent, step = self._descent, FaceStep(workspace, monitor)
        after_barrier = isinstance(descent.step, Barrier)
        # It may cost more where it can spare a further descent, or the check for a saddle.
        far_off = self._point.whole_error > _FAR_OFF * self._kkt.tol
        needed = not (quick or self._passes) and (after_barrier or far_off)
        share = 1.0 if needed else _SHARE if arrival.rules_out_saddle else 3 * _SHARE
        work = share * (descent.spent if descent.step else monitor.work) + TRIFLE
        sides = descent.step.sides() if isinstance(descent.step, Barrier) else None
        if after_barrier:
            work = max(work, POLISH_ITERATIONS * workspace.pricing.price)
            step.guesses = step.guesses if needed or polish else FEW_GUESSES
        if self._passes and not after_barrier:
            descent.drop_steps()
        step.begin_at(arrival.point, sides, quick and not polish)
        signal = step.run(monitor, math.inf if polish else work)
        self._drift = step.drift or self._drift
        if signal != SOLVED:
            self._too_dear = step.outcome is Outcome.TOO_DEAR and not (needed or after_barrier)
            return False
        self._offer(Arrival(step.solution(), arrival.rules_out_saddle or step.rules_out_saddle))
        return self._passes

    def _recentre(self, point: Point) -> Arrival | None:
        workspace, descent = self._workspace, self._descent
        if not workspace.has_room_for_more():
            return None
        moved = Recentred(self._kkt, point)
        inner = Workspace(moved.problem, moved.tol, workspace.threads)
        # The start of a nonconvex problem marks its basin. Any other helps only if it is near.
        start = inner.start_at(None, moved.y)._replace(warm=descent.nonconvex or moved.error < 1e-2)
        work = (10 if moved.error > _FAR_OFF * self._kkt.tol else 2) * descent.spent + 1e8
        again, arrival = Descent(inner, start, self._monitor, work, descent.solve_auxiliary), None
        descent.step = None
        try:
            with self._monitor.unreported():
                arrival = again.run(self._strategy(again))
        except Proven as proof:  # which counts only if it holds for the caller's problem too
            self._drift = moved.guesses(proof)
            self._look_for_proof(thorough=False)
        if (end := inner.kkt.best if arrival is None else arrival.point) is None:
            return None
        if (back := workspace.measure(*moved.back(end))).error > self._kkt.tol:
            return None
        return Arrival(back, arrival.rules_out_saddle if arrival else workspace.convexity.proven)

    def _nearer(self, remote: Point) -> Arrival | None:
        """The answer within a box around the data, if that is one without the box too."""
        workspace, descent = self._workspace, self._descent
        if not workspace.has_room_for_more():
            return None
        boxed = boxed_near_data(self._kkt, remote)
        inner = Workspace(boxed, self._monitor.options.tol, workspace.threads)
        start: Start = inner.start_at(remote.x if descent.nonconvex else None, None)
        work, arrival = 10 * descent.spent + 1e8, None
        again = Descent(inner, start, self._monitor, work, descent.solve_auxiliary)
        with self._monitor.unreported(), contextlib.suppress(Proven):  # the box may be infeasible
            arrival = again.run(self._strategy(again))
            again.solve_auxiliary = None
            arrival = Termination(again, self._strategy).run(arrival)
        if arrival is None:
            return None
        near = workspace.measure(arrival.point.x, arrival.point.y)
        self._note_drift(near, remote)
        size = self._kkt.unit + abs(remote.objective)
        is_higher = descent.nonconvex and near.objective > remote.objective + self._kkt.tol * size
        if is_higher or near.error > self._kkt.tol:
            return None
        near = self._kkt.doubting(near, arrival.point.doubt)
        return Arrival(near, workspace.convexity.proven)


def with_limits_marked(point: Point, workspace: Workspace) -> Point:
    """The variables that rest on a bound are put on it, if the point then still passes."""
    if point.exact or not workspace.kkt.passes(point):
        return point
    x, rows = mark_limits(workspace, point)
    if (x != point.x).any() and workspace.kkt.passes(moved := workspace.measure(x, point.y)):
        point = moved
    active = point.active.copy()
    active[len(x) :] += rows * (active[len(x) :] == 0)
    return point._replace(active=active).in_full()
