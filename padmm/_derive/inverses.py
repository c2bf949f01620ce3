"""The inverse of a face's scaled matrix K, or its pseudo-inverse where K is singular.

Each row of K begins with its diagonal entry. `signs` is 1 for a variable and -1 for a row.
"""

import time
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from padmm._data.memory import require
from padmm._data.options import Options
from padmm._kernels.arrays import Csr, Vector
from padmm._kernels.face.system import solve_refined
from padmm._kernels.ldl.kkt import REFINEMENTS, System
from padmm._linalg.factorization import analyse, factorize, new_factor, solve_in_place
from padmm._linalg.products import row_lengths
from padmm._run.monitor import Monitor

_SINGULAR = 1e-13  # an eigenvalue below this share of the largest is rounding
_SMALL, _FULL = 150, 0.3  # up to this size, or from this share of entries, K counts as dense
_SHIFTS = (1e-9, 1e-12)  # of the diagonal, for a factor that needs no pivoting
_SAFE_SHIFT = 1e-7  # its square is above rounding, so null directions get sound pivots
_RESTARTS, _MOST_PASSES = 4, 30
_TRACE = 1e-4  # a unit probe leaves more than this in a null space


class NullSpace(NamedTuple):
    """Whether K's null vectors involve variables, and rows."""

    flat: bool = False
    dependent: bool = False


def places(M: Csr) -> tuple[Any, Any]:
    """The row and the column of each entry."""
    lengths = row_lengths(M)
    return np.arange(len(lengths), dtype=np.int64).repeat(lengths), M.columns


def _null_space(sample: Vector, signs: Vector) -> NullSpace:
    """From null vectors in columns. At a minimum, each is the sum of a (dx, 0) and a (0, dy)."""
    return NullSpace(*(bool(np.linalg.norm(sample[signs == s]) > _TRACE) for s in (1, -1)))


class DenseInverse:
    def __init__(self, K: Csr, signs: Vector) -> None:
        from scipy.linalg import lapack  # which is slow to import

        size, self.null_space = len(signs), NullSpace()
        matrix = np.zeros((size, size))
        matrix[places(K)] = K.values
        self._pseudo_inverse: Vector | None = matrix
        if not size:
            return
        self._lu, self._pivots, failed = lapack.dgetrf(matrix.T)
        norm = max(lapack.dlange("1", matrix.T), 1.0)
        if not failed and lapack.dgecon(self._lu, norm)[0] > _SINGULAR:
            self._pseudo_inverse = None
            return
        values, vectors = np.linalg.eigh(matrix)
        kept = abs(values) > _SINGULAR * max(abs(values).max(), 1.0)
        self._pseudo_inverse = vectors[:, kept] / values[kept] @ vectors[:, kept].T
        self.null_space = _null_space(vectors[:, ~kept], signs)

    def solve(self, rhs: Vector) -> Vector:
        from scipy.linalg import lapack

        if self._pseudo_inverse is not None:
            return self._pseudo_inverse @ rhs
        return lapack.dgetrs(self._lu, self._pivots, rhs)[0]


class SparseInverse:
    """The factor is of K + shift * diag(signs), and refinement removes the shift."""

    def __init__(self, K: Csr, signs: Vector) -> None:
        size, analysis = len(signs), analyse(K)
        if analysis is None:
            raise MemoryError("The factor of the final face is too large for 32-bit indices.")
        require(analysis.bytes, "The factor of the final face", "free some memory")
        self._factor, self._signs = new_factor(analysis), signs
        parts = (K.values.copy(), K.columns.astype(np.int64), K.starts.view(np.int64))
        self._K = sp.csr_array(parts, shape=(size, size))
        diagonal, basis = K.values[K.starts[:-1]], np.empty(2 * REFINEMENTS * size)
        self._system = System(K, diagonal, np.ones(size), np.empty(size), basis)
        probe = np.random.default_rng(0).standard_normal(size)
        self.null_space, self._regular = NullSpace(), True
        for shift in _SHIFTS:
            self._factorize(shift)
            image = self._refined(probe, _TRACE / 10)
            missed = np.linalg.norm(probe - self._K @ image)
            if missed < _TRACE and abs(image).max() < 1 / _SINGULAR:
                return
        self._factorize(_SAFE_SHIFT)
        self._regular = False
        self.null_space = _null_space(probe - self._iterated(self._K @ probe), signs)

    def solve(self, rhs: Vector) -> Vector:
        if self._regular:
            return self._refined(rhs, 1e-14 * float(np.linalg.norm(rhs)))
        # The first product drops the part of rhs that nothing meets, and the second the part of
        # the solution that K does not see.
        solution = self._iterated(rhs)
        for _ in range(2):
            solution = self._iterated(self._K @ solution)
        return solution

    def _factorize(self, shift: float) -> None:
        K, monitor = self._system.matrix, Monitor(Options(), time.perf_counter())
        K.values[K.starts[:-1]] = self._system.diagonal + shift * self._signs
        factorize(self._factor, K.values, self._signs, 0.0, monitor)

    def _refined(self, rhs: Vector, target: float) -> Vector:
        """By conjugate residuals, which would run off along a null vector."""
        total, step, error = np.zeros(len(rhs)), np.empty(len(rhs)), float(np.linalg.norm(rhs))
        self._system.residual[:] = rhs
        for _ in range(_RESTARTS if error else 0):
            before, error = error, solve_refined(self._system, self._factor, step, target)[0]
            if not error < before:
                break
            total += step
            if not target < error < 0.1 * before:
                break
        return total

    def _iterated(self, rhs: Vector) -> Vector:
        """By plain refinement, for as long as the residual changes less and less."""
        total, residual, change = np.zeros(len(rhs)), rhs.copy(), np.inf
        for _ in range(_MOST_PASSES):
            solve_in_place(self._factor, step := residual.copy())
            before, change = change, float(np.linalg.norm(image := self._K @ step))
            if not change < 0.9 * before:
                break
            total += step
            residual -= image
            if change <= 1e-14 * np.linalg.norm(rhs):
                break
        return total


def inverse_of(K: Csr, signs: Vector) -> DenseInverse | SparseInverse:
    """K's values may be overwritten."""
    dense = len(signs) <= _SMALL or len(K.values) >= _FULL * len(signs) ** 2
    return (DenseInverse if dense else SparseInverse)(K, signs)
