"""Checks of a proof of infeasibility or unboundedness, on the caller's own data.

A sum counts as zero only if it is within rounding of its own terms. So no scaling of rows, columns
or the objective, and no move of the origin, can make a false proof pass.
"""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from padmm._checks.precision import largest_entries, precision, row_slack, widened
from padmm._data.matrices import to_scipy
from padmm._kernels.arrays import Problem, Vector

ROUNDING = 1e-14  # of a sum, relative to the sum of its absolute terms
_CLEAR = 1e-9  # a sum this large is surely not zero
_FEASIBLE = 1e-8

Cone = tuple[Vector, Vector]  # lower and upper limits, each 0 or ±inf


def recession_cone(lower: Vector, upper: Vector) -> Cone:
    """The directions that never leave the limits."""
    return np.where(lower > -np.inf, 0.0, -np.inf), np.where(upper < np.inf, 0.0, np.inf)


def multiplier_cone(lower: Vector, upper: Vector) -> Cone:
    """The multipliers that belong to a limit: positive for an upper one."""
    return np.where(lower > -np.inf, -np.inf, 0.0), np.where(upper < np.inf, np.inf, 0.0)


def significant_product(M: sp.csr_array, w: Vector) -> Vector:
    """M @ w, with zero for the entries that are mere rounding."""
    product = M @ w
    return np.where(abs(product) <= ROUNDING * (abs(M) @ abs(w)), 0.0, product)


def _inside(w: Vector, cone: Cone) -> bool:
    return bool(np.all((cone[0] <= w) & (w <= cone[1]) & np.isfinite(w)))


def _limits_met(multipliers: Vector, lower: Vector, upper: Vector) -> Vector:
    return np.where(multipliers > 0, upper, np.where(multipliers < 0, lower, 0.0))


class Checker:
    """A problem with its matrices in SciPy's form."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.P, self.A = (to_scipy(M, len(problem.q)) for M in (problem.P, problem.A))

    @cached_property
    def _lenient(self) -> Problem:
        return widened(self.problem, row_slack(self.problem, _FEASIBLE))

    def contradiction(self, y: Vector) -> float:
        """How far below zero the limits hold y'Ax + w'x, beyond rounding. It is 0 for w = -A'y."""
        p, entries = self.problem, largest_entries(self.A)
        w = -significant_product(self.A.T, y)
        rows, bounds = _limits_met(y, p.row_lb, p.row_ub), _limits_met(w, p.lb, p.ub)
        # No term counts as less than it is for an x of size one.
        nearest = np.maximum(abs(bounds), abs(np.clip(0.0, p.lb, p.ub)))
        terms = abs(rows) + abs(self.A) @ nearest + np.where(entries > 0, entries.clip(max=1), 1.0)
        return -float(y @ rows + w @ bounds + ROUNDING * (abs(y) @ terms))

    def proves_infeasible(self, y: Vector) -> bool:
        return self.contradiction(y) > 0

    def is_feasible(self, x: Vector, trust_rounding: bool) -> bool:
        """Far enough out, rounding hides any violation. So trust it only if x must be that far."""
        p, value = self._lenient, self.A @ x
        noise = ROUNDING * (abs(self.A) @ abs(x))
        lower, upper = p.row_lb - noise, p.row_ub + noise
        is_known = trust_rounding or (noise <= _FEASIBLE * (1 + abs(value))).all()
        return bool(is_known) and _inside(x, (p.lb, p.ub)) and _inside(value, (lower, upper))

    def is_ray(self, d: Vector) -> bool:
        """Whether x + t d is feasible for all t > 0 if x is."""
        p = self.problem
        return _inside(d, recession_cone(p.lb, p.ub)) and _inside(
            significant_product(self.A, d), recession_cone(p.row_lb, p.row_ub)
        )

    def falls_for_ever(self, x: Vector, d: Vector) -> bool:
        """Whether f(x + t d) = f(x) + t (Px + q)'d + t² d'Pd / 2 has no lower limit."""
        q, Pd, terms = self.problem.q, significant_product(self.P, d), abs(self.P) @ abs(d)
        curvature, size = d @ Pd, abs(d) @ terms
        if curvature < -_CLEAR * size:
            return True
        if not Pd.any():
            # Where P acts, a move of the origin changes q, but not its slope along d.
            entries = largest_entries(self.P)
            size = np.minimum(abs(q), np.where(entries > 0, entries, np.inf))
            return bool(q @ d < -(_CLEAR * size + precision(q, False) + ROUNDING * abs(q)) @ abs(d))
        # A convex P has (Pd)_j² <= P_jj d'Pd. Unless that clearly fails, d is merely near a null
        # vector, and the slope may be as small an error as the curvature.
        indefinite = np.any(_CLEAR * size * self.P.diagonal() < Pd**2)
        slope, slope_size = x @ Pd + q @ d, abs(x) @ terms + abs(q) @ abs(d)
        return bool(indefinite and curvature <= ROUNDING * size and slope < -1e-6 * slope_size)
