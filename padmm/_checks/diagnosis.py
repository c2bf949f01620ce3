"""Why a solve fails: the search for a proof that the problem is infeasible or unbounded.

Candidates are found in scaled units, and count only once they pass a check in the caller's.
"""

import itertools
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from padmm._checks.certificates import ROUNDING, Checker, Cone, multiplier_cone, recession_cone
from padmm._checks.snapping import snap
from padmm._data.matrices import canonical, to_scipy
from padmm._data.point import Point
from padmm._data.result import Status
from padmm._kernels.arrays import Model, Problem, Vector, empty_csr
from padmm._linalg.convexity import LARGE
from padmm._run.monitor import Monitor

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
    model: Model,
    x: Vector,
    weights: Vector,
    ray: Vector | None,
    monitor: Monitor,
    solve: Solve,
    thorough: bool,
) -> Finding | None:
    """Look for a proof in an iterate and in guesses of the two certificates, all of them scaled,
    and if `thorough` in auxiliary problems. With no `ray`, the guesses are the iterate itself.

    Raises LimitReached.
    """
    with np.errstate(all="ignore"):
        diagnosis = _Diagnosis(model, x, monitor, solve)
        found = diagnosis.from_guesses(weights, ray, thorough)
        return diagnosis.from_auxiliary_problems() if thorough and found is None else found


def diagnose_ray(
    model: Model, x: Vector, direction: Vector, monitor: Monitor, solve: Solve
) -> Finding | None:
    """Look for a proof near a direction that nothing seems to block. Raises LimitReached."""
    with np.errstate(all="ignore"):
        return _Diagnosis(model, x, monitor, solve).from_direction(direction)


def _unit_size(w: Vector) -> Vector:
    return w / abs(w).max()


