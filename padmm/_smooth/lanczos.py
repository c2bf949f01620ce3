"""The direction of least curvature on a face, from products with the Hessian alone."""

import math

import numpy as np

from padmm._kernels.arrays import Flags, Vector
from padmm._monitor import Monitor
from padmm._operators import Product
from padmm._smooth.curvature import diagonal, plain
from padmm._smooth.kkt import FaceSystem
from padmm._smooth.objective import top
from padmm._smooth.region import Region

FLAT = 1e-4  # of the largest curvature
_MOST_STEPS, _MOST_ENTRIES = 100, 10_000_000  # of the basis


def least_curvature(
    times: Product, project: Product, n: int, steps: int
) -> tuple[float, Vector | None]:
    """The least Ritz value over the largest in size, and its vector. NaN if a product is.

    It takes `steps` products at a time, until the sign is clear or the budget is spent.
    """
    most = max(steps, min(_MOST_STEPS, _MOST_ENTRIES // n))
    basis, images = np.empty((2, most, n))
    v, count = np.random.default_rng(0).standard_normal(n), 0
    while count < most:
        size, known = np.linalg.norm(v), basis[:count]
        v = project(v - (known @ v) @ known)
        if np.linalg.norm(v) < 0.01 * size:  # cancellation has magnified the rounding
            v = project(v - (known @ v) @ known)
        if not np.linalg.norm(v) > 1e-8 * size:
            break
        basis[count] = v / np.linalg.norm(v)
        images[count] = v = times(basis[count])
        if not np.isfinite(v).all():
            return math.nan, None
        count += 1
        if not count % steps and _is_clear(_ritz(basis[:count], images[:count])[0], n, count):
            break
    return _ritz(basis[:count], images[:count]) if count else (0.0, None)


def _is_clear(lowest: float, n: int, steps: int) -> bool:
    """Kuczyński and Woźniakowski bound a Ritz value's error, here for 99 starts in 100."""
    return lowest < -FLAT or lowest > (math.log(165 * math.sqrt(n)) / (2 * steps - 1)) ** 2


def _ritz(basis: Vector, images: Vector) -> tuple[float, Vector]:
    small = basis @ images.T
    values, vectors = np.linalg.eigh((small + small.T) / 2)
    return values[0] / (top(values) or 1.0), vectors[:, 0] @ basis


def projection(region: Region, monitor: Monitor, held: Flags) -> Product:
    """Onto the directions that move no held limit."""
    n = region.n
    free, rows = ~held[:n], held[n:]
    if not rows.any():
        return lambda v: v * free
    system, ones = FaceSystem(region, monitor), np.ones(n)
    if not (system.load(plain(diagonal(ones))) and system.factorize(np.r_[free, rows], 0, ones)):
        return _projection_by_lsqr(region, monitor, free, rows)

    def project(v: Vector) -> Vector:
        v = v * free
        for _ in range(2):
            v = v - system.solve(np.concatenate([0 * v, region.times(v)]))[:n]
        return v

    return project


def _projection_by_lsqr(region: Region, monitor: Monitor, free: Flags, rows: Flags) -> Product:
    from scipy.sparse.linalg import LinearOperator, lsqr

    weights = rows / np.where(region.row_norm > 0, region.row_norm, 1.0)

    def rates(v: Vector) -> Vector:
        monitor.check_clock()
        return weights * region.times(free * v)

    def normal(w: Vector) -> Vector:
        return free * region.transposed_times(weights * w)

    face = LinearOperator((region.m, region.n), rates, normal, dtype=float)
    return lambda v: v * free - lsqr(face, rates(v), atol=1e-12, btol=1e-12, iter_lim=500)[0]
