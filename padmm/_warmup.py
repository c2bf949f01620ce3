"""Compile, or load from the cache, every kernel that a QP can need."""

import numpy as np

from padmm._qp import solve_qp
from padmm._steps import Steps


def warmup() -> None:
    """Compile, or load from the cache, every QP kernel now, so that no later solve has to."""
    solve_qp([[1.0, 2.0], [2.0, -1.0]], np.ones(2), [[1.0, 1.0]], 1.0, lb=0.0, ub=1.0)
    for method in ("gradient", "sweep"):
        solve_qp([[1.0]], 1.0, steps=Steps(1, 1, 1, 1, 0.5), method=method, max_iter=1)
