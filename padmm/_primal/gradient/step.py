"""The gradient step with nothing to tune: the quasi-Newton step, with a quadratic for its f."""

import math
from functools import cached_property, partial

import numpy as np

from padmm._checks.assessors import Assessor, ScaledAssessor
from padmm._data.operators import as_map, typical
from padmm._data.point import Point
from padmm._kernels.arrays import DIVERGED, RUNNING, SOLVED, STALLED, Csr, Problem, Vector
from padmm._linalg.products import inner_product, product
from padmm._primal.gradient.metric import probe_metric
from padmm._primal.protocol import PrimalStep, Progress, Start
from padmm._primal.quasi_newton.step import RUNAWAY, QuasiNewton, Sample, step_work
from padmm._primal.workspace import Workspace
from padmm._run.monitor import Monitor

_FIRST_LOOK = 10  # iterations
_FIRST_REVIEW = 200  # iterations; reviews then come half as many again apart
_MOST_FAILURES = 3  # of the line search
_FLAT = 0.1  # of a usual curvature: the first guess for a variable that has none
_NOISE = 1e-7  # of the terms of f. Below it slopes decide, which for a quadratic lose nothing.


class _Quadratic:
    """f and its gradient by one product."""

    def __init__(self, problem: Problem) -> None:
        P, self._q, self.failed = problem.P, problem.q, False
        self._times = partial(product, P) if isinstance(P, Csr) else as_map(P, len(self._q)).times

    def value(self, x: Vector) -> float:
        self._gradient = self._times(x)
        self._gradient += self._q
        value = (inner_product(x, self._gradient) + inner_product(x, self._q)) / 2
        self.failed |= not math.isfinite(value)
        return value

    def gradient(self, x: Vector) -> Vector:
        return self._gradient


class GradientDescent:
    """A Stepper for a problem whose P and A may be operators. `x` and `y` are the iterate."""

    name = "gradient"

    def __init__(self, problem: Problem, assessor: Assessor, monitor: Monitor) -> None:
        """Raises LimitReached."""
        self._problem, self._assessor, self.tol = problem, assessor, assessor.kkt.tol
        self.metric, self._f = probe_metric(problem, monitor.check_clock), _Quadratic(problem)
        self._monitor = monitor
        self.hopeless = self.has_begun = False
        self.iteration_work = step_work(problem)

    @cached_property
    def _method(self) -> QuasiNewton:
        """Its memory is not taken while the walk does all."""
        return QuasiNewton(self._f, self._problem, self._monitor)

    @property
    def penalty(self) -> float:
        """The factor on the first Γ that the last run has come to."""
        return self._penalty * self._method.penalty if self.has_begun else 1.0

    def start_from(self, x: Vector, y: Vector, penalty: float = 1.0) -> None:
        self.x, self.y, self._penalty = x.clip(self._problem.lb, self._problem.ub), y, penalty
        self._iterations, self._next_review, self.hopeless = 0, _FIRST_REVIEW, False
        self._progress, self._failures = Progress(), 0
        self._next_look, self._trigger, self._f.failed = _FIRST_LOOK, 0.0, False
        self._is_placed, self.has_begun = False, True

    def _place(self) -> bool:
        metric, f, x = self.metric, self._f, self.x.copy()
        # With its own, a variable without curvature would fly off along any flat direction.
        curvature = metric.units().curvature
        flat = _FLAT * typical(curvature) * (curvature == 0) * curvature.any()
        diagonal = metric.objective + self._penalty * metric.rows + flat
        self._method.forget(diagonal, self._penalty * metric.row_weight)
        self._is_placed = self._method.start(at := Sample(x, f.value(x), f.gradient(x)), self.y)
        self._noise = self._noise_at(at)
        return self._is_placed

    def _noise_at(self, at: Sample) -> float:
        return _NOISE * inner_product(abs(at.x), abs(at.gradient) + abs(self._problem.q))

    def advance(self, work: float, iterations: int) -> tuple[int, int, float]:
        method, done = self._method, 0
        most = min(1 + int(work / self.iteration_work), iterations)
        with np.errstate(all="ignore"):
            moving, due = self._is_placed or self._place(), False
            try:
                while moving and not due and done < most:
                    moving = method.advance(self._noise) and not self._has_diverged()
                    done, self._iterations = done + 1, self._iterations + 1
                    due = self._iterations >= self._next_look or method.energy < self._trigger
            finally:  # a limit may come at any product
                if done:
                    self.x, self.y = method.at.x.copy(), method.y
            signal = self._look(moving) if due or not moving else RUNNING
        return signal, done, max(done, 1) * self.iteration_work

    def observe(self) -> Point:
        return self._assessor.assess(self.x, self.y)

    def _has_diverged(self) -> bool:
        return self._f.failed or not self._method.size < RUNAWAY

    def _look(self, moving: bool) -> int:
        method = self._method
        if self._has_diverged():
            self.hopeless = True
            return DIVERGED
        if (error := self._assessor.kkt.keep(self.observe()).error) <= self.tol:
            return SOLVED
        if not moving:
            self._failures, self._is_placed = self._failures + 1, False
            self.hopeless = self._failures > _MOST_FAILURES
            return STALLED if self.hopeless else RUNNING
        self._noise = self._noise_at(method.at)
        self._next_look = self._iterations + 20 + self._iterations // 4
        self._trigger = method.energy * min(self.tol / error, 0.5) ** 2  # errors fall as its root
        return self._review(error)

    def _review(self, error: float) -> int:
        if self._iterations < self._next_review:
            return RUNNING
        self._next_review = self._iterations * 3 // 2
        stalled = self._progress.review(error)
        # The error of a nonconvex problem stays high while x slides from one saddle to the next.
        self.hopeless = self._progress.is_hopeless(10 if self.metric.nonconvex else 7)
        return STALLED if stalled else RUNNING


class GradientStep(GradientDescent, PrimalStep):
    """The same on a workspace's scaled matrices."""

    def __init__(self, workspace: Workspace, monitor: Monitor) -> None:
        model = workspace.model
        PrimalStep.__init__(self, model, workspace.kkt)
        super().__init__(model.scaled, ScaledAssessor(model, workspace.kkt), monitor)

    def start(self, start: Start) -> None:
        self.start_from(start.x, start.y)

    def run(self, monitor: Monitor, work: float) -> int:
        return monitor.run(self, work)
