"""From an ordering to the shape of L, in time and memory near the size of the matrix.

L is cut into *nodes*. First come the *thin* columns, one node each, from the sparse bottom of the
elimination tree. The others are grouped into *panels*: runs of columns stored as one dense block.
"""

import numpy as np

from padmm._kernels.arrays import Csr, Indices, State
from padmm._kernels.compiler.jit import inline, kernel
from padmm._kernels.compiler.lanes import LANES, plain_loops, signed
from padmm._kernels.ldl.prices import (
    DENSE_PRODUCT,
    GRAPH_VISIT,
    PANEL,
    PANEL_ENTRY,
    SCALAR_PRODUCT,
    THIN_ENTRY,
    UPDATE,
)

WIDEST = 64  # columns in a panel
FEW_ROWS = 16  # a thin column with no more rows than this updates a panel without vectors
_TALLEST_THIN = 20  # entries in a thin column, unless it is a leaf

# The rows of the (TABLE_ROWS, n + 1) table. n stands for "no column".
ORDER = 0  # the original index of each column of L
RANK = 1  # the inverse of ORDER
PARENT = 2  # in the elimination tree
COUNT = 3  # the entries of each column, with the diagonal
FIRST = 4  # in the end, each node's first column; until then scratch, like the rest
TABLE_ROWS = 7

SHAPE = np.dtype(
    [(name, "i8") for name in ("thin", "nodes", "rows", "values", "front", "nonzeros")]
    + [(name, "f8") for name in ("work", "solve_work", "analysis_work")],
    align=True,
)


@kernel
def find_tree(pattern: Csr, table: Indices) -> None:
    """Fill RANK and PARENT from ORDER, by Liu's algorithm."""
    plain_loops()
    order, rank, parent, ancestor = table[ORDER], table[RANK], table[PARENT], table[FIRST]
    n = len(order) - 1
    for k in range(n):
        rank[order[k]] = k
    for k in range(n):
        parent[k] = ancestor[k] = n
        for entry in range(pattern.starts[order[k]], pattern.starts[order[k] + 1]):
            j = rank[pattern.columns[entry]]
            while j < k:
                above, ancestor[j] = ancestor[j], k
                if above == n:
                    parent[j] = k
                j = above


@inline
def _renumber(table: Indices, label: Indices, scratch: Indices) -> None:
    """Column j becomes column label[j]."""
    plain_loops()
    n = len(label) - 1
    label[n] = n
    for row in range(COUNT + 1):
        values = table[row]
        for j in range(n):
            scratch[j] = label[values[j]] if row == RANK or row == PARENT else values[j]  # noqa: SIM109
        for j in range(n):
            values[j if row == RANK else signed(label[j])] = scratch[j]


@inline
def _postorder(parent: Indices, label: Indices, size: Indices, end: Indices) -> None:
    """Each subtree gets consecutive labels. Siblings keep their order."""
    plain_loops()
    n = len(parent) - 1
    for j in range(n + 1):
        size[j] = 1
    for j in range(n):
        size[parent[j]] += size[j]
    end[n] = n
    for j in range(n - 1, -1, -1):
        label[j] = end[j] = end[parent[j]] - 1
        end[parent[j]] -= size[j]


@kernel
def count_columns(pattern: Csr, table: Indices) -> None:
    """Put the columns in postorder and fill COUNT, after Gilbert, Ng and Peyton (1994).

    Row i of L is the union of the tree's paths from the matrix's entries (i, j) up to i. Put +1 at
    each j, and -1 where consecutive paths meet and above i: a subtree sums to its root's count.
    """
    plain_loops()
    order, rank, parent, count = table[ORDER], table[RANK], table[PARENT], table[COUNT]
    ancestor, latest, n = table[FIRST], table[FIRST + 1], len(order) - 1
    _postorder(parent, ancestor, latest, count)
    _renumber(table, ancestor, latest)
    for j in range(n + 1):
        ancestor[j], latest[j], count[j] = j, n, 0
    for j in range(n):
        for entry in range(pattern.starts[order[j]], pattern.starts[order[j] + 1]):
            i = rank[pattern.columns[entry]]
            if i >= j:
                meet, latest[i] = latest[i], j
                while ancestor[meet] != meet:
                    ancestor[meet] = ancestor[ancestor[meet]]
                    meet = ancestor[meet]
                count[j] += 1
                count[meet] -= 1  # modulo 2^32, until the sum is complete
        ancestor[j] = parent[j]
        count[parent[j]] += count[j] - 1


