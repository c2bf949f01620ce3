"""The order and length of the primal steps' turns on a large problem. Counted work decides."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from padmm._smooth.model.curvature import separable_curvature
from padmm._smooth.model.matrix import entries, is_matrix, simplified
from padmm._smooth.model.newton_system import FREE, NewtonSystem
from padmm._smooth.model.projection import KeptFactor
from padmm._smooth.steps.barrier import BarrierStep
from padmm._smooth.steps.dense import DenseStep
from padmm._smooth.steps.protocol import PrimalStep
from padmm._smooth.steps.quasi_newton import QuasiNewtonStep
from padmm._smooth.walk import Walk

Turns = Iterator[tuple[PrimalStep, float]]  # each with the work that it may have spent by the end

_FIRST = 100  # quasi-Newton steps, before anything is ordered for easy rows
_AMONG_LIMITS, _ON_ONE_FACE = 40, 8  # barrier steps that a solve is likely to take
_HARD = 100  # quasi-Newton steps on hard rows, which gain as much as one barrier step
_WAIT = 25  # steps by an estimate, before a costly Hessian is priced again


class Plan:
    """A step goes on until it has cost as much as the next one is likely to.

    `failed` says that the last turn has ended because its step could not go on.
    """

    def __init__(self, walk: Walk) -> None:
        self._walk, self.failed = walk, False

    @cached_property
    def system(self) -> NewtonSystem:
        return NewtonSystem(self._walk.region, self._walk.monitor)

    def turns(self) -> Turns:
        walk, region, method = self._walk, self._walk.region, self._walk.monitor.options.method
        cheap = QuasiNewtonStep(walk)
        by_factors = method == "barrier" or (walk.objective.fence and not region.has_easy_rows)
        while method != "auto" or by_factors or not region.has_entries:
            step = self._barrier(True, math.inf) if by_factors and region.has_entries else None
            yield step or cheap, math.inf
        if not (easy := region.has_easy_rows) and (kept := self._kept_factor()) is not None:
            easy, cheap = True, QuasiNewtonStep(walk, kept)
        if easy:
            yield cheap, _FIRST * cheap.price
        while True:
            yield from self._for_easy_rows(cheap) if easy else self._for_hard_rows(cheap)
            if self.failed and region.fits_dense:
                yield DenseStep(walk), math.inf
            yield cheap, 3 * cheap.work + _FIRST * cheap.price

    def _has_curvature(self) -> bool:
        """Whether Newton's equations can have the true one."""
        walk = self._walk
        if is_matrix(walk.hessians.at(walk.at)):
            return True
        return separable_curvature(walk.objective, walk.region, walk.at, 1) is not None

    def _kept_factor(self) -> KeptFactor | None:
        """It makes equations easy. Sparse ones with true curvature suit Newton's method."""
        region = self._walk.limits
        if region.has_only_equations and (region.has_dense_rows or not self._has_curvature()):
            kept = KeptFactor(region, self._walk.monitor)
            return kept if kept.factorize(region.equal) else None
        return None

    def _for_easy_rows(self, cheap: QuasiNewtonStep) -> Turns:
        """The barrier step gets a turn if it has true curvature, or if the cheap one is no good."""
        if not ((needed := self.failed or cheap.struggles) or self._has_curvature()):
            return
        H = self._walk.hessians.at(self._walk.at)
        cheap.price = cheap.own_price + entries(H) / 2  # a gradient costs about a pass over H
        if (step := self._barrier(True, FREE + cheap.work if needed else cheap.work / 5)) is None:
            return
        due = step.price * (_AMONG_LIMITS if step.has_limits else _ON_ONE_FACE)
        if not needed and cheap.work < due:
            yield cheap, due
        needed = self.failed or cheap.struggles
        yield step, 1.5 * max(due, cheap.work / 2) * (10 if needed else 1)

    def _for_hard_rows(self, cheap: QuasiNewtonStep) -> Turns:
        """A dense Hessian, or one that adds much fill, waits for an estimate."""
        if (step := self._barrier(False, FREE + _HARD * cheap.price + cheap.work)) is None:
            return
        while self._walk.hessians.trusted and not (self.failed and step.work):
            most = FREE / 10 + 3 * step.price + step.work / 3
            if (price := self._price(True, most)) < math.inf:
                step.exact, step.price = True, price
                break
            yield step, 2 * step.work + _WAIT * step.price
        if not (self.failed and step.work):
            yield step, math.inf

    def _price(self, exact: bool, most: float) -> float:
        """With the caller's Hessian if it is `exact`. inf if a factorization costs over `most`."""
        H = self._walk.hessians.at(self._walk.at) if exact else None
        return self.system.price(
            simplified(H) if is_matrix(H) else np.ones(self._walk.region.n), most
        )

    def _barrier(self, exact: bool, most: float) -> BarrierStep | None:
        price = self._price(exact, most)
        return BarrierStep(self._walk, self.system, exact, price) if price < math.inf else None
