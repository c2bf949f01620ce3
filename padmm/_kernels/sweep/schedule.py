"""An order of the variables in which threads can sweep side by side and never touch the same entry.

The order is cut into rounds, and a round into one group for each thread. A group is a run of
consecutive variables, less those that share an entry of the gradient or of w with another group of
the round. These wait for the first group of a later round, which keeps the access nearly
sequential. Long columns would nearly all have to wait. They are coloured instead, a window at a
time, so that none in a round share an entry.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from padmm._kernels.arrays import Csr, Indices, Model, Offsets
from padmm._kernels.compiler.jit import inner, kernel
from padmm._kernels.compiler.lanes import plain_loops, signed

_CLASH = 0.15  # the share of variables that may have to wait, if entries fall at random
_SMALLEST_GROUP = 100  # fewer variables do not pay for a meeting of the threads
_LARGEST_GROUP = 4096
_SMALLEST_COLOUR = 6  # long columns for each thread, likewise
_NEIGHBOURS = 4  # of a long column in its window, for two threads; more make larger rounds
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
    P: Csr,
    At: Csr,
    variables: Indices,
    threads: int,
    size: int,
    room: Indices,
    order: Indices,
    ends: NDArray[np.int64],
) -> int:
    """Group g, counted from 1, ends at ends[g]. Returns the number of groups."""
    plain_loops()
    n = len(P.starts) - 1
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


@inner
def _paint(M: Csr, j: int, taken: Offsets, kept: np.uint64, added: np.uint64) -> np.uint64:
    """Change the colours of the entries in row j, which are bits. Returns all that they had."""
    plain_loops()
    seen, k = np.uint64(0), M.starts[j]
    while k < M.starts[j + 1]:
        entry, k = M.columns[k], k + np.uint64(1)
        seen, taken[entry] = seen | taken[entry], taken[entry] & kept | added
    return seen


@kernel
def _colour(
    P: Csr, At: Csr, variables: Indices, window: int, taken: Offsets, colours: Indices
) -> bool:
    """Each variable gets the first colour that its entries have from no other in its window.

    Each window has colours of its own. Returns False if they run out. `taken` starts at zero, and
    stands for the gradient and then w.
    """
    plain_loops()
    none, one, in_w = np.uint64(0), np.uint64(1), taken[len(P.starts) - 1 :]
    for place in range(len(variables)):
        j, colour = variables[place], none
        seen = taken[j] | _paint(P, j, taken, ~none, none) | _paint(At, j, in_w, ~none, none)
        if seen == ~none:
            return False
        while seen >> colour & one:
            colour += one
        colours[place] = place // window * _COLOURS + signed(colour)
        # After a window's last variable, all of its colours are wiped.
        kept = none if (place + 1) % window == 0 else ~none
        added = kept & one << colour
        for other in range(place if kept else place + 1 - window, place + 1):
            j = variables[other]
            taken[j] = taken[j] & kept | added
            _paint(P, j, taken, kept, added)
            _paint(At, j, in_w, kept, added)
    return True


class _Rounds(NamedTuple):
    order: Indices
    sizes: NDArray[np.int64]  # (rounds, threads) of the groups


def _in_runs(model: Model, variables: Indices, threads: int, clashes: float) -> _Rounds:
    """If the threads would mostly wait, the first gets all the variables."""
    n, m, count = len(model.column_scale), len(model.row_scale), len(variables)
    size = int(min(max(_CLASH / clashes / (threads - 1), _SMALLEST_GROUP), _LARGEST_GROUP))
    order, ends = np.empty_like(variables), np.zeros((count // size + 2) * threads + 1, np.int64)
    room = np.zeros(2 * n + m, np.uint32)
    groups = _fill_groups(model.scaled.P, model.At, variables, threads, size, room, order, ends)
    sizes = np.diff(ends[: groups + 1]).reshape(-1, threads)
    if sizes.max(axis=1).sum() < 0.8 * count:
        return _Rounds(order, sizes)
    return _Rounds(variables, count * np.eye(1, threads, dtype=np.int64))


def _by_colour(model: Model, variables: Indices, threads: int, clashes: float) -> _Rounds | None:
    """None if the rounds would be too small."""
    taken = np.zeros(len(model.column_scale) + len(model.row_scale), np.uint64)
    window, colours = (
        1 + int(_NEIGHBOURS * (threads - 1) ** 0.5 / clashes),
        np.empty_like(variables),
    )
    if not _colour(model.scaled.P, model.At, variables, window, taken, colours):
        return None
    counts = np.unique(colours, return_counts=True)[1].astype(np.int64)
    if counts.mean() < _SMALLEST_COLOUR * threads:
        return None
    sizes = np.diff(counts[:, None] * np.arange(threads + 1) // threads)
    return _Rounds(variables[colours.argsort(kind="stable")], sizes)


def schedule(model: Model, threads: int) -> tuple[Indices, NDArray[np.int64], int]:
    """The order, where its groups start, and the threads that it serves: 1 if more do not pay."""
    P, At, n, m = model.scaled.P, model.At, len(model.column_scale), len(model.row_scale)
    if threads > 1:
        threads = min(threads, (9 * n + len(P.values) + 3 * len(At.values)) // _LEAST_SHARE)
    if threads <= 1:
        return np.arange(n, dtype=np.uint32), np.array([0, n], np.int64), 1
    # The chance that two variables like this one share an entry.
    clashes = (1.0 + np.diff(P.starts)) ** 2 / n + np.diff(At.starts) ** 2.0 / max(m, 1)
    is_long, parts = clashes > _CLASH / _SMALLEST_GROUP / (threads - 1), []
    if len(long := np.flatnonzero(is_long).astype(np.uint32)):
        chance = clashes[long].mean()
        parts.append(
            _by_colour(model, long, threads, chance) or _in_runs(model, long, threads, chance)
        )
    if len(short := np.flatnonzero(~is_long).astype(np.uint32)):
        parts.append(_in_runs(model, short, threads, clashes[short].mean()))
    sizes = np.concatenate([np.zeros(1, np.int64), *(part.sizes.ravel() for part in parts)])
    return np.concatenate([part.order for part in parts]), sizes.cumsum(), threads
