"""Every way from a validated problem to a result."""

from padmm._data.result import Result, Status
from padmm._primal.fixed_steps import solve_with_steps
from padmm._primal.workspace import is_large
from padmm._run.endings import LimitReached, interrupted
from padmm._strategy.box import by_flight
from padmm._strategy.dense import by_dense_search, by_dual_active_set, by_primal_active_set
from padmm._strategy.matrix_free import solve_by_gradient
from padmm._strategy.presolve.solve import after_presolve
from padmm._strategy.request import Request
from padmm._strategy.solve import by_descent


def solve_problem(request: Request) -> Result:
    """A route that does not apply, or fails, gives None. The last always gives a result."""
    problem, monitor, stream = request.problem, request.monitor, request.stream
    if monitor.options.steps is not None:
        return solve_with_steps(problem, request.x, request.y, monitor)
    if request.has_operator:
        return solve_by_gradient(problem, request.x, request.y, monitor)
    try:
        return (
            (request.dual_method and by_dual_active_set(request))  # small and convex
            or (request.primal_method and by_primal_active_set(request))  # dense, with few rows
            or (stream and stream.by_last_working_set(request))  # a re-solve
            or (is_large(problem) and after_presolve(request, solve_problem))  # large
            or (request.explores and by_flight(request))  # a nonconvex box
            or (request.explores and by_dense_search(request))  # tiny and nonconvex
            or by_descent(request)
        )
    except LimitReached as limit:
        return request.ended(limit.status)
    except KeyboardInterrupt as interrupt:
        if not hasattr(interrupt, "result"):
            interrupted(interrupt, request.ended(Status.STOPPED))
        raise
