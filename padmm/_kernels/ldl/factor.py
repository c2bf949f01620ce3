"""The storage of an LDL' factor, and the index arrays that every factorization reuses."""

from typing import NamedTuple

import numpy as np

from padmm._kernels.arrays import Csr, Indices, State, Vector
from padmm._kernels.compiler.jit import inline, kernel
from padmm._kernels.compiler.lanes import LANES, plain_loops, signed
from padmm._kernels.ldl.symbolic import COUNT, FIRST, ORDER, PARENT, RANK, WIDEST
from padmm._kernels.rendezvous import Rendezvous

PACK = WIDEST * WIDEST  # the front's first entries are scratch for one operand of a product
OVERRUN = 6 * WIDEST  # products read a few rows past the end of a block, and discard the result

_COUNTERS = (
    "thin",  # columns in the whole factor
    # The nodes of this record. Those of a factor that threads share are the top's, and each
    # branch has a further record.
    "thin_from",
    "thin_to",
    "panels_from",
    "panels_to",
    "negative",
    "repaired",
    "node",
    "update",
    "opened",
    "stop",  # the node before which the factorization stops
    "ready",  # and it pauses at an update from this node or a later one
)
# With the gap, no cache line holds counters of two threads.
_FIELDS = [*((name, "i8") for name in _COUNTERS), ("floor", "f8"), ("gap", "S64")]
PROGRESS = np.dtype((np.record, np.dtype(_FIELDS, align=True)))
# Where a node's share of each array begins. One more node marks the ends.
NODE = np.dtype(
    [("values", "i8"), ("first", "u4"), ("updates", "u4"), ("entries", "u4")], align=True
)
# An earlier node with rows in this node's columns, and the first of them as a place in `rows`.
UPDATE_FROM = np.dtype([("source", "u4"), ("place", "u4")], align=True)
# An entry of the matrix: its index in the pattern, and its place in `values` (thin) or `front`.
ENTRY = np.dtype([("origin", "u4"), ("place", "u4")], align=True)


class Factor(NamedTuple):
    """M[order][:, order] = L diag(pivots) L', with a unit diagonal in L.

    A node's rows begin with its own columns, and its values are stored row by row.
    """

    state: State  # PROGRESS
    order: Indices  # (n,)
    nodes: State  # NODE
    starts: Indices  # (nodes + 1,) of each node's rows
    rows: Indices
    targets: Indices  # the rows, as places in `column` that a forward solve writes to
    updates: State  # UPDATE_FROM
    entries: State  # ENTRY
    staged: Vector  # the matrix's values for the panels, until their turn comes
    values: Vector
    pivots: Vector  # (n,) the expected sign, until the pivot is known
    column: Vector  # (n,) a thin column under way, or a right-hand side
    front: Vector  # the panel under way, its rows padded to whole vectors
    slots: Indices  # (n,) the place in `front` of each of that panel's rows
    place: Rendezvous  # of the threads that share a solve


@inline
def padded(width: int) -> int:
    return (width + LANES - 1) & -LANES


@inline
def _place_nodes(table: Indices, factor: Factor, node_of: Indices, ends: Indices) -> None:
    """Fill in each node's offsets and its own rows."""
    plain_loops()
    first, count = table[FIRST], table[COUNT]
    start = offset = 0
    for s in range(len(factor.nodes)):
        factor.starts[s], factor.nodes[s].values, factor.nodes[s].first = start, offset, first[s]
        if s + 1 == len(factor.nodes):
            break
        for j in range(first[s], first[s + 1]):
            factor.rows[start], node_of[j], factor.order[j] = j, s, table[ORDER, j]
            start += 1
        ends[s] = start
        start += count[first[s + 1] - 1] - 1
        offset += (start - factor.starts[s]) * signed(first[s + 1] - first[s])


@inline
def _list_updates(factor: Factor, node_of: Indices, ends: Indices) -> None:
    """Each target's go by their source, so that it reads L forwards."""
    plain_loops()
    for s in range(len(factor.nodes) - 1):
        ends[s] = factor.nodes[s].updates
    for s in range(len(factor.nodes) - 1):
        last = signed(s)
        for place in range(factor.starts[s], factor.starts[s + 1]):
            target = signed(node_of[factor.rows[place]])
            if target != last:
                update = factor.updates[ends[target]]
                update.source, update.place, last = s, place, target
                ends[target] += 1


@kernel
def lay_out(pattern: Csr, table: Indices, factor: Factor, scratch: Indices) -> None:
    """Fill the index arrays. `scratch` is (2, n).

    Row i belongs to the nodes on the tree's paths from the matrix's entries (i, j) up to i. Taking
    the rows in turn leaves each node's rows sorted.
    """
    plain_loops()
    rank, parent, first = table[RANK], table[PARENT], table[FIRST]
    nodes, rows, slots, node_of, ends = (
        factor.nodes,
        factor.rows,
        factor.slots,
        scratch[0],
        scratch[1],
    )
    _place_nodes(table, factor, node_of, ends)
    updates = 0
    for target in range(len(nodes) - 1):
        nodes[target].updates = updates
        for i in range(first[target], first[target + 1]):
            for entry in range(
                pattern.starts[factor.order[i]], pattern.starts[factor.order[i] + 1]
            ):
                s = node_of[rank[pattern.columns[entry]]]
                while s < target and rows[ends[s] - 1] != i:
                    updates += rows[ends[s] - 1] < first[target]
                    rows[ends[s]] = i
                    ends[s] += 1
                    s = node_of[parent[first[s + 1] - 1]]
    _list_updates(factor, node_of, ends)
    entries = 0
    for s in range(len(nodes) - 1):
        nodes[s].entries = entries
        place, stride = signed(factor.starts[s]), 1
        if s >= factor.state[0].thin:
            place, stride = PACK, padded(signed(first[s + 1] - first[s]))
        for k in range(factor.starts[s], factor.starts[s + 1]):
            slots[rows[k]], place = place, place + stride
        for j in range(first[s], first[s + 1]):
            for entry in range(
                pattern.starts[factor.order[j]], pattern.starts[factor.order[j] + 1]
            ):
                row = rank[pattern.columns[entry]]
                if row >= j:
                    factor.entries[entries].origin = entry
                    factor.entries[entries].place = slots[row] + j - first[s]
                    entries += 1
    nodes[-1].updates, nodes[-1].entries = updates, entries
