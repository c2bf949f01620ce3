"""Sequential quadratic programming for small problems: to the minimum of a dense model."""

import numpy as np

from padmm._kernels.arrays import Csr, Flags
from padmm._kernels.smooth.secants import update_matrix
from padmm._smooth.model.convex import convexified, definite_on_face, weights
from padmm._smooth.model.curvature import first_guess
from padmm._smooth.model.dense_qp import DenseQp
from padmm._smooth.model.matrix import expanded
from padmm._smooth.objective import Sample
from padmm._smooth.state import DescentState
from padmm._smooth.steps.protocol import CUT, SmoothStep

_RELIEF = 10.0  # how fast the damping fades


class SqpStep(SmoothStep):
    """The model B comes from the caller's Hessian where that serves, or else from BFGS.

    Damping takes the place of a trust radius: a Hessian whose step was cut short gets the
    proximal term that would have kept the step that short.
    """

    def __init__(self, state: DescentState) -> None:
        super().__init__(state)
        self._solver, self._held = DenseQp(state.region), state.region.equal
        self._work = np.empty(2 * state.region.n)

    def forget(self) -> None:
        self._B, self._fresh = np.diag(first_guess(self.state.at)), True
        self._damping, self._pinned = 0.0, False

    def pin(self, H: Csr, held: Flags) -> None:
        """Propose Newton's step by H until the next search, and then let BFGS go on from it."""
        self._damping, self._pinned, self.is_newton = 0.0, True, False
        self._convexify(H, held)

    def is_convex(self, held: Flags, margin: float) -> bool:
        """Whether the pinned H is seen to curve up by this margin on the face."""
        weight, A = self._weight, self.state.region.rows
        return definite_on_face(self._H, -margin * weight, weight, held, A) is not None

    def _convexify(self, H: Csr, held: Flags) -> None:
        at, region = self.state.at, self.state.region
        self._H, self._fresh = expanded(H, region.n), False
        self._weight, shift = weights(self._H.diagonal(), at.x, at.gradient)
        shift += self._damping * self._weight
        self._B = convexified(self._H, shift, self._weight, held, region.rows)

    def propose(self) -> bool:
        state = self.state
        if state.objective.has_hessian and not self._pinned:
            self.is_newton = isinstance(H := state.hessian(), Csr)
            if self.is_newton:
                self._convexify(H, self._held)
        state.monitor.factorizations += 1
        if (step := self._solver.solve(self._B, state.at.x, vectors := state.frame())) is None:
            state.stay(stuck=True)
            return False
        state.adopt(step, vectors)
        if self.is_newton:
            self._held = state.region.equal | (step.multipliers != 0)
        return True

    def learn(self, share: float, after: Sample) -> None:
        at, step, self._pinned = self.state.at, self.state.step, False
        if not self.is_newton:
            pair = at.x, at.gradient, after.x, after.gradient
            self._fresh = update_matrix(self._B, *pair, self._fresh, self._work)
        elif share >= 1:
            self._damping = self._damping / _RELIEF if self._damping > 1e-13 else 0.0
        elif share < CUT:
            along = max(float(step.d @ step.force), 0.0) / (step.d @ (self._weight * step.d))
            self._damping = min(self._damping + (CUT / share - 1) * float(along), 1e20)
