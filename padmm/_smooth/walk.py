"""The state of a descent, and its single steps: model f, minimise the model, search along it."""

from typing import NamedTuple

import numpy as np

from padmm._data.point import Point
from padmm._data.result import Status
from padmm._kernels.arrays import Vector
from padmm._kernels.smooth.progress import frame
from padmm._run.endings import LimitReached, Proven
from padmm._run.monitor import Monitor
from padmm._smooth.line_search import RUNAWAY, LineSearch
from padmm._smooth.model.choice import Models
from padmm._smooth.model.matrix import Step
from padmm._smooth.model.subproblem import Subsolver
from padmm._smooth.objective import Objective, Sample
from padmm._smooth.progress import NOISE, Review, Track
from padmm._smooth.rays import abyss, falling_ray
from padmm._smooth.region import Region, top
from padmm._smooth.stationarity import GradientJudge, Standard

_TO_EDGE = 0.99  # of the way to a bound, once f has proved undefined on one
_ROUNDED = 1e-11  # of the size of x: a row may be missed by this
_CRAWL = 50  # steps between looks for a ray, where x is so large that rounding may slow it
_FAR = 1e6  # a descent that stalls this far out may be lost in the rounding along a ray


class Kept(NamedTuple):
    at: Sample
    y: Vector
    step: Step
    review: Review
    standard: Standard


