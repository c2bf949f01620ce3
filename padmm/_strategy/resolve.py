"""One solve of a stream: the face step from the last answer, and the general method behind it."""

from padmm._data.options import Options
from padmm._data.point import Point
from padmm._data.result import Result, Status
from padmm._kernels.arrays import Problem, Vector
from padmm._kernels.problem.exactness import SAFETY
from padmm._primal.face.step import FaceStep
from padmm._primal.workspace import Workspace
from padmm._run.endings import LimitReached
from padmm._run.monitor import Monitor
from padmm._run.spread import spreading
from padmm._strategy.presolve.solve import with_presolve
from padmm._strategy.solve import solve_in

_LONGEST_REST = 16  # solves for which a failing face step is left out
_LEAST_WORK = 1e6  # it may always spend this much


class Resolver:
    """What is kept between the solves of a problem whose vectors change in place."""

    def __init__(self, problem: Problem, options: Options) -> None:
        self._workspace = Workspace(problem, options.tol, options.threads)
        self._general_work = _LEAST_WORK  # the most that the general method has needed
        self.matrices_changed(problem, True)

    def matrices_changed(self, problem: Problem, same_pattern: bool) -> None:
        self._workspace.matrices_changed(problem, same_pattern)
        self._on_face = False  # the face step found the last answer, and still holds its limits
        self._failures = self._rest = 0

    def solve(self, x: Vector | None, y: Vector | None, monitor: Monitor) -> Result:
        workspace, options = self._workspace, monitor.options
        workspace.judge.tol = SAFETY * options.tol
        if options.threads != workspace.threads:
            workspace.threads = options.threads
            self.matrices_changed(workspace.problem, True)
        try:
            if options.begins_on_a_face and (point := self._try_face(x, y, monitor)):
                checked = "convex" if workspace.convexity.proven else "inertia"
                return monitor.result(point, Status.SOLVED, second_order=checked)
        except LimitReached:
            pass  # the general method stops at once, and words the result
        return self._solve_in_general(x, y, monitor)

    def _try_face(self, x: Vector | None, y: Vector | None, monitor: Monitor) -> Point | None:
        """An exact solution that is no saddle, if one is found."""
        workspace, work = self._workspace, self._general_work
        self._rest = max(self._rest - 1, 0)
        if x is None or y is None or self._rest or workspace.convexity.concavity:
            return None
        workspace.vectors_changed()
        workspace.pricing.ask(workspace.model, monitor, work / 4)
        step, resumed, self._on_face = FaceStep(workspace, monitor), self._on_face, False
        guess = None if resumed else (x, y)
        if workspace.threads == 1:
            point = step.resolve(monitor, work, guess)
        else:
            with spreading(workspace.threads):
                point = step.resolve(monitor, work, guess)
        if point is not None:
            self._on_face, self._failures = True, 0
            return point
        self._rest = self._failures = min(self._failures + 1, _LONGEST_REST)
        return None

    def _solve_in_general(self, x: Vector | None, y: Vector | None, monitor: Monitor) -> Result:
        workspace, before = self._workspace, monitor.work
        workspace.reserve_closing_time(monitor)
        self._on_face = False
        workspace.vectors_changed()
        if y is None and workspace.is_large:
            result = with_presolve(solve_in, workspace, x, y, monitor)
        else:  # a warm solve has more to gain from what the workspace keeps
            result = solve_in(workspace, x, y, monitor)
        if result.status is Status.NUMERICAL_ERROR and y is not None:
            # The scaling or the start may belong to very different data.
            self.matrices_changed(workspace.problem, True)
            result = solve_in(workspace, None, None, monitor)
        if result.success:
            self._general_work = max(self._general_work, monitor.work - before)
        elif result.status in (Status.INFEASIBLE, Status.UNBOUNDED, Status.NUMERICAL_ERROR):
            self.matrices_changed(workspace.problem, True)  # the steps' penalties have run away
        return result
