"""Compile, or load from the cache, every kernel that a QP can need."""

import numpy as np

from padmm._qp import solve_qp
from padmm._solver import Solver
from padmm._steps import Steps


def warmup() -> None:
    """Compile, or load from the cache, every QP kernel now, so that no later solve has to."""
    indefinite, ones = [[1.0, 2.0], [2.0, -1.0]], np.ones(2)
    solve_qp(indefinite, ones, lb=0.0, ub=1.0)
    for method in ("sweep", "barrier", "gradient"):
        solve_qp(indefinite, ones, [ones], 1.0, lb=0.0, ub=1.0, x0=ones, method=method)
    for method in ("gradient", "sweep"):
        solve_qp([[1.0]], 1.0, steps=Steps(1, 1, 1, 1, 0.5), method=method, max_iter=1)
    for P in (np.eye(2), np.diag([1.0, 0.0])):  # the dense shortcut, and the sparse one
        solver = Solver(P, ones, [ones], 1.0, lb=0.0)
        solver.solve()
        solver.update(q=-ones)
        solver.solve()
