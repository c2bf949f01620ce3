"""A whole solve by the gradient step, for a problem whose P or A is known only by its products."""

import math
from contextlib import suppress
from typing import Any

import numpy as np

from padmm._checks.assessors import FullAssessor, OperatorCheck
from padmm._data.operators import Operator, as_map, checked_operators, with_entries
from padmm._data.point import Point
from padmm._data.result import Result, Status
from padmm._kernels.arrays import DIVERGED, SOLVED, Csr, Problem, Vector
from padmm._kernels.problem.units import Units
from padmm._primal.face.by_products import finish_by_products
from padmm._primal.gradient.metric import probe_metric
from padmm._primal.gradient.step import GradientDescent
from padmm._primal.paths import Candidate
from padmm._primal.walk.polytope import has_few_rows, is_easy_to_project
from padmm._primal.walk.step import NEAR, ProjectedGradient
from padmm._run.endings import LimitReached, interrupted
from padmm._run.monitor import Monitor
from padmm._strategy.multistart import random_point, run_starts
from padmm._strategy.recentring import boxed_near_data
from padmm._strategy.terrain import Terrain, survey_quadratic

_NUDGE = 1e-3  # of a variable's size
_MOST_NUDGES = 8
_STIFFER = (30.0, 1e3, 3e4, 1e6)  # factors on Γ, for a descent that must stay below x0
_SETTLING = 2000  # whole steps of the walk, before the gradient step takes over
_NO_PROOF = "With a LinearOperator padmm cannot prove that there is no solution"


class _NoSolution(Exception):
    """The first descent has failed, or a nudge has found that a minimum is none."""


