"""Which primal step a descent takes, and for how long. Counted work decides."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from padmm._kernels.arrays import Csr, Flags
from padmm._smooth.model.curvature import separable_curvature
from padmm._smooth.model.matrix import diagonal
from padmm._smooth.model.newton_system import FREE, NewtonSystem
from padmm._smooth.model.projection import factorized_rows
from padmm._smooth.progress import SETTLED
from padmm._smooth.state import DescentState
from padmm._smooth.steps.barrier import BarrierStep
from padmm._smooth.steps.protocol import SmoothStep
from padmm._smooth.steps.quasi_newton import QuasiNewtonStep
from padmm._smooth.steps.sqp import SqpStep
from padmm._smooth.steps.working_set import WorkingSetStep

Turns = Iterator[tuple[SmoothStep, float]]  # each with the work that it may have spent by the end

_SMALL = 150  # variables, up to which a dense model is the quickest
_FIRST = 80  # quasi-Newton steps, which cost about as much as an ordering
_AMONG_LIMITS, _ON_ONE_FACE = 40, 3  # barrier steps that are likely to finish a descent


class Schedule:
    """`step` goes on until it fails, or has cost as much as the next one is likely to.

    Where a dense model fits, the SQP step takes over for good from one that fails or is slow.
    """

    step: SmoothStep
    gained = False  # whether the last search made progress that f does not show, or began a turn

    def __init__(self, state: DescentState) -> None:
        self.state, region, self._work = state, state.region, 0.0
        self._method = state.monitor.options.method
        self._is_small = region.fits_dense and region.n <= _SMALL
        self._may_be_dense = self._is_small or (region.fits_dense and self._method == "auto")
        self._turns = self._all_turns()
        self.next_turn(False)

    @cached_property
    def _sqp(self) -> SqpStep:
        return SqpStep(self.state)

    def next_turn(self, failed: bool) -> None:
        self._failed = failed
        if (failed and self._may_be_dense) or (self._is_small and self._method == "auto"):
            self.step = self._sqp
        else:
            self.step, self.step.budget = next(self._turns)

    def search(self, noise: float) -> bool:
        state, step = self.state, self.step
        if not isinstance(step, SqpStep):
            slow = self._may_be_dense and state.monitor.nit > 2 * max(state.region.n, _SMALL)
            if slow or step.work >= step.budget:
                self.next_turn(slow)
            if self.step is not step and not self.step.propose():
                return False
        spent, moved = self.step.work, self.step.search(noise)
        self._work += self.step.work - spent
        self.gained = self.step.gained or self.step is not step
        return moved

    def newton_step(self, H: Csr, held: Flags) -> SqpStep | WorkingSetStep | None:
        """One that has proposed by H, if that is affordable."""
        state = self.state
        if self._is_small or isinstance(self.step, SqpStep):
            self._sqp.pin(H, held)
            return self._sqp if self._sqp.propose() else None
        y = state.y
        state.adopt(state.step)  # with what is now known of the rounding
        state.y = y
        if state.region.has_entries and self._system.price(H, FREE + self._work) < math.inf:
            kept, newton = state.keep(), WorkingSetStep(state, self._system, H)
            # Where the barrier step had the true curvature, a face that says otherwise is wrong.
            limit = SETTLED * max(state.review.error, SETTLED * state.kkt.tol)
            if newton.propose() and (state.review.error <= limit or not self.step.is_newton):
                return newton
            state.restore(kept)
        return None

    def _all_turns(self) -> Turns:
        state, region = self.state, self.state.limits
        self._system = NewtonSystem(region, state.monitor)
        cheap, easy = QuasiNewtonStep(state), region.has_easy_rows
        by_factors = self._method == "barrier" or (state.objective.fence and not easy)
        while self._method != "auto" or by_factors or not region.has_entries:
            step = self._barrier(math.inf) if by_factors and region.has_entries else None
            yield step or cheap, math.inf
        # One factor makes equations easy. Sparse ones with true curvature suit Newton's method.
        suits = not easy and region.has_only_equations
        suits = suits and (region.has_dense_rows or not self._has_curvature())
        if suits and (factor := factorized_rows(region, state.monitor, region.equal)):
            easy, cheap = True, QuasiNewtonStep(state, factor)
        while True:
            most = FREE + _FIRST * cheap.price + cheap.work
            if not easy and (step := self._barrier(most) or self._barrier(most, exact=False)):
                yield step, math.inf
            yield cheap, 3 * cheap.work + _FIRST * cheap.price
            if easy:
                yield from self._for_easy_rows(cheap)

    def _has_curvature(self) -> bool:
        """Whether Newton's equations can have the true one."""
        state = self.state
        return isinstance(state.hessian(), Csr) or separable_curvature(state, 1) is not None

    def _for_easy_rows(self, cheap: QuasiNewtonStep) -> Turns:
        """The barrier step gets a turn if it has true curvature, or if the cheap one is no good."""
        state, needed = self.state, self._failed or cheap.struggles
        if not (needed or self._has_curvature()):
            return
        entries = len(H.values) if isinstance(H := state.hessian(), Csr) else 0
        spent = cheap.work + state.cheap_steps * entries / 2  # a gradient costs about a pass over H
        likely = _ON_ONE_FACE if state.limits.has_only_equations else _AMONG_LIMITS
        step = self._barrier(FREE + spent if needed else spent / likely)
        if step is not None and (needed or likely * step.price <= spent):
            yield step, max(likely * step.price, spent / 2) * (10 if needed else 1)

    def _barrier(self, most: float, exact: bool = True) -> BarrierStep | None:
        """With the caller's Hessian if it is `exact`. None if a factorization costs over `most`."""
        state = self.state
        H = state.hessian() if exact else None
        H = H if isinstance(H, Csr) else diagonal(np.ones(state.region.n))
        price = self._system.price(H, most)
        return BarrierStep(state, self._system, exact, price) if price < math.inf else None
