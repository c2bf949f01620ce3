"""Scaling and curvature bounds for the gradient step, from products with P and A alone."""

from typing import NamedTuple

import numpy as np

from padmm._data.operators import Product, as_map, squared_norms, typical, watched
from padmm._data.options import Options
from padmm._kernels.arrays import Problem, Vector
from padmm._kernels.problem.units import Units
from padmm._linalg.lanczos import Lanczos
from padmm._run.monitor import Monitor

_PASSES = 8
_LANCZOS_STEPS = 24
_MARGIN = 1.05  # Lanczos's method approaches the largest eigenvalue from below
_NOISE = 0.35  # in the logarithm of a probed norm
_ROUNDING = 1e-7


class Metric(NamedTuple):
    """With Γ_i = Γ * row_weight_i, the Hessian of K is below diag(objective + Γ * rows)."""

    row_weight: Vector  # (m,) Γ = 1 makes a row about as stiff as the objective
    objective: Vector  # (n,)
    rows: Vector  # (n,)
    nonconvex: bool

    def units(self) -> Units:
        """The problem's own units, as far as products reveal them."""
        columns = (self.objective + self.rows) ** -0.5
        curved = self.objective * columns**2 > 1e-6
        curvature = np.where(curved, self.objective, 0.0)
        length = np.concatenate([columns, self.row_weight**-0.5])
        return Units(
            length,
            curvature,
            float(typical(curvature * columns**2) * curved.any()),
            1 / typical(columns),
        )


def _denoised(norms: Vector) -> Vector:
    """Norms that differ from the typical one by no more than the probes' noise become equal."""
    centre = typical(norms)
    with np.errstate(divide="ignore"):
        logs = np.log(norms / centre)
    return centre * np.exp(logs - logs.clip(-_NOISE, _NOISE))


def _inverse(values: Vector) -> Vector:
    return np.divide(1.0, values, out=np.zeros(len(values)), where=values > 1e-300)


def _spectrum(times: Product, diagonal: Vector) -> tuple[float, float]:
    """Inner estimates of the extreme λ with Mv = λ diag(diagonal) v, by Lanczos's method."""
    scale = np.sqrt(_inverse(diagonal))
    start = np.random.default_rng(2).standard_normal(len(scale)) * (scale > 0)
    lanczos = Lanczos(lambda v: scale * times(scale * v), lambda: start)
    for _ in lanczos:
        if len(lanczos) == _LANCZOS_STEPS:
            break
    return lanczos.extremes()


class Prober:
    """Its products watch the clock, and raise LimitReached."""

    def __init__(self, problem: Problem, monitor: Monitor) -> None:
        P, A = (as_map(M, len(problem.q)) for M in (problem.P, problem.A))
        self._problem = problem
        self._q, self._has_rows = problem.q, len(problem.row_lb) > 0
        self._P, self._A, self._At = (
            watched(times, monitor.check_clock) for times in (P.times, A.times, A.transposed_times)
        )

    def _equilibrate(self) -> tuple[Vector, Vector, Vector]:
        """Ruiz's method on [P, A'] in the 2-norm, with rows of unit length.

        Returns the squares of the column and row scales, and the norms of the scaled P's columns.
        """
        stretch, weight, in_A = np.ones(len(self._q)), np.zeros(0), np.zeros(len(self._q))
        for passes_left in reversed(range(_PASSES)):
            in_P = _denoised(np.sqrt(squared_norms(self._P, stretch) * stretch))
            if self._has_rows:
                weight = _denoised(np.sqrt(_inverse(squared_norms(self._A, stretch)))) ** 2
                in_A = _denoised(np.sqrt(squared_norms(self._At, weight) * stretch))
            norms = np.hypot(in_P / typical(in_P), in_A)
            norms = np.where(norms > 0, norms / typical(norms), 1.0)
            if not passes_left or norms.max() < 2 * norms.min():
                break
            stretch /= norms
        return stretch, np.where(weight > 0, weight, 1.0), in_P

    def _remoteness(self, stretch: Vector, weight: Vector) -> float:
        """How far the limits keep x from the origin. Over that distance P alone makes a slope."""
        p = self._problem
        nearest = (
            np.clip(0, p.lb, p.ub) / np.sqrt(stretch),
            np.clip(0, p.row_lb, p.row_ub) * np.sqrt(weight),
        )
        return max(typical(abs(np.concatenate(nearest))), 1.0)

    def metric(self) -> Metric:
        stretch, weight, in_P = self._equilibrate()
        # The objective's size in a scaled variable: its curvature, unless the slope dwarfs that.
        slope = float(np.mean(abs(self._q) * np.sqrt(stretch))) / self._remoteness(stretch, weight)
        size = max(typical(in_P) * in_P.any(), 0.1 * slope) or 1.0
        diagonal = in_P / stretch
        lowest, highest = _spectrum(self._P, diagonal)
        return Metric(
            size * weight,
            _MARGIN * max(highest, -0.25 * lowest) * diagonal + 1e-8 * size / stretch,
            self._row_bound(size * weight),
            lowest < -_ROUNDING * max(highest, 1.0),
        )

    def _row_bound(self, weight: Vector) -> Vector:
        """A diagonal above A' diag(weight) A."""
        if not self._has_rows:
            return np.zeros(len(self._q))
        diagonal = _denoised(np.sqrt(squared_norms(self._At, weight))) ** 2
        return _MARGIN * _spectrum(lambda v: self._At(weight * self._A(v)), diagonal)[1] * diagonal


def probed_units(problem: Problem) -> Units:
    """For a KKT check, which no limit may interrupt."""
    return Prober(problem, Monitor(Options(), 0.0)).metric().units()
