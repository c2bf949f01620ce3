"""The minimum of a dense model, by the dense form of the face step."""

import math

import numpy as np

from padmm._kernels.arrays import Vector
from padmm._kernels.dense.room import COLD, LEAST_PIVOT, MOST_ROUNDS, STAGE, WARM, new_room
from padmm._kernels.dense.solve import FAILED, REFUSED, solve_dense
from padmm._smooth.model.convex import convexified
from padmm._smooth.model.matrix import ModelStep
from padmm._smooth.model.whole_qp import ROUNDING
from padmm._smooth.region import Region, top

_ROUNDS = 2  # the second refines the first, if that is not exact
_PIVOT = 1e-15  # a model is definite, however ill-conditioned
_ANY = 1e300  # finite error: the descent judges the step


class DenseQp:
    """Each solve begins with the limits that the last one held."""

    vectors: Vector  # of the last model

    def __init__(self, region: Region) -> None:
        self._region = region
        size, self._signal, self.has_minimum = region.n + region.m, FAILED, False
        self._out, self._active = np.empty(2 * size), np.empty(size, np.int8)
        room = self.room = new_room(region.n, region.m)
        room.counts[MOST_ROUNDS], room.levels[LEAST_PIVOT] = _ROUNDS, _PIVOT
        if region.m:
            room.A[:] = region.rows

    def solve_with_slack(self, B: Vector, x: Vector, vectors: Vector) -> ModelStep | None:
        """A limit that depends on the held ones may be missed by the rounding of x."""
        norms = np.concatenate([np.ones(len(x)), self._region.row_norm]) * (top(x) or 1.0)
        for slack in (ROUNDING, 1e2 * ROUNDING, 1e4 * ROUNDING):
            self.room.slack[:] = slack * norms
            if (step := self.solve(B, vectors)) is not None:
                return step
        self.room.slack[:] = 0.0
        return None

    def solve(self, B: Vector, vectors: Vector, mended: bool = False) -> ModelStep | None:
        """`vectors` is [g, lower, upper]. None if the limits contradict each other."""
        room, self.vectors = self.room, vectors
        room.P[...], room.x[...], room.counts[STAGE] = B, 0.0, WARM if self.has_minimum else COLD
        if self.solve_loaded(vectors):
            return self.step(B)
        if self._signal != REFUSED or mended or not np.isfinite(B).all():
            return None
        # Rounding has cost an estimate its definiteness.
        weight, held = abs(B.diagonal()).clip(1e-300), np.zeros(len(B), bool)
        B[...] = convexified(B, 0 * weight, weight, held, B[:0]).B
        return self.solve(B, vectors, mended=True)

    def solve_loaded(self, vectors: Vector) -> bool:
        """Whether the model that is in the room has a minimum."""
        memory, out, active = self.room.memory, self._out, self._active
        self._signal = solve_dense(memory, vectors, out, active, _ANY, math.inf, 2**62)[0]
        self.has_minimum = self._signal < FAILED
        return self.has_minimum

    def step(self, B: Vector) -> ModelStep:
        """To that minimum."""
        return ModelStep(d := self.room.x.copy(), self.room.multiplier.copy(), B.dot(d))
