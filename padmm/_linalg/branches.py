"""An elimination tree cut into one branch for each thread, and the top that joins them.

A branch is a set of whole subtrees. Its columns take no update from outside, and in a solve it
writes outside itself only to the top.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from padmm._kernels.arrays import Flags, Indices, Vector
from padmm._kernels.ldl.branches import inherit, sum_subtrees
from padmm._kernels.ldl.prices import DENSE_PRODUCT, PANEL, PANEL_ENTRY, THIN_ENTRY
from padmm._kernels.ldl.symbolic import COUNT, FIRST, ORDER, PARENT, RANK

_SOLVES = 4  # for each factorization, as in an iteration of the barrier step
_TOP_EFFICIENCY = 0.75  # of the threads in the top's factorization; its solves are serial
_WORTHWHILE = 0.85  # of the serial time
_LOTS = 64  # for each branch: small subtrees are dealt out in lots
_CUTS = 0.6 ** np.arange(12)  # the heaviest subtree outside the top, over a thread's even share


class Branches(NamedTuple):
    """The thin columns of each branch come first, then the panels of each, and then the top."""

    table: Indices  # see _kernels/ldl/symbolic.py
    thin: NDArray[np.int64]  # (count + 1,) where each branch's thin columns begin
    panels: NDArray[np.int64]  # (count + 1,) the same for its panels, as nodes; the top is last


def find_branches(table: Indices, thin: int, nodes: int, count: int) -> Branches | None:
    """None if the tree is too much like a path for threads to pay."""
    first = table[FIRST, : nodes + 1].astype(np.int64)
    width, last = np.diff(first), first[1:] - 1
    node_of = np.arange(nodes + 1, dtype=np.uint32).repeat(np.append(width, 1))
    parent, below = node_of[table[PARENT, last]], table[COUNT, last] - 1.0
    is_panel, entries = np.arange(nodes) >= thin, (width + below) * width
    factoring = np.where(is_panel, PANEL + PANEL_ENTRY * entries, THIN_ENTRY * entries)
    factoring += 0.5 * DENSE_PRODUCT * below * (below + width) * (width + 6)
    solving = _SOLVES * (3.0 * (width + below) + 0.8 * entries)
    sum_subtrees(parent, weight := np.append(factoring + solving, 0.0))
    in_top = solving + factoring / (_TOP_EFFICIENCY * count)

    least, best = _WORTHWHILE * weight[-1], None
    for cut in _CUTS:
        top = np.append(is_panel & (weight[:-1] > cut * weight[-1] / count), True)
        roots = np.flatnonzero(top[parent] & ~top[:-1])
        owners, heaviest = _deal(weight[roots], count)
        if (time := heaviest + in_top[top[:-1]].sum()) < least:
            least, best = time, (top, roots, owners)
    if best is None:
        return None
    place = _places(parent, is_panel, *best, count)
    begins = np.bincount(place + 1, minlength=2 * count + 1).cumsum().astype(np.int64)
    table = _renumbered(table, place.argsort(kind="stable"), first)
    return Branches(table, begins[: count + 1], begins[count : 2 * count + 1])


def _deal(weights: Vector, count: int) -> tuple[NDArray[np.intp], float]:
    """The branch of each subtree, and the heaviest branch's weight. The heaviest lots go first."""
    lot = ((weights.cumsum() - weights) * (_LOTS * count / weights.sum())).astype(np.intp)
    lots, loads = np.bincount(lot, weights), np.zeros(count)
    owners = np.zeros(len(lots), np.intp)
    for k in (-lots).argsort(kind="stable")[: np.count_nonzero(lots)]:
        owners[k] = loads.argmin()
        loads[owners[k]] += lots[k]
    return owners[lot], loads.max()


def _places(
    parent: Indices,
    is_panel: Flags,
    top: Flags,
    roots: NDArray[np.intp],
    owners: NDArray[np.intp],
    count: int,
) -> NDArray[np.int16]:
    """For each node its branch, plus `count` if it is a panel. The top counts as one more."""
    branch = np.where(top, count, count + 1).astype(np.uint32)
    branch[roots] = owners
    inherit(parent, branch, count + 1)
    return (branch[:-1] + count * is_panel).astype(np.int16)


def _renumbered(table: Indices, order: NDArray[np.intp], first: NDArray[np.int64]) -> Indices:
    """With the nodes in this order."""
    n, width = table.shape[1] - 1, np.diff(first)[order]
    new, new_first = np.empty_like(table[: FIRST + 1]), np.append(0, width.cumsum())
    old = np.arange(n) + (first[order] - new_first[:-1]).repeat(width)
    label = np.full(n + 1, n, np.uint32)
    label[old] = np.arange(n)
    new[ORDER, :n], new[COUNT, :n] = table[ORDER, old], table[COUNT, old]
    new[RANK, :n], new[PARENT, :n] = label[table[RANK, :n]], label[table[PARENT, old]]
    new[FIRST, : len(first)] = new_first
    return new
