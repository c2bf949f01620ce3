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
from padmm._primal.gradient.metric import probed_units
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


class _RanAway(Exception):
    """A nudge off a later minimum has found that it is none."""


class _OperatorSolve:
    """`lowest` is the lowest solution so far, and stays valid if a limit ends the search."""

    def __init__(self, problem: Problem, monitor: Monitor) -> None:
        self.problem, self.monitor = problem, monitor
        self.kkt = OperatorCheck(problem, monitor.options.tol, self._units)
        self.assessor = FullAssessor(self.kkt)
        self.step: GradientDescent | None = None
        self.lowest: Point | None = None
        self.checked = "unchecked"
        self.diverged = False
        self._terrain: Terrain | None = None
        self._rng = np.random.default_rng(monitor.options.seed)

    def _units(self) -> Units:
        if self.step is None:  # the start passes the first test
            return probed_units(self.problem)
        return self.step.metric.units()

    def run(self, x: Vector, y: Vector, x_given: bool, warm: bool) -> None:
        problem, options = self.problem, self.monitor.options
        A: Any = problem.A
        if isinstance(A, Operator) and has_few_rows(len(x), len(y)):  # some may be easy
            problem = problem._replace(A=with_entries(A, self.monitor.check_clock) or problem.A)
        self.step = GradientDescent(problem, self.assessor, self.monitor)
        gradual = not warm if options.explore is None else options.explore
        walks = self.step.nonconvex and options.method == "auto" and isinstance(problem.A, Csr)
        if walks and is_easy_to_project(problem):
            self._terrain = survey_quadratic(problem, x, self.monitor)
        nonconvex = (self._terrain or self.step).nonconvex
        found = self._descend(x, y, gradual and nonconvex)
        if not nonconvex:
            self.lowest, self.checked = found, "lanczos"
            return
        self.lowest = self._no_worse_than(x, found) if x_given and found else found
        self._leave_saddles()
        # On the calling thread alone, which is all that an operator may expect.
        self._x0 = Candidate(x, y, -math.inf)
        first = 0 if gradual and self._terrain else 1
        if self.lowest is not None:
            with suppress(_RanAway):
                run_starts(self, self._attempt, range(first, options.starts), self.monitor)

    def come_nearer(self) -> None:
        """A flat direction can carry x far off. The same minimum may lie near the data."""
        if (remote := self.lowest) is None or not remote.remote:
            return
        box = boxed_near_data(self.kkt, remote)
        inner = _OperatorSolve(self.problem._replace(lb=box.lb, ub=box.ub), self.monitor)
        self.lowest = None  # no answer, if a limit comes first
        with self.monitor.unreported():
            inner.run(np.clip(0.0, box.lb, box.ub), remote.y, False, True)
        self.lowest = remote
        if inner.lowest is not None:
            near = self.assessor.assess(inner.lowest.x, inner.lowest.y)
            is_as_low = near.objective <= remote.objective + self._doubt(remote)
            self.lowest = near if is_as_low and near.error <= self.kkt.tol else remote

    def polish(self) -> None:
        if (point := self.lowest) is not None and not point.exact:
            end = finish_by_products(self.problem, self.kkt, point, self.monitor)
            if end is not None and end.objective <= point.objective + self._doubt(point):
                self.lowest = end

    def _attempt(
        self, number: int, best: Candidate, rng: np.random.Generator, monitor: Monitor
    ) -> Candidate | None:
        if self._terrain is not None:
            return self._terrain.attempt(number, best, rng, monitor)
        return self._x0._replace(x=random_point(self._x0.x, self.problem.lb, self.problem.ub, rng))

    def best(self) -> Candidate:
        assert self.lowest is not None
        return Candidate(self.lowest.x, self.lowest.y, self.lowest.objective)

    def offer(self, near: Candidate) -> Point:
        assert self.lowest is not None
        if near.level < self.lowest.objective - self._doubt(self.lowest):
            if self._terrain is None:
                found = self._descend_on_K(near.x, near.y)
            else:
                found = self._finish(self._terrain.walker(*near[:2], self.monitor, self.assessor))
            if self._keep_if_lower(found):
                self._leave_saddles()
        if self.lowest is None:
            raise _RanAway
        return self.lowest

    def _descend(self, x: Vector, y: Vector, gradual: bool, penalty: float = 1.0) -> Point | None:
        """By the walk, until that has failed once."""
        if (terrain := self._terrain) is not None:
            monitor, assess = self.monitor, self.assessor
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
        kkt = self.assessor.kkt
        if walker is None or not (error := walker.settle(kkt.tol, _SETTLING)) < NEAR:
            return None
        if error <= kkt.tol:
            return walker.observe()
        return self._descend_on_K(walker.x, walker.y)

    def _descend_on_K(self, x: Vector, y: Vector, penalty: float = 1.0) -> Point | None:
        assert self.step is not None
        self.step.start_from(x, y, penalty)
        while not self.step.hopeless:
            self.diverged = (signal := self.monitor.run(self.step)) == DIVERGED
            if signal == SOLVED:
                return self.step.observe()
        return None

    def _doubt(self, point: Point) -> float:
        """How much of the objective the tolerance and the rows' violation could account for."""
        Ax = as_map(self.problem.A, len(point.x)).times(point.x)
        violation = abs(Ax - Ax.clip(self.problem.row_lb, self.problem.row_ub))
        size = self.assessor.kkt.unit + abs(point.objective)
        return float(self.monitor.options.tol * size + 2 * abs(point.y) @ violation)

    def _keep_if_lower(self, found: Point | None) -> bool:
        assert self.lowest is not None
        if found is None or found.objective >= self.lowest.objective - self._doubt(found):
            return False
        self.lowest, self.checked = found, "unchecked"
        return True

    def _no_worse_than(self, x0: Vector, found: Point) -> Point | None:
        """The stiffer Γ is, the less a descent on K can leave the feasible set to climb."""
        start = self.assessor.assess(x0, found.y)
        if start.primal > self.monitor.options.tol:
            return found
        ceiling = start.objective + self._doubt(start)
        attempts = (self._descend(x0, 0 * found.y, False, k) for k in _STIFFER)
        if found.objective <= ceiling + self._doubt(found):
            return found
        return next((p for p in attempts if p and p.objective <= ceiling + self._doubt(p)), None)

    def _leave_saddles(self) -> None:
        """A descent from a random point nearby returns to a minimum, but slides off a saddle."""
        for _ in range(_MOST_NUDGES):
            if (point := self.lowest) is None or self.step is None:
                return
            found = self._descend(self._nudged(point), point.y, False, self.step.penalty)
            if self.diverged:
                self.lowest = None
            elif not self._keep_if_lower(found):
                self.checked = "unchecked" if found is None else "perturbed"
                return

    def _nudged(self, point: Point) -> Vector:
        """Variables that a multiplier holds on their bound stay there."""
        x, lb, ub, force = point.x, self.problem.lb, self.problem.ub, abs(point.bound_multipliers)
        held = ((x == lb) | (x == ub)) & (force > 1e-3 * force.mean())
        size = np.minimum(abs(x) + (abs(x).mean() or 1.0), ub - lb)
        move = _NUDGE * size * ~held * self._rng.uniform(0.5, 1, len(x))
        move *= self._rng.choice([-1.0, 1.0], len(x))
        return x + np.where((x + move < lb) | (x + move > ub), -move, move)

    def ray(self) -> Vector | None:
        """With no rows, a direction inside the bounds that clearly curves down is a proof."""
        if not self.diverged or self.step is None or len(self.problem.row_lb):
            return None
        x, problem = self.step.x, self.problem
        d = x * np.where(x > 0, problem.ub == math.inf, problem.lb == -math.inf)
        if not d.any():
            return None
        d /= abs(d).max()
        Pd = as_map(problem.P, len(d)).times(d)
        stiffness = np.linalg.norm(as_map(problem.P, len(d)).times(self._rng.normal(size=len(d))))
        return d if d @ Pd < -1e-6 * stiffness * (d @ d) / math.sqrt(len(d)) else None


