"""The barrier step on f itself: one factorization for each gradient.

Each finite limit of a value v = (x, s) has a distance t > 0 and a multiplier z > 0. x stays inside
its bounds, so f can be asked, and the rows Ax = s are met on the way.
"""

import math
from typing import NamedTuple

import numpy as np

from padmm._data.operators import typical
from padmm._kernels.arrays import Csr, Vector
from padmm._linalg.products import inner_product
from padmm._smooth.line_search import interior_search
from padmm._smooth.model.curvature import Secants, first_guess, separable_curvature
from padmm._smooth.model.matrix import diagonal, diagonal_of, terms_of
from padmm._smooth.model.newton_system import NewtonSystem
from padmm._smooth.objective import Sample
from padmm._smooth.progress import ModelStep
from padmm._smooth.region import top
from padmm._smooth.start import inside_rows
from padmm._smooth.state import DescentState
from padmm._smooth.steps.protocol import CUT, SmoothStep

_ACCURACY = 1e-7  # of a solve
_MARGIN = 0.03  # of a usual distance: how far inside its limits the start must be
_WIDE = 100.0  # times that margin: limits further off do not raise the first μ
_CENTRED = 10.0  # the first μ, against a usual slope over a usual distance
_LEAST_PROX, _MOST_PROX = 1e-7, 1e12
_DOMINANT = 1.02  # this much just makes H convex, and its long steps end in lower minima
_ROUNDED, _BLOWN = 1e-12, 1e5  # of a row's terms; times the least gap so far
_MET = 1e-3  # the rows are wanted this much more accurately than x
_SHORT, _MOST_SHORT = 1e-2, 12  # such steps in a row are a stall


class NewtonDirection(NamedTuple):
    v: Vector
    y: Vector
    t: Vector
    z: Vector
    energy: float  # dv'(B + Σ) dv


