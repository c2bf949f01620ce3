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
from padmm._smooth.model.projection import KeptFactor
from padmm._smooth.objective import Sample
from padmm._smooth.progress import SETTLED
from padmm._smooth.steps.barrier import BarrierStep
from padmm._smooth.steps.dense import DenseStep
from padmm._smooth.steps.face import FaceStep
from padmm._smooth.steps.protocol import PrimalStep
from padmm._smooth.steps.quasi_newton import QuasiNewtonStep
from padmm._smooth.walk import Walk

Turns = Iterator[tuple[PrimalStep, float]]  # each with the work that it may have spent by the end

_DENSE = 150  # variables, up to which every model is dense
_FIRST = 80  # quasi-Newton steps, which cost about as much as an ordering
_AMONG_LIMITS, _ON_ONE_FACE = 40, 3  # barrier steps that are likely to finish a descent


def first_step(walk: Walk) -> PrimalStep:
    small = walk.region.fits_dense and walk.region.n <= _DENSE
    return DenseStep(walk) if small else Schedule(walk)


class Schedule(PrimalStep):
    """A step goes on until it fails, or has cost as much as the next one is likely to."""

    _newton: FaceStep | None  # while a Hessian is pinned

    def __init__(self, walk: Walk) -> None:
        super().__init__(walk)
        self._begin()

    def _begin(self) -> None:
        self._limits, self._turns = self.walk.limits, self._all_turns()
        self._hurried = False
        self._next_turn(False)

    @cached_property
    def _system(self) -> NewtonSystem:
        return NewtonSystem(self.walk.region, self.walk.monitor)

    def _all_turns(self) -> Turns:
        walk, region, method = self.walk, self.walk.region, self.walk.monitor.options.method
        cheap, easy = QuasiNewtonStep(walk), region.has_easy_rows
        by_factors = method == "barrier" or (walk.objective.fence and not easy)
        while method != "auto" or by_factors or not region.has_entries:
            step = self._barrier(True, math.inf) if by_factors and region.has_entries else None
            yield step or cheap, math.inf
        if not easy and (kept := self._kept_factor()) is not None:
            easy, cheap = True, QuasiNewtonStep(walk, kept)
        while True:
            if not easy:
                yield from self._for_hard_rows(FREE + _FIRST * cheap.price + cheap.work)
            if self._failed and region.fits_dense:
                yield DenseStep(walk), math.inf
            yield cheap, 2 * cheap.work + _FIRST * cheap.price
            if easy:
                yield from self._for_easy_rows(cheap)

    def _has_curvature(self) -> bool:
        """Whether Newton's equations can have the true one."""
        walk = self.walk
        if is_matrix(walk.hessians.at(walk.at)):
            return True
        return separable_curvature(walk.objective, walk.region, walk.at, 1) is not None

    def _kept_factor(self) -> KeptFactor | None:
        """It makes equations easy. Sparse ones with true curvature suit Newton's method."""
        region = self.walk.limits
        if region.has_only_equations and (region.has_dense_rows or not self._has_curvature()):
            kept = KeptFactor(region, self.walk.monitor)
            return kept if kept.factorize(region.equal) else None
        return None

    def _for_easy_rows(self, cheap: QuasiNewtonStep) -> Turns:
        """The barrier step gets a turn if it has true curvature, or if the cheap one is no good."""
        walk, needed = self.walk, self._failed or cheap.struggles
        if not (needed or self._has_curvature()):
            return
        # A gradient costs about a pass over H.
        spent = cheap.work + walk.cheap_steps * entries(walk.hessians.at(walk.at)) / 2
        likely = _ON_ONE_FACE if walk.limits.has_only_equations else _AMONG_LIMITS
        step = self._barrier(True, FREE + spent if needed else spent / likely)
        if step is not None and (needed or likely * step.price <= spent):
            yield step, max(likely * step.price, spent) * (10 if needed else 1)

    def _for_hard_rows(self, most: float) -> Turns:
        """A dense Hessian, or one that adds much fill, waits for an estimate."""
        if (step := self._barrier(False, most)) is None:
            return
        while self.walk.hessians.trusted:
            if (price := self._price(True, FREE / 10 + 3 * step.price + step.work / 3)) < math.inf:
                step.exact, step.price = True, price
                break
            yield step, 2 * step.work + _AMONG_LIMITS * step.price
            if self._failed:
                return
        yield step, math.inf

    def _price(self, exact: bool, most: float) -> float:
        """With the caller's Hessian if it is `exact`. inf if a factorization costs over `most`."""
        H = self.walk.hessians.at(self.walk.at) if exact else None
        return self._system.price(simplified(H) if is_matrix(H) else np.ones(self._limits.n), most)

    def _barrier(self, exact: bool, most: float) -> BarrierStep | None:
        price = self._price(exact, most)
        return BarrierStep(self.walk, self._system, exact, price) if price < math.inf else None

    def _next_turn(self, failed: bool) -> None:
        self._failed, self._newton = failed, None
        self._step, self._step.budget = next(self._turns)

    def give_way(self) -> None:
        if self.walk.limits is self._limits:
            self._next_turn(True)
        else:
            self._begin()

    def propose(self, exact: bool = True) -> bool:
        if self._newton is not None and self._newton.propose():
            return True
        self._newton = None
        return self._step.propose(exact)

    def search(self, noise: float) -> bool:
        walk, step = self.walk, self._step
        if (newton := self._newton) is not None:
            self._newton, self.gained = None, False
            return newton.search(noise)
        may_be_dense = walk.region.fits_dense and walk.monitor.options.method == "auto"
        if may_be_dense and walk.monitor.nit > 2 * walk.region.n and not isinstance(step, DenseStep):
            self._step = DenseStep(walk, step.diagonal())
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
        step, walk = self._step, self.walk
        if isinstance(step, DenseStep):
            step.pin(H, held)
            return
        y, self._newton, most = walk.y, None, FREE + self.work
        walk.adopt(walk.step)  # with what is now known of the rounding
        walk.y = y
        if walk.region.has_entries and self._system.price(simplified(H), most) < math.inf:
            kept, newton = walk.keep(), FaceStep(walk, self._system, H)
            limit = max(walk.review.error, SETTLED * walk.judge.tol) if step.is_newton else math.inf
            if newton.propose() and walk.review.error <= limit:
                self._newton = newton
            else:
                walk.restore(kept)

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
