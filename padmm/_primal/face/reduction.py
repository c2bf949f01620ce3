"""The barrier step on what is left once the clearly active bounds and inactive rows are known.

Near a solution most variables of a nonconvex problem rest on a bound. Without them a factorization
that fills in hopelessly is often cheap.
"""

import numpy as np

from padmm._data.matrices import matrix, to_scipy
from padmm._kernels.arrays import RUNNING, SOLVED, Flags, Problem, Vector
from padmm._kernels.problem.judge import Judge, Point
from padmm._primal.barrier import Barrier
from padmm._primal.protocol import PrimalStep, Start
from padmm._primal.workspace import Workspace
from padmm._run.monitor import Monitor

_LARGEST_ERROR = 0.1  # further out, the face is still changing
_LARGEST_SHARE = 0.8  # of the variables and rows; a larger face saves too little
_ROUNDS = 4
_SETUP_PASSES = 30  # what cutting out and ordering a face costs


class ReducedBarrier(PrimalStep):
    """Each run is one try. If that fails, the iterate stays where it was."""

    name = "face"

    def __init__(self, workspace: Workspace, monitor: Monitor) -> None:
        self._workspace = workspace

    def start(self, start: Start) -> None:
        self.x, self.y, self._error = start.x, start.y, start.error

    def run(self, monitor: Monitor, work: float) -> int:
        return SOLVED if _finish_on_face(self._workspace, monitor, self._error, work) else RUNNING

    def observe(self) -> Point:
        self._workspace.measure_scaled(self.x, self.y)
        return self._workspace.judge.latest


def _finish_on_face(workspace: Workspace, monitor: Monitor, error: float, work: float) -> bool:
    """Go on from the judge's latest point, whose error is given. Whether the judge accepts the end.

    A bound or row that turns out to be wrongly left out joins the face for the next round.
    """
    if not error < _LARGEST_ERROR:
        return False
    problem, judge, stop = workspace.problem, workspace.judge, monitor.work + work
    variables, rows = np.zeros(len(problem.q), bool), np.zeros(len(problem.row_lb), bool)
    margin = max(0.02, 3 * error)
    for _ in range(_ROUNDS):
        _widen(variables, rows, problem, judge, margin)
        size = (variables.sum() + rows.sum()) / (len(variables) + len(rows))
        if not variables.any() or size > _LARGEST_SHARE:
            return False
        x, y = judge.latest.x.copy(), np.where(rows, judge.latest.y, 0.0)
        face = Workspace(_restrict(problem, x, variables, rows), judge.tol / 2)
        monitor.work += _SETUP_PASSES * face.pass_work
        if (end := _descend(face, x[variables], y[rows], error, monitor, stop)) is None:
            return False
        x[variables], y[rows] = end.x, end.y
        if workspace.measure(x, y).error <= judge.tol:
            return True
    return False


def _widen(variables: Flags, rows: Flags, problem: Problem, judge: Judge, margin: float) -> None:
    """Add all that is not clearly held or clearly slack at the judge's latest point."""
    (x, y, multipliers), at = judge.latest[:3], judge.products
    clear = margin * (at.column_size + abs(problem.q))
    held_down = (x == problem.lb) & (multipliers < -clear)
    held_up = (x == problem.ub) & (multipliers > clear)
    variables |= ~(held_down | held_up | (problem.lb == problem.ub))
    room = np.minimum(at.Ax - problem.row_lb, problem.row_ub - at.Ax)
    rows |= (y != 0) | (room < margin * at.row_size)


def _restrict(problem: Problem, x: Vector, variables: Flags, rows: Flags) -> Problem:
    P, A = to_scipy(problem.P, len(x))[variables], to_scipy(problem.A, len(x))[rows]
    fixed = np.where(variables, 0.0, x)
    shift = A @ fixed
    return Problem(
        matrix("P", P[:, variables])[0],
        problem.q[variables] + P @ fixed,
        matrix("A", A[:, variables])[0],
        problem.row_lb[rows] - shift,
        problem.row_ub[rows] - shift,
        problem.lb[variables],
        problem.ub[variables],
    )


def _descend(
    face: Workspace, x: Vector, y: Vector, error: float, monitor: Monitor, stop: float
) -> Point | None:
    face.pricing.ask(face.model, monitor, (stop - monitor.work) / 10)
    if not face.pricing.is_affordable(monitor):
        return None
    barrier = Barrier(face, monitor)
    barrier.start(face.start_at(x, y)._replace(error=error))
    with monitor.unreported():
        solved = monitor.run(barrier, stop - monitor.work) == SOLVED
    return face.judge.latest if solved else None
