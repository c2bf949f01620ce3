"""From a validated problem to a result."""

import numpy as np

from padmm._data.operators import has_operator
from padmm._data.result import Result, Status
from padmm._kernels.arrays import Problem, Vector
from padmm._kernels.problem.judge import assess_latest, new_judge
from padmm._primal.fixed_steps import solve_with_steps
from padmm._primal.sweep.small_box import search_small_box
from padmm._primal.workspace import Workspace
from padmm._run.endings import LimitReached, Proven, interrupted
from padmm._run.monitor import Monitor
from padmm._run.spread import spreading
from padmm._strategy.dense import dense_step, next_start, put_back
from padmm._strategy.matrix_free import solve_by_gradient
from padmm._strategy.presolve.solve import with_presolve
from padmm._strategy.search import Search
from padmm._strategy.wide import solve_wide, wide_curvature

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
    is_cold_box = y0 is None and not len(problem.row_lb) and options.explore is not False
    if is_cold_box and (result := _solve_small_box(problem, x0, monitor)):
        return result
    if options.begins_on_a_face and (step := dense_step(problem)):
        try:
            step.start(x0, y0)
            result = step.solve(options, monitor.started, monitor.offset, monitor.sign)
        except KeyboardInterrupt as interrupt:
            interrupted(interrupt, stopped_at_start(problem, x0, y0, monitor))
            raise
        if result is None:
            x0, y0 = next_start(step, x0, y0)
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


def _solve_small_box(problem: Problem, x0: Vector | None, monitor: Monitor) -> Result | None:
    """Most small nonconvex boxes end exactly in one kernel, and need no workspace or dense step."""
    options, n = monitor.options, len(problem.q)
    if options.starts > 1 or not options.begins_on_a_face:
        return None
    x, before = np.zeros(n) if x0 is None else x0.copy(), monitor.nit
    try:
        if (checked := search_small_box(problem, x, monitor)[1]) is not None:
            judge = new_judge(problem, options.tol)
            judge.latest.x[:] = x
            assess_latest(problem, judge)
            if judge.latest.exact:
                return monitor.result(judge.latest, Status.SOLVED, second_order=checked)
    except LimitReached:
        pass  # the general method stops at once, and words the result
    except KeyboardInterrupt as interrupt:
        interrupted(interrupt, stopped_at_start(problem, x0, None, monitor))
        raise
    monitor.nit = before
    return None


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
    search = Search(workspace, monitor)
    try:
        if workspace.threads == 1 and not workspace.is_large:
            search.run(x0, y0)
        else:
            with spreading(workspace.threads):
                workspace.set_up(monitor)
                search.run(x0, y0)
    except LimitReached as limit:
        return _unfinished(search, x0, y0, limit.status)
    except Proven as proof:
        point = workspace.measure(x0 if proof.x is None else proof.x, None)
        return monitor.result(point, proof.status, certificate=proof.certificate)
    except KeyboardInterrupt as interrupt:
        interrupted(interrupt, _unfinished(search, x0, y0, Status.STOPPED))
        raise
    if search.lowest is None:
        return _unfinished(search, x0, y0, Status.NUMERICAL_ERROR)
    return monitor.result(search.lowest.point, Status.SOLVED, second_order=search.lowest.checked)


def _unfinished(search: Search, x0: Vector | None, y0: Vector | None, status: Status) -> Result:
    workspace, monitor = search.workspace, search.monitor
    if (lowest := search.lowest) is not None:
        if status is Status.STOPPED:
            return monitor.result(lowest.point, status, second_order=lowest.checked)
        message = f"Solved. The search for a lower minimum ended early, at the {status}."
        return monitor.result(
            lowest.point, Status.SOLVED, message=message, second_order=lowest.checked
        )
    best, tol = workspace.judge.best, monitor.options.tol
    if (error := best.error) == float("inf"):
        best = workspace.measure(x0, y0)
        error = best.error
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
