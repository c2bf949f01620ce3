"""The paper's three algorithms exactly, with the caller's `Steps`: no scaling and no adaptation."""

import math
from collections.abc import Callable, Sequence
from dataclasses import astuple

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
from padmm._primal.gradient.metric import probed_units
from padmm._run.endings import LimitReached, interrupted
from padmm._run.monitor import Monitor
from padmm._run.team import FlexibleTeam, useful_threads

_FIRST_REVIEW = 256  # the KKT check is asked at this iteration and each doubling of it, in any case
_OVERFLOW = (
    "The iterates overflowed or became NaN. Take a smaller primal_step or dual_step, see "
    "Steps.from_theorem, or check that the objective has a lower limit."
)


def check_penalty(steps: Steps, problem: Problem) -> None:
    if steps.penalty == 0 and (problem.row_lb != problem.row_ub).any():
        raise ValueError("Steps.penalty is 0, but an inequality row needs it: pass one above 0.")


def block_edges(options: Options, n: int) -> np.ndarray:
    sizes = options.blocks or ((1,) * n if options.method == "sweep" else (n,))
    return np.cumsum((0, *sizes), dtype=np.int64)


def iterate_by_products(
    problem: Problem,
    A: Operator | Matrix,
    steps: Steps,
    edges: Sequence[int],
    gradient: Callable[[Vector, int], Vector],
    iterates: tuple[Vector, Vector, Vector],
) -> tuple[Vector, Vector, Vector] | None:
    """The next x, y and z, or None if they are not finite. gradient(x, k) is that of block k."""

    def residual(y: Vector) -> Vector:
        """Ax - s for the best slack s, which in an equation is b."""
        wanted = Ax + y / steps.penalty if steps.penalty else Ax
        return Ax - wanted.clip(problem.row_lb, problem.row_ub)

    x, y, z = iterates
    Ax = A.times(x)
    y = y + steps.dual_step * residual(y)
    for k, block in enumerate(map(slice, edges, edges[1:])):
        Ax = A.times(x) if k else Ax
        force = A.transposed_times(y + steps.penalty * residual(y))[block]
        slope = gradient(x, k) + force + steps.prox * (x[block] - z[block])
        if not np.isfinite(target := x[block] - steps.primal_step * slope).all():
            return None
        x = x.copy()
        x[block] = target.clip(problem.lb[block], problem.ub[block])
    return x, y, z + steps.smoothing * (x - z)


class PaperIteration:
    """x, y and z are the current iterates."""

    def __init__(
        self, problem: Problem, x0: Vector | None, y0: Vector | None, steps: Steps, options: Options
    ) -> None:
        check_penalty(steps, problem)
        n, m = len(problem.q), len(problem.row_lb)
        self.x = np.clip(0.0 if x0 is None else x0, problem.lb, problem.ub)
        self.y, self.z = np.zeros(m) if y0 is None else y0.copy(), self.x.copy()
        self.name = "gradient" if options.blocks is None and options.method != "sweep" else "sweep"
        self._steps, self._trigger = steps, math.inf
        self._until_review = self._review_length = _FIRST_REVIEW
        if has_operator(problem):
            problem = checked_operators(problem, options)
            self.kkt: KKTCheck = OperatorCheck(problem, options.tol, lambda: probed_units(problem))
            self._run, self._work = self._by_products(problem), 25.0 * (n + m) + 5000
        else:
            self.kkt = KKTCheck(problem, options.tol)
            self._work = 4.0 * (n + m) + len(problem.P.values) + 2 * len(problem.A.values) + 30
            self._run = self._compiled(problem, options)

    def _compiled(self, problem: Problem, options: Options) -> Callable[[int], tuple[int, float]]:
        n, m = len(self.x), len(self.y)
        need = 28 * len(problem.P.values) + 52 * len(problem.A.values) + 80 * (n + m)
        require(need, "The gradient step", "free some memory, or split the problem")
        room = np.empty(n), np.empty(m), np.empty(m), np.zeros((2, 1 + max(n, m) // TILE))
        given = problem.P, problem.A, transpose(problem.A, n)
        matrices = map(sliced if self.name == "gradient" else unsliced, given)
        steps = map(float, astuple(self._steps))
        loop = Loop._make((problem, *matrices, self.x, self.y, self.z, *room, *steps))
        if self.name == "sweep":
            edges = block_edges(options, n)
            return lambda count: run_blocks(loop, edges, self._trigger, count)
        team = FlexibleTeam(useful_threads(options.threads, self._work))
        return lambda count: team.run(run_gradient, loop, self._trigger, count)

    def _by_products(self, problem: Problem) -> Callable[[int], tuple[int, float]]:
        """An operator may take any time, so the clock is read after each iteration."""
        steps, n = self._steps, len(self.x)
        P, A = as_map(problem.P, n), as_map(problem.A, n)

        def run(count: int) -> tuple[int, float]:
            x, y, _ = old = self.x, self.y, self.z
            with np.errstate(all="ignore"):
                new = iterate_by_products(
                    problem, A, steps, (0, n), lambda x, _: P.times(x) + problem.q, old
                )
                self.x, self.y, self.z = new or old
                dx, residual = self.x - x, (self.y - y) / (steps.dual_step or 1.0)
            motion = inner_product(dx, dx) / steps.primal_step if new else math.inf
            return 1, motion + steps.penalty * inner_product(residual, residual)

        return run

    def advance(self, work: float, iterations: int) -> tuple[int, int, float]:
        done, estimate = self._run(min(1 + int(work / self._work), iterations, self._until_review))
        self._until_review -= done
        due = not (self._trigger <= estimate < math.inf and self._until_review)
        return self._look(estimate) if due else RUNNING, done, done * self._work

    def _look(self, estimate: float) -> int:
        """Ask the KKT check. If it refuses, ask again half way to the tolerance, in digits."""
        if not estimate < math.inf:
            return DIVERGED
        if not self._until_review:
            self._until_review, self._review_length = self._review_length, 2 * self._review_length
        if (error := self.observe().error) <= self.kkt.tol:
            return SOLVED
        self._trigger = estimate * min(self.kkt.tol / error, 0.8)  # of squares
        return RUNNING

    def observe(self) -> Point:
        return FullAssessor(self.kkt).assess(self.x, self.y)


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
    if status is not Status.STOPPED and point.error <= iteration.kkt.tol:
        status = Status.SOLVED
    return monitor.result(point, status)
