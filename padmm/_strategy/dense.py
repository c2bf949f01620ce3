"""The routes by the dense active-set methods, and the steps that they keep at hand."""

from time import perf_counter
from typing import Any

import numpy as np

from padmm._data.operators import has_operator
from padmm._data.options import Options
from padmm._data.result import Result, Status
from padmm._data.updates import NAMES
from padmm._kernels.arrays import Problem, Vector
from padmm._kernels.dense.solve import EXACT, NEAR, REFUSED
from padmm._primal.dense.dual_set import DualActiveSet, pays
from padmm._primal.dense.free_set import PrimalActiveSet
from padmm._primal.dense.hessian import wide_hessian
from padmm._primal.dense.search import price, search_densely
from padmm._run.endings import LimitReached, interrupted
from padmm._strategy.request import Request

# Laying out a small step takes longer than its solve, so a few idle ones are kept, by shape.
# Whoever takes one out has it to itself, and every solve overwrites all that it reads.
_idle: dict[tuple[int, int], DualActiveSet] = {}
_MOST_IDLE, _LARGEST_IDLE = 16, 2**16  # steps, and doubles in each


def is_idle(n: int, m: int) -> bool:
    return (n, m) in _idle


def borrow(n: int, m: int) -> DualActiveSet:
    if (step := _idle.pop((n, m), None)) is None:
        step = DualActiveSet(n, m, np.empty(3 * n + 2 * m))
        step.spare_the_compiler()
    return step


def put_back(step: DualActiveSet) -> None:
    if len(step.room.memory) <= _LARGEST_IDLE:
        if len(_idle) >= _MOST_IDLE:
            _idle.clear()
        _idle[step.shape] = step


def _shape(problem: Problem) -> tuple[int, int, int]:
    return len(problem.q), len(problem.row_lb), len(problem.P.values) + len(problem.A.values)


def dense_step(problem: Problem) -> DualActiveSet | None:
    """A borrowed step that holds the problem, if that pays."""
    n, m, nonzeros = _shape(problem)
    if not pays(n, m, nonzeros):
        return None
    step = borrow(n, m)
    np.concatenate([getattr(problem, name) for name in NAMES], out=step.vectors)
    step.load(problem)
    return step


def solved_step(problem: Problem) -> DualActiveSet | None:
    """A borrowed step that has solved the problem from cold: if it is still idle, the same one."""
    step = _idle.pop(_shape(problem)[:2], None)
    if step is not None:
        if step.source is problem and step.signal == EXACT:
            return step
        put_back(step)
    if (step := dense_step(problem)) is None:
        return None
    step.start(None, None)
    if step.solve(Options(), perf_counter(), 0.0) is None:
        put_back(step)
        return None
    return step


def kept_step(problem: Problem, vectors: Vector, old: DualActiveSet | None) -> DualActiveSet | None:
    """The step for a stream of solves whose `vectors` change in place, after new matrices."""
    if has_operator(problem) or not pays(*_shape(problem), stream=True):
        return None
    step = old or DualActiveSet(*_shape(problem)[:2], vectors)
    step.load(problem)
    return step


def next_start(step: DualActiveSet, x0: Any, y0: Any) -> tuple[Any, Any, float]:
    """Where the general method begins after the step has given no result, and the work to there."""
    if step.signal != NEAR:
        return x0, y0, 0.0
    return step.latest.x.copy(), step.latest.y.copy(), price(*step.shape, 1)


def by_active_set(request: Request) -> Result | None:
    """The dual method where it pays, and else the primal one."""
    if request.nonconvex or not (monitor := request.monitor).options.begins_on_a_face:
        return None
    if (step := dense_step(request.problem)) is None:
        return by_primal_active_set(request)
    step.start(request.x, request.y)
    result = step.solve(monitor.options, monitor.started, monitor.offset, monitor.sign)
    if result is None:
        request.x, request.y, monitor.work = next_start(step, request.x, request.y)
    request.nonconvex = step.signal == REFUSED
    put_back(step)
    return result


def by_primal_active_set(request: Request) -> Result | None:
    """A large dense P with few rows is solved where it lies."""
    if not (monitor := request.monitor).options.begins_on_a_face:
        return None
    hessian = request.hessian or wide_hessian(request.problem)
    if hessian is None or (monitor.options.starts > 1 and not hessian.is_convex):
        return None
    with np.errstate(all="ignore"):
        step = PrimalActiveSet(hessian, request.problem, monitor)
        try:
            point = step.solve(request.x, request.y)
        except LimitReached as limit:
            return monitor.result(step.measure(), limit.status)
        except KeyboardInterrupt as interrupt:
            interrupted(interrupt, monitor.result(step.measure(), Status.STOPPED))
            raise
        if point is not None and (point.remote or not point.exact):
            monitor.work += len(point.x) ** 3  # which the polish may spend again
            request.x, request.y = point.x, point.y
        elif point is not None and (checked := step.second_order(point)):
            return monitor.result(step.with_doubt(point), Status.SOLVED, second_order=checked)
    return None


def by_dense_search(request: Request) -> Result | None:
    monitor = request.monitor
    wanted = request.nonconvex and request.explores and monitor.options.begins_on_a_face
    if not (found := wanted and search_densely(request.problem, request.x, monitor)):
        return None
    point, is_convex = found
    if is_convex:
        return monitor.result(point, Status.SOLVED, second_order="convex")
    return request.found(point, "inertia")
