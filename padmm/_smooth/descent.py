"""From a start to a local minimum: model f, minimise the model, and search along the step."""

import math

import numpy as np

from padmm._data.result import Status
from padmm._kernels.arrays import Vector
from padmm._kernels.problem.judge import Point
from padmm._run.endings import LimitReached, Proven
from padmm._run.monitor import Monitor
from padmm._smooth.line_search import RUNAWAY, LineSearch
from padmm._smooth.model.choice import Models
from padmm._smooth.model.face_steps import Step, Subproblem
from padmm._smooth.model.subproblem import Subsolver
from padmm._smooth.objective import Objective, Sample
from padmm._smooth.probe import Probe
from padmm._smooth.rays import falling_ray, has_run_away
from padmm._smooth.region import Region, top
from padmm._smooth.saddles import SaddleCheck
from padmm._smooth.stationarity import GradientJudge

_TO_EDGE = 0.99  # of the way to a bound, once f has proved undefined on one
_NOISE = 1e-13  # in f, against its size
_IDLE = 30  # iterations in which neither f nor the error falls; more in a long descent
_MOST_RESTARTS = 2  # in a row, with no progress between
_MOST_SADDLES = 200
_FAR = 1e6  # a descent that stalls this far out may be lost in the rounding along a ray


class Descent:
    """`at` is the lowest point so far, and `point` is the same with its residuals."""

    def __init__(
        self, objective: Objective, region: Region, monitor: Monitor, at: Sample, y: Vector
    ) -> None:
        self._objective, self._region, self._monitor = objective, region, monitor
        self.judge = GradientJudge(region, monitor.options.tol, at)
        self._subsolver = Subsolver(region, monitor)
        self._line = LineSearch(objective, region, monitor)
        self.at, self.point = at, self.judge.assess(at, y)
        self.checked, self._start = "unchecked", self.point
        self._first, self._anchor = at, None if self._is_infeasible() else self.point
        self._models = Models(objective)

    def run(self) -> bool:
        """Whether it reached a solution. Raises LimitReached and Proven."""
        for _ in range(_MOST_SADDLES):
            if not self._to_first_order_point():
                if self._is_far():
                    self._prove_unbounded(self._first)
                return False
            self.checked = "unchecked"
            probe = Probe(self._objective, self._region, self._monitor, self.at, self.judge.unit)
            check = SaddleCheck(probe, self._region, self._monitor, self.point)
            self.checked, lower = check.run(self._models.hessian(self.at), self.at is self._first)
            if lower is None:
                return True
            self._check_iterations()
            self._move(lower, self.point.y, "saddle")
        return False

    def retreat(self) -> bool:
        """Whether it went back to a feasible start, because that is clearly lower.

        Only noise in f, or a wrong gradient, lets the descent climb.
        """
        start, point = self._start, self.point
        rise = point.objective - start.objective
        if start.primal > self.judge.tol or not rise > 0:
            return False
        # A violation within the tolerance can buy the start this much objective.
        doubt = 2 * abs(point.y) @ self._region.violation(start.x)
        if rise <= doubt + self.judge.tol * (self.judge.unit + abs(start.objective)):
            return False
        self.at, self.point = self._first, start
        return True

    def _to_first_order_point(self) -> bool:
        self._radius, restarts = 1 + top(self.at.x), 0
        while restarts <= _MOST_RESTARTS:
            before = self.at
            if self._iterate(restarts):
                return True
            self._models.hurry()
            if self._is_infeasible() and (feasible := self._nearest_feasible(self.at.x)):
                self._check_iterations()
                self._move(feasible, np.zeros(self._region.m), self._subsolver.name)
                restarts += 1
                continue
            self.judge.allow_for_rounding(self._objective, self.at)
            if self._accept(self.point.y):
                return True
            fell = self.at.value < before.value - self._monitor.options.tol * abs(before.value)
            restarts = 1 if fell else restarts + 1
        return False

    def _iterate(self, restarts: int) -> bool:
        """Until the judge accepts or nothing improves. A second restart drops the model."""
        if restarts != 1:
            self._models.forget(self.at)
        lowest, least_error, idle = self.at.value, math.inf, 0
        while idle < _IDLE + min(self._monitor.nit - idle, 1000) // 3:
            if self.judge.accepts(self.point, self.at):
                return True
            self._monitor.check_clock()
            # After a failure the QP solver takes every step, until one makes progress.
            thorough = restarts == 1 and (idle > 0 or least_error == math.inf)
            if (step := self._step(restarts, thorough)) is None:
                return False
            if self._accept(step.y):
                return True
            noise = self._noise(restarts)
            if not self._search(step, noise):
                return False
            idle += 1
            if self.at.value < lowest - noise or self.point.error < 0.7 * least_error:
                idle, least_error = 0, min(least_error, self.point.error)
                lowest = min(lowest, self.at.value)

        return False

    def _noise(self, restarts: int) -> float:
        """After a failure, suspect that f is a difference of larger terms."""
        at = self.at
        size = abs(at.value) + float(abs(at.gradient) @ abs(at.x))
        if not restarts:
            return _NOISE * size
        return max(_NOISE, 0.1 * self._monitor.options.tol) * (abs(at.value) + self.judge.unit)

    def _accept(self, y: Vector) -> bool:
        point = self.judge.assess(self.at, y)
        if (accepted := self.judge.accepts(point, self.at)) or point.error < self.point.error:
            self.point = point
        return accepted

    def _step(self, restarts: int, thorough: bool) -> Step | None:
        at, n = self.at, self._region.n
        B = self._models.curvature(at, restarts < _MOST_RESTARTS)  # or the Hessian may be wrong
        sub = Subproblem(B, at.x, at.gradient, *self._region.room(at.x), self.point.y)
        if self._line.met_edge:
            share = np.r_[np.full(n, _TO_EDGE), np.ones(self._region.m)]
            guarded = sub._replace(lower=share * sub.lower, upper=share * sub.upper)
            if (step := self._subsolver.solve(guarded, self._radius, False)) is not None:
                return step
        return self._subsolver.solve(sub, self._radius, thorough)

    def _search(self, step: Step, noise: float) -> bool:
        before = self.at
        worth = 2 * float(abs(step.y) @ self._region.violation(before.x))
        credit = worth + abs(step.curvature) + 1e-300 if self._is_infeasible() else 0.0
        slack = worth + 0.01 * self.judge.tol * (self.judge.unit + abs(before.value))
        self._check_iterations()
        if (found := self._line.run(before, step, noise, slack, credit)) is None:
            self._radius, self._subsolver.bold = 0.2 * min(self._radius, top(step.d)), False
            return step.curvature < 0 and self._radius > 1e-8 * (1 + top(before.x))
        share, after = found
        length = share * top(step.d)
        self._subsolver.bold &= share >= 1
        self._radius = max(self._radius, 3 * length) if share >= 1 else 2 * length
        self._models.learn(before, after)
        self._move(after, step.y, self._subsolver.name)
        return True

    def _check_iterations(self) -> None:
        if self._monitor.nit >= self._monitor.options.max_iter:
            raise LimitReached(Status.ITERATION_LIMIT)

    def _move(self, after: Sample, y: Vector, method: str) -> None:
        before, monitor = self.at, self._monitor
        self.judge.follow(before, after)
        self.at, self.point = after, self.judge.assess(after, y)
        monitor.nit += 1
        if monitor.report_due():
            monitor.report(self.point, method)
        if has_run_away(self._first, after):
            self._prove_unbounded(before)
            if top(after.x) >= RUNAWAY:
                raise LimitReached(Status.NUMERICAL_ERROR)
        elif not (self._is_far() or self._is_infeasible()):
            self._anchor = self.point

    def _is_far(self) -> bool:
        return top(self.at.x) > _FAR * (1 + top(self._first.x))

    def _prove_unbounded(self, before: Sample) -> None:
        """The result holds a point from before the run, where rounding does not hide the rows."""
        for origin in (before.x, (self._anchor or self.point).x, self._first.x):
            ray = falling_ray(self._objective, self._region, self._first, origin, self.at)
            if ray is not None and not self._is_infeasible():
                self.point = self._anchor or self._feasible_start() or self.point
                raise Proven(Status.UNBOUNDED, ray, None)

    def _feasible_start(self) -> Point | None:
        at = self._nearest_feasible(self._first.x)
        return at and self.judge.assess(at, np.zeros(self._region.m))

    def _is_infeasible(self) -> bool:
        return bool(self.point.primal > self.judge.tol)

    def _nearest_feasible(self, x: Vector) -> Sample | None:
        """Raises Proven if the problem is infeasible."""
        nearest = self._subsolver.nearest(x)
        return None if nearest is None else self._objective.sample(nearest)
