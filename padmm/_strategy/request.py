"""What the routes to a result share."""

from typing import Protocol

from padmm._checks.kkt_check import KKTCheck
from padmm._data.operators import has_operator
from padmm._data.point import Point
from padmm._data.result import Result, Status
from padmm._kernels.arrays import Problem, Vector
from padmm._kernels.paths.box import is_plainly_nonconvex
from padmm._primal.dense.hessian import DenseHessian
from padmm._primal.workspace import Workspace
from padmm._run.monitor import Monitor
from padmm._strategy.local_minimum import Minimum


class StreamMemory(Protocol):
    """What a stream of solves keeps."""

    def workspace(self, monitor: Monitor) -> Workspace: ...

    def by_last_working_set(self, request: "Request") -> Result | None: ...


class Request:
    """One call's problem and start. A route that gives no result leaves its best start here.

    Attributes:
        hessian: P as a dense array, if the caller has one at hand. Then `problem.P` may be empty.
        explores: Whether the search for a low first minimum is wanted, and still to come.
        nonconvex: Whether P is known not to be convex.
        lowest: A route's local minimum, which further starts are to improve.
    """

    hessian: DenseHessian | None = None
    lowest: Minimum | None = None
    _workspace: Workspace | None = None

    def __init__(
        self,
        problem: Problem,
        x: Vector | None,
        y: Vector | None,
        monitor: Monitor,
        stream: StreamMemory | None = None,
    ) -> None:
        self.problem, self.x, self.y, self.monitor, self.stream = problem, x, y, monitor, stream
        self.has_operator = has_operator(problem)
        self.explores = monitor.options.explores(y is not None)
        is_box = not (len(problem.row_lb) or self.has_operator)
        self.nonconvex = is_box and is_plainly_nonconvex(problem.P)

    @property
    def workspace(self) -> Workspace:
        if self._workspace is None:
            monitor, options = self.monitor, self.monitor.options
            if self.stream is None:
                self._workspace = Workspace(self.problem, options.tol, options.threads, False)
            else:
                self._workspace = self.stream.workspace(monitor)
            self._workspace.reserve_closing_time(monitor)
        return self._workspace

    def found(self, point: Point, checked: str) -> Result | None:
        """The result for a local minimum, unless further starts follow."""
        if self.monitor.options.starts == 1:
            return self.monitor.result(point, Status.SOLVED, second_order=checked)
        self.lowest, self.explores = Minimum(point, checked), False
        return None

    def ended(self, status: Status) -> Result:
        """At the start, since a route's own iterates need not be any nearer."""
        kkt = KKTCheck(self.problem, self.monitor.options.tol)
        return self.monitor.result(kkt.measure_start(self.x, self.y).in_full(), status)
