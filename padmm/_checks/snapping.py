"""Turns a vector that nearly meets sign conditions into one that meets them to rounding."""

import numpy as np
import scipy.sparse as sp

from padmm._checks.certificates import Cone, significant_product
from padmm._data.matrices import from_scipy
from padmm._kernels.arrays import Vector
from padmm._kernels.ldl.numeric import solve_in_place
from padmm._linalg.factorization import analyse, factorize, new_factor
from padmm._run.monitor import Monitor

_ROUNDS = 8
_REFINEMENTS = 6
_DAMPING = 1e-13  # lets dependent rows through the factorization


def snap(
    M: sp.csr_array, w: Vector, own: Cone, image: Cone, monitor: Monitor, most_work: float
) -> Vector | None:
    """A vector near w in the cone `own` whose product with M is in the cone `image`, or None.

    Each entry changes in proportion to its size, so zeros stay, and scaling does not matter.
    """
    w, magnitude = w.clip(*own), abs(M)
    held = np.zeros(M.shape[0], bool)
    for _ in range(_ROUNDS):
        product, size = significant_product(M, w), magnitude @ abs(w)
        wrong = product != product.clip(*image)
        if not wrong.any():
            return w if w.any() else None
        held |= wrong | (abs(product) < 1e-7 * size)
        rows, support = np.flatnonzero(held & (size > 0)), np.flatnonzero(w)
        B = sp.diags_array(1 / size[rows]) @ M[rows][:, support] @ sp.diags_array(w[support])
        if (kept := _nearest_null_vector(B, monitor, most_work)) is None:
            return None
        w[support] *= np.where(abs(kept) > 1e-6, kept, 0.0)
        w = w.clip(*own)
    return None


def _nearest_null_vector(B: sp.csr_array, monitor: Monitor, most_work: float) -> Vector | None:
    """The projection of (1, ..., 1) on the null space of B."""
    m, n = B.shape
    K = sp.block_array([[sp.eye_array(n), B.T], [B, -_DAMPING * sp.eye_array(m)]], format="csr")
    matrix = from_scipy(K)
    if (analysis := analyse(matrix, monitor, most_work)) is None:
        return None
    factor = new_factor(analysis)
    factorize(factor, matrix.values, np.r_[np.ones(n), -np.ones(m)], _DAMPING, monitor)
    solution = np.r_[np.ones(n), np.zeros(m)]
    for _ in range(_REFINEMENTS):
        step = np.r_[1 - solution[:n] - B.T @ solution[n:], -(B @ solution[:n])]
        solve_in_place(factor, step)
        solution += step
    return solution[:n] if np.isfinite(solution).all() else None