class Walk:
    """`at` is the lowest point so far, with the multipliers `y`.

    After `propose`, `step` leads from there to the model's minimum, and `review` measures it.
    """

    step: Step
    review: Review

    def __init__(
        self, objective: Objective, region: Region, monitor: Monitor, at: Sample, y: Vector
    ) -> None:
        self.objective, self.region, self.monitor = objective, region, monitor
        self.first, self.at, self.y = at, at, y
        self.judge = GradientJudge(region, monitor.options.tol, at, objective.by_differences)
        self.track = Track(at, monitor.options.tol)
        self.models, self.subsolver = Models(objective, region, at), Subsolver(region, monitor)
        self.line = LineSearch(objective, region, monitor)
        self.vectors = np.empty(region.n + 2 * len(region.lower))
        self._last: Step | None = None
        self._stuck = False  # whether the last model had no minimum
        self._anchor: tuple[Sample, Vector] | None = None  # the last point before a run
        self.far, self.radius = _FAR * self.track.size, self.track.size

    @property
    def point(self) -> Point:
        return self.judge.assess(self.at, self.y)

    def passes(self) -> bool:
        """Whether the residuals are within the tolerance."""
        return self.judge.accepts(self.at, self.y) and not (self._stuck and self.is_infeasible())

    def is_infeasible(self) -> bool:
        """By the residual, or, where a far origin blinds that, against the way that x came."""
        region, tol = self.region, self.judge.tol
        if not region.m or self.point.primal > tol:
            return bool(region.m)
        allowed = max(_ROUNDED * self.track.size, 100 * tol * (1 + top(self.track.span)))
        return bool((region.violation(self.at.x) > allowed * region.row_norm + tol).any())

    def propose(self, exact: bool = True) -> bool:
        """Whether the model has a minimum. Only an `exact` one may use the caller's Hessian."""
        at, region, vectors, step = self.at, self.region, self.vectors, None
        B = self.models.curvature(at, self._last, exact)
        Ax = region.times(at.x) if region.m else self.y
        frame(at.x, Ax, at.gradient, region.lower, region.upper, vectors)
        if self.line.met_edge:
            guarded = vectors.copy()
            guarded[region.n :].reshape(2, -1)[:, : region.n] *= _TO_EDGE
            step = self.subsolver.solve(B, at.x, guarded, self.y, self.radius)
        step = step or self.subsolver.solve(B, at.x, vectors, self.y, self.radius)
        self._stuck = step is None
        if step is None:  # it stays, with all of its residual unexplained
            point = self.point
            multipliers = np.concatenate([point.bound_multipliers, self.y]) * abs(point.active)
            force = -(at.gradient + region.transposed_times(self.y) + multipliers[: region.n])
            self.step = Step(np.zeros(region.n), multipliers, force)
            self.measure_step()
        else:
            self.adopt(step, self.track.review(at.x, vectors, step))
        return step is not None

    def adopt(self, step: Step, review: Review) -> None:
        self.step, self._last, self.y, self.review = step, step, step.y, review

    def measure_step(self) -> None:
        self.review = self.track.review(self.at.x, self.vectors, self.step)

    def keep(self) -> Kept:
        return Kept(self.at, self.y, self.step, self.review, self.judge.keep())

    def restore(self, kept: Kept) -> None:
        """Go back to a point, with its step and its unit."""
        self.at, self.y, self.step, self.review, standard = kept
        self.judge.restore(standard)

    def noise(self, suspicious: bool) -> float:
        """In f. After a failure, suspect that f is a difference of larger terms."""
        if not suspicious:
            return NOISE * (abs(self.at.value) + self.track.terms)
        share = max(NOISE, 0.1 * self.monitor.options.tol)
        return share * (abs(self.at.value) + self.judge.unit)

    def search(self, noise: float) -> bool:
        """Take the step, or a part of it. False if that fails, and no other step will help."""
        review = self.review
        # Where rounding alone violates the rows, their worth is within the noise.
        infeasible = review.worth > 10 * noise and self.is_infeasible()
        self.check_iterations()
        found = self.line.run(self.at, self.step.d, review, self.track.size, noise, infeasible)
        if found is None:
            self.radius, self.subsolver.bold = 0.2 * min(self.radius, review.length), False
            return review.curvature < 0 and self.radius > 1e-8 * self.track.size
        self.take(*found, noise, infeasible)
        return True

    def take(self, share: float, after: Sample, noise: float, infeasible: bool) -> None:
        """Go to the end of a line search, and learn from it."""
        before, step, review, subsolver = self.at, self.step, self.review, self.subsolver
        if self.track.size < self.far and not infeasible:
            self._anchor = before, self.y
        length = share * review.length
        subsolver.bold &= share >= 1
        self.radius = max(self.radius, 3 * length) if share >= 1 else 2 * length
        self.models.learn(before, after, step, share, review.worth > noise)
        self.judge.follow(before, after)
        self.move(after, subsolver.name)

    def refine(self, look_ahead: bool) -> bool:
        """Take a step that is too short for f to judge. Whether the next one is far shorter."""
        before, step, old, kept = self.at, self.step, self.review, self.keep()
        if self.monitor.nit >= self.monitor.options.max_iter:
            return False
        self.monitor.check_clock()
        # f may be a difference of terms as large as its fall.
        noise = min(self.noise(False) + NOISE * abs(self.first.value), self.noise(True))
        after = self.objective.sample(self.region.moved(before.x, step.d))
        if after is None or after.value > before.value + noise + old.worth:
            return False
        self.at, rate = after, 0.5
        try:
            if look_ahead and self.propose():
                energy = abs(self.review.curvature) / (abs(old.curvature) + 1e-300)
                rate = min(energy**0.5, self.review.move_error / (old.move_error + 1e-300))
        finally:
            self.at = before
        if rate >= 1 and not old.lands:
            self.restore(kept)
            return False
        self.move(after, self.subsolver.name)
        return rate < 0.3 or (look_ahead and self.review.lands)

    def check_iterations(self) -> None:
        if self.monitor.nit >= self.monitor.options.max_iter:
            raise LimitReached(Status.ITERATION_LIMIT)

    def move(self, after: Sample, method: str) -> None:
        before, monitor, self.at = self.at, self.monitor, after
        self.track.follow(after)
        monitor.nit += 1
        if monitor.report_due():
            monitor.report(self.point, method)
        crawling = self.track.size > _FAR * self.far and not monitor.nit % _CRAWL
        if crawling or self.track.size >= RUNAWAY or after.value < abyss(self.first):
            self.prove_unbounded(before)
            if self.track.size >= RUNAWAY:
                raise LimitReached(Status.NUMERICAL_ERROR)

    def is_far(self) -> bool:
        return self.track.size > self.far

    def prove_unbounded(self, before: Sample) -> None:
        """The result holds a point from before the run, where rounding does not hide the rows."""
        anchor = self._anchor
        if anchor is not None and self.judge.assess(*anchor).primal > self.judge.tol:
            anchor = None
        for origin in (before, self.at if anchor is None else anchor[0], self.first):
            ray = falling_ray(self.objective, self.region, self.first, origin.x, self.at)
            if ray is not None and not self.is_infeasible():
                if anchor is None and (start := self.nearest_feasible(self.first.x)):
                    anchor = start, np.zeros(self.region.m)
                self.at, self.y = anchor or (self.at, self.y)
                raise Proven(Status.UNBOUNDED, ray, None)

    def nearest_feasible(self, x: Vector) -> Sample | None:
        """Raises Proven if the problem is infeasible."""
        nearest = self.subsolver.qp.nearest(x)
        return None if nearest is None else self.objective.sample(nearest)
