"""Projections onto a face, for the search of negative curvature and for the quasi-Newton step."""

import math

import numpy as np

from padmm._data.operators import Product
from padmm._kernels.arrays import Flags, Vector
from padmm._linalg.products import product
from padmm._run.monitor import Monitor
from padmm._smooth.model.newton_system import FREE, NewtonSystem
from padmm._smooth.region import Region

_ACCURACY = 1e-12
_PASSES = 1e3  # over A, that a factorization may cost


def projection(region: Region, monitor: Monitor, held: Flags) -> Product:
    """Onto the directions that move no held limit."""
    free, rows = ~held[: region.n], held[region.n :]
    if not rows.any():
        return lambda v: v * free
    if not region.has_entries:
        return ByProducts(region, monitor, free, rows)
    if region.has_easy_rows:
        weights = rows / np.maximum(product(region.squares, free.astype(float)), 1e-300)
        return lambda v: (v - region.transposed_times(weights * region.times(v * free))) * free
    kept = KeptFactor(region, monitor)
    return kept.along if kept.factorize(held) else ByProducts(region, monitor, free, rows)


class KeptFactor:
    """Of the Newton system with H = I."""

    def __init__(self, region: Region, monitor: Monitor) -> None:
        self._region, self._system = region, NewtonSystem(region, monitor)
        self._none = np.zeros(region.n + region.m)

    def factorize(self, held: Flags) -> bool:
        """False unless that is affordable."""
        ones = np.ones(self._region.n)
        most = FREE + _PASSES * (len(ones) + len(self._region.problem.A.values))
        affordable = self._system.price(ones, most) < math.inf
        return affordable and self._system.factorize(
            ones, np.where(held, math.inf, 0.0), ones, True
        )

    def correction(self, x: Vector) -> Vector:
        miss = self._region.problem.row_lb - self._region.times(x)
        return self._system.solve(self._none, miss, _ACCURACY)[0][: len(x)]

    def reduced(self, gradient: Vector) -> tuple[Vector, Vector]:
        none = self._none[len(gradient) :]
        dv, dy = self._system.solve(np.concatenate([gradient, none]), none, _ACCURACY)
        return dv[: len(gradient)], -dy

    def along(self, v: Vector) -> Vector:
        return self.reduced(v)[0]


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
