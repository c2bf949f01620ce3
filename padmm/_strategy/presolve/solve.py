"""Solve the reduced problem, and put its answer to the tests on the caller's own."""

from collections.abc import Callable, Iterator
from itertools import cycle

import numpy as np

from padmm._checks.certificates import Checker
from padmm._data.point import Point
from padmm._data.result import Result, Status
from padmm._kernels.arrays import Problem, Vector
from padmm._primal.workspace import Workspace
from padmm._run.monitor import Monitor
from padmm._strategy.presolve.bounds import absorbed_rows
from padmm._strategy.presolve.duplicates import duplicate_rows
from padmm._strategy.presolve.reduction import Reduction
from padmm._strategy.presolve.substitution import substitution
from padmm._strategy.request import Request
from padmm._strategy.termination import with_limits_marked
from padmm._strategy.widening import is_clear

Solve = Callable[[Request], Result]

# Each may leave work for the later ones.
_FINDERS = (absorbed_rows, substitution, duplicate_rows)
_LEAST_SHARE = 0.06  # of the problem's size that a reduction must remove, to pay for its copy
_MOST_REDUCTIONS = 20


def reductions_of(problem: Problem, monitor: Monitor) -> Iterator[Reduction]:
    """Until a whole round of finders has found nothing. Raises LimitReached."""
    found = idle = 0
    for find in cycle(_FINDERS):
        if idle == len(_FINDERS) or found == _MOST_REDUCTIONS:
            return
        monitor.check_clock()
        idle += 1
        with np.errstate(all="ignore"):
            reduction = find(problem, _LEAST_SHARE)
        if reduction and _is_sound(reduction.reduced):
            yield reduction
            problem, found, idle = reduction.reduced, found + 1, 0


def _is_sound(problem: Problem) -> bool:
    """Whether nothing has overflowed."""
    lower, upper = problem.row_lb, problem.row_ub
    return bool(np.isfinite(problem.q).all() and ((lower < np.inf) & (upper > -np.inf)).all())


class _Relay(Monitor):
    """The reduced solve's monitor. Its reports reach the caller in the caller's terms."""

    def __init__(self, outer: Monitor, restored: Callable[[Vector, Vector], Point]) -> None:
        super().__init__(outer.options._replace(verbose=False, history=False), outer.started)
        self._outer, self._restored = outer, restored
        self.deadline, self.reporting = outer.deadline, outer.reporting
        self.nit, self.work, self.factorizations = outer.nit, outer.work, outer.factorizations

    def hand_back_counts(self) -> None:
        outer = self._outer
        outer.nit, outer.work, outer.factorizations = self.nit, self.work, self.factorizations

    def report(self, point: Point, method: str) -> None:
        self.hand_back_counts()
        self._outer.report(self._restored(point.x, point.y), method)
        self._next_report = self._outer._next_report


class _Reduced:
    """`workspace` is that of the caller's problem, and only measures."""

    def __init__(self, workspace: Workspace, monitor: Monitor, steps: list[Reduction]) -> None:
        self._workspace, self._monitor, self._steps = workspace, monitor, steps

    def restored(self, x: Vector, y: Vector) -> Point:
        with np.errstate(all="ignore"):
            for step in reversed(self._steps):
                y = step.multipliers(y, x := step.point(x))
        return self._workspace.measure(x, y)

    def run(self, solve: Solve, x0: Vector | None, y0: Vector | None) -> Result:
        """The result in the reduced problem's terms."""
        monitor = _Relay(self._monitor, self.restored)
        for step in self._steps:
            x0, y0 = step.start(x0, y0)
        inner = Request(self._steps[-1].reduced, x0, y0, monitor)
        self._workspace.reserve_closing_time(monitor, len(self._steps))
        try:
            return solve(inner)
        finally:
            monitor.hand_back_counts()

    def in_callers_terms(self, result: Result, point: Point) -> Result | None:
        """With its point restored. None if its claim fails on the caller's problem."""
        monitor, status = self._monitor, result.status
        certificate, message = result.certificate, result.message
        if status is Status.SOLVED:
            if not self._workspace.kkt.passes(point) or result.exact > point.exact:
                return None
            point = with_limits_marked(point, self._workspace)
        elif certificate is not None:
            with np.errstate(all="ignore"):  # a false proof may meet an infinite limit
                certificate = self._proof(status, certificate, point.x)
        if (certificate is None) != (result.certificate is None):
            return None
        return monitor.result(
            point,
            status,
            message=message,
            certificate=certificate,
            second_order=result.second_order,
        )

    def _proof(self, status: Status, proof: Vector, x: Vector) -> Vector | None:
        checker = Checker(self._workspace.problem)
        for step in reversed(self._steps):
            proof = (
                step.multipliers(proof, None) if status is Status.INFEASIBLE else step.ray(proof)
            )
        if status is Status.INFEASIBLE:
            holds = is_clear(checker.problem, proof, self._monitor.options.tol)
        else:
            holds = checker.is_ray(proof) and checker.falls_for_ever(x, proof)
            holds = holds and checker.is_feasible(x, trust_rounding=True)
        return proof / abs(proof).max() if holds else None


def after_presolve(request: Request, solve: Solve) -> Result | None:
    """What `solve` makes of a smaller problem, if there is one and its claim holds on this one."""
    workspace, monitor = request.workspace, request.monitor
    steps = list(reductions_of(request.problem, monitor)) if workspace.has_room_for_more() else []
    if not steps:
        return None
    reduced = _Reduced(workspace, monitor, steps)
    try:
        found = reduced.run(solve, request.x, request.y)
    except KeyboardInterrupt as interrupt:
        if (stopped := vars(interrupt).pop("result", None)) is not None:
            request.x, request.y = reduced.restored(stopped.x, stopped.y)[:2]
        raise
    point = reduced.restored(found.x, found.y)
    if found.success:
        request.x, request.y = point.x, point.y
    return reduced.in_callers_terms(found, point)
