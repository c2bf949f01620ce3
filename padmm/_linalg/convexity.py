"""What a few passes over P tell about its curvature."""

from typing import NamedTuple

import numpy as np

from padmm._kernels.arrays import Csr, Vector
from padmm._kernels.problem.spectrum import LANCZOS_STEPS, STRETCH, lowest_curvature, profile_rows
from padmm._kernels.rendezvous import ALONE
from padmm._run.spread import LARGE, threads_at_hand
from padmm._run.team import Team


class Convexity(NamedTuple):
    diagonal: Vector
    row_sum: Vector  # of absolute values
    proven: bool  # P is certainly positive semidefinite
    concavity: float  # P + concavity * diag(row_sum) is about convex; above 0, P certainly is not
    whole_concavity: float  # P's own, even where the two above hold only along the equations


def examine(P: Csr) -> Convexity:
    n = len(P.starts) - 1
    diagonal, row_sum = np.empty(n), np.empty(n)
    if profile_rows(P, diagonal, row_sum):
        return Convexity(diagonal, row_sum, True, 0.0, 0.0)
    room = np.empty(n), np.empty(n), np.empty(2 * LANCZOS_STEPS + 1 + n // STRETCH)
    if len(P.values) < LARGE:
        lowest = lowest_curvature(P, row_sum, *room, ALONE, 0)
    else:
        lowest = Team(threads_at_hand()).run(lowest_curvature, P, row_sum, *room)
    concavity = abs(lowest)
    return Convexity(diagonal, row_sum, False, concavity, concavity)
