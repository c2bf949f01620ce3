"""A face's Newton system by conjugate gradients, where a factorization would fill in."""

import numpy as np

from padmm._kernels.arrays import Flags, Vector
from padmm._linalg.products import product
from padmm._run.monitor import Monitor
from padmm._smooth.region import Region

_ACCURACY = 1e-7  # of one solve, which the caller refines
_MOST_ITERATIONS = 400


class SchurSystem:
    """[B, A'; A, -slack] with inv(B) = diag(compliance) + Z'CZ, reduced to the held rows."""

    def __init__(
        self,
        region: Region,
        monitor: Monitor,
        compliance: Vector,
        low_rank: tuple[Vector, Vector],
        held: Flags,
        slack: Vector,
    ) -> None:
        self._region, self._monitor, self._compliance = region, monitor, compliance
        (self._Z, self._C), self._slack = low_rank, slack
        diagonal = product(region.squares, compliance)
        # Jacobi's preconditioner. A row with no free variable can do nothing.
        self._scale = np.where(held & (diagonal > 0), (diagonal + slack) ** -0.5, 0.0)
        self._AZ = np.array([region.times(row) for row in self._Z]).reshape(-1, region.m)
        self.failed = False

    def _inverse_times(self, v: Vector) -> Vector:
        return self._compliance * v + (self._C @ (self._Z @ v)) @ self._Z

    def _times(self, v: Vector) -> Vector:
        self._monitor.check_clock()
        region, y = self._region, self._scale * v
        image = region.times(self._compliance * region.transposed_times(y)) + self._slack * y
        return self._scale * (image + (self._C @ (self._AZ @ y)) @ self._AZ)

    def solve(self, rhs: Vector) -> Vector:
        """Once it has `failed` to converge, it spends nothing more."""
        from scipy.sparse.linalg import LinearOperator, cg

        if self.failed:
            return np.zeros(len(rhs))
        region, (force, miss) = self._region, np.split(rhs, [self._region.n])
        reduced = self._scale * (region.times(self._inverse_times(force)) - miss)
        complement = LinearOperator((region.m, region.m), self._times, dtype=float)
        v, unfinished = cg(complement, reduced, rtol=_ACCURACY, maxiter=_MOST_ITERATIONS)
        if unfinished:
            self.failed = True
            return np.zeros(len(rhs))
        y = self._scale * v
        return np.concatenate([self._inverse_times(force - region.transposed_times(y)), y])