@inline
def _label_thin_first(table: Indices, label: Indices) -> int:
    """Returns the number of thin columns.

    They go by their level above the leaves, so that neighbours do not wait for each other, and then
    by their count, so that the processor foresees how long each loop runs.
    """
    plain_loops()
    parent, count, key, place = table[PARENT], table[COUNT], table[FIRST + 1], table[FIRST + 2]
    n = len(label) - 1
    for j in range(n + 1):
        key[j] = place[j] = 0
    for j in range(n):
        level = signed(key[j])
        if level == n or (level > 0 and count[j] > _TALLEST_THIN):
            key[j] = key[parent[j]] = n  # a panel's column, and so are its ancestors
        else:
            key[j] = min(level * _TALLEST_THIN + min(signed(count[j]), _TALLEST_THIN), n - 1)
            key[parent[j]] = max(signed(key[parent[j]]), level + 1)
        place[key[j]] += 1
    total = 0
    for j in range(n + 1):
        place[j], total = total, total + place[j]
    thin = place[n]
    for j in range(n):
        label[j] = place[key[j]]
        place[key[j]] += 1
    return thin


@inline
def _panel_stop(parent: Indices, count: Indices, first: int) -> int:
    """Where the panel from `first` ends. It takes in zeros while a new panel would cost more."""
    plain_loops()
    j, zeros = first + 1, 0
    while j < len(parent) - 1 and parent[j - 1] == j and j - first < WIDEST:
        added = (j - first) * (count[j] + 1 - signed(count[j - 1]))
        zeros += added
        if added > 0 and zeros > 16 + count[j - 1] * (2 + (j - first) // 16):
            break
        j += 1
    return j


@kernel
def group_columns(pattern: Csr, table: Indices, shapes: State) -> None:
    """Give the columns their final order, fill FIRST, and size and price the factor."""
    plain_loops()
    shape, first, count = shapes[0], table[FIRST], table[COUNT]
    n = len(first) - 1
    shape.thin = _label_thin_first(table, first)
    _renumber(table, first, table[FIRST + 1])
    j = 0
    while j < n:
        stop = j + 1 if j < shape.thin else _panel_stop(table[PARENT], count, signed(j))
        width, below = stop - j, count[stop - 1] - 1
        height, products = width + below, 0.5 * below * (below + 1.0)
        if j < shape.thin:
            shape.work += THIN_ENTRY * (height + 2)
            if below > FEW_ROWS and table[PARENT, j] >= shape.thin:
                shape.work += UPDATE + 10.0 * below + 6.0 * DENSE_PRODUCT * products
            else:
                shape.work += SCALAR_PRODUCT * products
            shape.solve_work += 5.0 + 1.8 * below
        else:
            shape.front = max(shape.front, height * ((width + LANES - 1) // LANES * LANES))
            products += 0.5 * below * width + width * width / 6.0
            shape.work += PANEL + UPDATE * (1 + below // 16) + PANEL_ENTRY * height * width
            shape.work += DENSE_PRODUCT * products * (width + 6)
            shape.solve_work += 30.0 + height * (3.0 + 0.8 * width)
        first[shape.nodes] = j
        shape.nodes += 1
        shape.rows += height
        shape.values += height * width
        while j < stop:
            shape.nonzeros += count[j]
            j += 1
    first[shape.nodes] = n
    shape.work += len(pattern.columns)
    shape.analysis_work = GRAPH_VISIT * (3.0 * len(pattern.columns) + 15.0 * n + 2.0 * shape.rows)
