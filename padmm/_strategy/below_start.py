"""Keeps the promise that a solved answer is never worse than a feasible x0.

The iteration leaves the feasible set on its way, and can come back to it in a higher basin.
"""

import scipy.sparse as sp

from padmm._data.matrices import matrix, to_scipy
from padmm._data.point import Point
from padmm._kernels.arrays import Vector
from padmm._kernels.problem.exactness import ROUNDING
from padmm._primal.workspace import Workspace
from padmm._run.monitor import Monitor
from padmm._strategy.handover import descend

_MOST_ROUNDS = 10


def no_worse_than(x0: Vector, found: Point, workspace: Workspace, monitor: Monitor) -> Point | None:
    """`found`, unless x0 is feasible and lower; then a first-order point below x0, or None."""
    point, tol = workspace.measure(x0, found.y), monitor.options.tol
    ceiling = point.objective + tol * (workspace.kkt.unit + abs(point.objective))
    terms = workspace.kkt.products_at(point.x, 0 * point.y).column_terms
    ceiling += ROUNDING * float(abs(point.x) @ terms)
    if point.primal > tol or not found.objective > ceiling:
        return found
    # A violation within the tolerance can buy x0 this much objective, and no feasible point has it.
    given, Ax = workspace.problem, point.row_values
    ceiling += 2 * abs(found.y) @ abs(Ax - Ax.clip(given.row_lb, given.row_ub))
    x, y = point.x, None
    for round_number in range(_MOST_ROUNDS):
        if found.objective <= ceiling:
            return found
        if round_number:
            x, y = _proximal_steps(x, y, 2 ** (round_number - 1), workspace, monitor)
        if arrival := descend(workspace, workspace.start_at(x, y), monitor):
            found = arrival.point
    return found if found.objective <= ceiling else None


def _proximal_steps(
    x: Vector, y: Vector | None, count: int, workspace: Workspace, monitor: Monitor
) -> tuple[Vector, Vector | None]:
    """x ← argmin f + (· - x)'D(· - x)/2 over the feasible set, with P + D convex: f only falls."""
    given = workspace.problem
    P = to_scipy(given.P, len(x))
    deficit = (abs(P).sum(axis=1) - abs(P.diagonal()) - P.diagonal()).clip(0) * 1.001
    convex, _ = matrix("P", P + sp.diags_array(deficit))
    inner = Workspace(given._replace(P=convex, q=given.q.copy()), monitor.options.tol)
    for _ in range(count):
        inner.problem.q[:] = given.q - deficit * x
        inner.vectors_changed()
        inner.forget_best()
        with monitor.unreported():
            if not (arrival := descend(inner, inner.start_at(x, y), monitor)):
                break
        x, y = arrival.point.x, arrival.point.y
    return x, y
