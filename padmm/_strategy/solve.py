"""From a validated problem to a result."""

from padmm._data.operators import has_operator
from padmm._data.result import Result, Status
from padmm._kernels.arrays import Problem, Vector
from padmm._kernels.paths.box import is_plainly_nonconvex
from padmm._primal.fixed_steps import solve_with_steps
from padmm._primal.workspace import Workspace
from padmm._run.endings import LimitReached, Proven, interrupted
from padmm._run.monitor import Monitor
from padmm._strategy.dense import dense_step, next_start, put_back
from padmm._strategy.matrix_free import solve_by_gradient
from padmm._strategy.presolve.solve import with_presolve
from padmm._strategy.search import Search
from padmm._strategy.wide import solve_wide, wide_curvature
from padmm._strategy.widening import narrowed, widening

_NO_MINIMUM = (
    "The only stationary point found is a saddle or lies above the feasible x0, and no descent "
    "from it succeeded. Try another x0, or bound the variables."
)


def solve_problem(
    problem: Problem, x0: Vector | None, y0: Vector | None, monitor: Monitor
) -> Result:
    options = monitor.options
    if options.steps is not None:
        return solve_with_steps(problem, x0, y0, monitor)
    if has_operator(problem):
        return solve_by_gradient(problem, x0, y0, monitor)
    if not len(problem.row_lb) and is_plainly_nonconvex(problem.P):  # the dense steps refuse it
        return solve_in_general(problem, x0, y0, monitor)
    if options.begins_on_a_face and (step := dense_step(problem)):
        try:
            step.start(x0, y0)
            result = step.solve(options, monitor.started, monitor.offset, monitor.sign)
        except KeyboardInterrupt as interrupt:
            interrupted(interrupt, stopped_at_start(problem, x0, y0, monitor))
            raise
        if result is None:
            x0, y0, monitor.work = next_start(step, x0, y0)
        put_back(step)
        del step
        if result is not None:
            return result
    elif options.begins_on_a_face and (curvature := wide_curvature(problem)):
        if isinstance(outcome := solve_wide(curvature, problem, x0, y0, monitor), Result):
            return outcome
        x0, y0 = outcome
        del curvature
    return solve_in_general(problem, x0, y0, monitor)


def solve_in_general(
    problem: Problem, x0: Vector | None, y0: Vector | None, monitor: Monitor
) -> Result:
    """Without the dense steps."""
    workspace = Workspace(problem, monitor.options.tol, monitor.options.threads, reused=False)
    workspace.reserve_closing_time(monitor)
    if workspace.is_large:
        return with_presolve(solve_in, workspace, x0, y0, monitor)
    return solve_in(workspace, x0, y0, monitor)


def stopped_at_start(
    problem: Problem, x0: Vector | None, y0: Vector | None, monitor: Monitor
) -> Result:
    """For Ctrl-C in the dense step, whose iterates are not feasible before the last."""
    return monitor.result(Workspace(problem, monitor.options.tol).measure(x0, y0), Status.STOPPED)


def solve_in(
    workspace: Workspace, x0: Vector | None, y0: Vector | None, monitor: Monitor
) -> Result:
    """Solve the workspace's problem from a start in the caller's units; warm if y0 is given."""
    search, tol, attempt = Search(workspace, monitor), monitor.options.tol, 0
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
            search = Search(Workspace(wider, tol, workspace.threads, reused=False), monitor)
            attempt += 1


def _result(
    workspace: Workspace, search: Search, x0: Vector | None, y0: Vector | None, limit: Status | None
) -> Result:
    monitor, status = search.monitor, limit or Status.NUMERICAL_ERROR
    if search.lowest is not None:
        (point, checked), message = search.lowest, None
        point = point if search.workspace is workspace else narrowed(point, workspace.judge)
        if limit not in (None, Status.STOPPED):
            message = f"Solved. The search for a lower minimum ended early, at the {limit}."
        status = Status.STOPPED if limit is Status.STOPPED else Status.SOLVED
        return monitor.result(point, status, message=message, second_order=checked)
    best = (workspace.judge.best or workspace.measure(x0, y0)).in_full()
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
