"""Projections onto a face, for the search of negative curvature and for the quasi-Newton step."""

import math
from itertools import islice

import numpy as np

from padmm._data.operators import Product
from padmm._kernels.arrays import Flags, Vector
from padmm._linalg.krylov import conjugate_gradients
from padmm._linalg.products import inner_product, product
from padmm._run.monitor import Monitor
from padmm._smooth.model.matrix import diagonal
from padmm._smooth.model.newton_system import FREE, NewtonSystem
from padmm._smooth.region import Region

_ACCURACY = 1e-12
_MOST_STEPS = 500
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
    if (factor := factorized_rows(region, monitor, held)) is None:
        return ByProducts(region, monitor, free, rows)
    return factor.along


def factorized_rows(region: Region, monitor: Monitor, held: Flags) -> "RowBasis | RowFactor | None":
    """The held limits, or None if that costs too much."""
    n, m, ones = region.n, region.m, np.ones(region.n)
    if region.has_dense_rows and n * m * min(n, m) < FREE + _PASSES * n * m:
        return RowBasis(region, held)
    system, identity = NewtonSystem(region, monitor), diagonal(ones)
    price = system.price(identity, FREE + _PASSES * (n + len(region.problem.A.values)))
    if price < math.inf and system.factorize(identity, np.where(held, math.inf, 0.0), ones):
        return RowFactor(region, system)
    return None


class RowBasis:
    """Dense rows, by a pivoted QR factorization that leaves out the dependent ones."""

    def __init__(self, region: Region, held: Flags) -> None:
        from scipy.linalg import qr, solve_triangular

        self._free, rows = ~held[: region.n], held[region.n :].nonzero()[0]
        sizes = region.row_sizes[rows]
        Q, R, order = qr((region.rows[rows] * self._free).T / sizes, mode="economic", pivoting=True)
        rank = np.count_nonzero(abs(R.diagonal()) > _ACCURACY)
        self._Q, self._R, self._m = Q[:, :rank], R[:rank, :rank], region.m
        self._rows, self._sizes = rows[order[:rank]], sizes[order[:rank]]
        limits = np.nan_to_num(region.problem.row_lb[self._rows] / self._sizes)
        self._wanted = (
            solve_triangular(self._R, limits, "T", check_finite=False) if rank else limits
        )

    def along(self, v: Vector) -> Vector:
        return (v - self._Q.dot(v.dot(self._Q))) * self._free

    def correction(self, x: Vector) -> Vector:
        return self._Q.dot(self._wanted - x.dot(self._Q))

    def multipliers(self, gradient: Vector) -> Vector:
        from scipy.linalg.blas import dtrsv

        y = np.zeros(self._m)
        if len(self._rows):
            y[self._rows] = -dtrsv(self._R, gradient.dot(self._Q)) / self._sizes
        return y


class RowFactor:
    """Sparse rows, by the Newton system with H = I."""

    def __init__(self, region: Region, system: NewtonSystem) -> None:
        self._region, self._system, self._none = region, system, np.zeros(region.n + region.m)

    def correction(self, x: Vector) -> Vector:
        miss = self._region.problem.row_lb - self._region.times(x)
        return self._system.solve(self._none, miss, _ACCURACY)[0][: len(x)]

    def along(self, v: Vector) -> Vector:
        return self._solve(v)[0][: len(v)]

    def multipliers(self, gradient: Vector) -> Vector:
        return -self._solve(gradient)[1]

    def _solve(self, v: Vector) -> tuple[Vector, Vector]:
        none = self._none[len(v) :]
        return self._system.solve(np.concatenate([v, none]), none, _ACCURACY)


class ByProducts:
    """Each call takes up to hundreds of conjugate gradients on the normal equations."""

    def __init__(self, region: Region, monitor: Monitor, free: Flags, rows: Flags) -> None:
        self._region, self._monitor, self.free = region, monitor, free
        self._weights = rows / region.row_sizes

    def _times(self, w: Vector) -> Vector:
        self._monitor.check_clock()
        self._normal = self.free * self._region.transposed_times(self._weights * w)
        return self._weights * self._region.times(self._normal)

    def __call__(self, v: Vector) -> Vector:
        v, enough = v * self.free, _ACCURACY**2 * inner_product(v, v)
        steps = conjugate_gradients(self._times, np.copy, self._weights * self._region.times(v))
        for _, size, curvature in islice(steps, _MOST_STEPS):
            if not (size > enough and curvature > 0):
                break
            v -= size / curvature * self._normal
        return v
