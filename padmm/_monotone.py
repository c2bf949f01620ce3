"""Keeps the promise that a solved answer is never worse than a feasible x0.

The iteration leaves the feasible set on its way, and can come back to it in a higher basin.
"""

import scipy.sparse as sp

from padmm._kernels.arrays import Vector
from padmm._matrices import matrix, to_scipy
from padmm._minimum import Minimum, find_minimum
from padmm._monitor import Monitor
from padmm._workspace import Workspace

_MOST_ROUNDS = 10


def no_worse_than(
    x0: Vector, found: Minimum, workspace: Workspace, monitor: Monitor
) -> Minimum | None:
    """`found`, unless x0 is feasible and lower; then a minimum below x0, or None on giving up."""
    if workspace.convexity.proven:
        return found
    point, tol = workspace.measure(x0, found.point.y), monitor.options.tol
    primal, _, _, objective, _ = point.figures.item()
    slack = tol * (workspace.judge.unit + abs(objective))
    if primal > tol or not found.objective > objective + slack:
        return found
    # A violation within the tolerance can buy x0 this much objective, and no feasible point has it.
    given, Ax = workspace.model.given, workspace.judge.products.Ax
    slack += 2 * abs(found.point.y) @ abs(Ax - Ax.clip(given.row_lb, given.row_ub))
    x, y = point.x.copy(), None
    for round_number in range(_MOST_ROUNDS):
        if found.objective <= objective + slack:
            return found
        if round_number:
            x, y = _proximal_steps(x, y, 2 ** (round_number - 1), workspace, monitor)
        found = find_minimum(workspace, workspace.start_at(x, y), monitor) or found
    return found if found.objective <= objective + slack else None


def _proximal_steps(
    x: Vector, y: Vector | None, count: int, workspace: Workspace, monitor: Monitor
) -> tuple[Vector, Vector | None]:
    """x ← argmin f + (· - x)'D(· - x)/2 over the feasible set, with P + D convex: f only falls."""
    given = workspace.model.given
    P = to_scipy(given.P, len(x))
    deficit = (abs(P).sum(axis=1) - abs(P.diagonal()) - P.diagonal()).clip(0) * 1.001
    convex, _ = matrix("P", P + sp.diags_array(deficit))
    inner = Workspace(given._replace(P=convex, q=given.q.copy()), monitor.options.tol)
    for _ in range(count):
        inner.model.given.q[:] = given.q - deficit * x
        inner.vectors_changed()
        inner.forget_best()
        with monitor.unreported():
            step = find_minimum(inner, inner.start_at(x, y), monitor)
        if step is None:
            break
        x, y = step.point.x, step.point.y
    return x, y
