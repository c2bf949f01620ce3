"""A cheap estimate of how nonconvex P is."""

import numpy as np

from padmm._kernels.arrays import Csr, Vector
from padmm._kernels.compiler.jit import inline, inner, kernel
from padmm._kernels.compiler.lanes import plain_loops
from padmm._kernels.sparse import row_dot

LANCZOS_STEPS = 12
_ROUNDING = 1e-7


@inline
def noise(index: int, seed: int) -> float:
    """A number in [-1, 1) that depends on its arguments alone, by multiply-and-shift hashing."""
    bits = np.uint64(index + 1) * np.uint64(0x9E3779B97F4A7C15) + np.uint64(seed)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64(bits >> np.uint64(11)) / 2.0**52 - 1.0  # type: ignore[return-value]


@kernel
def profile_rows(P: Csr, diagonal: Vector, row_sum: Vector) -> bool:
    """Fill in P's diagonal and absolute row sums. Returns whether Gershgorin proves P convex."""
    dominant = True
    for j in range(len(diagonal)):
        own, total = 0.0, 0.0
        for k in range(P.starts[j], P.starts[j + 1]):
            total += abs(P.values[k])
            own += P.values[k] if P.columns[k] == j else 0.0
        diagonal[j], row_sum[j] = own, total
        dominant &= 2.0 * own >= total * (1.0 - 1e-14)
    return dominant


@inner
def _lowest_of_tridiagonal(diagonal: Vector, off_squared: Vector, size: int) -> float:
    """An upper bound on the lowest eigenvalue, by bisection on the signs of the pivots."""
    plain_loops()
    low, high = -1.0, 1.0
    for _ in range(30):
        middle, pivot = 0.5 * (low + high), np.inf
        for k in range(size):
            pivot = diagonal[k] - middle - off_squared[k] / pivot
            if pivot <= 0.0:
                break
        low, high = (middle, high) if pivot > 0.0 else (low, middle)
    return high


@kernel
def lowest_curvature(
    P: Csr, weight: Vector, v: Vector, previous: Vector, band: Vector, first: int, last: int
) -> float:
    """An upper bound on the lowest λ with Pv = λ diag(weight) v, which must lie in [-1, 1].

    Lanczos's method in the inner product of diag(weight). A negative value proves P indefinite,
    and any other is given as 0. `v` and `previous` are (n,) workspace, and `band` holds
    2 * LANCZOS_STEPS + 1 zeros at first. It takes the steps from `first` up to `last`.
    """
    plain_loops()
    n, size, diagonal, off_squared = len(v), first, band[:LANCZOS_STEPS], band[LANCZOS_STEPS:]
    for j in range(n * (first == 0)):
        v[j], previous[j] = noise(j, n) / np.sqrt(weight[j]) if weight[j] > 0.0 else 0.0, 0.0
        off_squared[0] += weight[j] * v[j] ** 2
    while size < last and off_squared[size] > 1e-12:
        norm, quotient, squares = np.sqrt(off_squared[size]), 0.0, 0.0
        for j in range(n):
            v[j] *= 1.0 / norm
        for j in range(n):
            if weight[j] > 0.0:
                product = row_dot(P, j, v)
                previous[j] = product / weight[j] - norm * previous[j]
                quotient += product * v[j]
        for j in range(n):
            v[j], previous[j] = previous[j] - quotient * v[j], v[j]
            squares += weight[j] * v[j] ** 2
        diagonal[size], off_squared[size + 1], size = quotient, squares, size + 1
    lowest = _lowest_of_tridiagonal(diagonal, off_squared, size)
    return lowest if lowest < -_ROUNDING else 0.0
