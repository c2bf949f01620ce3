"""The paper's three algorithms exactly, with the caller's `Steps`: no scaling and no adaptation."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import astuple
from functools import cached_property

import numpy as np

from padmm._checks.assessors import FullAssessor, OperatorCheck
from padmm._checks.kkt_check import KKTCheck
from padmm._data.memory import require
from padmm._data.operators import Matrix, Operator, as_map, checked_operators, has_operator
from padmm._data.options import Options
from padmm._data.point import Point
from padmm._data.result import Result, Status
from padmm._data.steps import Steps
from padmm._kernels.arrays import DIVERGED, RUNNING, SOLVED, Problem, Vector
from padmm._kernels.gradient.loop import Loop, run_blocks, run_gradient
from padmm._kernels.gradient.sliced import TILE, sliced, unsliced
from padmm._kernels.sparse import transpose
from padmm._linalg.products import inner_product
from padmm._primal.gradient.metric import probe_metric
from padmm._run.endings import LimitReached, interrupted
from padmm._run.monitor import Monitor
from padmm._run.team import FlexibleTeam, useful_threads

_FIRST_REVIEW = 256  # the KKT check is asked at this iteration and each doubling of it, in any case
_OVERFLOW = (
    "The iterates overflowed or became NaN. Take a smaller primal_step or dual_step, see "
    "Steps.from_theorem, or check that the objective is smooth and has a lower limit."
)


class FixedSteps(ABC):
    """A Stepper in NumPy, for any f. x, y and z are the current iterates."""

    def __init__(
        self, problem: Problem, x0: Vector | None, y0: Vector | None, steps: Steps, options: Options
    ) -> None:
        if steps.penalty == 0 and (problem.row_lb != problem.row_ub).any():
            raise ValueError(
                "Steps.penalty is 0, but an inequality row needs it: pass one above 0."
            )
        n, m = len(problem.q), len(problem.row_lb)
        self.x = np.clip(0.0 if x0 is None else x0, problem.lb, problem.ub)
        self.y, self.z = np.zeros(m) if y0 is None else y0.copy(), self.x.copy()
        self.name = "gradient" if options.blocks is None and options.method != "sweep" else "sweep"
        sizes = options.blocks or ((1,) * n if options.method == "sweep" else (n,))
        self._edges = np.cumsum((0, *sizes), dtype=np.int64)
        self._problem, self._steps, self._tol = problem, steps, options.tol
        self._work, self._trigger = 25.0 * (n + m) + 5000, math.inf
        self._until_review = self._review_length = _FIRST_REVIEW
        self._run: Callable[[int], tuple[int, float]] = self._by_products

    @abstractmethod
    def gradient(self, x: Vector, k: int) -> Vector:
        """The part that belongs to block k."""

    @abstractmethod
    def observe(self) -> Point: ...

    @abstractmethod
    def accepts(self, point: Point) -> bool:
        """Whether the point just observed is a solution."""

    def last_point(self) -> Point:
        """For Ctrl-C."""
        return self.observe()

    @property
    def njev(self) -> int | None:
        """If that is not the number of iterations."""
        return None

    @cached_property
    def _A(self) -> Operator | Matrix:
        return as_map(self._problem.A, len(self.x))

    def _residual(self, Ax: Vector, y: Vector) -> Vector:
        """Ax - s for the best slack s, which in an equation is b."""
        wanted = Ax + y / self._steps.penalty if self._steps.penalty else Ax
        return Ax - wanted.clip(self._problem.row_lb, self._problem.row_ub)

    def _by_products(self, count: int) -> tuple[int, float]:
        """One iteration, as a call may take any time. It returns what the kernels do."""
        steps, problem, A, x, z = self._steps, self._problem, self._A, self.x, self.z
        residual = self._residual(Ax := A.times(x), self.y)
        y = self.y + steps.dual_step * residual
        for k, block in enumerate(map(slice, self._edges, self._edges[1:])):
            Ax = A.times(x) if k else Ax
            force = A.transposed_times(y + steps.penalty * self._residual(Ax, y))[block]
            slope = self.gradient(x, k) + force + steps.prox * (x[block] - z[block])
            if not np.isfinite(target := x[block] - steps.primal_step * slope).all():
                return 1, math.inf
            x = x.copy()
            x[block] = target.clip(problem.lb[block], problem.ub[block])
        dx, self.x, self.y, self.z = x - self.x, x, y, z + steps.smoothing * (x - z)
        motion = inner_product(dx, dx) / steps.primal_step
        return 1, motion + steps.penalty * inner_product(residual, residual)

    def advance(self, work: float, iterations: int) -> tuple[int, int, float]:
        count = min(1 + int(work / self._work), iterations, self._until_review)
        with np.errstate(all="ignore"):
            done, estimate = self._run(count)
        self._until_review -= done
        due = not (self._trigger <= estimate < math.inf and self._until_review)
        return self._look(estimate) if due else RUNNING, done, done * self._work

    def _look(self, estimate: float) -> int:
        """Ask the KKT check. If it refuses, ask again half way to the tolerance, in digits."""
        if not estimate < math.inf:
            return DIVERGED
        if not self._until_review:
            self._until_review, self._review_length = self._review_length, 2 * self._review_length
        if self.accepts(point := self.observe()):
            return SOLVED
        self._trigger = estimate * min(self._tol / max(point.error, self._tol), 0.8)  # of squares
        return RUNNING

    def solve(self, monitor: Monitor) -> Result:
        """The result holds the last iterate, whatever the status."""
        try:
            if monitor.run(self) == DIVERGED:
                np.nan_to_num(self.y, copy=False)
                point, status = self.observe(), Status.NUMERICAL_ERROR
                return monitor.result(point, status, message=_OVERFLOW, njev=self.njev)
            status = Status.SOLVED
        except LimitReached as limit:
            status = limit.status
        except KeyboardInterrupt as stop:
            interrupted(stop, monitor.result(self.last_point(), Status.STOPPED, njev=self.njev))
            raise
        if self.accepts(point := self.observe()) and status is not Status.STOPPED:
            status = Status.SOLVED
        return monitor.result(point, status, njev=self.njev)


class PaperIteration(FixedSteps):
    """For a QP. With matrices the iterations are compiled."""

    def __init__(
        self, problem: Problem, x0: Vector | None, y0: Vector | None, steps: Steps, options: Options
    ) -> None:
        super().__init__(problem, x0, y0, steps, options)
        if has_operator(problem):
            problem = self._problem = checked_operators(problem, options)
            self._P = as_map(problem.P, len(self.x))
            self.kkt: KKTCheck = OperatorCheck(
                problem, options.tol, lambda: probe_metric(problem).units()
            )
        else:
            self.kkt, self._run = KKTCheck(problem, options.tol), self._compiled(problem, options)

    def _compiled(self, problem: Problem, options: Options) -> Callable[[int], tuple[int, float]]:
        n, m = len(self.x), len(self.y)
        self._work = 4.0 * (n + m) + len(problem.P.values) + 2 * len(problem.A.values) + 30
        need = 28 * len(problem.P.values) + 52 * len(problem.A.values) + 80 * (n + m)
        require(need, "The gradient step", "free some memory, or split the problem")
        room = np.empty(n), np.empty(m), np.empty(m), np.zeros((2, 1 + max(n, m) // TILE))
        given = problem.P, problem.A, transpose(problem.A, n)
        matrices = map(sliced if self.name == "gradient" else unsliced, given)
        steps = map(float, astuple(self._steps))
        loop = Loop._make((problem, *matrices, self.x, self.y, self.z, *room, *steps))
        if self.name == "sweep":
            return lambda count: run_blocks(loop, self._edges, self._trigger, count)
        team = FlexibleTeam(useful_threads(options.threads, self._work))
        return lambda count: team.run(run_gradient, loop, self._trigger, count)

    def gradient(self, x: Vector, k: int) -> Vector:
        return self._P.times(x) + self._problem.q

    def observe(self) -> Point:
        return FullAssessor(self.kkt).assess(self.x, self.y)

    def accepts(self, point: Point) -> bool:
        return point.error <= self.kkt.tol


def solve_with_steps(
    problem: Problem, x0: Vector | None, y0: Vector | None, monitor: Monitor
) -> Result:
    assert monitor.options.steps is not None
    return PaperIteration(problem, x0, y0, monitor.options.steps, monitor.options).solve(monitor)
