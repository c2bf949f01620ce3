"""An order of the variables in which threads can sweep side by side and never touch the same entry.

The order is cut into rounds, and a round into one group for each thread. A group is a run of
consecutive variables, less those that share an entry of the gradient or of w with another group of
the round. These wait for the first group of a later round. Classic colouring would stride through
all of memory once for each colour; this keeps the access nearly sequential.
"""

import numpy as np
from numpy.typing import NDArray

from padmm._kernels.arrays import Csr, Indices, Model
from padmm._kernels.compiler.jit import inner, kernel

_CLASH = 0.15  # the share of variables that may have to wait, if entries fall at random
_SMALLEST_GROUP = 100  # fewer variables do not pay for a meeting of the threads
_LARGEST_GROUP = 4096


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
    model: Model, threads: int, size: int, room: Indices, order: Indices, ends: NDArray[np.int64]
) -> int:
    """Group g, counted from 1, ends at ends[g]. Returns the number of groups."""
    P, At, n = model.scaled.P, model.At, len(order)
    waiting, owner, row_owner = room[:n], room[n : 2 * n], room[2 * n :]
    fresh = head = tail = placed = group = 0
    while placed < n:
        first = group + 1
        for group in range(first, first + threads):
            for _ in range(size):
                if group == first and head < tail:
                    j, head = np.int64(waiting[head]), head + 1
                elif fresh < n:
                    j, fresh = np.int64(fresh), fresh + 1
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


def schedule(model: Model, threads: int) -> tuple[Indices, NDArray[np.int64], int]:
    """The order, where its groups start, and the threads that it serves: 1 if more do not pay."""
    n, m = len(model.column_scale), len(model.row_scale)
    if threads > 1:
        clashes = (1 + len(model.scaled.P.values) / n) ** 2 / n
        clashes += (len(model.At.values) / n) ** 2 / max(m, 1)
        threads = min(threads, 1 + int(_CLASH / clashes / _SMALLEST_GROUP))
    if threads > 1:
        size = min(int(_CLASH / clashes / (threads - 1)), _LARGEST_GROUP)
        order, ends = np.empty(n, np.uint32), np.zeros((n // size + 2) * threads + 1, np.int64)
        count = _fill_groups(model, threads, size, np.zeros(2 * n + m, np.uint32), order, ends)
        groups = ends[: count + 1]
        if np.diff(groups).reshape(-1, threads).max(axis=1).sum() < 0.8 * n:
            return order, groups, threads
    return np.arange(n, dtype=np.uint32), np.array([0, n], np.int64), 1