class BarrierStep(SmoothStep):
    """B is the caller's Hessian if it is `exact`, or the diagonal of a separable f, or secants."""

    name = "barrier"

    def __init__(
        self, state: DescentState, system: NewtonSystem, exact: bool, price: float
    ) -> None:
        self._system, self._exact, self.price, limits = system, exact, price, state.limits
        has = np.isfinite([limits.lower, limits.upper]) & ~limits.equal
        self._limited = (has.any(0) | limits.equal)[limits.n :]
        upper, self._owner = has.nonzero()
        self._side = 1.0 - 2 * upper
        self._limit = np.where(upper, limits.upper[self._owner], limits.lower[self._owner])
        self._at: Sample | None = None  # the iterate
        self._separable, self._steps, self._margin = state.objective.fence is None, 0, _MARGIN
        super().__init__(state)

    def forget(self) -> None:
        self._secants = Secants(first_guess(self.state.at), self._system, self.state.region.m)
        self._prox = 0.0

    # The start.

    def _start(self) -> bool:
        """Inside the limits: slightly, or by as much as x must move to meet the rows."""
        state, region, at = self.state, self.state.limits, self.state.at
        self._y, self._stalls, self._least = state.y.copy(), 0, np.full(2, math.inf)
        self._origin = None if state.is_infeasible() else at
        self._units = region.units(self._curvature())
        units, near, size = self._units[: region.n], region.distance(at.x), 1 + abs(at.x)
        inside = (near > 0) & (near < math.inf)
        near = (
            np.minimum(near, size)[inside] / units[inside]
            if inside.any()
            else np.minimum(region.ub - region.lb, 1) / units
        )
        margin = self._margin * float(np.median(near[near > 0]) if near.any() else 1.0)
        self._margin *= 0.1  # a later start is warmer
        if state.objective.fence is not None:
            found = inside_rows(state.objective, region, state.monitor, at.x) or at
            return self._place(found, found.x, 0.0, 1e-6 * margin)
        if not self._place(at, at.x, np.minimum(margin * units, size), margin):
            return False
        if self._origin is None and len(self._owner) and self._factorize():
            dv = self._system.solve(np.zeros(len(self._v)), self._residual, _ACCURACY)[0]
            move = dv[: region.n]
            margin = max(margin, float(abs(move / units).mean()))
            push = np.minimum(margin * units, size + top(move))
            self._place(state.at, state.at.x + move, push, margin)
        return True

    def _place(self, at: Sample, x: Vector, push: Vector | float, margin: float) -> bool:
        """At x, pushed inside its bounds. Each t is at least `margin`, in the problem's units."""
        state, region, n, units = self.state, self.state.limits, len(x), self._units
        quarter = (region.upper - region.lower) / 4
        room = np.minimum(margin * units, quarter)
        push = np.minimum(push, quarter[:n])
        x = x.clip(region.lb + push, region.ub - push)
        if (found := at if np.array_equal(x, at.x) else state.objective.sample(x)) is None:
            return False
        v = region.values(x)
        if push.any():  # a slack starts as far inside as its row is outside
            room = np.r_[push, np.minimum(room[n:] + region.violation(x), quarter[n:])]
            v[n:] = v[n:].clip((region.lower + room)[n:], (region.upper - room)[n:])
        v[region.equal] = region.lower[region.equal]
        t = np.maximum(self._side * (v[self._owner] - self._limit), room[self._owner])
        slope = abs(found.gradient + region.transposed_times(self._y)) @ units[:n] / n or 1.0
        length = min(typical(t / units[self._owner]), _WIDE * margin)
        self._t, self._z = t, _CENTRED * slope * length / t
        self._terms = terms_of(region.problem.A, abs(x))
        self._v, self._at, state.at = v, found, found
        state.track.follow(found)
        self._miss = self._largest_miss()
        return True

    # Newton's equations.

    def _on_values(self, on_limits: Vector) -> Vector:
        return np.bincount(self._owner, on_limits, len(self._v)).astype(float, copy=False)

    def _residuals(self) -> Vector:
        """s - Ax for the rows that have a limit, less what may be rounding."""
        x, s = np.split(self._v, [self.state.region.n])
        residual, rounding = (s - self.state.region.times(x)) * self._limited, 1e-16 * self._terms
        return residual - residual.clip(-rounding, rounding)

    def _largest_miss(self) -> float:
        """Against the way that x has come, if it matters."""
        n, ways = self.state.region.n, self.state.track.span
        misses = (abs(self._residuals()) - _ROUNDED * self._terms).clip(0) / self._units[n:]
        miss = top(misses) / (top(ways / self._units[:n]) or 1.0)
        return miss * (miss > _MET * self.state.monitor.options.tol)

    def _curvature(self) -> Csr:
        """Of secants, only the diagonal."""
        self.is_newton = True
        if self._exact and isinstance(H := self.state.hessian(), Csr):
            return H
        self._steps += 1
        test = self._steps * (self._steps.bit_count() == 1)  # 1, 2, 4, 8...
        if self._separable and (D := separable_curvature(self.state, test)) is not None:
            return diagonal(D)
        self._separable = self.is_newton = False
        return diagonal(self._secants.diagonal)

    def _factorize(self) -> bool:
        """The proximal term grows until the model curves up along the rows."""
        state, region, n = self.state, self.state.limits, self.state.region.n
        at, H = state.at, self._curvature()
        Aty = region.transposed_times(self._y)
        self._slope = np.concatenate([at.gradient + Aty, -self._y])
        self._stiffness = self._on_values(self._z / self._t)
        self._residual = self._residuals()
        own, stiffness = diagonal_of(H), np.where(region.equal, math.inf, self._stiffness)
        units = self._units[:n]
        usual = state.track.usual_curvature(at.gradient, Aty, units)
        # What a row of H lacks to be dominant. Variables that curve up need not be held back.
        deficit = terms_of(H, units) / units - abs(own) - own
        lacking = deficit.clip(0) + 0.01 * np.maximum(usual, abs(at.gradient) / (1 + abs(at.x)))
        prox = self._prox / 2 if self._prox > _LEAST_PROX else 0.0
        while prox < _MOST_PROX:
            self.work += self.price
            stiffness[:n] = np.where(
                region.equal[:n], math.inf, self._stiffness[:n] + prox * lacking
            )
            if self._system.factorize(H, stiffness, np.maximum(abs(own), usual)):
                self._prox = prox
                if not self.is_newton:
                    self._secants.prepare()
                return True
            prox = min(4 * prox or 1e-3, _DOMINANT) if prox < _DOMINANT else 4 * prox
        return False

    def _direction(self, aim: Vector | float) -> NewtonDirection:
        """Towards t z = aim. From dt = side dv and z dt + t dz = aim - t z."""
        t, z, pull = self._t, self._z, aim / self._t
        force = self._on_values(self._side * pull) - self._slope
        solver = self._system if self.is_newton else self._secants
        dv, dy = solver.solve(force, self._residual, _ACCURACY)
        dt = self._side * dv[self._owner]
        energy = inner_product(force, dv) - inner_product(dy, self._residual)
        return NewtonDirection(dv, dy, dt, pull - z - z * dt / t, energy)

    # The step.

    def propose(self) -> bool:
        """The predictor leads to the model's minimum, as far as the face is known."""
        state, n = self.state, self.state.region.n
        if state.at is not self._at:
            state.stay()
            return True
        if (d := self._predict()) is None:
            state.stay(stuck=True)
            return False
        t, z, owner, y = self._t, self._z, self._owner, self._y + d.y
        # Tapia: the limits that hold shrink by more than their multipliers.
        span = np.concatenate([state.track.span, np.zeros(len(y))])[owner]
        holds = (d.t * z < d.z * t) | (t < state.monitor.options.tol * span)
        left = state.at.gradient + state.region.transposed_times(y)
        left -= self._on_values(self._side * (z + d.z))[:n]
        multipliers, step, held = np.zeros(len(self._v)), d.v[:n].copy(), owner[holds]
        multipliers[held] = -(self._side * z)[holds]
        on_bound = held < n
        step[held[on_bound]] = self._limit[holds][on_bound] - state.at.x[held[on_bound]]
        fixed = state.limits.equal
        multipliers[:n][fixed[:n]] = -left[fixed[:n]]
        left[multipliers[:n] != 0] = 0.0
        multipliers[n:] = y * (fixed[n:] | (multipliers[n:] != 0))
        state.adopt(ModelStep(step, multipliers, -left))
        state.y, review = y, state.review
        if self._miss:  # another step or two will mend that
            short = self._miss / _MET
            state.review = review._replace(
                error=max(review.error, short), slope_error=max(review.slope_error, short)
            )
        return True

    def _predict(self) -> NewtonDirection | None:
        """The factor may have been borrowed since the last one, so it is always made anew."""
        if not self._factorize():
            return None
        self._predictor = self._direction(0.0)
        return self._predictor if math.isfinite(self._predictor.energy) else None

    def _correct(self, d: NewtonDirection) -> NewtonDirection:
        """Mehrotra's corrector. μ waits for what the curvature of f still has to give."""
        t, z, count = self._t, self._z, len(self._t)
        if not count:
            return d
        a, b = min(_longest(t, d.t), 1.0), min(_longest(z, d.z), 1.0)
        mu = inner_product(t, z) / count + 1e-300
        predicted = inner_product(t + a * d.t, z + b * d.z) / count
        shrink = min(max(predicted / mu, 0.01), 1.0) ** 3
        curved = abs(d.energy - inner_product(self._stiffness * d.v, d.v))
        target = max(shrink * mu, min(mu, 0.1 * curved / count))
        second_order = min(1.0, 3 * min(a, b)) * d.t * d.z
        d = self._direction(target - second_order)
        # That term can turn the step off the barrier function's descent, which f must match.
        if (fall := d.energy + inner_product(second_order / t, d.t)) < 0.3 * d.energy:
            return self._direction(target)
        return d._replace(energy=min(fall, d.energy))

    def search(self, noise: float) -> bool:
        """If it fails above a feasible start, it goes back there."""
        state, moved = self.state, self._step(noise)
        if not moved and self._origin is not None and self._origin.value < state.at.value:
            state.at = self._origin
        return moved

    def _step(self, noise: float) -> bool:
        state, n = self.state, self.state.region.n
        if state.at is not self._at and not (self._start() and self._predict()):
            return False
        before, d = state.at, self._correct(self._predictor)
        a, b = min(0.995 * _longest(self._t, d.t), 1.0), min(0.995 * _longest(self._z, d.z), 1.0)
        found = interior_search(state, d.v[:n], a, abs(d.energy), noise)
        if found is None:
            return False
        share, after = found
        if not self.is_newton:
            self._secants.learn(before, after)
        if share < CUT * a and self.is_newton:
            self._prox = max(16 * self._prox, 1e-3)
        self._v, self._t = self._v + share * d.v, self._t + share * d.t
        b *= share / a
        self._y, self._z = self._y + b * d.y, self._z + b * d.z
        self._at = after
        state.advance(after, self.name, True)
        return self._goes_on(share, noise)

    def _goes_on(self, share: float, noise: float) -> bool:
        state, gap = self.state, inner_product(self._t, self._z)
        before, miss = self._miss, self._largest_miss()
        measures = np.array([max(gap, noise), miss])
        better = measures < 0.8 * self._least
        self._least, self.gained = np.where(better, measures, self._least), bool(better.any())
        # Rows that contradict each other are not met by long steps, or drive the multipliers away.
        fall = max(state.first.value - state.at.value, 0.0)  # along a ray the gap grows with that
        resists = gap > _BLOWN * self._least[0] + fall or (miss > 0.85 * before and share > 0.4)
        self._miss = miss
        self._stalls = self._stalls + 4 if resists else (self._stalls + 1) * (share < _SHORT)
        if self._stalls >= _MOST_SHORT and resists:
            state.y = 0 * state.y
        return self._stalls < _MOST_SHORT


def _longest(value: Vector, change: Vector) -> float:
    """The step at which the first entry reaches 0."""
    return 1 / max(-float((change / value).min(initial=0.0)), 1e-300)
