"""What a few passes over P tell about its curvature."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from padmm._kernels.arrays import Csr, Vector
from padmm._kernels.problem.spectrum import LANCZOS_STEPS, lowest_curvature, profile_rows

LARGE = 300_000  # entries, from which a few passes over a matrix take noticeable time
_STEPS_AT_A_TIME = 2


class Convexity(NamedTuple):
    diagonal: Vector
    row_sum: Vector  # of absolute values
    proven: bool  # P is certainly positive semidefinite
    concavity: float  # P + concavity * diag(row_sum) is about convex; above 0, P certainly is not
    whole_concavity: float  # P's own, even where the two above hold only along the equations


def examine(P: Csr, check_limits: Callable[[], object] = lambda: None) -> Convexity:
    n = len(P.starts) - 1
    diagonal, row_sum = np.empty(n), np.empty(n)
    if profile_rows(P, diagonal, row_sum):
        return Convexity(diagonal, row_sum, True, 0.0, 0.0)
    concavity = concavity_against(P, row_sum, check_limits)
    return Convexity(diagonal, row_sum, False, concavity, concavity)


def concavity_against(P: Csr, weight: Vector, check_limits: Callable[[], object]) -> float:
    """P + this * diag(weight) is about convex. The weights must keep it below 1."""
    n = len(weight)
    room = np.empty(n), np.empty(n), np.zeros(2 * LANCZOS_STEPS + 1)
    steps = LANCZOS_STEPS if len(P.values) < LARGE else _STEPS_AT_A_TIME
    for first in range(0, LANCZOS_STEPS, steps):
        check_limits()
        lowest = lowest_curvature(P, weight, *room, first, first + steps)
    return abs(lowest)
