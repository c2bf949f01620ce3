"""The matrix of a quadratic model of f: the caller's Hessian, or an estimate."""

from typing import NamedTuple

import numpy as np

from padmm._kernels.arrays import Csr, Vector
from padmm._linalg.products import product


class Curvature(NamedTuple):
    """B = P - W' inv(M) W. If W has rows, P is diagonal."""

    P: Csr
    W: Vector  # (rank, n)
    M: Vector  # (rank, rank)
    inverse: Vector  # of M
    convex: bool = True

    def times(self, v: Vector) -> Vector:
        image = product(self.P, v)
        return image - (self.inverse @ (self.W @ v)) @ self.W if len(self.W) else image


def plain(P: Csr, convex: bool = True) -> Curvature:
    return Curvature(
        P, np.empty((0, len(P.starts) - 1)), np.empty((0, 0)), np.empty((0, 0)), convex
    )


def diagonal(values: Vector) -> Csr:
    n = len(values)
    return Csr(np.arange(n + 1, dtype=np.uint64), np.arange(n, dtype=np.uint32), values)
