"""The state of a descent, which its primal steps share."""

from typing import Any, NamedTuple

import numpy as np

from padmm._checks.precision import row_slack, widened
from padmm._data.point import Point
from padmm._data.result import Status
from padmm._kernels.arrays import Vector
from padmm._kernels.smooth.progress import frame, review
from padmm._primal.quasi_newton.step import RUNAWAY
from padmm._run.endings import LimitReached, Proven
from padmm._run.monitor import Monitor
from padmm._smooth.objective import Objective, Sample
from padmm._smooth.progress import NOISE, ModelStep, Review, Track
from padmm._smooth.rays import abyss, falling_ray
from padmm._smooth.region import ROUNDING, Region, top
from padmm._smooth.stationarity import GradientJudge, Standard

_ROUNDED = 1e-11  # of the size of x: a row may be missed by this
_SLACK = 1.5  # times the least that would do, so that eased rows leave some room
_FAR = 1e6  # a descent that stalls this far out may be lost in the rounding along a ray


class Kept(NamedTuple):
    at: Sample
    y: Vector
    step: ModelStep
    review: Review
    standard: Standard


class DescentState:
    """`at` is the iterate, with the multipliers `y`.

    Once a primal step has proposed, `step` leads from there to its model's minimum, and `review`
    measures that. Steps keep to `limits`: the region, unless its rows have been eased.
    """

    step: ModelStep
    review: Review

    def __init__(
        self, objective: Objective, region: Region, monitor: Monitor, at: Sample, y: Vector
    ) -> None:
        self.objective, self.region, self.monitor = objective, region, monitor
        self.first, self.at, self.y = at, at, y
        self.kkt = GradientJudge(region, monitor.options.tol, at, objective.by_differences)
        self.track = Track(at)
        self._hessian: tuple[Sample | None, Any] = None, None
        self.limits, self._may_ease = region, region.has_entries and region.m > 0
        self.cheap_steps = 0  # of the quasi-Newton step
        self._stuck = False  # whether the last model had no minimum
        self._anchor: tuple[Sample, Vector] | None = None  # the last point before a run
        self.far = _FAR * self.track.size

    @property
    def point(self) -> Point:
        return self.kkt.assess(self.at, self.y)

    def hessian(self) -> Any:
        """The caller's at x; None if there is none, or it is not finite."""
        if self.objective.has_hessian and self._hessian[0] is not self.at:
            self._hessian = self.at, self.objective.hessian(self.at.x)
        return self._hessian[1]

    def passes(self) -> bool:
        """Whether the residuals are within the tolerance."""
        return self.kkt.accepts(self.at, self.y) and not (self._stuck and self.is_infeasible())

    def is_infeasible(self) -> bool:
        """By the residual, or, where a far origin blinds that, against the way that x came."""
        region, tol = self.region, self.kkt.tol
        if not region.m or self.point.primal > tol:
            return bool(region.m)
        allowed = max(_ROUNDED * self.track.size, 100 * tol * (1 + top(self.track.span)))
        return bool((region.violation(self.at.x) > allowed * region.row_norm + tol).any())

    def ease(self) -> bool:
        """Whether rows that agree only to their precision have now got slack. Raises Proven."""
        region, tol = self.region, self.monitor.options.tol
        if not self._may_ease or not region.violation(self.at.x).any():
            return False
        self._may_ease = False
        if (x := region.nearest_point(self.at.x, self.monitor)) is None:
            return False
        given, Ax = region.problem, region.times(x)
        misses = np.array([given.row_lb - Ax, Ax - given.row_ub]).clip(0)
        if (misses <= 100 * ROUNDING * top(x) * region.row_sizes).all():
            return False
        slack = np.minimum(_SLACK * misses, row_slack(given, tol / 3))
        self.limits = Region(widened(given, slack), self.monitor.options)
        if _SLACK * self.kkt.assess(self.at._replace(x=x), self.y).primal > self.kkt.tol:
            self.region = self.limits  # tol is below the precision of the rows as given
            self.kkt = GradientJudge(self.region, tol, self.first, rough=True)
        return True

    def frame(self) -> Vector:
        """[g, lower, upper], with the limits on a step from x."""
        at, limits = self.at, self.limits
        vectors, Ax = np.empty(limits.n + 2 * len(limits.lower)), self.y
        Ax = limits.times(at.x) if limits.m else Ax
        frame(at.x, Ax, at.gradient, limits.lower, limits.upper, vectors)
        return vectors

    def adopt(self, step: ModelStep, vectors: Vector | None = None) -> None:
        self.step, self.y, self._stuck = step, step.multipliers[len(step.d) :], False
        vectors, tol = self.frame() if vectors is None else vectors, self.monitor.options.tol
        self.review = Review._make(review(self.track.marks, self.at.x, vectors, *step, tol))

    def stay(self, stuck: bool = False) -> None:
        """No step, and all of the residual unexplained. It is `stuck` if a model had no minimum."""
        point, n, y = self.point, self.region.n, self.y
        multipliers = np.concatenate([point.bound_multipliers, y]) * abs(point.active)
        force = -(self.at.gradient + self.region.transposed_times(y) + multipliers[:n])
        self.adopt(ModelStep(np.zeros(n), multipliers, force))
        self.y, self._stuck = y, stuck

    def keep(self) -> Kept:
        return Kept(self.at, self.y, self.step, self.review, self.kkt.keep())

    def restore(self, kept: Kept) -> None:
        """Go back to a point, with its step and its unit."""
        self.at, self.y, self.step, self.review, standard = kept
        self.kkt.restore(standard)

    def noise(self, suspicious: bool) -> float:
        """In f. After a failure, suspect that f is a difference of larger terms."""
        if not suspicious:
            return NOISE * (abs(self.at.value) + self.track.terms)
        share = max(NOISE, 0.1 * self.monitor.options.tol)
        return share * (abs(self.at.value) + self.kkt.unit)

    def advance(self, after: Sample, method: str, infeasible: bool) -> None:
        """Move by a primal step, from a point that may be `infeasible`."""
        if self.track.size < self.far and not infeasible:
            self._anchor = self.at, self.y
        self.kkt.follow(self.at, after)
        self.move(after, method)

    def move(self, after: Sample, method: str) -> None:
        before, monitor, self.at = self.at, self.monitor, after
        self.track.follow(after)
        monitor.nit += 1
        if monitor.report_due():
            monitor.report(self.point, method)
        if self.track.size >= RUNAWAY or after.value < abyss(self.first):
            self.prove_unbounded(before)
            if self.track.size >= RUNAWAY:
                raise LimitReached(Status.NUMERICAL_ERROR)

    def is_far(self) -> bool:
        return self.track.size > self.far

    def prove_unbounded(self, before: Sample) -> None:
        """The result holds a point from before the run, where rounding does not hide the rows."""
        anchor = self._anchor
        if anchor is not None and self.kkt.assess(*anchor).primal > self.kkt.tol:
            anchor = None
        for origin in (before, self.at if anchor is None else anchor[0], self.first):
            ray = falling_ray(self.objective, self.region, self.first, origin.x, self.at)
            if ray is not None and (not self.is_infeasible() or self._falls_when_feasible(ray)):
                if anchor is None and (start := self.nearest_feasible(self.first.x)):
                    anchor = start, np.zeros(self.region.m)
                self.at, self.y = anchor or (self.at, self.y)
                raise Proven(Status.UNBOUNDED, ray, None)

    def _falls_when_feasible(self, ray: Vector) -> bool:
        """x may run away before it has met the rows. The ray is then tried from a point on them."""
        region, objective = self.region, self.objective
        if (start := self.nearest_feasible(self.first.x)) is None:
            return False
        far = objective.sample(region.moved(start.x, ray, self.track.size))
        return far is not None and falling_ray(objective, region, start, start.x, far) is not None

    def nearest_feasible(self, x: Vector) -> Sample | None:
        """Raises Proven if the problem is infeasible."""
        nearest = self.limits.nearest_point(x, self.monitor)
        return None if nearest is None else self.objective.sample(nearest)
