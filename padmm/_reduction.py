"""The barrier step on what is left once the clearly active bounds and inactive rows are known.

Near a solution most variables of a nonconvex problem rest on a bound. Without them a factorization
that fills in hopelessly is often cheap.
"""

import numpy as np

from padmm._barrier import Barrier
from padmm._kernels.arrays import SOLVED, Flags, Problem, Vector
from padmm._kernels.judge import Judge, Point
from padmm._matrices import matrix, to_scipy
from padmm._monitor import Monitor
from padmm._pricing import is_affordable, price_barrier
from padmm._workspace import Workspace

_LARGEST_ERROR = 0.1  # further out, the face is still changing
_LARGEST_SHARE = 0.8  # of the variables and rows; a larger face saves too little
_ROUNDS = 4
_SETUP_PASSES = 30  # what cutting out and ordering a face costs


def finish_on_face(workspace: Workspace, monitor: Monitor, error: float, work: float) -> bool:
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
        if workspace.measure(x, y).figures["error"][0] <= judge.tol:
            return True
    return False


def _widen(variables: Flags, rows: Flags, problem: Problem, judge: Judge, margin: float) -> None:
    """Add all that is not clearly held or clearly slack at the judge's latest point."""
    (x, y, multipliers, _), at = judge.latest, judge.products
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
    price_barrier(face, monitor, (stop - monitor.work) / 10)
    if face.plan is None or not is_affordable(face.plan, monitor):
        return None
    start = face.start_at(x, y)
    barrier = Barrier(face.model, face.judge, face.plan, monitor, face.convexity.concavity > 0)
    barrier.start(start.x, start.y, error)
    with monitor.unreported():
        solved = monitor.run(barrier, stop - monitor.work) == SOLVED
    return face.judge.latest if solved else None