class _OperatorSolve:
    """`lowest` is the lowest solution so far, and stays valid if a limit ends the search.

    All runs on the calling thread, which is all that an operator may expect.
    """

    lowest: Point

    def __init__(self, problem: Problem, monitor: Monitor) -> None:
        self._problem, self._monitor = problem, monitor
        self._kkt = OperatorCheck(problem, monitor.options.tol, self._units)
        self._assessor = FullAssessor(self._kkt)
        self._step: GradientDescent | None = None
        self._terrain: Terrain | None = None
        self._solved, self._diverged, self._checked = False, False, "unchecked"
        self._rng = np.random.default_rng(monitor.options.seed)

    def _units(self) -> Units:
        """The start may pass the first test before there is a step."""
        return (self._step.metric if self._step else probe_metric(self._problem)).units()

    def solve(self, x0: Vector | None, y0: Vector | None) -> Result:
        start = self._kkt.keep(self._kkt.measure_start(x0, y0).in_full())
        try:
            self._search(start.x, start.y, x0 is not None, y0 is not None)
            if self.lowest.remote:
                self._come_nearer(self.lowest)
            if self._monitor.options.polish and not (point := self.lowest).exact:
                end = finish_by_products(self._problem, self._kkt, point, self._monitor)
                if end is not None and end.objective <= point.objective + self._doubt(point):
                    self.lowest = end
        except _NoSolution:
            return self._failure(self._kkt.best or start)
        except LimitReached as limit:
            return self._cut_short(start, limit.status)
        except KeyboardInterrupt as interrupt:
            interrupted(interrupt, self._cut_short(start, Status.STOPPED))
            raise
        return self._monitor.result(self.lowest, Status.SOLVED, second_order=self._checked)

    def _search(self, x: Vector, y: Vector, x_given: bool, warm: bool) -> None:
        problem, monitor, options = self._problem, self._monitor, self._monitor.options
        A: Any = problem.A
        if isinstance(A, Operator) and has_few_rows(len(x), len(y)):  # some may be easy
            problem = problem._replace(A=with_entries(A, monitor.check_clock) or problem.A)
        step = self._step = GradientDescent(problem, self._assessor, monitor)
        walks = step.metric.nonconvex and options.method == "auto" and isinstance(problem.A, Csr)
        if walks and is_easy_to_project(problem):
            self._terrain = survey_quadratic(problem, x, monitor)
        nonconvex = (self._terrain or step.metric).nonconvex
        gradual = nonconvex and (not warm if options.explore is None else options.explore)
        found = self._descend(x, y, gradual)
        if found and nonconvex and x_given:
            found = self._no_worse_than(x, found)
        if found is None:
            raise _NoSolution
        self.lowest, self._solved = found, True
        if not nonconvex:
            self._checked = "lanczos"
            return
        self._leave_saddles()

        def at_random(
            number: int, best: Candidate, rng: np.random.Generator, _: Monitor
        ) -> Candidate:
            return Candidate(random_point(x, problem.lb, problem.ub, rng), y, -math.inf)

        numbers = range(0 if gradual and self._terrain else 1, options.starts)
        run_starts(self, self._terrain.attempt if self._terrain else at_random, numbers, monitor)

    def _come_nearer(self, remote: Point) -> None:
        """A flat direction can carry x far off. The same minimum may lie near the data."""
        box = boxed_near_data(self._kkt, remote)
        inner = _OperatorSolve(self._problem._replace(lb=box.lb, ub=box.ub), self._monitor)
        self._solved = False  # no answer, if a limit comes first
        with self._monitor.unreported(), suppress(_NoSolution):
            inner._search(np.clip(0.0, box.lb, box.ub), remote.y, False, True)
            near = self._assessor.assess(inner.lowest.x, inner.lowest.y)
            is_as_low = near.objective <= remote.objective + self._doubt(remote)
            self.lowest = near if is_as_low and near.error <= self._kkt.tol else remote
        self._solved = True

    def best(self) -> Candidate:
        return Candidate(self.lowest.x, self.lowest.y, self.lowest.objective)

    def offer(self, near: Candidate) -> Point:
        if near.level < self.lowest.objective - self._doubt(self.lowest):
            if self._terrain is None:
                found = self._descend_on_K(near.x, near.y)
            else:
                found = self._finish(self._terrain.walker(*near[:2], self._monitor, self._assessor))
            if self._keep_if_lower(found):
                self._leave_saddles()
        return self.lowest

    def _descend(self, x: Vector, y: Vector, gradual: bool, penalty: float = 1.0) -> Point | None:
        """By the walk, until that has failed once."""
        if (terrain := self._terrain) is not None:
            monitor, assess = self._monitor, self._assessor
            walker = (
                terrain.first_path(monitor, assess)
                if gradual
                else terrain.downhill(x, monitor, assess)
            )
            if (found := self._finish(walker)) is not None:
                return found
            self._terrain = None
        return self._descend_on_K(x, y, penalty)

    def _finish(self, walker: ProjectedGradient | None) -> Point | None:
        if walker is None or not (error := walker.settle(self._kkt.tol, _SETTLING)) < NEAR:
            return None
        solved = error <= self._kkt.tol
        return walker.observe() if solved else self._descend_on_K(walker.x, walker.y)

    def _descend_on_K(self, x: Vector, y: Vector, penalty: float = 1.0) -> Point | None:
        assert self._step is not None
        self._step.start_from(x, y, penalty)
        while not self._step.hopeless:
            self._diverged = (signal := self._monitor.run(self._step)) == DIVERGED
            if signal == SOLVED:
                return self._step.observe()
        return None

    def _doubt(self, point: Point) -> float:
        """How much of the objective the tolerance and the rows' violation could account for."""
        Ax = as_map(self._problem.A, len(point.x)).times(point.x)
        violation = abs(Ax - Ax.clip(self._problem.row_lb, self._problem.row_ub))
        size = self._kkt.unit + abs(point.objective)
        return float(self._monitor.options.tol * size + 2 * abs(point.y) @ violation)

    def _keep_if_lower(self, found: Point | None) -> bool:
        if found is None or found.objective >= self.lowest.objective - self._doubt(found):
            return False
        self.lowest, self._checked = found, "unchecked"
        return True

    def _no_worse_than(self, x0: Vector, found: Point) -> Point | None:
        """The stiffer Γ is, the less a descent on K can leave the feasible set to climb."""
        start = self._assessor.assess(x0, found.y)
        if start.primal > self._monitor.options.tol:
            return found
        ceiling = start.objective + self._doubt(start)
        attempts = (self._descend(x0, 0 * found.y, False, k) for k in _STIFFER)
        if found.objective <= ceiling + self._doubt(found):
            return found
        return next((p for p in attempts if p and p.objective <= ceiling + self._doubt(p)), None)

    def _leave_saddles(self) -> None:
        """A descent from a random point nearby returns to a minimum, but slides off a saddle."""
        assert self._step is not None
        for _ in range(_MOST_NUDGES):
            found = self._descend(
                self._nudged(self.lowest), self.lowest.y, False, self._step.penalty
            )
            if self._diverged:
                raise _NoSolution
            if not self._keep_if_lower(found):
                self._checked = "unchecked" if found is None else "perturbed"
                return

    def _nudged(self, point: Point) -> Vector:
        """Variables that a multiplier holds on their bound stay there."""
        x, lb, ub, force = point.x, self._problem.lb, self._problem.ub, abs(point.bound_multipliers)
        held = ((x == lb) | (x == ub)) & (force > 1e-3 * force.mean())
        size = np.minimum(abs(x) + (abs(x).mean() or 1.0), ub - lb)
        move = _NUDGE * size * ~held * self._rng.uniform(0.5, 1, len(x))
        move *= self._rng.choice([-1.0, 1.0], len(x))
        return x + np.where((x + move < lb) | (x + move > ub), -move, move)

    def _ray(self, x: Vector) -> Vector | None:
        """With no rows, a direction inside the bounds that clearly curves down is a proof."""
        problem, times = self._problem, as_map(self._problem.P, len(x)).times
        d = x * np.where(x > 0, problem.ub == math.inf, problem.lb == -math.inf)
        if len(problem.row_lb) or not d.any():
            return None
        d /= abs(d).max()
        stiffness = np.linalg.norm(times(self._rng.normal(size=len(d))))
        return d if d @ times(d) < -1e-6 * stiffness * (d @ d) / math.sqrt(len(d)) else None

    def _cut_short(self, start: Point, status: Status) -> Result:
        monitor, message = self._monitor, None
        if not self._solved:
            if self._step is not None and self._step.has_begun:
                self._kkt.keep(self._step.observe())
            return monitor.result(self._kkt.best or start, status)
        if status is not Status.STOPPED:
            message = f"Solved. The search for a lower minimum ended early, at the {status}."
            status = Status.SOLVED
        return monitor.result(self.lowest, status, message=message, second_order=self._checked)

    def _failure(self, best: Point) -> Result:
        tol = self._monitor.options.tol
        if self._diverged and self._step and (ray := self._ray(self._step.x)) is not None:
            return self._monitor.result(best, Status.UNBOUNDED, certificate=ray)
        if self._diverged:
            message = (
                "The iterates ran away or became NaN: the objective may have no lower limit, or an "
                f"operator returned NaN. {_NO_PROOF}: bound the variables, or pass matrices."
            )
        elif best.error <= tol:
            message = "Every solution that was found lies above the feasible x0: try another x0."
        else:
            message = (
                f"Progress stopped at an error of {best.error:.1e}, short of tol={tol:g}. The "
                f"problem may be ill-conditioned, infeasible or unbounded. {_NO_PROOF}: raise "
                "tol, or pass matrices."
            )
        return self._monitor.result(best, Status.NUMERICAL_ERROR, message=message)


def solve_by_gradient(
    problem: Problem, x0: Vector | None, y0: Vector | None, monitor: Monitor
) -> Result:
    return _OperatorSolve(checked_operators(problem, monitor.options), monitor).solve(x0, y0)
