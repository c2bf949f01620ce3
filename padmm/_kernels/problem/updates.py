"""Acceptance of new vectors for a problem that is set up already."""

import numpy as np

from padmm._kernels.arrays import Vector
from padmm._kernels.compiler.jit import exact_kernel
from padmm._kernels.problem.screening import ABSENT

REFUSED, SAME, CHANGED = -1, 0, 1


@exact_kernel
def commit(draft: Vector, current: Vector, n: int) -> int:
    """Copy [q, lower limits, upper limits] from `draft`, if all of it is valid."""
    count = (len(draft) - n) // 2
    for j in range(n):
        if not abs(draft[j]) < np.inf:
            return REFUSED
    for k in range(n, n + count):
        lower = draft[k] = -np.inf if draft[k] <= -ABSENT else draft[k]
        upper = draft[k + count] = np.inf if draft[k + count] >= ABSENT else draft[k + count]
        if not (lower <= upper and lower < ABSENT and upper > -ABSENT):
            return REFUSED
    changed = False
    for k in range(len(draft)):
        changed |= current[k] != draft[k]
        current[k] = draft[k]
    return CHANGED if changed else SAME
