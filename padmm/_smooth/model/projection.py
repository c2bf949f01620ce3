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
        return ByProducts(region, monitor, free, rows)
    if region.has_easy_rows:
        weights = rows / np.maximum(product(region.squares, free.astype(float)), 1e-300)
        return lambda v: (v - region.transposed_times(weights * region.times(v * free))) * free
    system, ones, none = NewtonSystem(region, monitor), np.ones(n), np.zeros(region.m)
    affordable = system.price(ones, FREE + _PASSES * (n + len(A.values))) < math.inf
    if not (affordable and system.factorize(ones, np.where(held, math.inf, 0.0), ones, True)):
        return ByProducts(region, monitor, free, rows)
    return lambda v: system.solve(np.concatenate([v, none]), none, _ACCURACY)[0][:n]


class ByProducts:
    """Each call is a least-squares solve of up to hundreds of products."""

    def __init__(self, region: Region, monitor: Monitor, free: Flags, rows: Flags) -> None:
        self._region, self._monitor, self.free = region, monitor, free
        self._weights = rows / region.row_sizes

    def _rates(self, v: Vector) -> Vector:
        self._monitor.check_clock()
        return self._weights * self._region.times(self.free * v)

    def _normal(self, w: Vector) -> Vector:
        return self.free * self._region.transposed_times(self._weights * w)

    def __call__(self, v: Vector) -> Vector:
        from scipy.sparse.linalg import LinearOperator, lsqr

        face = LinearOperator((self._region.m, len(v)), self._rates, self._normal, dtype=float)
        return v * self.free - lsqr(face, self._rates(v), atol=1e-12, btol=1e-12, iter_lim=500)[0]
