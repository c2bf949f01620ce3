"""Which primal step a large problem takes, and for how long. Counted work decides."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from padmm._kernels.arrays import Flags, Vector
from padmm._smooth.model.curvature import separable_curvature
from padmm._smooth.model.matrix import entries, is_matrix, simplified
from padmm._smooth.model.newton_system import FREE, NewtonSystem
from padmm._smooth.model.projection import factorized_rows
from padmm._smooth.objective import Sample
from padmm._smooth.progress import SETTLED
from padmm._smooth.state import DescentState
from padmm._smooth.steps.barrier import BarrierStep
from padmm._smooth.steps.protocol import SmoothStep
from padmm._smooth.steps.quasi_newton import QuasiNewtonStep
from padmm._smooth.steps.sqp import SqpStep
from padmm._smooth.steps.working_set import WorkingSetStep

Turns = Iterator[tuple[SmoothStep, float]]  # each with the work that it may have spent by the end

_DENSE = 150  # variables, up to which every model is dense
_FIRST = 80  # quasi-Newton steps, which cost about as much as an ordering
_AMONG_LIMITS, _ON_ONE_FACE = 40, 3  # barrier steps that are likely to finish a descent


def first_step(state: DescentState) -> SmoothStep:
    small = state.region.fits_dense and state.region.n <= _DENSE
    return SqpStep(state) if small else StepSchedule(state)


class StepSchedule(SmoothStep):
    """A step goes on until it fails, or has cost as much as the next one is likely to."""

    _step: SmoothStep
    _newton: WorkingSetStep | None  # while a Hessian is pinned

    def __init__(self, state: DescentState) -> None:
        super().__init__(state)
        self._begin()

    def _begin(self) -> None:
        self._limits, self._turns = self.state.limits, self._all_turns()
        self._hurried = False
        self._next_turn(False)

    @cached_property
    def _system(self) -> NewtonSystem:
        return NewtonSystem(self.state.region, self.state.monitor)

    def _all_turns(self) -> Turns:
        state, region, method = self.state, self.state.region, self.state.monitor.options.method
        cheap, easy = QuasiNewtonStep(state), region.has_easy_rows
        by_factors = method == "barrier" or (state.objective.fence and not easy)
        while method != "auto" or by_factors or not region.has_entries:
            step = self._barrier(True, math.inf) if by_factors and region.has_entries else None
            yield step or cheap, math.inf
        # One factor makes equations easy. Sparse ones with true curvature suit Newton's method.
        limits = state.limits
        suits = not easy and limits.has_only_equations
        suits = suits and (limits.has_dense_rows or not self._has_curvature())
        if suits and (factor := factorized_rows(limits, state.monitor, limits.equal)):
            easy, cheap = True, QuasiNewtonStep(state, factor)
        while True:
            if not easy:
                yield from self._for_hard_rows(FREE + _FIRST * cheap.price + cheap.work)
            if self._failed and region.fits_dense:
                yield SqpStep(state), math.inf
            yield cheap, 3 * cheap.work + _FIRST * cheap.price
            if easy:
                yield from self._for_easy_rows(cheap)

    def _has_curvature(self) -> bool:
        """Whether Newton's equations can have the true one."""
        state = self.state
        if is_matrix(state.hessians.at(state.at)):
            return True
        return separable_curvature(state.objective, state.region, state.at, 1) is not None

    def _for_easy_rows(self, cheap: QuasiNewtonStep) -> Turns:
        """The barrier step gets a turn if it has true curvature, or if the cheap one is no good."""
        state, needed = self.state, self._failed or cheap.struggles
        if not (needed or self._has_curvature()):
            return
        # A gradient costs about a pass over H.
        spent = cheap.work + state.cheap_steps * entries(state.hessians.at(state.at)) / 2
        likely = _ON_ONE_FACE if state.limits.has_only_equations else _AMONG_LIMITS
        step = self._barrier(True, FREE + spent if needed else spent / likely)
        if step is not None and (needed or likely * step.price <= spent):
            yield step, max(likely * step.price, spent / 2) * (10 if needed else 1)

    def _for_hard_rows(self, most: float) -> Turns:
        """A dense Hessian, or one that adds much fill, waits for an estimate."""
        if (step := self._barrier(False, most)) is None:
            return
        while self.state.hessians.trusted:
            if (price := self._price(True, FREE / 10 + 3 * step.price + step.work / 3)) < math.inf:
                step.exact, step.price = True, price
                break
            yield step, 2 * step.work + _AMONG_LIMITS * step.price
            if self._failed:
                return
        yield step, math.inf

    def _price(self, exact: bool, most: float) -> float:
        """With the caller's Hessian if it is `exact`. inf if a factorization costs over `most`."""
        H = self.state.hessians.at(self.state.at) if exact else None
        return self._system.price(simplified(H) if is_matrix(H) else np.ones(self._limits.n), most)

    def _barrier(self, exact: bool, most: float) -> BarrierStep | None:
        price = self._price(exact, most)
        return BarrierStep(self.state, self._system, exact, price) if price < math.inf else None

    def _next_turn(self, failed: bool) -> None:
        self._failed, self._newton = failed, None
        self._step, self._step.budget = next(self._turns)

    def give_way(self) -> None:
        if self.state.limits is self._limits:
            self._next_turn(True)
        else:
            self._begin()

    def propose(self, exact: bool = True) -> bool:
        if self._newton is not None and self._newton.propose():
            return True
        self._newton = None
        return self._step.propose(exact)

    def search(self, noise: float) -> bool:
        state, step = self.state, self._step
        if (newton := self._newton) is not None:
            self._newton, self.gained = None, False
            return newton.search(noise)
        may_be_dense = state.region.fits_dense and state.monitor.options.method == "auto"
        if (
            may_be_dense
            and state.monitor.nit > 2 * state.region.n
            and not isinstance(step, SqpStep)
        ):
            self._step = SqpStep(state, step.diagonal())
        elif step.work >= step.budget or (step.struggles and not self._hurried):
            self._hurried |= step.struggles
            self._next_turn(False)
        if self._step is not step and not self._step.propose():
            return False
        spent, moved = self._step.work, self._step.search(noise)
        self.work += self._step.work - spent
        self.gained = self._step.gained or self._step is not step
        return moved

    def pin(self, H: Any, held: Flags) -> None:
        """Where the barrier step had the true curvature, a face that says otherwise is wrong."""
        step, state = self._step, self.state
        if isinstance(step, SqpStep):
            step.pin(H, held)
            return
        y, self._newton, most = state.y, None, FREE + self.work
        state.adopt(state.step)  # with what is now known of the rounding
        state.y = y
        if state.region.has_entries and self._system.price(simplified(H), most) < math.inf:
            kept, newton = state.keep(), WorkingSetStep(state, self._system, H)
            limit = max(state.review.error, SETTLED * state.kkt.tol) if step.is_newton else math.inf
            if newton.propose() and state.review.error <= limit:
                self._newton = newton
            else:
                state.restore(kept)

    def is_convex(self, H: Any, held: Flags, margin: float) -> bool:
        D = simplified(H)
        if isinstance(D, np.ndarray) and D.ndim == 1 and not margin and D.min() >= 0:
            return True
        return (self._newton or self._step).is_convex(H, held, margin)

    def rest(self) -> None:
        self._step.rest()

    def diagonal(self) -> Vector:
        return self._step.diagonal()

    def forget(self, guess: Vector | None = None) -> None:
        self._newton = None
        self._step.forget(guess)

    def teach(self, before: Sample, after: Sample) -> None:
        self._newton = None
        self._step.teach(before, after)
