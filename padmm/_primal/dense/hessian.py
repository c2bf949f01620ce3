"""A large dense P, and what is known of it."""

import functools

import numpy as np
import scipy  # which loads the slow `scipy.linalg` on first use

from padmm._data.matrices import to_scipy
from padmm._data.memory import fits
from padmm._kernels.arrays import Flags, Problem, Vector
from padmm._kernels.dense.wide import screen
from padmm._linalg.lanczos import Lanczos

FEW_ROWS, _DENSE = 1 / 8, 0.2  # rows for each variable, and the share of P that is not zero
_LANCZOS_STEPS, _CONCAVE = 12, 1e-7


def is_wide(n: int, m: int, nonzeros: float) -> bool:
    """Whether P is dense and the rows are few, and there is room for a factor."""
    return m <= FEW_ROWS * n and nonzeros >= _DENSE * n * n and fits(24.0 * (n + m) ** 2)


def cholesky(H: Vector) -> Vector | None:
    """The lower factor, in place of H. Its upper triangle is left as it was."""
    factor, failed = scipy.linalg.lapack.dpotrf(H.T, clean=False, overwrite_a=True)
    return None if failed else factor.T


class DenseHessian:
    """Nothing writes to P, which may be the caller's own.

    Attributes:
        nonzeros: -1 unless P is finite and symmetric, with a diagonal that a convex P can have.
        tops: The largest absolute entry of each row.
        diagonal: With the largest entry standing in for zeros.
    """

    def __init__(self, P: Vector) -> None:
        self.P, self.tops, diagonal = P, np.zeros(len(P)), P.diagonal()
        sound = diagonal.min() >= 0 and 0 < diagonal.max() < np.inf
        self.nonzeros = screen(P, np.sqrt(diagonal), self.tops) if sound else -1
        self.diagonal = np.where(diagonal > 0, diagonal, diagonal.max())

    @functools.cached_property
    def looks_convex(self) -> bool:
        scale, rng = self.diagonal**-0.5, np.random.default_rng(0)
        lanczos = Lanczos(
            lambda v: scale * scipy.linalg.blas.dsymv(1.0, self.P.T, scale * v),
            lambda: rng.standard_normal(len(scale)),
            _LANCZOS_STEPS,
        )
        for _ in lanczos:
            pass
        lowest, highest = lanczos.extremes()
        return lowest >= -_CONCAVE * highest

    @functools.cached_property
    def is_convex(self) -> bool:
        return self.is_convex_on(np.ones(len(self.P), bool))

    def is_convex_on(self, variables: Flags) -> bool:
        shifted = self.P[np.ix_(variables, variables)]
        shifted.flat[:: len(shifted) + 1] += 1e-9 * self.diagonal[variables]
        return not len(shifted) or cholesky(shifted) is not None


def suitable(P: Vector, m: int) -> DenseHessian | None:
    """None unless the primal active-set method applies to this P with m rows."""
    hessian = DenseHessian(P)
    return hessian if is_wide(len(P), m, hessian.nonzeros) and hessian.looks_convex else None


def wide_hessian(problem: Problem) -> DenseHessian | None:
    """The same for compressed rows. With no zero in them, their values are the dense matrix."""
    n, m, values = len(problem.q), len(problem.row_lb), problem.P.values
    if not is_wide(n, m, len(values)):
        return None
    is_full = len(values) == n * n
    return suitable(values.reshape(n, n) if is_full else to_scipy(problem.P, n).toarray(), m)
