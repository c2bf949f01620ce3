"""The method's own iteration with momentum and noise, on sixteen paths that share each read of P.

With g the slope of f + y'(Au - s) + |Au - s|² / 2 + p |u|² / 2, and d the `STIFFNESS` that f and
the rows have along one variable, each variable in turn takes

    v_j <- (momentum (mass + d_j / 2) v_j + mass noise - g_j) / (mass + d_j)
    u_j <- clip(u_j + v_j)

and a bound that stops u_j also stops v_j. p and the noise fall to zero, and then the paths are
brought to rest. Without rows this is Goto's simulated bifurcation, by Gauss and Seidel's order.
"""

from typing import NamedTuple

import numpy as np

from padmm._kernels.arrays import Csr
from padmm._kernels.compiler.jit import inline, kernel
from padmm._kernels.compiler.lanes import vector_loops
from padmm._kernels.compiler.packs import WIDTH, Pack, every, if_less, read, write
from padmm._kernels.compiler.prefetch import prefetch
from padmm._kernels.paths.layout import LOWER, SLOPE, STIFFNESS, UPPER, Layout, Singles
from padmm._kernels.problem.spectrum import noise

NOISE_BITS = 7

_MOVING = 0.88  # the share of the steps before the paths are brought to rest
_FIRST_MASS, _LAST_MASS, _RESTING_MASS = 0.6, 0.21, 0.1  # a step too long to be stable stirs well
_MOMENTUM = 0.85  # and none at rest, where with p = 0 it would orbit the rows
_CACHED, _AHEAD = 100_000, 8  # packs that the caches hold, and rows by which to fetch ahead of more
_HEAT, _LEAST_EXTENT = 0.3, 0.2  # the first noise, over the mean of |u| plus the second


class Flight(NamedTuple):
    """Packs, all zero at first but for `noise`."""

    u: Singles  # (n,)
    v: Singles  # (n,)
    Au: Singles  # (m,)
    y: Singles  # (m,)
    w: Singles  # (m,) y + Au - s
    sums: Singles  # (2,) the mean of |u|, and after the last step K less the caller's f
    slopes: Singles  # (n,) of the caller's f, or none if the layout holds P
    noise: Singles  # (2 ** NOISE_BITS,) to draw from


@inline
def _clip(value: Pack, layout: Layout, i: int) -> Pack:
    lower, upper = every(layout.table[i, LOWER]), every(layout.table[i, UPPER])
    value = if_less(value, lower, lower, value)
    return if_less(upper, value, upper, value)


@inline
def _row_dot(M: Csr, values: Singles, j: int, packs: Singles) -> Pack:
    k, stop = np.int64(M.starts[j]), np.int64(M.starts[j + 1])
    a = b = every(0.0)
    while k + 4 <= stop:  # two sums, of pairs, to hide the latency
        i = np.uint64(k)
        a = a + (
            every(values[i]) * read(packs, M.columns[i])
            + every(values[i + np.uint64(1)]) * read(packs, M.columns[i + np.uint64(1)])
        )
        b = b + (
            every(values[i + np.uint64(2)]) * read(packs, M.columns[i + np.uint64(2)])
            + every(values[i + np.uint64(3)]) * read(packs, M.columns[i + np.uint64(3)])
        )
        k += 4
    while k < stop:
        a = a + every(values[np.uint64(k)]) * read(packs, M.columns[np.uint64(k)])
        k += 1
    return a + b


@inline
def _fetch_row(M: Csr, j: int, packs: Singles) -> None:
    for k in range(M.starts[j], M.starts[j + 1]):
        prefetch(packs, np.uint64(WIDTH) * M.columns[k])


@kernel
def fly(layout: Layout, flight: Flight, first: int, last: int, steps: int, seed: int) -> None:
    """Take the steps from `first` up to `last`, of so many in all. The final one only measures."""
    vector_loops()
    At, n, zero, half = layout.At, len(flight.u), every(0.0), every(0.5)
    for step in range(first, last):
        left = max(1.0 - step / (_MOVING * steps), 0.0)
        mass = _LAST_MASS + (_FIRST_MASS - _LAST_MASS) * left if left else _RESTING_MASS
        momentum, prox = _MOMENTUM if left else 0.0, every(left * np.sqrt(left))
        # The noise never quite ends, so that no speed decays into the slow subnormal numbers.
        heat = every(mass * _HEAT * left + 1e-12) * (read(flight.sums, 0) + every(_LEAST_EXTENT))
        bits, extent, level = np.uint64(2.0**62 * abs(noise(step, seed))), zero, zero
        for i in range(len(flight.y)):
            Au, y = read(flight.Au, i), read(flight.y, i)
            excess = Au - _clip(Au + y, layout, n + i)
            level, y = level + excess * (y + half * excess), y + excess
            write(flight.y, i, y)
            write(flight.w, i, y + Au - _clip(Au + y, layout, n + i))
        for j in range(n):
            u, slope = read(flight.u, j), every(layout.table[j, SLOPE])
            if n > _CACHED:
                _fetch_row(layout.P, min(j + _AHEAD, n - 1), flight.u)
            Pu = _row_dot(layout.P, layout.P_values, j, flight.u)
            if step == steps - 1:
                level = level + u * (slope + half * Pu)
                continue
            slope = read(flight.slopes, j) if len(flight.slopes) else slope + Pu
            for k in range(At.starts[j], At.starts[j + 1]):
                slope = slope + every(layout.At_values[k]) * read(flight.w, At.columns[k])
            bits = bits * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
            push = heat * read(flight.noise, bits >> np.uint64(64 - NOISE_BITS)) - prox * u
            stiffness = layout.table[j, STIFFNESS]
            push = push + every(momentum * (mass + 0.5 * stiffness)) * read(flight.v, j)
            v = (push - slope) * every(1.0 / (mass + stiffness))
            new = _clip(u + v, layout, j)
            write(flight.u, j, new)
            write(flight.v, j, if_less(new, u + v, zero, if_less(u + v, new, zero, v)))
            extent = extent + if_less(new, zero, zero - new, new)
            for k in range(At.starts[j], At.starts[j + 1]):
                i, change = At.columns[k], every(layout.At_values[k]) * (new - u)
                write(flight.Au, i, read(flight.Au, i) + change)
                write(flight.w, i, read(flight.w, i) + change)
        write(flight.sums, 0, extent * every(1.0 / n))
        write(flight.sums, 1, level)
