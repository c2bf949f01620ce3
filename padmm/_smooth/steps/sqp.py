"""Sequential quadratic programming for small problems: to the minimum of a dense model."""

from functools import cached_property
from typing import Any

from padmm._kernels.arrays import Flags, Vector
from padmm._smooth.model.convex import convexified, curves_up, weights
from padmm._smooth.model.dense_qp import DenseQp
from padmm._smooth.model.estimate import DenseBfgs, first_guess
from padmm._smooth.model.matrix import Factored, ModelStep, diagonal_of, expanded, is_matrix
from padmm._smooth.model.whole_qp import model_minimum
from padmm._smooth.objective import Sample
from padmm._smooth.state import DescentState
from padmm._smooth.steps.protocol import CUT, SmoothStep
from padmm._smooth.steps.stride import stride

_RELIEF = 10.0  # how fast the damping fades


class SqpStep(SmoothStep):
    """The model is the caller's Hessian where that serves, or else an estimate.

    Damping takes the place of a trust radius: a Hessian whose step was cut short gets the
    proximal term that would have kept the step that short.
    """

    def __init__(self, state: DescentState, guess: Vector | None = None) -> None:
        super().__init__(state)
        self._used: Any = None  # the Hessian of the last model
        self._method, self._is_loaded = state.monitor.options.method, False
        self._held = state.region.equal
        self.forget(guess)

    @cached_property
    def _solver(self) -> DenseQp:
        return DenseQp(self.state.region)

    def forget(self, guess: Vector | None = None) -> None:
        guess = first_guess(self.state.at) if guess is None else guess
        self._estimate, self._damping = DenseBfgs(guess), 0.0
        self._pinned: Factored | None = None

    def diagonal(self) -> Vector:
        return self._estimate.B.diagonal()

    def teach(self, before: Sample, after: Sample) -> None:
        self._estimate.update(before, after)

    def pin(self, H: Any, held: Flags) -> None:
        known, self._damping = H is self._used and not self._damping, 0.0
        self._pinned = self._last if known else self._from_hessian(H, held)
        if known:
            self.state.adopt(self.state.step)
        else:
            self.propose()

    def is_convex(self, H: Any, held: Flags, margin: float) -> bool:
        if self._pinned is None or not len(self._pinned.factor):
            return False
        region, weight = self.state.region, self._weight
        return curves_up(expanded(H, region.n), margin * weight, weight, held, region.rows)

    def propose(self, exact: bool = True) -> bool:
        state, B = self.state, self._model(exact)
        step = self._minimum(B, vectors := state.frame())
        if step is None and state.ease():
            step = self._minimum(B, vectors := state.frame())
        self._is_loaded, self.name = step is not None and self._method == "auto", "face"
        if not self._is_loaded:
            self.name = "barrier" if self._method == "barrier" else "qp"
        if step is None and self._method == "auto":
            step = model_minimum(state.limits, state.monitor, B, (state.at.x, state.y), vectors)
        if step is None:
            state.stay(stuck=True)
            return False
        state.adopt(step, vectors)
        if state.hessians.trusted:
            self._held = state.region.equal | (step.multipliers != 0)
        return True

    def _model(self, exact: bool) -> Vector:
        state, self._used = self.state, None
        if self._pinned is not None:
            return self._pinned.B
        if not (exact and state.hessians.trusted and is_matrix(H := state.hessians.at(state.at))):
            return self._estimate.B
        self._used, self._last = H, self._from_hessian(H, self._held)
        return self._last.B

    def _from_hessian(self, H: Any, held: Flags) -> Factored:
        at, region = self.state.at, self.state.region
        self._weight, shift = weights(diagonal_of(H), at.x, at.gradient)
        shift += self._damping * self._weight
        return convexified(expanded(H, region.n), shift, self._weight, held, region.rows)

    def _minimum(self, B: Vector, vectors: Vector) -> ModelStep | None:
        """By the dense form of the face step, unless the caller has chosen another method."""
        state, solver = self.state, self._solver
        if self._method != "auto":
            return model_minimum(state.limits, state.monitor, B, (state.at.x, state.y), vectors)
        state.monitor.factorizations += 1
        return solver.solve(B, vectors) or solver.solve_with_slack(B, state.at.x, vectors)

    def stride(self, target: float) -> bool:
        state = self.state
        plain = self._is_loaded and self._pinned is None and not state.objective.has_hessian
        if not plain or state.objective.fence:
            return True
        solved, found = stride(state, self._estimate, self._solver, target)
        if found is not None:
            self.take(*found, False)
        return solved and found is None

    def take(self, share: float, after: Sample, infeasible: bool) -> None:
        state, step = self.state, self.state.step
        if self._pinned is not None:
            self._estimate, self._pinned = DenseBfgs(self._pinned.B), None
        if self._used is None:
            self._estimate.update(state.at, after)
        else:
            state.hessians.check(self._used, state.at, after)
            if share >= 1:
                self._damping = self._damping / _RELIEF if self._damping > 1e-13 else 0.0
            elif share < CUT:
                along = max(float(step.d @ step.force), 0.0) / (step.d @ (self._weight * step.d))
                self._damping = min(self._damping + (CUT / share - 1) * float(along), 1e20)
        super().take(share, after, infeasible)
