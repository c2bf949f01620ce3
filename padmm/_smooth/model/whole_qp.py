"""What `minimize` asks of the whole QP solver: feasible points, and a stubborn model's minimum."""

import numpy as np

from padmm._data.result import Result, Status
from padmm._kernels.arrays import Problem, Vector
from padmm._run.endings import Proven
from padmm._run.monitor import Monitor
from padmm._smooth.model.matrix import ModelStep, compressed, diagonal
from padmm._smooth.region import Region, top
from padmm._strategy.request import Request
from padmm._strategy.routes import solve_problem

ROUNDING = 1e-15  # of a row of length one, against the size of x
_MOST_ITERATIONS = 50_000  # of one QP
_TIGHT = 0.01  # of tol, for a model
_USABLE = 1e-3  # the error of a QP that is not quite solved


def nearest_point(region: Region, monitor: Monitor, x: Vector) -> Vector | None:
    """That is feasible, to the rows' precision. Raises Proven if there is none."""
    problem = region.problem._replace(P=diagonal(np.ones(len(x))), q=-x)
    result = _solve(problem, x, None, monitor, method="auto")
    if result.status is Status.INFEASIBLE:
        assert result.certificate is not None
        raise Proven(result.status, result.certificate, None)
    return result.x if result.primal_residual <= monitor.options.tol else None


def model_minimum(
    region: Region, monitor: Monitor, B: Vector, at: tuple[Vector, Vector], vectors: Vector
) -> ModelStep | None:
    """min g'd + d'Bd/2 for a step d from the point (x, y). `vectors` is [g, lower, upper]."""
    (x, y), n, tol = at, len(B), max(_TIGHT * monitor.options.tol, 1e-12)
    if not np.isfinite(B).all():
        return None
    # Far out, the rounding of Ax can make dependent rows contradict each other.
    blur, (lower, upper) = ROUNDING * top(x), vectors[n:].reshape(2, -1)
    slack = (blur > tol) * blur * region.row_norm
    limits = lower[n:] - slack, upper[n:] + slack, lower[:n], upper[:n]
    problem = Problem(compressed(B), vectors[:n], region.problem.A, *limits)
    result = _solve(problem, np.zeros(n), y if y.any() else None, monitor, tol=tol)
    if not max(result.primal_residual, result.dual_residual, result.gap) <= _USABLE:
        return None
    assert result.active_bounds is not None
    on_bounds = result.bound_multipliers * abs(result.active_bounds)
    return ModelStep(result.x, np.concatenate([on_bounds, result.y]), B @ result.x)


def _solve(
    problem: Problem, x: Vector, y: Vector | None, parent: Monitor, **options: object
) -> Result:
    monitor = parent.quiet_child(
        max_iter=_MOST_ITERATIONS, blocks=None, explore=False, starts=1, polish=None, steps=None,
        **options,
    )  # fmt: skip
    result = solve_problem(Request(problem, x, y, monitor))
    parent.factorizations += result.factorizations
    parent.check_clock()
    return result
