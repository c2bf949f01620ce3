"""From a start to a local minimum: when to go on, to begin again, and to stop."""

import math

import numpy as np

from padmm._data.point import Point
from padmm._kernels.arrays import Vector
from padmm._run.monitor import Monitor
from padmm._smooth.kink import REMARK, Kink
from padmm._smooth.objective import Objective, Sample
from padmm._smooth.polish import NewtonPolish
from padmm._smooth.progress import NOISE, SETTLED
from padmm._smooth.region import Region
from padmm._smooth.saddles import FEW
from padmm._smooth.state import DescentState
from padmm._smooth.steps.schedule import Schedule

_IDLE = 30  # iterations without progress, or with only x left to settle; more in a long descent
_PATIENCE = 3  # such iterations, after which the curvature is measured if that is cheap
_MOST_RESTARTS = 2  # in a row, with no progress between
_MOST_ROUNDS = 4  # of measuring the curvature and finding x unsettled
_GAIN = 100.0  # times the noise in f: a fall that is sure
_MOST_SADDLES = 200


class _Paused(Exception):
    """The descent has taken the steps that it was given."""


class _AtKink(Exception):
    """f is zero, and no gradient shows that it can fall no further."""


class SmoothDescent:
    """`at` is the lowest point so far, and `point` is the same with its residuals.

    `remark` says what a solution lacks, or why a point with small residuals is none.
    """

    def __init__(
        self, objective: Objective, region: Region, monitor: Monitor, at: Sample, y: Vector
    ) -> None:
        if objective.by_differences:
            at = objective.sharpened(at, np.ones(region.n)) or at
        self._state, self._y0 = DescentState(objective, region, monitor, at, y), y
        self._monitor, self._fresh = monitor, True
        self._kink = Kink(self._state)
        self._target = SETTLED * monitor.options.tol
        self._overlooked = 0  # flat directions in which the estimate saw no way down
        self._polish: NewtonPolish | None = None  # of the point at which it has ended
        self.checked = "unchecked"
        self.remark: str | None = None

    @property
    def at(self) -> Sample:
        return self._state.at

    @property
    def point(self) -> Point:
        point = self._state.point
        if self._polish is not None:
            self._polish.mark_rows(point)
        return point

    def run(self, steps: float = math.inf) -> bool:
        """Whether it reached a solution. Raises LimitReached and Proven.

        It is `paused` after so many steps, not counting the quasi-Newton step's, and can run again.
        """
        self._schedule = Schedule(self._state)  # which may order a matrix, and so meet a limit
        self._pause, self.paused = self._monitor.nit + steps, False
        try:
            return self._to_minimum()
        except _Paused:
            self.paused = True
            return False

    def retreat(self) -> bool:
        """Whether it went back to a feasible start, because that is clearly lower.

        Only noise in f, or a wrong gradient, lets the descent climb.
        """
        state, kkt = self._state, self._state.kkt
        first, rise = state.first, state.at.value - state.first.value
        if not rise > 0 or kkt.assess(first, self._y0).primal > kkt.tol:
            return False
        # A violation within the tolerance can buy the start this much objective.
        doubt = 2 * abs(state.y) @ state.region.violation(first.x)
        if rise <= doubt + kkt.tol * (kkt.unit + abs(first.value)):
            return False
        state.at, state.y, self.remark, self._polish = first, self._y0, None, None
        return True

    def _to_minimum(self) -> bool:
        state = self._state
        for _ in range(_MOST_SADDLES):
            self.checked, self.remark = "unchecked", None
            try:
                polish = self._to_settled_point()
            except _AtKink:  # zero is a subgradient there
                state.at, state.y = state.at._replace(gradient=0 * state.at.x), 0 * state.y
                state.kkt.rough, self.remark, self._polish = True, REMARK, None
                return True
            if polish is None:
                if state.is_far():
                    state.prove_unbounded(state.first)
                return False
            polish.refine()
            checked, lower = polish.check_for_saddle(self._overlooked < _MOST_ROUNDS)
            if lower is None:
                self.checked, (solved, self.remark) = checked, polish.verdict(self._target)
                self._polish = polish
                return solved
            self._monitor.iterations_left()
            state.kkt.follow(state.at, lower)
            state.move(lower, "saddle" if checked == "saddle" else "line")
            if checked == "saddle":
                self._schedule.step.forget()
            else:
                self._overlooked += 1
        return False

    def _to_settled_point(self) -> NewtonPolish | None:
        """An estimate can overlook a flat direction, so measured curvature has the last word."""
        state, error, level = self._state, math.inf, math.inf
        if not self._to_first_order_point():
            return None
        for rounds in range(1, _MOST_ROUNDS + 1):
            insist = self._overlooked > 0 or state.review.error > self._target
            polish = NewtonPolish(self._schedule, insist)
            gained = state.review.error < 0.5 * error or state.at.value < level
            if self._is_settled() or not gained or rounds == _MOST_ROUNDS:
                break
            kept, noise = state.keep(), state.noise(False)
            error, level = state.review.error, state.at.value - _GAIN * noise
            if polish.newton is not None and self._monitor.iterations_left():
                polish.newton.search(noise)
            if self._iterate(0, level):
                continue
            if not state.at.value < level:  # it has only wandered in the rounding
                state.restore(kept)
                break
            if not self._to_first_order_point():
                return None
        return polish

    def _is_settled(self) -> bool:
        """A start has travelled nowhere, but one that comes with multipliers claims a past."""
        state = self._state
        if state.at is state.first and self._y0.any():
            return state.review.slope_error <= self._target
        return state.review.error <= self._target

    def _to_first_order_point(self) -> bool:
        state, restarts = self._state, 0
        while restarts <= _MOST_RESTARTS:
            before = state.at
            if restarts == _MOST_RESTARTS:  # the estimate may be spoilt
                self._schedule.step.forget()
            passed = self._iterate(restarts) or state.passes()
            if (sharper := state.objective.sharpened(state.at, state.track.span)) is not None:
                state.at = sharper
                self._schedule.step.forget()
                continue
            if passed:
                return True
            if self._after_failure(restarts):
                restarts += 1
                continue
            state.kkt.allow_for_rounding(state.objective, state.at)
            if state.passes():
                return True
            fell = state.at.value < before.value - self._monitor.options.tol * abs(before.value)
            restarts = 1 if fell else restarts + 1
        return False

    def _after_failure(self, restarts: int) -> bool:
        """Another step gets its turn. Whether x was off the rows, and has been moved onto them."""
        state, eased = self._state, self._state.ease()
        if feasible := state.is_infeasible() and state.nearest_feasible(state.at.x):
            self._monitor.iterations_left()
            state.y = np.zeros(state.region.m)
            state.move(feasible, "qp")
            if state.is_far():
                state.prove_unbounded(state.first)
        if eased:
            self._schedule = Schedule(state)
        elif restarts or not feasible:  # else the same step may do better from the rows
            self._schedule.next_turn(failed=True)
        return bool(feasible)

    def _iterate(self, restarts: int, level: float = math.inf) -> bool:
        """Until the residuals pass and x has settled or will not, or until nothing improves.

        It has little patience while f is above `level`, at which the residuals have passed before.
        """
        state, monitor, schedule = self._state, self._monitor, self._schedule
        target = 0.0 if monitor.options.polish and not state.region.fits_dense else self._target
        measurable = state.region.n <= 2 * FEW or state.objective.has_hessian
        patience = _PATIENCE if measurable else _IDLE - _PATIENCE
        lowest, least_error, idle, slow = state.at.value, math.inf, 0, 0
        steps = 1  # of the last search
        while monitor.nit - state.cheap_steps < self._pause:
            if not schedule.step.propose():
                return False
            if self._kink.is_reached(state):
                raise _AtKink
            review, noise = state.review, state.noise(restarts > 0)
            if (error := review.error) < 0.7 * least_error:
                idle, least_error = 0, error
            if slight := review.slope_error <= target:
                slow += steps
                # Measuring is due at a start, and where f can no longer judge the steps.
                unjudged = measurable and level == math.inf and review.curvature < _GAIN * noise
                slight = error <= target or self._fresh or unjudged
            self._fresh, spent = False, slow > _IDLE + (monitor.nit - slow) // 2
            if (slight or spent or idle >= patience) and state.passes():
                return True
            if idle >= patience and (error <= NOISE or state.at.value >= level):
                return False
            begun, longest = monitor.nit, max(1000, state.cheap_steps)
            if idle >= _IDLE + min(begun - idle, longest) // 3:
                return False
            if not (monitor.iterations_left() and schedule.search(noise)):
                return False
            idle += (steps := monitor.nit - begun)
            if state.at.value < lowest - noise or schedule.gained:
                lowest, least_error, idle = state.at.value, error, 0
        raise _Paused
