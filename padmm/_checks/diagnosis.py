"""Why a solve fails: the search for a proof that the problem is infeasible or unbounded.

Candidates are found in scaled units, and count only once they pass a check in the caller's.
"""

import itertools
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from padmm._checks.certificates import Checker, Cone, multiplier_cone, recession_cone
from padmm._checks.snapping import snap
from padmm._data.matrices import canonical, to_scipy
from padmm._data.result import Status
from padmm._kernels.arrays import Model, Problem, Vector, empty_csr
from padmm._kernels.problem.judge import Point
from padmm._run.monitor import Monitor
from padmm._run.spread import LARGE

Solve = Callable[[Problem, float, float], Point]  # (problem, tol, work) -> the best point found

_CUTS = (1e-3, 1e-6, 1e-10)  # below these shares of the largest, an entry is taken for noise
_PROMISING = 1e-2  # a candidate that misses its conditions by more is not cleaned
_SLIGHT = 1e-4
_TOL = 1e-10  # of the auxiliary problems
_LEAST_WORK = 1e8


class Finding(NamedTuple):
    """A checked claim, in the caller's units."""

    status: Status  # INFEASIBLE or UNBOUNDED
    certificate: Vector  # row weights or a ray, with a largest entry of size 1
    x: Vector | None = None  # for a ray, the feasible point that it starts from


def diagnose(
    model: Model, x: Vector, y: Vector, monitor: Monitor, solve: Solve, thorough: bool
) -> Finding | None:
    """Look for a proof in the scaled iterate (x, y), and if `thorough` in auxiliary problems.

    Raises LimitReached.
    """
    with np.errstate(all="ignore"):
        diagnosis = _Diagnosis(model, monitor, solve)
        found = diagnosis.from_iterate(x, y, thorough)
        return diagnosis.from_auxiliary_problems(x) if thorough and found is None else found


def diagnose_ray(
    model: Model, x: Vector, direction: Vector, monitor: Monitor, solve: Solve
) -> Finding | None:
    """Look for a proof near a direction that nothing seems to block. Raises LimitReached."""
    with np.errstate(all="ignore"):
        return _Diagnosis(model, monitor, solve).from_direction(x, direction)


def _unit_size(w: Vector) -> Vector:
    return w / abs(w).max()


