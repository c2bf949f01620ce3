"""Least squares on one face, by orthogonal factors. C's columns have length 1, and A's rows too."""

import numpy as np

from padmm._kernels.arrays import Vector

_NOISE = 1e-15  # times the root of a matrix's size: a singular value below it is rounding


def _range_and_inverse(M: Vector) -> tuple[Vector, Vector]:
    """Q and N, where Q has orthonormal columns and N Q' is the pseudo-inverse of M."""
    from scipy.linalg import lapack, qr, svd

    (rows, columns), noise = M.shape, _NOISE * sum(M.shape) ** 0.5
    if not M.size:
        return np.zeros((rows, 0)), np.zeros((columns, 0))
    Q, R = qr(M if rows >= columns else M.T, mode="economic", check_finite=False)
    inverse, failed = lapack.dtrtri(R)
    if not failed and abs(inverse).max() * noise * len(R) < 1:
        return (Q, inverse) if rows >= columns else (np.eye(rows), Q @ inverse.T)
    U, values, Vt = svd(M, full_matrices=False, check_finite=False, lapack_driver="gesvd")
    kept = values > noise * max(values[0], 1.0)
    return U[:, kept], Vt[kept].T / values[kept]


class FaceQr:
    """C has the columns of the free variables, and A the rows that are held on those.

    Attributes:
        Q, N: The moves N c keep the held rows, and change the residual by Q c.
    """

    def __init__(self, C: Vector, A: Vector) -> None:
        self._C, (self._normals, self._weights) = C, _range_and_inverse(A.T)
        if not (V := self._normals).size:
            self.Q, self.N = _range_and_inverse(C)
            return
        # The extra rows give the moves across the face a cost, so that full rank stays full.
        Q, N = _range_and_inverse(np.vstack([C - (C @ V) @ V.T, V.T]))
        self.Q, self.N = Q[: len(C)], N - V @ (V.T @ N)

    def step(self, residual: Vector, gaps: Vector) -> Vector:
        """The shortest move that closes the held rows' gaps and leaves the least residual."""
        across = self._normals @ (gaps @ self._weights)
        return across - self.N @ ((residual + self._C @ across) @ self.Q)

    def leftover(self, residual: Vector) -> Vector:
        """The residual at the face's minimum, without the rounding of x that C magnifies."""
        return residual - self.Q @ (residual @ self.Q)

    def multipliers(self, gradient: Vector) -> Vector:
        """The shortest y that brings gradient + A'y nearest to zero."""
        return -self._weights @ (gradient @ self._normals)