class _Diagnosis:
    def __init__(self, model: Model, x: Vector, monitor: Monitor, solve: Solve) -> None:
        self._model, self._monitor, self._solver = model, monitor, solve
        self._scaled, self._checker = model.scaled, Checker(model.given)
        self._m, self._n = len(model.row_scale), len(model.column_scale)
        self._P, self._A = to_scipy(model.scaled.P, self._n), to_scipy(model.scaled.A, self._n)
        self._row_directions = recession_cone(model.scaled.row_lb, model.scaled.row_ub)
        self._x = np.nan_to_num(x, posinf=0.0, neginf=0.0).clip(model.scaled.lb, model.scaled.ub)
        self._work = _LEAST_WORK + monitor.work / 2

    @cached_property
    def _directions(self) -> Cone:
        return recession_cone(self._scaled.lb, self._scaled.ub)

    def from_guesses(self, weights: Vector, ray: Vector | None, thorough: bool) -> Finding | None:
        value, excess = self._A @ self._x, self._excess(self._x)
        # Each candidate costs dozens of passes, so on a large problem a slight excess can wait.
        is_slight = self._A.nnz >= LARGE and (abs(excess) < _SLIGHT * (1 + abs(value))).all()
        is_due = thorough or ray is not None or not is_slight
        if is_due and (found := self._infeasible(weights) or self._infeasible(excess)):
            return found
        ray = self._x if ray is None else ray
        return self._along(self._rays_near(ray)) if ray.clip(*self._directions).any() else None

    def from_direction(self, direction: Vector) -> Finding | None:
        return self._along(itertools.chain([direction], self._rays_near(direction)))

    def from_auxiliary_problems(self) -> Finding | None:
        if not self._is_feasible(self._nearest[0]):
            return self._contradiction
        for guess in self._ray_guesses():
            for d in self._rays_near(guess):
                # Where only the slope falls, the search for low curvature cannot tell d from -d.
                if found := self._along([d, -d]) or self._unbounded_elsewhere(d):
                    return found
        return None

    def _along(self, rays: Iterable[Vector]) -> Finding | None:
        """A feasible point to start from is looked for only once there is a ray."""
        for d in rays:
            from_here = self._unbounded(self._x, d)
            if not (from_here or ((self._P @ d).any() and self._unbounded(0 * d, d))):
                continue
            if not self._is_feasible(start := self._nearest[0]):
                return self._contradiction
            if found := self._unbounded(start, d):
                return found
            if from_here and self._is_feasible(self._x):
                return from_here
        return None

    def _is_feasible(self, x: Vector, trust_rounding: bool = True) -> bool:
        return self._checker.is_feasible(self._unscaled(x), trust_rounding)

    def _excess(self, x: Vector) -> Vector:
        value = self._A @ x
        return value - value.clip(self._scaled.row_lb, self._scaled.row_ub)

    def _violation(self, x: Vector) -> float:
        """The largest, with what rounding may hide."""
        return abs(self._excess(x)).max(initial=0.0) + ROUNDING * abs(x).max()

    def _around(self, x: Vector) -> tuple[Problem, float]:
        """The limits with their origin at x, in units of its violation; and that unit."""
        p, value, unit = self._scaled, self._A @ x, self._violation(x) or 1.0
        limits = p.row_lb - value, p.row_ub - value, p.lb - x, p.ub - x
        return Problem(p.P, 0 * x, p.A, *(limit / unit for limit in limits)), unit

    def _projection(self, x: Vector) -> tuple[Vector, Vector]:
        """The nearest feasible point, or the best try at one, and its multipliers."""
        problem, unit = self._around(x)
        end = self._solve(problem._replace(P=canonical(sp.eye_array(self._n))))
        return (x + unit * end.x).clip(self._scaled.lb, self._scaled.ub), end.y

    @cached_property
    def _nearest(self) -> tuple[Vector, Vector]:
        """A feasible point, if one is found. A second projection sheds the first one's error."""
        x, y = np.clip(0.0, self._scaled.lb, self._scaled.ub), np.zeros(self._m)
        for _ in range(2):
            if self._is_feasible(x) or self._infeasible(y):
                break
            if self._is_feasible(self._x, trust_rounding=False):
                return self._x, y
            x, y = self._projection(x)
            x = min(x, self._x, key=self._violation)
        return x, y

    @cached_property
    def _contradiction(self) -> Finding | None:
        x, y = self._nearest
        return (
            self._infeasible(y)
            or self._infeasible(self._least_violation(x, squared=False))
            or self._infeasible(self._least_violation(x, squared=True))
        )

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

    def _least_violation(self, near: Vector, squared: bool) -> Vector:
        """The multipliers of min |r| or |r|²/2, with Ax - r within the rows' limits."""
        p, n, m = self._around(near)[0], self._n, self._m
        A = sp.hstack([self._A, sp.eye_array(m), -sp.eye_array(m)])
        is_excess = np.r_[np.zeros(n), np.ones(2 * m)]
        P = canonical(sp.diags_array(is_excess)) if squared else empty_csr(n + 2 * m)
        lb, ub = np.r_[p.lb, np.zeros(2 * m)], np.r_[p.ub, np.full(2 * m, np.inf)]
        q = is_excess * (not squared)
        return self._solve(Problem(P, q, canonical(A), p.row_lb, p.row_ub, lb, ub)).y

    @cached_property
    def _flat_rays(self) -> tuple[sp.csr_array, Cone]:
        """The conditions on Ad, and Pd = 0, as one matrix and its cone."""
        sizes = abs(self._P).sum(axis=1)
        curved = np.flatnonzero(sizes > 1e-300)
        P = sp.diags_array(1 / sizes[curved]) @ self._P[curved]
        lower, upper = (np.r_[limits, np.zeros(len(curved))] for limits in self._row_directions)
        return sp.vstack([self._A, P], format="csr"), (lower, upper)

    def _ray_guesses(self) -> Iterator[Vector]:
        """Where the iterate went, the steepest flat ray, a ray of low curvature, and the ray
        nearest to where the iterate went."""
        lb, ub = (limits.clip(-1.0, 1.0) for limits in self._directions)
        if (lb == ub).all():
            return
        yield (runaway := self._x)
        p, (M, cone) = self._scaled, self._flat_rays
        if p.q.any():
            # Along a flat ray all points have one slope. Near a solution less must cancel for it.
            slope = min(p.q, self._P @ self._x + p.q, key=lambda g: abs(g).sum())
            yield self._solve(Problem(empty_csr(self._n), slope, canonical(M), *cone, lb, ub)).x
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
        """Provided that x is feasible."""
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
        x = self._projection((-reach * _unit_size(Pd)).clip(self._scaled.lb, self._scaled.ub))[0]
        return self._unbounded(x, d) if self._is_feasible(x) else None