class _Diagnosis:
    def __init__(self, model: Model, monitor: Monitor, solve: Solve) -> None:
        self._model, self._monitor, self._solver = model, monitor, solve
        self._scaled, self._checker = model.scaled, Checker(model.given)
        self._m, self._n = len(model.row_scale), len(model.column_scale)
        self._P, self._A = to_scipy(model.scaled.P, self._n), to_scipy(model.scaled.A, self._n)
        self._row_directions = recession_cone(model.scaled.row_lb, model.scaled.row_ub)
        self._work = _LEAST_WORK + monitor.work / 2

    @cached_property
    def _directions(self) -> Cone:
        return recession_cone(self._scaled.lb, self._scaled.ub)

    def from_iterate(self, x: Vector, y: Vector, thorough: bool) -> Finding | None:
        value = self._A @ x
        excess = value - value.clip(self._scaled.row_lb, self._scaled.row_ub)
        # Each candidate costs dozens of passes, so on a large problem a slight excess can wait.
        is_slight = self._A.nnz >= LARGE and (abs(excess) < _SLIGHT * (1 + abs(value))).all()
        is_due = thorough or not is_slight
        if is_due and (found := self._infeasible(y) or self._infeasible(excess)):
            return found
        if not (self._directions[0].any() or self._directions[1].any()):  # the box is finite
            return None
        for start in (np.zeros(self._n), x):
            if self._checker.is_feasible(self._unscaled(start), trust_rounding=False):
                for d in self._rays_near(x):
                    if found := self._unbounded(start, d):
                        return found
        return None

    def from_direction(self, x: Vector, direction: Vector) -> Finding | None:
        if not self._checker.is_feasible(self._unscaled(x), trust_rounding=True):
            x = self._feasible_point(x).x
            if not self._checker.is_feasible(self._unscaled(x), trust_rounding=True):
                return None
        rays = itertools.chain([direction], self._rays_near(direction))
        return next(filter(None, (self._unbounded(x, d) for d in rays)), None)

    def from_auxiliary_problems(self, runaway: Vector) -> Finding | None:
        nearest = self._feasible_point(np.zeros(self._n))
        if not self._checker.is_feasible(self._unscaled(nearest.x), trust_rounding=True):
            return (
                self._infeasible(nearest.y)
                or self._infeasible(self._least_violation(squared=False))
                or self._infeasible(self._least_violation(squared=True))
            )
        for guess in self._ray_guesses(runaway):
            for d in self._rays_near(guess):
                # Where only the slope falls, the search for low curvature cannot tell d from -d.
                found = self._unbounded(nearest.x, d) or self._unbounded(nearest.x, -d)
                if found := found or self._unbounded_elsewhere(d):
                    return found
        return None

    def _solve(self, problem: Problem) -> Point:
        return self._solver(problem, _TOL, self._work)

    def _unscaled(self, x: Vector) -> Vector:
        return (x * self._model.column_scale).clip(self._model.given.lb, self._model.given.ub)

    def _snapped(self, M: sp.csr_array, w: Vector, own: Cone, image: Cone) -> Iterator[Vector]:
        """Clean versions of w, from the one with the fewest entries on."""
        w, count = w.clip(*own), 0
        if not 0 < abs(w).max(initial=0.0) < np.inf:
            return
        w = _unit_size(w)
        for cut in _CUTS:
            if count == (count := int((large := abs(w) > cut).sum())):
                continue
            product = M @ (w * large)
            if abs(product - product.clip(*image)).max(initial=0.0) < _PROMISING:
                clean = snap(M, w * large, own, image, self._monitor, self._work)
                if clean is not None:
                    yield clean

    def _infeasible(self, y: Vector) -> Finding | None:
        p = self._scaled
        own = multiplier_cone(p.row_lb, p.row_ub)
        image = multiplier_cone(-p.ub, -p.lb)  # of A'y, which the bounds' multipliers cancel
        for clean in self._snapped(to_scipy(self._model.At, self._m), y, own, image):
            if self._checker.proves_infeasible(
                weights := _unit_size(clean * self._model.row_scale)
            ):
                return Finding(Status.INFEASIBLE, weights)
        return None

    def _least_violation(self, squared: bool) -> Vector:
        """The multipliers of min |r| or |r|²/2, with Ax - r within the rows' limits."""
        p, n, m = self._scaled, self._n, self._m
        A = sp.hstack([self._A, sp.eye_array(m), -sp.eye_array(m)])
        is_excess = np.r_[np.zeros(n), np.ones(2 * m)]
        P = canonical(sp.diags_array(is_excess)) if squared else empty_csr(n + 2 * m)
        lb, ub = np.r_[p.lb, np.zeros(2 * m)], np.r_[p.ub, np.full(2 * m, np.inf)]
        q = is_excess * (not squared)
        return self._solve(Problem(P, q, canonical(A), p.row_lb, p.row_ub, lb, ub)).y

    def _feasible_point(self, near: Vector) -> Point:
        return self._solve(self._scaled._replace(P=canonical(sp.eye_array(self._n)), q=-near))

    @cached_property
    def _flat_rays(self) -> tuple[sp.csr_array, Cone]:
        """The conditions on Ad, and Pd = 0, as one matrix and its cone."""
        sizes = abs(self._P).sum(axis=1)
        curved = np.flatnonzero(sizes > 1e-300)
        P = sp.diags_array(1 / sizes[curved]) @ self._P[curved]
        lower, upper = (np.r_[limits, np.zeros(len(curved))] for limits in self._row_directions)
        return sp.vstack([self._A, P], format="csr"), (lower, upper)

    def _ray_guesses(self, runaway: Vector) -> Iterator[Vector]:
        """Where the iterate went, the steepest flat ray, a ray of low curvature, and the ray
        nearest to where the iterate went."""
        lb, ub = (limits.clip(-1.0, 1.0) for limits in self._directions)
        if (lb == ub).all():
            return
        yield runaway
        p, (M, cone) = self._scaled, self._flat_rays
        if p.q.any():
            yield self._solve(Problem(empty_csr(self._n), p.q, canonical(M), *cone, lb, ub)).x
        if len(p.P.values):
            yield self._solve(Problem(p.P, np.zeros(self._n), p.A, *self._row_directions, lb, ub)).x
        if 0 < abs(runaway).max() < np.inf:
            identity, target = canonical(sp.eye_array(self._n)), _unit_size(runaway)
            yield self._solve(Problem(identity, -target, p.A, *self._row_directions, lb, ub)).x

    def _rays_near(self, guess: Vector) -> Iterator[Vector]:
        if len(self._P.data):
            M, cone = self._flat_rays
            yield from self._snapped(M, guess, self._directions, cone)
        yield from self._snapped(self._A, guess, self._directions, self._row_directions)

    def _unbounded(self, x: Vector, d: Vector) -> Finding | None:
        """x is known to be feasible."""
        x, d = self._unscaled(x), _unit_size(d * self._model.column_scale)
        if self._checker.is_ray(d) and self._checker.falls_for_ever(x, d):
            return Finding(Status.UNBOUNDED, d, x)
        return None

    def _unbounded_elsewhere(self, d: Vector) -> Finding | None:
        """If d'Pd = 0 but Pd is not, the slope (Px + q)'d depends on x: look where it is low."""
        Pd = self._P @ d
        if abs(d @ Pd) > 1e-12 or abs(Pd).max() < 1e-6:
            return None
        reach = 1e3 * (1 + abs(self._scaled.q @ d) / abs(Pd).max())
        x = self._feasible_point(-reach * _unit_size(Pd)).x
        feasible = self._checker.is_feasible(self._unscaled(x), trust_rounding=True)
        return self._unbounded(x, d) if feasible else None
