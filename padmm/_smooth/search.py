"""Which starts are tried, and how the solve's end becomes a result."""

import math
import sys
from functools import partial

import numpy as np

from padmm._data.point import Point
from padmm._data.result import Result, Status
from padmm._kernels.arrays import Vector
from padmm._primal.paths import Candidate
from padmm._primal.walk.polytope import is_easy_to_project
from padmm._primal.walk.surface import function_surface
from padmm._run.endings import LimitReached, Proven, interrupted
from padmm._run.monitor import Monitor
from padmm._smooth.descent import SmoothDescent
from padmm._smooth.objective import Objective, Sample
from padmm._smooth.region import Region, top
from padmm._smooth.start import first_sample
from padmm._smooth.stationarity import GradientJudge
from padmm._strategy.multistart import random_point, run_starts
from padmm._strategy.terrain import Terrain

Attempt = tuple[SmoothDescent | None, Proven | None, float]  # with the gradients that it took

_EXPLORING_STARTS = 4
_NEWTON_STEPS = 500  # and one for each variable, after which the Hessian seems not to help
_RAN_AWAY = "x ran away, yet f levelled off or a limit was in the way. Bound the variables."
_UNBOUNDED = (
    "f kept falling along `certificate`, which no limit blocks, until x or f was as good as "
    "infinite. A bound or a constraint is probably missing."
)


