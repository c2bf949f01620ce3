"""Every way from a validated problem to a result.

`solve_qp`, a `Solver` and a batch run the first route ahead, on arrays that are not validated or
are kept, and bring what it leaves to the later ones. A fit comes as one or more QPs.
"""

from collections.abc import Callable, Iterable

from padmm._data.result import Result, Status
from padmm._primal.fixed_steps import solve_with_steps
from padmm._primal.workspace import is_large
from padmm._run.endings import LimitReached, interrupted
from padmm._strategy.box import by_flight
from padmm._strategy.dense import by_active_set, by_dense_search, by_primal_active_set
from padmm._strategy.matrix_free import solve_by_gradient
from padmm._strategy.presolve.solve import after_presolve
from padmm._strategy.request import Request
from padmm._strategy.solve import by_descent

Route = Callable[[Request], Result | None]  # None if it does not apply, or fails


def by_last_working_set(request: Request) -> Result | None:
    return None if request.stream is None else request.stream.by_last_working_set(request)


def by_presolve(request: Request) -> Result | None:
    if not is_large(request.problem):
        return None
    return after_presolve(
        request, lambda part: solve_problem(part, (by_primal_active_set, by_flight))
    )


ROUTES = (
    by_active_set,  # convex, and small or else dense with few rows
    by_last_working_set,  # a re-solve
    by_presolve,  # large
    by_flight,  # a nonconvex box
    by_dense_search,  # tiny and nonconvex
)
LATER_ROUTES = ROUTES[1:]


def solve_problem(request: Request, untried: Iterable[Route] = ROUTES) -> Result:
    problem, monitor = request.problem, request.monitor
    if monitor.options.steps is not None:
        return solve_with_steps(problem, request.x, request.y, monitor)
    if request.has_operator:
        return solve_by_gradient(problem, request.x, request.y, monitor)
    try:
        for route in untried:
            if (result := route(request)) is not None:
                return result
        return by_descent(request)
    except LimitReached as limit:
        return request.ended(limit.status)
    except KeyboardInterrupt as interrupt:
        if not hasattr(interrupt, "result"):
            interrupted(interrupt, request.ended(Status.STOPPED))
        raise
