"""A sparse fit with bounds and no rows, by projected Newton steps on products with C and C'.

Conjugate gradients find each step roughly, and the next starts from the true residual. So a well
conditioned fit ends at rounding with no factor, and any other is given up.
"""

import numpy as np
import scipy.sparse as sp

from padmm._data.point import Point
from padmm._fit.kkt_check import count_iteration, judged
from padmm._kernels.arrays import Flags, Problem, Vector
from padmm._run.monitor import Monitor

_ROUGH = 0.03  # what a step leaves of the gradient
_MOST_ROUNDS, _MOST_PRODUCTS, _MOST_HALVINGS = 60, 300, 8  # the last two in one round
_ROUNDING, _FAR = 1e-15, 1e6


class SparseBoxFit:
    """It works in units that give C's columns the length 1. Of `problem` only the bounds count."""

    def __init__(self, C: sp.csr_array, d: Vector, problem: Problem, x0: Vector | None) -> None:
        self._Ct, self._d = C.T.tocsr(), d
        self._problem = problem._replace(q=-(self._Ct @ d))
        self._lengths = np.sqrt(np.bincount(C.indices, C.data**2, C.shape[1]))
        self._units = np.where(self._lengths > 0, self._lengths, 1.0)
        self._Ct.data /= self._units.repeat(np.diff(self._Ct.indptr))
        self._lower, self._upper = problem.lb * self._units, problem.ub * self._units
        self._x = np.clip(0.0 if x0 is None else x0 * self._units, self._lower, self._upper)

    def run(self, monitor: Monitor) -> Point:
        """The point is exact only if the fit is well conditioned there. Raises LimitReached."""
        sizes = abs(self._Ct)
        for _ in range(_MOST_ROUNDS):
            x, gradient = self._x, self._gradient()
            pushed = abs(gradient) > _ROUNDING * (sizes @ (abs(x) @ sizes + abs(self._d)))
            free = np.where(gradient > 0, x > self._lower, x < self._upper)
            if not (free & pushed).any():
                if self._is_well_conditioned((free | ~pushed) & (self._lengths > 0), monitor):
                    return self.latest(monitor)
                break
            step = self._newton_step(free, gradient, _ROUGH, monitor)
            if step is None or not self._search(step, gradient):
                break
        return self.latest(monitor)._replace(exact=False)

    def _is_well_conditioned(self, free: Flags, monitor: Monitor) -> bool:
        """The gradient hides an error along a flat direction, but a random force moves x far."""
        force = np.random.default_rng(0).standard_normal(len(free))
        step = self._newton_step(free, force, 1e-2 / len(free) ** 0.5, monitor)
        return step is not None and float(step @ step) < _FAR**2

    def latest(self, monitor: Monitor) -> Point:
        problem, x = self._problem, (self._x / self._units).clip(self._problem.lb, self._problem.ub)
        x = np.select([self._x == self._lower, self._x == self._upper], [problem.lb, problem.ub], x)
        gradient = self._units * self._gradient()
        return judged(problem, x, x[:0], gradient, self._lengths, monitor.options.tol)

    def _gradient(self) -> Vector:
        return self._Ct @ (self._x @ self._Ct - self._d)

    def _newton_step(
        self, free: Flags, gradient: Vector, share: float, monitor: Monitor
    ) -> Vector | None:
        from scipy.sparse.linalg import LinearOperator, cg  # which is slow to import

        rows, step = self._Ct[free], np.zeros(len(free))

        def times(v: Vector) -> Vector:
            count_iteration(monitor)
            return rows @ (v @ rows)

        normal = LinearOperator((rows.shape[0],) * 2, times, dtype=float)
        step[free], failed = cg(normal, -gradient[free], rtol=share, maxiter=_MOST_PRODUCTS)
        return None if failed else step

    def _search(self, step: Vector, gradient: Vector) -> bool:
        """Move to the first point of the projected path that is low enough, if there is one."""
        for halvings in range(_MOST_HALVINGS):
            x = (self._x + 0.5**halvings * step).clip(self._lower, self._upper)
            image = (x - self._x) @ self._Ct
            if image @ image < -1.8 * (gradient @ (x - self._x)):
                self._x = x
                return True
        return False
