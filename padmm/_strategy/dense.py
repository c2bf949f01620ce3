"""Whether a solve begins with the dense face step, and what that hands on."""

from typing import Any

import numpy as np

from padmm._data.updates import NAMES
from padmm._kernels.arrays import Problem, Vector
from padmm._kernels.dense.solve import NEAR
from padmm._primal.dense.dual_set import DualSet, pays

# Laying out a small step takes longer than its solve, so a few idle ones are kept, by shape.
# Whoever takes one out has it to itself, and every solve overwrites all that it reads.
_idle: dict[tuple[int, int], DualSet] = {}
_MOST_IDLE, _LARGEST_IDLE = 16, 2**16  # steps, and doubles in each


def borrow(n: int, m: int) -> DualSet:
    return _idle.pop((n, m), None) or DualSet(n, m, np.empty(3 * n + 2 * m))


def put_back(step: DualSet) -> None:
    if len(step.room.memory) <= _LARGEST_IDLE:
        if len(_idle) >= _MOST_IDLE:
            _idle.clear()
        _idle[step.shape] = step


def _shape(problem: Problem) -> tuple[int, int, int]:
    return len(problem.q), len(problem.row_lb), len(problem.P.values) + len(problem.A.values)


def dense_step(problem: Problem) -> DualSet | None:
    """A borrowed step that holds the problem, if that pays."""
    n, m, nonzeros = _shape(problem)
    if not pays(n, m, nonzeros):
        return None
    step = borrow(n, m)
    np.concatenate([getattr(problem, name) for name in NAMES], out=step.vectors)
    step.load(problem)
    return step


def kept_step(problem: Problem, vectors: Vector, old: DualSet | None) -> DualSet | None:
    """The step for a stream of solves whose `vectors` change in place, after new matrices."""
    n, m, nonzeros = _shape(problem)
    if not pays(n, m, nonzeros, stream=True):
        return None
    step = old or DualSet(n, m, vectors)
    step.load(problem)
    return step


def next_start(step: DualSet, x0: Any, y0: Any) -> tuple[Any, Any]:
    """Where the general method begins after the step has given no result."""
    return (step.latest.x.copy(), step.latest.y.copy()) if step.signal == NEAR else (x0, y0)
