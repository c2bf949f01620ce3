"""Projections onto a face, for the search of negative curvature there."""

import numpy as np

from padmm._data.operators import Product
from padmm._kernels.arrays import Flags, Vector
from padmm._linalg.face_system import FaceSystem
from padmm._run.monitor import Monitor
from padmm._smooth.model.equation_steps import EquationSteps
from padmm._smooth.model.matrix import diagonal
from padmm._smooth.region import Region, top

_REGULAR, _ACCURACY = 1e-11, 1e-13  # with rows of length one
_FREE, _PASSES = 3e7, 1e3  # the work that a factorization may cost, and more for each entry


def projection(region: Region, monitor: Monitor, held: Flags) -> Product:
    """Onto the directions that move no held limit."""
    n, live = region.n, held.copy()
    free = live[:n] = ~held[:n]
    if not held[n:].any():
        return lambda v: v * free
    if not region.has_entries:
        return _projection_by_lsqr(region, monitor, free, held[n:])
    if region.has_one_face and (found := EquationSteps(region, monitor).projection()) is not None:
        return found
    system = FaceSystem((diagonal(np.ones(n)), region.problem.A, region.At), live)
    scale = np.concatenate([np.ones(n), 1 / np.where(region.row_norm > 0, region.row_norm, 1.0)])
    system.load(live, scale, _REGULAR)
    price = _FREE + _PASSES * len(system.matrix.values)
    if system.order(monitor, price, price):
        system.factorize(monitor, True)

    def project(v: Vector) -> Vector:
        rhs, out = np.zeros((2, len(live)))
        rhs[:n] = v
        system.solve(rhs, scale, _ACCURACY * top(v), out, monitor, 100 * price)
        return out[:n]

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