def solve_by_gradient(
    problem: Problem, x0: Vector | None, y0: Vector | None, monitor: Monitor
) -> Result:
    search = _OperatorSolve(checked_operators(problem, monitor.options), monitor)
    x = np.clip(np.zeros(len(problem.q)) if x0 is None else x0, problem.lb, problem.ub)
    y = np.zeros(len(problem.row_lb)) if y0 is None else y0
    first = search.kkt.keep(search.assessor.assess(x, y))
    try:
        search.run(x, y, x0 is not None, y0 is not None)
        search.come_nearer()
        if monitor.options.polish:
            search.polish()
    except LimitReached as limit:
        return _cut_short(search, first, limit.status)
    except KeyboardInterrupt as interrupt:
        interrupted(interrupt, _cut_short(search, first, Status.STOPPED))
        raise
    if search.lowest is not None:
        return monitor.result(search.lowest, Status.SOLVED, second_order=search.checked)
    best = search.kkt.best or first
    if (ray := search.ray()) is not None:
        return monitor.result(best, Status.UNBOUNDED, certificate=ray)
    return monitor.result(best, Status.NUMERICAL_ERROR, message=_failure(search, best))


def _cut_short(search: _OperatorSolve, first: Point, status: Status) -> Result:
    monitor = search.monitor
    if search.lowest is None:
        if search.step is not None and search.step.has_begun:
            search.kkt.keep(search.step.observe())
        return monitor.result(search.kkt.best or first, status)
    if status is Status.STOPPED:
        return monitor.result(search.lowest, status, second_order=search.checked)
    message = f"Solved. The search for a lower minimum ended early, at the {status}."
    return monitor.result(
        search.lowest, Status.SOLVED, message=message, second_order=search.checked
    )


def _failure(search: _OperatorSolve, best: Point) -> str:
    error, tol = best.error, search.monitor.options.tol
    if search.diverged:
        return (
            "The iterates ran away or became NaN: the objective may have no lower limit, or an "
            f"operator returned NaN. {_NO_PROOF}: bound the variables, or pass matrices."
        )
    if error <= tol:
        return "Every solution that was found lies above the feasible x0: try another x0."
    return (
        f"Progress stopped at an error of {error:.1e}, short of tol={tol:g}. The problem may be "
        f"ill-conditioned, infeasible or unbounded. {_NO_PROOF}: raise tol, or pass matrices."
    )
