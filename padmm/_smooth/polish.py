"""The end of a descent: measure the curvature, refine x with it, and look for a saddle."""

import math
from typing import Any

import numpy as np

from padmm._data.point import Point
from padmm._data.result import rounding_message
from padmm._kernels.arrays import Csr
from padmm._smooth.model.matrix import terms_of
from padmm._smooth.objective import Sample
from padmm._smooth.probe import Probe
from padmm._smooth.progress import NOISE
from padmm._smooth.region import top
from padmm._smooth.saddles import FEW, FLAT, SHARE, SaddleCheck
from padmm._smooth.steps.schedule import Schedule
from padmm._smooth.steps.sqp import SqpStep
from padmm._smooth.steps.working_set import WorkingSetStep

_MOST_STEPS = 8
_LOOSE = 1e-4  # a larger tol asks for haste
_TRIFLE = 1e-3  # times tol: a smaller doubt is not worth a remark
_CLOSE = 1e-12  # of the way that a variable came
_STEEP = 100.0  # times the target: a slope that is left this large needs an excuse
_NOISY = 1e-11  # of the terms that differences show: a slope that is left this small has one


class NewtonPolish:
    """`newton` has proposed a step by the measured curvature, unless that was unaffordable."""

    def __init__(self, schedule: Schedule, insist: bool) -> None:
        self._schedule, state = schedule, schedule.state
        self._state, self._options, self._n = state, state.monitor.options, state.region.n
        # The equations hold firmly, and the limits whose multipliers are more than slight.
        force, tol = abs(state.step.multipliers), state.kkt.tol
        if state.region.m:
            force[self._n :] *= state.region.row_norm
        slight = max(math.sqrt(tol) * top(state.at.gradient), 10 * tol * state.kkt.unit)
        self._held = (force > slight) | state.region.equal
        self._free = (~self._held[: self._n]).nonzero()[0]
        self._passed = state.at, state.y
        self._H: Any = None
        self.newton: SqpStep | WorkingSetStep | None = None
        if len(self._free):
            self._measure(insist)

    def _measure(self, insist: bool) -> None:
        """The caller's Hessian, or one from differences where those are affordable."""
        state, count, H = self._state, len(self._free), self._state.hessian()
        worth_it = insist or self._options.polish or count <= SHARE * state.objective.njev
        if not isinstance(H, Csr) and (count <= FEW or (worth_it and state.region.fits_dense)):
            H = Probe(state).hessian(self._free, H)
        self._H = H
        if not isinstance(H, Csr):
            return
        # Near zero a variable has the rounding of its way there, unless a bound is nearer.
        way = np.minimum(state.track.span, state.region.distance(state.at.x))
        terms = terms_of(H, abs(state.at.x) + 0.01 * np.minimum(way, 1.0))
        state.track.allow_for(terms, state.at.gradient)
        state.kkt.know_terms(terms)
        self.newton = self._schedule.newton_step(H, self._held)

    def refine(self) -> None:
        """Newton steps on the measured curvature, for as long as they converge quickly."""
        state, polish, steps = self._state, self._options.polish, 0
        if state.at is state.first and state.point.exact:
            return
        if isinstance(self._H, Csr) and polish is not False:
            small = len(self._free) <= FEW or state.region.fits_dense
            cheap = polish or (small and self._options.tol <= _LOOSE)
            steps = _MOST_STEPS if cheap else min(1 + int(SHARE * state.monitor.nit), _MOST_STEPS)
        before = state.keep()
        for left in range(max(steps, state.review.lands), 0, -1):
            review = state.review
            done = not (review.error or review.lands) and review.move_error < _CLOSE
            if done or not self._take_step(look_ahead=left > 1):
                break
        if polish and not isinstance(self._H, Csr):
            state.kkt.know_terms(Probe(state).terms(0.0))
        if not state.passes():
            state.restore(before)
            if not state.passes():  # with the multipliers of Newton's step
                state.at, state.y = self._passed

    def _take_step(self, look_ahead: bool) -> bool:
        """Take a step that is too short for f to judge. Whether the next one is far shorter."""
        state = self._state
        before, step, old, kept = state.at, state.step, state.review, state.keep()
        if state.monitor.nit >= self._options.max_iter:
            return False
        state.monitor.check_clock()
        # f may be a difference of terms as large as its fall.
        noise = min(state.noise(False) + NOISE * abs(state.first.value), state.noise(True))
        after = state.objective.sample(state.region.moved(before.x, step.d))
        if after is None or after.value > before.value + noise + old.worth:
            return False
        state.at, rate = after, 0.5
        try:
            if look_ahead and (self.newton or self._schedule.step).propose():
                new = state.review
                energy = abs(new.curvature) / (abs(old.curvature) + 1e-300)
                rate = min(energy**0.5, new.move_error / (old.move_error + 1e-300))
                rate = min(rate, new.error / old.error) if old.error else rate
        finally:
            state.at = before
        if rate >= 1 and not old.lands:
            state.restore(kept)
            return False
        state.move(after, "face")
        return rate < 0.3 or (look_ahead and state.review.lands)

    def check_for_saddle(self, settling: bool) -> tuple[str, Sample | None]:
        """What was checked, and a lower point if there is one."""
        state = self._state
        if not len(self._free):
            return "vertex", None
        # Beside an inflection H curves up too, but Newton's steps do not end exactly there.
        few, moved = len(self._free) <= FEW, 0.0 not in state.track.span[self._free].tolist()
        given = state.objective.has_hessian
        plain = moved and (state.point.exact or (given and not few))
        if plain and self.newton and self.newton.is_convex(self._held, FLAT if few else 0.0):
            return "inertia", None
        if self._H is None and few:
            return "unchecked", None
        if not isinstance(self._schedule.step, SqpStep):
            self._schedule.step.forget()  # to make room for the Lanczos basis
        check = SaddleCheck(state, self._held)
        probing = state.at is state.first or not given
        return check.run(self._H, probing, settling and not isinstance(self._H, Csr))

    def verdict(self, target: float) -> tuple[bool, str | None]:
        """Whether the point counts as solved, and what is to be said of its accuracy."""
        state, review, tol = self._state, self._state.review, self._options.tol
        if (steep := self._steep_variable(_STEEP * target)) is not None:
            return False, (
                f"The slope of x[{steep}] has hardly fallen, yet no step helps. The residuals are "
                "small only in these units: rescale the variables, or pass hess."
            )
        doubt = review.doubt
        if doubt and doubt > _TRIFLE * tol * min(1.0, top(abs(state.at.x) + state.track.span)):
            if not review.error:
                return True, rounding_message(doubt)
            return True, (
                f"Solved, but x[{review.doubted}] may be off by {doubt:.0e} or more: "
                "f is all but flat there, or rounding blurs its gradient."
            )
        if (unit := state.kkt.unit) > 1:
            return True, f"Solved as far as the gradient's rounding allows, in units of {unit:.1e}."
        return True, None

    def _steep_variable(self, share: float) -> int | None:
        """A free one with this share of its steepest slope left, far above the gradient's noise."""
        state = self._state
        if state.review.slope_error <= share or state.objective.by_differences or state.point.exact:
            return None
        noise = _NOISY * Probe(state).terms(state.track.span)
        steep = abs(state.step.force) > np.maximum(share * state.track.steepest, noise)
        steep &= (noise > 0) & (state.step.multipliers[: self._n] == 0)
        return int(steep.argmax()) if steep.any() else None

    def mark_rows(self, point: Point) -> None:
        """An inexact point may miss a row that holds it by more than rounding."""
        if len(point.y) and not point.exact:
            held = self._held[self._n :] & (point.y != 0)
            point.active[self._n :][held] = np.sign(point.y[held])
