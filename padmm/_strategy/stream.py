"""What is kept between the solves of a problem whose vectors change in place."""

from padmm._data.operators import has_operator
from padmm._data.result import Result, Status
from padmm._kernels.arrays import Problem, Vector
from padmm._kernels.problem.exactness import SAFETY
from padmm._primal.dense.hessian import wide_hessian
from padmm._primal.face.step import FaceStep
from padmm._primal.workspace import Workspace
from padmm._run.monitor import Monitor
from padmm._strategy.request import Request
from padmm._strategy.routes import LATER_ROUTES, ROUTES, by_presolve, solve_problem

_LONGEST_REST = 16  # solves for which a failing face step is left out
_LEAST_WORK = 1e6  # it may always spend this much


class Stream:
    """`nonconvex` is set by the owner, once the dual active-set method has refused P."""

    def __init__(self, problem: Problem, is_small: bool) -> None:
        self._workspace: Workspace | None = None
        self._general_work = _LEAST_WORK  # the most that a solve has needed without the face step
        self.matrices_changed(problem, False, is_small)

    def matrices_changed(self, problem: Problem, same_pattern: bool, is_small: bool) -> None:
        """`is_small` says that the owner has the dual active-set method for it."""
        self._problem, self.nonconvex = problem, False
        self._hessian = None if is_small or has_operator(problem) else wide_hessian(problem)
        self._workspace = None if has_operator(problem) else self._workspace
        self._forget(same_pattern)

    def _forget(self, same_pattern: bool = True) -> None:
        if self._workspace is not None:
            self._workspace.matrices_changed(self._problem, same_pattern)
        # The face step has found this answer, or the one before, and still holds its limits.
        self._on_face = self._resumes = False
        self._failures = self._rest = 0

    def workspace(self, monitor: Monitor) -> Workspace:
        """Up to date."""
        options, workspace = monitor.options, self._workspace
        if workspace is None:
            workspace = self._workspace = Workspace(self._problem, options.tol, options.threads)
        workspace.kkt.tol = SAFETY * options.tol
        if options.threads != workspace.threads:
            workspace.threads = options.threads
            self._forget()
        workspace.vectors_changed()
        return workspace

    def solve(self, x: Vector | None, y: Vector | None, monitor: Monitor) -> Result:
        self._resumes, self._on_face = self._on_face, False
        request, before = Request(self._problem, x, y, monitor, self), monitor.work
        request.hessian, request.nonconvex = self._hessian, request.nonconvex or self.nonconvex
        untried = list(ROUTES if self._hessian else LATER_ROUTES)  # the owner runs the dual method
        if y is not None:  # a warm solve has more to gain from what is kept
            untried.remove(by_presolve)
        result = solve_problem(request, untried)
        if self._workspace is None or self._on_face or monitor.options.steps is not None:
            return result
        if result.status is Status.NUMERICAL_ERROR and request.y is not None:
            self._forget()  # the scaling or the start may belong to very different data
            result = solve_problem(Request(self._problem, None, None, monitor, self), LATER_ROUTES)
        if result.success:
            self._general_work = max(self._general_work, monitor.work - before)
        elif result.status in (Status.INFEASIBLE, Status.UNBOUNDED, Status.NUMERICAL_ERROR):
            self._forget()  # the steps' penalties have run away
        return result

    def by_last_working_set(self, request: Request) -> Result | None:
        """An exact solution that is no saddle, if the face step finds one."""
        monitor, x, y, work = request.monitor, request.x, request.y, self._general_work
        self._rest = max(self._rest - 1, 0)
        if x is None or y is None or self._rest or not monitor.options.begins_on_a_face:
            return None
        if (workspace := request.workspace).convexity.concavity:
            return None
        workspace.pricing.ask(workspace.model, monitor, work / 4)
        step = FaceStep(workspace, monitor)
        point = step.resolve(monitor, work, None if self._resumes else (x, y))
        if point is None:
            self._rest = self._failures = min(self._failures + 1, _LONGEST_REST)
            return None
        self._on_face, self._failures = True, 0
        checked = "convex" if workspace.convexity.proven else "inertia"
        return monitor.result(point, Status.SOLVED, second_order=checked)
