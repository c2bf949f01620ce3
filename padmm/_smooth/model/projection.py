"""Projections onto a face, for the search of negative curvature there."""

import numpy as np

from padmm._data.operators import Product
from padmm._kernels.arrays import Flags, Vector
from padmm._run.monitor import Monitor
from padmm._smooth.model.kkt import FaceSystem
from padmm._smooth.model.matrix import diagonal, plain
from padmm._smooth.region import Region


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
