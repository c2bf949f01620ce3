"""The general method: from a workspace to a result, whatever ends the search."""

from padmm._data.result import Result, Status
from padmm._kernels.arrays import Vector
from padmm._primal.workspace import Workspace
from padmm._run.endings import LimitReached, Proven, interrupted
from padmm._strategy.request import Request
from padmm._strategy.search import Multistart
from padmm._strategy.widening import narrowed, widening

_NO_MINIMUM = (
    "The only stationary point found is a saddle or lies above the feasible x0, and no descent "
    "from it succeeded. Try another x0, or bound the variables."
)


def by_descent(request: Request) -> Result:
    workspace, monitor, x0, y0 = request.workspace, request.monitor, request.x, request.y
    search = Multistart(workspace, monitor, request.explores, request.lowest)
    tol, attempt = monitor.options.tol, 0
    while True:
        try:
            search.run(x0, y0)
            return _result(workspace, search, x0, y0, None)
        except LimitReached as limit:
            return _result(workspace, search, x0, y0, limit.status)
        except KeyboardInterrupt as interrupt:
            interrupted(interrupt, _result(workspace, search, x0, y0, Status.STOPPED))
            raise
        except Proven as proof:
            if attempt == 2 or not (wider := widening(workspace.problem, proof, tol, attempt > 0)):
                point = workspace.measure(x0 if proof.x is None else proof.x, None)
                return monitor.result(point, proof.status, certificate=proof.certificate)
            widened = Workspace(wider, tol, workspace.threads, reused=False)
            search = Multistart(widened, monitor, request.explores)
            attempt += 1


def _result(
    workspace: Workspace,
    search: Multistart,
    x0: Vector | None,
    y0: Vector | None,
    limit: Status | None,
) -> Result:
    monitor, status = search.monitor, limit or Status.NUMERICAL_ERROR
    if search.lowest is not None:
        (point, checked), message = search.lowest, None
        point = point if search.workspace is workspace else narrowed(point, workspace.kkt)
        if limit not in (None, Status.STOPPED):
            message = f"Solved. The search for a lower minimum ended early, at the {limit}."
        status = Status.STOPPED if limit is Status.STOPPED else Status.SOLVED
        return monitor.result(point, status, message=message, second_order=checked)
    best = (workspace.kkt.best or workspace.measure(x0, y0)).in_full()
    error, tol = best.error, monitor.options.tol
    if status is not Status.NUMERICAL_ERROR or error == float("inf"):
        return monitor.result(best, status)
    if error <= tol:
        return monitor.result(best, status, message=_NO_MINIMUM)
    if error < 1e-7:
        advice = "Double precision allows no more on this problem: raise tol."
    else:
        advice = "The problem may be badly scaled or close to infeasible: rescale it, or raise tol."
    message = f"Progress stopped at an error of {error:.1e}, short of tol={tol:g}. {advice}"
    return monitor.result(best, status, message=message)
