"""Newton's step on the face of a large problem, from the limits that the last step held."""

import math

import numpy as np

from padmm._kernels.arrays import Csr, Flags, Vector
from padmm._linalg.products import product
from padmm._smooth.model.matrix import diagonal_of, terms_of
from padmm._smooth.model.newton_system import NewtonSystem
from padmm._smooth.progress import ModelStep
from padmm._smooth.state import DescentState
from padmm._smooth.steps.protocol import SmoothStep

_GUESSES = 8
_ROUNDING = 1e-14


class WorkingSetStep(SmoothStep):
    def __init__(self, state: DescentState, system: NewtonSystem, H: Csr) -> None:
        super().__init__(state)
        self._system, self._sides, self._H = system, np.sign(state.step.multipliers), H
        g, Aty = state.at.gradient, state.region.transposed_times(state.y)
        self._forces = abs(g) + abs(Aty)
        units = state.region.units(self._H)[: state.region.n]
        usual = state.track.usual_curvature(g, Aty, units)
        self._weight = np.maximum(abs(diagonal_of(self._H)), usual)
        self._factorized: Flags | None = None

    def _factorize(self, held: Flags, shift: Vector | float = 0.0) -> bool:
        if self._factorized is None or not np.array_equal(held, self._factorized) or np.any(shift):
            stiffness = np.where(held, math.inf, 0.0)
            stiffness[: len(self._weight)] += shift
            self._factorized = None if np.any(shift) else held
            self._is_convex = self._system.factorize(self._H, stiffness, self._weight)
        return self._is_convex

    def is_convex(self, held: Flags, margin: float) -> bool:
        return self._factorize(held, -margin * self._weight)

    def propose(self) -> bool:
        """Each guess holds the limits that the last one broke, and frees those that pulled."""
        state, region, n = self.state, self.state.limits, self.state.region.n
        (below, above), sides, changes = region.room(state.at.x), self._sides, math.inf
        size = abs(state.at.x) + state.track.span
        slack = _ROUNDING * np.concatenate([size, terms_of(region.problem.A, size)])
        for _ in range(_GUESSES):
            if not self._factorize(held := region.equal | (sides != 0)):
                return False
            move, y = np.where(held, np.where(sides > 0, above, below), 0.0), state.y * held[n:]
            slope = state.at.gradient + region.transposed_times(y) + product(self._H, move[:n])
            residual = move[n:] - region.times(move[:n])
            dv, dy = self._system.solve(np.concatenate([-slope, 0 * y]), residual, 1e-13)
            d, y = move[:n] + dv[:n], y + dy
            left = state.at.gradient + region.transposed_times(y)
            multipliers = np.concatenate([-left - product(self._H, d), y]) * held
            values = region.values(d)
            blur = _ROUNDING * np.concatenate([self._forces + self._weight * size, 0 * y])
            new = np.where(held, sides * (sides * multipliers >= -blur), 0.0)
            new += ~held * (1.0 * (values > above + slack) - (values < below - slack))
            before, changes = changes, int(((new != sides) & ~region.equal).sum())
            if not (abs(values - move) * held <= 1e3 * slack).all():  # the face is empty
                return False
            if not changes:
                self._sides = sides
                state.adopt(ModelStep(d, multipliers, -(left + multipliers[:n])))
                return True
            if not changes <= max(before / 2, 3):
                return False
            sides = new
        return False
