"""Compile, or load from the cache, every kernel that a QP can need."""

import numpy as np

from padmm._qp import solve_qp


def warmup() -> None:
    """Compile, or load from the cache, every QP kernel now, so that no later solve has to."""
    solve_qp([[1.0, 2.0], [2.0, -1.0]], np.ones(2), [[1.0, 1.0]], 1.0, lb=0.0, ub=1.0)
