"""From a validated problem to a result."""

from padmm._kernels.arrays import Problem, Vector
from padmm._monitor import Monitor
from padmm._result import Result


def solve_problem(
    problem: Problem, x0: Vector | None, y0: Vector | None, monitor: Monitor
) -> Result:
    raise NotImplementedError
