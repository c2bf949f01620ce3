"""Scaling and curvature bounds for the gradient step, from products with P and A alone."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from padmm._kernels.arrays import Problem, Vector
from padmm._monitor import Monitor
from padmm._operators import Product, as_map, squared_norms, typical

_PASSES = 4
_LANCZOS_STEPS = 24
_MARGIN = 1.05  # Lanczos's method approaches the largest eigenvalue from below
_NOISE = 0.35  # in the logarithm of a probed norm
_ROUNDING = 1e-7


class Metric(NamedTuple):
    """With Γ_i = Γ * row_weight_i, the Hessian of K is below diag(objective + Γ * rows + p)."""

    row_weight: Vector  # (m,) Γ = 1 makes a row about as stiff as the objective
    objective: Vector  # (n,)
    rows: Vector  # (n,)
    concavity: Vector  # (n,) P + diag(concavity) is about convex; zero if P seems to be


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
    scale, size = np.sqrt(_inverse(diagonal)), 0
    v, previous = np.random.default_rng(2).standard_normal(len(scale)) * (scale > 0), 0.0
    band, norm = np.zeros((_LANCZOS_STEPS + 1,) * 2), np.linalg.norm(v)
    while size < _LANCZOS_STEPS and norm > 1e-7:
        v /= norm
        following = scale * times(scale * v) - norm * previous
        band[size, size] = following @ v
        v, previous = following - band[size, size] * v, v
        band[size + 1, size] = norm = np.linalg.norm(v)
        size += 1
    values = np.linalg.eigvalsh(band[:size, :size]) if size else [0.0]
    return values[0], values[-1]


def _watched(product: Product, check: Callable[[], object]) -> Product:
    def times(vector: Vector) -> Vector:
        check()
        return product(vector)

    return times


def probe(problem: Problem, monitor: Monitor) -> Metric:
    """Ruiz's equilibration of [P, A'] in the 2-norm, with rows of unit length."""
    n, m = len(problem.q), len(problem.row_lb)
    P_map, A_map = as_map(problem.P, n), as_map(problem.A, n)
    products = P_map.times, A_map.times, A_map.transposed_times
    P, A, At = (_watched(product, monitor.check_clock) for product in products)
    stretch = np.ones(n)  # the square of the column scale
    weight, in_A = np.zeros(0), np.zeros(n)
    for passes_left in reversed(range(_PASSES)):
        in_P = _denoised(np.sqrt(squared_norms(P, stretch) * stretch))
        if m:
            weight = _denoised(np.sqrt(_inverse(squared_norms(A, stretch)))) ** 2
            in_A = _denoised(np.sqrt(squared_norms(At, weight) * stretch))
        norms = np.hypot(in_P / typical(in_P), in_A)
        norms = np.where(norms > 0, norms / typical(norms), 1.0)
        if not passes_left or norms.max() < 2 * norms.min():
            break
        stretch /= norms
    # The objective's size in a scaled variable: its curvature, unless the slope dwarfs that.
    slope = float(np.mean(abs(problem.q) * np.sqrt(stretch)))
    size = max(typical(in_P) * in_P.any(), 0.1 * slope) or 1.0
    weight = size * np.where(weight > 0, weight, 1.0)
    objective, rows = in_P / stretch, size * in_A**2 / stretch
    lowest, highest = _spectrum(P, objective)
    stiffest = _spectrum(lambda v: At(weight * A(v)), rows)[1]
    return Metric(
        weight,
        _MARGIN * max(highest, -0.25 * lowest) * objective + 1e-8 * size / stretch,
        _MARGIN * stiffest * rows,
        -lowest * objective if lowest < -_ROUNDING * max(highest, 1.0) else np.zeros(n),
    )
