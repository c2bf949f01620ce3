"""An order of the variables in which threads can sweep side by side and never touch the same entry.

The order is cut into rounds, and a round into one group for each thread. A group is a run of
consecutive variables, less those that share an entry of the gradient or of w with another group of
the round. These wait for the first group of a later round, which keeps the access nearly
sequential. Long columns would nearly all have to wait. They are coloured instead, so that none in
a round share an entry, at the price of a stride through memory for each colour.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from padmm._kernels.arrays import Csr, Indices, Model, Offsets
from padmm._kernels.compiler.jit import inner, kernel
from padmm._kernels.compiler.lanes import plain_loops

_CLASH = 0.15  # the share of variables that may have to wait, if entries fall at random
_SMALLEST_GROUP = 100  # fewer variables do not pay for a meeting of the threads
_LARGEST_GROUP = 4096
_SMALLEST_COLOUR = 8  # long columns for each thread, likewise
_COLOURS = 64  # the bits of a word
_LEAST_SHARE = 150_000  # work of a sweep that pays for a thread


@inner
def _is_free(M: Csr, j: np.int64, owner: Indices, first: int, group: int) -> bool:
    for k in range(M.starts[j], M.starts[j + 1]):
        if first <= owner[M.columns[k]] < group:
            return False
    return True


@inner
def _claim(M: Csr, j: np.int64, owner: Indices, group: int) -> None:
    for k in range(M.starts[j], M.starts[j + 1]):
        owner[M.columns[k]] = group


@kernel
def _fill_groups(
    model: Model,
    variables: Indices,
    threads: int,
    size: int,
    room: Indices,
    order: Indices,
    ends: NDArray[np.int64],
) -> int:
    """Group g, counted from 1, ends at ends[g]. Returns the number of groups."""
    plain_loops()
    P, At, n = model.scaled.P, model.At, len(model.column_scale)
    waiting, owner, row_owner = room[:n], room[n : 2 * n], room[2 * n :]
    fresh = head = tail = placed = group = 0
    while placed < len(order):
        first = group + 1
        for group in range(first, first + threads):
            for _ in range(size):
                if group == first and head < tail:
                    j, head = np.int64(waiting[head]), head + 1
                elif fresh < len(order):
                    j, fresh = np.int64(variables[fresh]), fresh + 1
                else:
                    break
                free = not first <= owner[j] < group and _is_free(P, j, owner, first, group)
                if free and _is_free(At, j, row_owner, first, group):
                    owner[j], order[placed], placed = group, j, placed + 1
                    _claim(P, j, owner, group)
                    _claim(At, j, row_owner, group)
                else:
                    waiting[tail], tail = j, tail + 1
            ends[group] = placed
    return group


@kernel
def _colour(model: Model, variables: Indices, taken: Offsets, colours: NDArray[np.uint8]) -> None:
    """Each variable gets the first colour that none of its entries has; `_COLOURS` if none is left.

    `taken` starts at zero, and has a bit for each colour of each entry of the gradient and of w.
    """
    plain_loops()
    P, At, n, one = model.scaled.P, model.At, len(model.column_scale), np.uint64(1)
    for place, j in enumerate(variables):
        seen, colour = taken[j], 0
        for k in range(P.starts[j], P.starts[j + 1]):
            seen |= taken[P.columns[k]]
        for k in range(At.starts[j], At.starts[j + 1]):
            seen |= taken[n + At.columns[k]]
        bit = ~seen & (seen + one)
        while colour < _COLOURS and seen >> np.uint64(colour) & one:
            colour += 1
        colours[place] = colour
        if bit:
            taken[j] |= bit
            for k in range(P.starts[j], P.starts[j + 1]):
                taken[P.columns[k]] |= bit
            for k in range(At.starts[j], At.starts[j + 1]):
                taken[n + At.columns[k]] |= bit


class _Rounds(NamedTuple):
    order: Indices
    sizes: NDArray[np.int64]  # (rounds, threads) of the groups


def _one_group(variables: Indices, threads: int) -> _Rounds:
    return _Rounds(variables, len(variables) * np.eye(1, threads, dtype=np.int64))


def _in_runs(model: Model, variables: Indices, threads: int, clashes: float) -> _Rounds:
    n, m, count = len(model.column_scale), len(model.row_scale), len(variables)
    size = min(int(_CLASH / clashes / (threads - 1)), _LARGEST_GROUP)
    order, ends = np.empty_like(variables), np.zeros((count // size + 2) * threads + 1, np.int64)
    room = np.zeros(2 * n + m, np.uint32)
    groups = _fill_groups(model, variables, threads, size, room, order, ends)
    sizes = np.diff(ends[: groups + 1]).reshape(-1, threads)
    pays = sizes.max(axis=1).sum() < 0.8 * count
    return _Rounds(order, sizes) if pays else _one_group(variables, threads)


def _by_colour(model: Model, variables: Indices, threads: int) -> Iterator[_Rounds]:
    """`_COLOURS` rounds at a time, for as long as they are large enough."""
    while len(variables):
        taken = np.zeros(len(model.column_scale) + len(model.row_scale), np.uint64)
        _colour(model, variables, taken, colours := np.empty(len(variables), np.uint8))
        counts = np.bincount(colours, minlength=_COLOURS)[:_COLOURS].astype(np.int64)
        counts = counts[counts > 0]
        if counts.mean() < _SMALLEST_COLOUR * threads:
            yield _one_group(variables, threads)
            return
        order, variables = np.split(variables[colours.argsort(kind="stable")], [counts.sum()])
        yield _Rounds(order, np.diff(counts[:, None] * np.arange(threads + 1) // threads))


def schedule(model: Model, threads: int) -> tuple[Indices, NDArray[np.int64], int]:
    """The order, where its groups start, and the threads that it serves: 1 if more do not pay."""
    P, At, n, m = model.scaled.P, model.At, len(model.column_scale), len(model.row_scale)
    if threads > 1:
        threads = min(threads, (9 * n + len(P.values) + 3 * len(At.values)) // _LEAST_SHARE)
    if threads <= 1:
        return np.arange(n, dtype=np.uint32), np.array([0, n], np.int64), 1
    # The chance that two variables like this one share an entry.
    clashes = (1.0 + np.diff(P.starts)) ** 2 / n + np.diff(At.starts) ** 2.0 / max(m, 1)
    is_long = clashes > _CLASH / _SMALLEST_GROUP / (threads - 1)
    long, short = (np.flatnonzero(kind).astype(np.uint32) for kind in (is_long, ~is_long))
    parts = list(_by_colour(model, long, threads))
    if len(short):
        parts.append(_in_runs(model, short, threads, clashes.mean(where=~is_long)))
    sizes = np.concatenate([np.zeros(1, np.int64), *(part.sizes.ravel() for part in parts)])
    return np.concatenate([part.order for part in parts]), sizes.cumsum(), threads
