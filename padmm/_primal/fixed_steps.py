"""The paper's three algorithms exactly, with the caller's `Steps`: no scaling and no adaptation."""

import math
from collections.abc import Callable

import numpy as np

from padmm._checks.assessors import FullAssessor, OperatorJudge
from padmm._checks.judge import Judge
from padmm._data.operators import checked_operators, has_operator
from padmm._data.options import Options
from padmm._data.point import Point
from padmm._data.result import Result, Status
from padmm._data.steps import Steps
from padmm._kernels.arrays import DIVERGED, RUNNING, SOLVED, Problem, Vector
from padmm._kernels.gradient.block_loop import run_blocks
from padmm._kernels.problem.units import Units
from padmm._kernels.sparse import transpose
from padmm._primal.gradient.engine import Engine, new_loop
from padmm._primal.gradient.metric import Prober
from padmm._run.endings import LimitReached, interrupted
from padmm._run.monitor import Monitor

_FIRST_REVIEW = 256  # the judge is asked at this iteration and each doubling of it, in any case
_OVERFLOW = (
    "The iterates overflowed or became NaN. Take a smaller primal_step or dual_step, see "
    "Steps.from_theorem, or check that the objective has a lower limit."
)


def check_penalty(steps: Steps, problem: Problem) -> None:
    if steps.penalty == 0 and (problem.row_lb != problem.row_ub).any():
        raise ValueError("Steps.penalty is 0, but an inequality row needs it: pass one above 0.")


def _units(problem: Problem) -> Units:
    return Prober(problem, Monitor(Options(), 0.0)).metric().units()


class PaperIteration:
    """x, y and z are the current iterates."""

    def __init__(
        self, problem: Problem, x0: Vector | None, y0: Vector | None, steps: Steps, options: Options
    ) -> None:
        check_penalty(steps, problem)
        if has_operator(problem):
            problem = checked_operators(problem, options)
            self.judge: Judge = OperatorJudge(problem, options.tol, lambda: _units(problem))
        else:
            self.judge = Judge(problem, options.tol)
        self._run = self._prepare(problem, steps, options)
        loop = self._loop
        self.y, self.z, self._state = loop.y, loop.z, loop.state[0]
        self.x[:] = self.z[:] = np.clip(0.0 if x0 is None else x0, problem.lb, problem.ub)
        self.y[:] = 0.0 if y0 is None else y0
        loop.rows.penalty[:] = steps.penalty
        loop.variables.step[:], loop.variables.prox[:] = steps.primal_step, steps.prox
        self._state["dual_step"], self._state["smoothing"] = steps.dual_step, steps.smoothing
        self._state["weight"], self._state["trigger"] = 1.0, math.inf
        self._until_review = self._review_length = _FIRST_REVIEW

    def _prepare(self, problem: Problem, steps: Steps, options: Options) -> Callable[[int], None]:
        n = len(problem.q)
        if options.blocks is None and options.method != "sweep":
            engine = Engine(problem, options.threads)
            self.name, self._loop, self._work = "gradient", engine.loop, engine.work
            self._iterations_for = engine.iterations_for
            return engine.run
        edges = np.arange(n + 1) if options.blocks is None else np.cumsum((0, *options.blocks))
        edges, At = edges.astype(np.int64), transpose(problem.A, n)
        self.name, self._loop = "sweep", new_loop(problem)
        self._iterations_for = lambda work: 1 + int(work / self._work)
        self._work = 10.0 * (n + len(problem.row_lb)) + len(problem.P.values) + 5 * len(At.values)
        return lambda count: run_blocks(problem, At, edges, self._loop, steps.penalty, count)

    @property
    def x(self) -> Vector:
        return self._loop.points[self._state["side"], : len(self.z)]

    def advance(self, work: float, iterations: int) -> tuple[int, int, float]:
        state = self._state
        state["done"] = state["paused"] = 0
        self._run(min(self._iterations_for(work), iterations, self._until_review))
        done = int(state["done"])
        self._until_review -= done
        due = state["paused"] or not self._until_review
        return self._look() if due else RUNNING, done, done * self._work

    def _look(self) -> int:
        """Ask the judge. If it refuses, ask again half way to the tolerance, in digits."""
        if (
            not (estimate := float(self._state["motion"]) + float(self._state["violation"]))
            < np.inf
        ):
            return DIVERGED
        if not self._until_review:
            self._until_review, self._review_length = self._review_length, 2 * self._review_length
        if (error := self.observe().error) <= self.judge.tol:
            return SOLVED
        self._state["trigger"] = estimate * min(self.judge.tol / error, 0.8)  # of squares
        return RUNNING

    def observe(self) -> Point:
        return FullAssessor(self.judge).assess(self.x, self.y)


def solve_with_steps(
    problem: Problem, x0: Vector | None, y0: Vector | None, monitor: Monitor
) -> Result:
    """The result holds the last iterate, whatever the status."""
    assert monitor.options.steps is not None
    iteration = PaperIteration(problem, x0, y0, monitor.options.steps, monitor.options)
    try:
        if monitor.run(iteration) == DIVERGED:
            np.nan_to_num(iteration.y, copy=False)
            return monitor.result(iteration.observe(), Status.NUMERICAL_ERROR, message=_OVERFLOW)
        status = Status.SOLVED
    except LimitReached as limit:
        status = limit.status
    except KeyboardInterrupt as interrupt:
        interrupted(interrupt, monitor.result(iteration.observe(), Status.STOPPED))
        raise
    point = iteration.observe()
    if status is not Status.STOPPED and point.error <= iteration.judge.tol:
        status = Status.SOLVED
    return monitor.result(point, status)
