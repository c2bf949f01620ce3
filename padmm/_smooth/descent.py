"""From a start to a local minimum: when to go on, to begin again, and to stop."""

import math

import numpy as np

from padmm._data.point import Point
from padmm._kernels.arrays import Vector
from padmm._run.monitor import Monitor
from padmm._smooth import kink
from padmm._smooth.finish import Finish
from padmm._smooth.objective import Objective, Sample
from padmm._smooth.progress import SETTLED
from padmm._smooth.region import SMALL, Region
from padmm._smooth.steps.schedule import first_step
from padmm._smooth.walk import Walk

_IDLE = 30  # iterations in which neither f nor the error falls; more in a long descent
_PATIENCE = 3  # such iterations, after which the curvature is measured if that is cheap
_SLOW = 50  # iterations with slight slopes, after which x is not waited for; more in a long descent
_ROUNDING = 1e-13  # an error that no step will lessen
_MOST_RESTARTS = 2  # in a row, with no progress between
_MOST_ROUNDS = 4  # of measuring the curvature and finding x unsettled
_GAIN = 100.0  # times the noise in f: a fall that is sure
_MOST_SADDLES = 200


class _Paused(Exception):
    """The descent has taken the steps that it was given."""


class _AtKink(Exception):
    """f is zero, and no gradient shows that it can fall no further."""


