"""A cheap estimate of how nonconvex P is."""

import numpy as np

from padmm._kernels.arrays import Csr, Vector
from padmm._kernels.compiler.jit import inline, inner, kernel
from padmm._kernels.compiler.lanes import plain_loops
from padmm._kernels.rendezvous import Rendezvous, meet, team_size
from padmm._kernels.sparse import row_dot

LANCZOS_STEPS = 12
STRETCH = 16_384  # rows that a member of a team takes at a time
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
        middle, pivot = 0.5 * (low + high), 1.0
        for k in range(size):
            pivot = diagonal[k] - middle - off_squared[k] / pivot
            if pivot <= 0.0:
                break
        low, high = (middle, high) if pivot > 0.0 else (low, middle)
    return high


@inline
def _stretch(number: int, n: int) -> range:
    return range(max(number, 0) * STRETCH, min(max(number + 1, 0) * STRETCH, n))


@inline
def _total(sums: Vector, place: Rendezvous) -> float:
    """Of what all members have found."""
    meet(place)
    total = 0.0
    for value in sums:
        total += value
    meet(place)
    return total


@kernel
def lowest_curvature(
    P: Csr,
    row_sum: Vector,
    v: Vector,
    previous: Vector,
    room: Vector,
    first: int,
    last: int,
    place: Rendezvous,
    member: int,
) -> float:
    """An upper bound on the lowest λ with Pv = λ diag(row_sum) v, which lies in [-1, 1].

    Lanczos's method in the inner product of diag(row_sum). A negative value proves P indefinite,
    and any other is given as 0. `v` and `previous` are (n,) workspace, and `room` holds
    2 * LANCZOS_STEPS numbers and one for each STRETCH of rows. Any team gives the same bits.
    It takes the steps from `first` up to `last`. Before several calls `room` must be zero.
    """
    plain_loops()
    if not meet(place):
        return 0.0
    n, sums = len(v), room[2 * LANCZOS_STEPS :]
    diagonal, off_squared = room[:LANCZOS_STEPS], room[LANCZOS_STEPS:]
    own = range(member, len(sums), team_size(place))
    if first == 0:
        for s in own:
            total = 0.0
            for j in _stretch(s, n):
                v[j] = noise(j, n) / np.sqrt(row_sum[j]) if row_sum[j] > 0.0 else 0.0
                previous[j] = 0.0
                total += row_sum[j] * v[j] ** 2
            sums[s] = total
    norm_squared, size = _total(sums, place), first
    while size < last and norm_squared > 1e-12:
        norm = np.sqrt(norm_squared)
        for s in own:
            for j in _stretch(s, n):
                v[j] *= 1.0 / norm
        meet(place)
        for s in own:
            total = 0.0
            for j in _stretch(s, n):
                if row_sum[j] > 0.0:
                    product = row_dot(P, j, v)
                    previous[j] = product / row_sum[j] - norm * previous[j]
                    total += product * v[j]
            sums[s] = total
        quotient = _total(sums, place)
        if member == 0:
            diagonal[size], off_squared[size] = quotient, norm_squared if size else 0.0
        for s in own:
            total = 0.0
            for j in _stretch(s, n):
                v[j], previous[j] = previous[j] - quotient * v[j], v[j]
                total += row_sum[j] * v[j] ** 2
            sums[s] = total
        norm_squared, size = _total(sums, place), size + 1
    lowest = _lowest_of_tridiagonal(diagonal, off_squared, size)
    return lowest if lowest < -_ROUNDING else 0.0