class SmoothSearch:
    """`lowest` is the descent with the lowest solution so far, or else the first one."""

    def __init__(self, objective: Objective, region: Region, monitor: Monitor) -> None:
        self._objective, self._region, self._monitor = objective, region, monitor
        self._solved = False

    def run(self, x0: Vector, y0: Vector) -> Result:
        monitor, options = self._monitor, self._monitor.options
        try:
            first = first_sample(self._objective, self._region, monitor, x0)
        except (Proven, LimitReached) as end:  # on the way into a fence, so f is never called
            nowhere = Sample(x0, math.nan, np.zeros(len(x0)))
            point = GradientJudge(self._region, options.tol, nowhere).assess(nowhere, y0)
            proof = end.certificate if isinstance(end, Proven) else None
            return monitor.result(point, end.status, njev=0, certificate=proof)
        self._lowest = SmoothDescent(self._objective, self._region, monitor, first, y0)
        try:
            self._first_descent(first, y0)
            if options.explore:
                self._explore(first.x)
            if (starts := max(options.starts, _EXPLORING_STARTS if options.explore else 1)) > 1:
                attempt = partial(self._random_descent, first.x)
                run_starts(self, attempt, range(starts - 1), monitor, options.threads)
            if not self._solved:
                return self._result(Status.NUMERICAL_ERROR, self._lowest.remark or self._failure())
        except LimitReached as limit:
            if limit.status is Status.NUMERICAL_ERROR:
                return self._result(limit.status, _RAN_AWAY)
            if not self._solved or limit.status is Status.STOPPED:
                return self._result(limit.status)
            message = f"Solved. The search for a lower minimum ended early, at the {limit.status}."
            return self._result(Status.SOLVED, message)
        except Proven as proof:
            evidence = _UNBOUNDED if proof.status is Status.UNBOUNDED else None
            return self._result(proof.status, evidence, proof.certificate)
        except KeyboardInterrupt as interrupt:
            interrupted(interrupt, self._result(Status.STOPPED))
            raise
        return self._result(Status.SOLVED, self._lowest.remark)

    def _first_descent(self, first: Sample, y0: Vector) -> None:
        """Where the Hessian fails or takes long, a descent without it starts anew."""
        descent, has_hessian = self._lowest, self._objective.has_hessian
        solved = descent.run(_NEWTON_STEPS + len(first.x) if has_hessian else math.inf)
        if has_hessian and not solved:
            solved = self._without_hessian(first, y0) or (descent.paused and descent.run())
        self._solved = not self._lowest.retreat() and solved

    def _without_hessian(self, first: Sample, y0: Vector) -> bool:
        """Whether that solves the problem, in half of the iterations left."""
        parent, objective = self._monitor, self._objective.twin()
        monitor = parent.quiet_child(max_iter=(parent.options.max_iter - parent.nit) // 2)
        objective.has_hessian = False
        found, proof, gradients = self._descend(objective, first.x, y0, monitor)
        parent.nit += monitor.nit
        parent.factorizations += monitor.factorizations
        self._objective.njev += gradients
        self._lowest = found or self._lowest
        if proof is not None:
            raise proof
        parent.check_clock()
        return found is not None

    def _result(
        self, status: Status, message: str | None = None, certificate: Vector | None = None
    ) -> Result:
        return self._monitor.result(
            self._lowest.point,
            status,
            message=message,
            njev=round(self._objective.njev),
            certificate=certificate,
            second_order=self._lowest.checked if self._solved else "unchecked",
        )

    def _failure(self) -> str:
        point, tol = self._lowest.point, self._monitor.options.tol
        if point.error < 1e-12:
            advice = "Double precision allows no more on this problem: raise tol."
        elif point.primal > tol:
            advice = "No feasible point was found at which f is finite: check the constraints."
        elif self._objective.by_differences:
            advice = "Finite differences may be too inexact here: pass jac, or rescale x."
        elif self._gradient_is_wrong(self._lowest.at):
            advice = (
                "The gradient disagrees with differences of f: check jac, and that f is smooth."
            )
        else:
            advice = "f may be noisy, not smooth or without a minimum: check it, or raise tol."
        return f"Progress stopped at an error of {point.error:.1e}, with tol={tol:g}. {advice}"

    def _gradient_is_wrong(self, at: Sample) -> bool:
        move = -1e-6 * (1 + top(at.x)) * at.gradient / (top(at.gradient) or 1.0)
        x = self._objective.admitted((at.x + move).clip(self._region.lb, self._region.ub))
        if (near := self._objective.sample(x)) is None:
            return False
        expected = 0.5 * (at.gradient + near.gradient) @ (x - at.x)
        miss = abs(near.value - at.value - expected)
        return bool(miss > 0.01 * abs(expected) + 1e-12 * abs(at.value))

    def _explore(self, x0: Vector) -> None:
        """The search that a QP gets. It stays on the calling thread."""
        monitor, objective = self._monitor, self._objective
        if not (self._region.has_entries and is_easy_to_project(self._region.problem)):
            return

        def evaluate(x: Vector) -> tuple[float, Vector] | None:
            with np.errstate(all="ignore"):
                at = objective.sample(objective.admitted(x.copy()))
            return at and (at.value, at.gradient)

        terrain = Terrain(
            self._region.problem, function_surface(evaluate, len(x0)), monitor.options.seed
        )

        def attempt(
            number: int, best: Candidate, rng: np.random.Generator, monitor: Monitor
        ) -> Attempt | None:
            near = terrain.attempt(number, best, rng, monitor)
            if near is None or near.level >= best.level - monitor.options.tol * abs(best.level):
                return None
            return self._descend(objective.twin(), near.x, near.y, monitor)

        with monitor.unreported():
            if not terrain.survey(x0, monitor) or (walker := terrain.first_path(monitor)) is None:
                return
            self.offer(self._descend(objective.twin(), walker.x, walker.y, monitor))
        run_starts(self, attempt, range(monitor.options.starts), monitor)

    def _random_descent(
        self, x0: Vector, number: int, best: Candidate, rng: np.random.Generator, monitor: Monitor
    ) -> Attempt:
        x = random_point(x0, self._region.lb, self._region.ub, rng)
        return self._descend(self._objective.twin(), x, np.zeros(self._region.m), monitor)

    def _descend(self, objective: Objective, x: Vector, y: Vector, monitor: Monitor) -> Attempt:
        with np.errstate(all="ignore"):
            if (at := objective.sample(objective.admitted(x))) is None:
                return None, None, objective.njev
            descent = SmoothDescent(objective, self._region, monitor, at, y)
            try:
                return descent if descent.run() else None, None, objective.njev
            except LimitReached:
                return None, None, objective.njev
            except Proven as proof:
                return descent, proof, objective.njev

    def best(self) -> Candidate:
        point = self._lowest.point
        return Candidate(point.x, point.y, point.objective if self._solved else sys.float_info.max)

    def offer(self, end: Attempt) -> Point:
        (found, proof, gradients), monitor, lowest = end, self._monitor, self._lowest
        self._objective.njev += gradients
        if found is not None and proof is not None:
            self._lowest, self._solved = found, False
            raise proof
        # Within the tolerance two minima tie. A failed descent still marks a level to beat.
        tie = monitor.options.tol * abs(lowest.at.value) * (-1 if self._solved else 1)
        feasible = lowest.point.primal <= monitor.options.tol
        if found is not None and (found.at.value < lowest.at.value + tie or not feasible):
            self._lowest, self._solved = found, True
        return self._lowest.point
