"""One solve of a stream: a shortcut where there is one, and the general method behind it."""

from padmm._data.options import Options
from padmm._data.result import Result, Status
from padmm._kernels.arrays import Problem, Vector
from padmm._primal.face.active_set import SparseShortcut, sparse_shortcut
from padmm._primal.workspace import Workspace
from padmm._run.endings import LimitReached
from padmm._run.monitor import Monitor
from padmm._strategy.solve import solve_in

_LONGEST_REST = 16  # solves for which a failing shortcut is left out
_LEAST_WORK = 1e6  # a shortcut may always spend this much


class Resolver:
    """What is kept between the solves of a problem whose vectors change in place."""

    def __init__(self, problem: Problem, options: Options) -> None:
        self._workspace = Workspace(problem, options.tol, options.threads)
        self._tol = options.tol
        self._general_work = _LEAST_WORK  # the most that the general method has needed
        self.matrices_changed(problem, True)

    def matrices_changed(self, problem: Problem, same_pattern: bool) -> None:
        self._workspace.matrices_changed(problem, same_pattern)
        self._sparse: SparseShortcut | None = None
        self._sparse_tried = self._sparse_started = False
        self._failures = self._rest = 0

    def solve(self, x: Vector | None, y: Vector | None, monitor: Monitor) -> Result:
        workspace, options = self._workspace, monitor.options
        if options.tol != self._tol:
            workspace.set_tolerance(options.tol)
            self._tol = options.tol
        if options.threads != workspace.threads:
            workspace.threads = options.threads
            self.matrices_changed(workspace.problem, True)
        try:
            if options.automatic and self._try_sparse(x, y, monitor):
                return monitor.result(workspace.judge.latest, Status.SOLVED, second_order="convex")
        except LimitReached:
            pass  # the general method stops at once, and words the result
        return self._solve_in_general(x, y, monitor)

    def _try_sparse(self, x: Vector | None, y: Vector | None, monitor: Monitor) -> bool:
        workspace = self._workspace
        self._rest = max(self._rest - 1, 0)
        if x is None or y is None or self._rest:
            return False
        if not self._sparse_tried:
            workspace.vectors_changed()
            self._sparse = sparse_shortcut(workspace, monitor, self._general_work)
            self._sparse_tried = True
        if self._sparse is None:
            return False
        workspace.vectors_changed()
        if not self._sparse_started:
            self._sparse.start(workspace, x, y)
        self._sparse_started = False
        if self._sparse.solve(workspace, monitor, self._general_work):
            self._sparse_started, self._failures = True, 0
            return True
        self._failures = min(self._failures + 1, _LONGEST_REST)
        self._rest = self._failures
        return False

    def _solve_in_general(self, x: Vector | None, y: Vector | None, monitor: Monitor) -> Result:
        workspace, before = self._workspace, monitor.work
        workspace.reserve_closing_time(monitor)
        self._sparse_started = False
        workspace.vectors_changed()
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
