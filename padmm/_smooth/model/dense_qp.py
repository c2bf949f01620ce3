"""The minimum of a dense model, by the dual active-set method."""

import math

import numpy as np

from padmm._kernels.arrays import Vector
from padmm._kernels.dense.room import COLD, LEAST_PIVOT, MOST_ROUNDS, STAGE, WARM, new_room
from padmm._kernels.dense.solve import FAILED, REFUSED, solve_dense
from padmm._smooth.model.convex import convexified
from padmm._smooth.progress import ModelStep
from padmm._smooth.region import ROUNDING, Region, top

_ROUNDS = 2  # the second refines the first, if that is not exact
_PIVOT = 1e-15  # a model is definite, however ill-conditioned
_ANY = 1e300  # finite error: the descent judges the step


class DenseQp:
    """Each solve begins with the limits that the last one held."""

    def __init__(self, region: Region) -> None:
        self._region, size, self._stage = region, region.n + region.m, COLD
        self._out = np.empty(2 * size), np.empty(size, np.int8)
        room = self._room = new_room(region.n, region.m)
        room.counts[MOST_ROUNDS], room.levels[LEAST_PIVOT] = _ROUNDS, _PIVOT
        if region.m:
            room.A[:] = region.rows

    def solve(self, B: Vector, x: Vector, vectors: Vector) -> ModelStep | None:
        """For a step from x, with `vectors` [g, lower, upper]. None if the limits allow none."""
        room = self._room
        for slack in (ROUNDING, 1e2 * ROUNDING, 1e4 * ROUNDING, 0.0):
            room.P[...], room.x[...], room.counts[STAGE] = B, 0.0, self._stage
            signal = solve_dense(room.memory, vectors, *self._out, _ANY, math.inf, 2**62)[0]
            self._stage = WARM if signal < FAILED else COLD
            if signal < FAILED:
                return ModelStep(d := room.x.copy(), room.multiplier.copy(), B.dot(d))
            if signal == REFUSED and np.isfinite(B).all():  # rounding has cost B its definiteness
                weight, held = abs(B.diagonal()).clip(1e-300), np.zeros(len(B), bool)
                B[...] = convexified(B, 0 * weight, weight, held, B[:0])
            else:  # a limit that depends on the held ones may be missed by the rounding of x
                norms = np.concatenate([np.ones(len(x)), self._region.row_norm])
                room.slack[:] = slack * (top(x) or 1.0) * norms
        return None
