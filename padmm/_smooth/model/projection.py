"""Projections onto a face, for the search of negative curvature there."""

import math

import numpy as np

from padmm._data.operators import Product
from padmm._kernels.arrays import Flags, Vector
from padmm._linalg.products import product
from padmm._run.monitor import Monitor
from padmm._smooth.model.newton_system import FREE, NewtonSystem
from padmm._smooth.region import Region

_ACCURACY = 1e-13
_PASSES = 1e3  # over A, that a factorization may cost


def projection(region: Region, monitor: Monitor, held: Flags) -> Product:
    """Onto the directions that move no held limit."""
    n, A, free, rows = region.n, region.problem.A, ~held[: region.n], held[region.n :]
    if not rows.any():
        return lambda v: v * free
    if not region.has_entries:
        return _projection_by_lsqr(region, monitor, free, rows)
    if region.has_easy_rows:
        weights = rows / np.maximum(product(region.squares, free.astype(float)), 1e-300)
        return lambda v: (v - region.transposed_times(weights * region.times(v * free))) * free
    system, ones, none = NewtonSystem(region, monitor), np.ones(n), np.zeros(region.m)
    affordable = system.price(ones, FREE + _PASSES * (n + len(A.values))) < math.inf
    if not (affordable and system.factorize(ones, np.where(held, math.inf, 0.0), ones, True)):
        return _projection_by_lsqr(region, monitor, free, rows)
    return lambda v: system.solve(np.concatenate([v, none]), none, _ACCURACY)[0][:n]


def _projection_by_lsqr(region: Region, monitor: Monitor, free: Flags, rows: Flags) -> Product:
    from scipy.sparse.linalg import LinearOperator, lsqr

    weights = rows / region.row_sizes

    def rates(v: Vector) -> Vector:
        monitor.check_clock()
        return weights * region.times(free * v)

    def normal(w: Vector) -> Vector:
        return free * region.transposed_times(weights * w)

    face = LinearOperator((region.m, region.n), rates, normal, dtype=float)
    return lambda v: v * free - lsqr(face, rates(v), atol=1e-12, btol=1e-12, iter_lim=500)[0]