class Descent:
    """`at` is the lowest point so far, and `point` is the same with its residuals.

    `remark` says what a solution lacks, or why a point with small residuals is none.
    """

    def __init__(
        self, objective: Objective, region: Region, monitor: Monitor, at: Sample, y: Vector
    ) -> None:
        if objective.by_differences:
            at = objective.sharpened(at, np.ones(region.n)) or at
        self._walk, self._y0 = Walk(objective, region, monitor, at, y), y
        self._monitor, self._fresh = monitor, True
        self._target = SETTLED * monitor.options.tol
        self._overlooked = 0  # flat directions in which the estimate saw no way down
        self._finish: Finish | None = None  # of the point at which it has ended
        self.checked = "unchecked"
        self.remark: str | None = None

    @property
    def at(self) -> Sample:
        return self._walk.at

    @property
    def point(self) -> Point:
        point = self._walk.point
        if self._finish is not None:
            self._finish.mark_rows(point)
        return point

    def run(self, steps: float = math.inf) -> bool:
        """Whether it reached a solution. Raises LimitReached and Proven.

        It is `paused` after so many steps, not counting the quasi-Newton step's, and can run again.
        """
        self._primal = first_step(self._walk)  # which may order a matrix, and so meet a limit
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
        walk, judge = self._walk, self._walk.judge
        first, rise = walk.first, walk.at.value - walk.first.value
        if not rise > 0 or judge.assess(first, self._y0).primal > judge.tol:
            return False
        # A violation within the tolerance can buy the start this much objective.
        doubt = 2 * abs(walk.y) @ walk.region.violation(first.x)
        if rise <= doubt + judge.tol * (judge.unit + abs(first.value)):
            return False
        walk.at, walk.y, self.remark, self._finish = first, self._y0, None, None
        return True

    def _to_minimum(self) -> bool:
        walk = self._walk
        for _ in range(_MOST_SADDLES):
            self.checked, self.remark = "unchecked", None
            try:
                finish = self._to_settled_point()
            except _AtKink:  # zero is a subgradient there
                walk.at, walk.y = walk.at._replace(gradient=0 * walk.at.x), 0 * walk.y
                walk.judge.rough, self.remark, self._finish = True, kink.REMARK, None
                return True
            if finish is None:
                if walk.is_far():
                    walk.prove_unbounded(walk.first)
                return False
            finish.polish()
            checked, lower = finish.check_for_saddle(self._overlooked < _MOST_ROUNDS)
            if lower is None:
                self.checked, (solved, self.remark) = checked, finish.verdict(self._target)
                self._finish = finish
                return solved
            walk.check_iterations()
            if checked != "saddle":
                self._primal.teach(walk.at, lower)
                self._overlooked += 1
            walk.judge.follow(walk.at, lower)
            walk.move(lower, "saddle" if checked == "saddle" else "line")
            if checked == "saddle":
                self._primal.forget()
        return False

    def _to_settled_point(self) -> Finish | None:
        """An estimate can overlook a flat direction, so measured curvature has the last word."""
        walk, error, level = self._walk, math.inf, math.inf
        if not self._to_first_order_point():
            return None
        for rounds in range(1, _MOST_ROUNDS + 1):
            finish = Finish(self._primal)
            finish.measure(insist=self._overlooked > 0 or walk.review.error > self._target)
            gained = walk.review.error < 0.5 * error or walk.at.value < level
            if self._is_settled() or not gained or rounds == _MOST_ROUNDS:
                break
            error, level, kept = (
                walk.review.error,
                walk.at.value - _GAIN * walk.noise(False),
                walk.keep(),
            )
            if self._iterate(0, level):
                continue
            if not walk.at.value < level:  # it has only wandered in the rounding
                walk.restore(kept)
                break
            if not self._to_first_order_point():
                return None
        return finish

    def _is_settled(self) -> bool:
        """A start has travelled nowhere, but one that comes with multipliers claims a past."""
        walk = self._walk
        if walk.at is walk.first and self._y0.any():
            return walk.review.slope_error <= self._target
        return walk.review.error <= self._target

    def _to_first_order_point(self) -> bool:
        walk, restarts = self._walk, 0
        while restarts <= _MOST_RESTARTS:
            before = walk.at
            if restarts == _MOST_RESTARTS:  # the Hessian may be wrong, or the estimate spoilt
                self._primal.forget()
                Finish(self._primal).measure(insist=True, given=False)
            passed = self._iterate(restarts) or walk.passes()
            if (sharper := walk.objective.sharpened(walk.at, walk.track.span)) is not None:
                walk.at = sharper
                self._primal.forget()
                continue
            if passed:
                return True
            eased = walk.ease()
            if feasible := walk.is_infeasible() and walk.nearest_feasible(walk.at.x):
                walk.check_iterations()
                walk.y = np.zeros(walk.region.m)
                walk.move(feasible, "qp")
                if walk.is_far():
                    walk.prove_unbounded(walk.first)
            if eased or restarts or not feasible:  # else it may do better from the rows
                self._primal.give_way()
            if feasible:
                restarts += 1
                continue
            walk.judge.allow_for_rounding(walk.objective, walk.at)
            if walk.passes():
                return True
            fell = walk.at.value < before.value - self._monitor.options.tol * abs(before.value)
            restarts = 1 if fell else restarts + 1
        return False

    def _iterate(self, restarts: int, level: float = math.inf) -> bool:
        """Until the residuals pass and x has settled or will not, or until nothing improves.

        It has little patience while f is above `level`, at which the residuals have passed before.
        """
        walk, monitor, primal = self._walk, self._monitor, self._primal
        target = 0.0 if monitor.options.polish and not walk.region.fits_dense else self._target
        measurable = walk.region.n <= SMALL or walk.objective.has_hessian
        patience = _PATIENCE if measurable else _IDLE - _PATIENCE
        lowest, least_error, idle, slow = walk.at.value, math.inf, 0, 0
        steps = 1  # of the last search
        while monitor.nit - walk.cheap_steps < self._pause:
            if not primal.propose(restarts < _MOST_RESTARTS):
                return False
            if not (idle or restarts or primal.stride(target) or primal.propose()):
                return False
            if kink.is_at_kink(walk):
                raise _AtKink
            review, noise = walk.review, walk.noise(restarts > 0)
            if not idle and walk.at.value < lowest - noise:  # by a stride
                lowest, least_error, self._fresh = walk.at.value, math.inf, False
            if (error := review.error) < 0.7 * least_error:
                idle, least_error = 0, error
            if slight := review.slope_error <= target:
                slow += steps
                # Measuring is due at a start, and where f can no longer judge the steps.
                unjudged = measurable and level == math.inf and review.curvature < _GAIN * noise
                slight = error <= target or self._fresh or unjudged
            self._fresh, spent = False, slow > _SLOW + (monitor.nit - slow) // 2
            if (slight or spent or idle >= patience) and walk.passes():
                return True
            if idle >= patience and (error <= _ROUNDING or walk.at.value >= level):
                return False
            begun, longest = monitor.nit, max(1000, walk.cheap_steps)
            if idle >= _IDLE + min(begun - idle, longest) // 3 or not primal.search(noise):
                return False
            idle += (steps := monitor.nit - begun)
            if walk.at.value < lowest - noise or primal.gained:
                lowest, least_error, idle = walk.at.value, error, 0
        raise _Paused
