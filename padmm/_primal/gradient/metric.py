"""Scaling and curvature for the gradient step, from products with P and A alone."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from padmm._data.operators import Product, as_map, squared_norms, typical, watched
from padmm._kernels.arrays import Problem, Vector
from padmm._kernels.problem.units import Units
from padmm._linalg.lanczos import Lanczos

_PASSES = 8
_LANCZOS_STEPS = 24
_NOISE = 0.35  # in the logarithm of a probed norm
_ROUNDING = 1e-7


class Metric(NamedTuple):
    """With Γ = row_weight, the Hessian of K is at most about diag(objective + rows)."""

    row_weight: Vector  # (m,) it makes each row about as stiff as the objective
    objective: Vector  # (n,)
    rows: Vector  # (n,)
    nonconvex: bool

    def units(self) -> Units:
        """The problem's own units, as far as products reveal them."""
        columns = (self.objective + self.rows) ** -0.5
        curved = self.objective * columns**2 > 1e-6
        curvature = np.where(curved, self.objective, 0.0)
        length = np.concatenate([columns, self.row_weight**-0.5])
        usual = float(typical(curvature * columns**2) * curved.any())
        return Units(length, curvature, usual, 1 / typical(columns))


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


def probe_metric(problem: Problem, check_clock: Callable[[], object] = lambda: None) -> Metric:
    """Ruiz's method on [P, A'] in the 2-norm, with rows of unit length."""
    n, m = len(problem.q), len(problem.row_lb)
    P, A = as_map(problem.P, n), as_map(problem.A, n)
    Px, Ax, Aty = (watched(times, check_clock) for times in (P.times, A.times, A.transposed_times))
    stretch, weight, in_A = np.ones(n), np.zeros(0), np.zeros(n)  # the first two are squared scales
    for passes_left in reversed(range(_PASSES)):
        in_P = _denoised(np.sqrt(squared_norms(Px, stretch) * stretch))
        if m:
            weight = _denoised(np.sqrt(_inverse(squared_norms(Ax, stretch)))) ** 2
            in_A = _denoised(np.sqrt(squared_norms(Aty, weight) * stretch))
        norms = np.hypot(in_P / typical(in_P), in_A)
        norms = np.where(norms > 0, norms / typical(norms), 1.0)
        if not passes_left or norms.max() < 2 * norms.min():
            break
        stretch /= norms
    weight = np.where(weight > 0, weight, 1.0)
    # Over the distance that the limits keep x from the origin, P alone makes a slope.
    nearest = np.clip(0, problem.lb, problem.ub) / np.sqrt(stretch)
    nearest = np.r_[nearest, np.clip(0, problem.row_lb, problem.row_ub) * np.sqrt(weight)]
    slope = float(np.mean(abs(problem.q) * np.sqrt(stretch))) / max(typical(abs(nearest)), 1.0)
    # The objective's size in a scaled variable: its curvature, unless the slope dwarfs that.
    size = max(typical(in_P) * in_P.any(), 0.1 * slope) or 1.0
    lowest, highest = _spectrum(Px, in_P / stretch)
    objective = (max(highest, -0.25 * lowest) * in_P + 1e-8 * size) / stretch
    nonconvex = lowest < -_ROUNDING * max(highest, 1.0)
    weight, rows = size * weight, size * in_A**2 / stretch
    rows *= _spectrum(lambda v: Aty(weight * Ax(v)), rows)[1] if m else 0.0
    return Metric(weight, objective, rows, nonconvex)
