"""A small graph that is no harder to factor than a large one, for pricing that one cheaply."""

from padmm._kernels.arrays import Csr, Indices
from padmm._kernels.compiler.jit import inline, kernel
from padmm._kernels.compiler.lanes import natural, plain_loops, signed

_GOLDEN = 0x9E3779B1  # 2^32 over the golden ratio: its multiples spread evenly
_DEGREE = 24  # on average; enough to fill the graph in, if its edges are scattered


@inline
def _drop_edges(graph: Csr, share: float) -> None:
    """Keep about `share` of them."""
    plain_loops()
    start = end = 0
    for i in range(len(graph.starts) - 1):
        stop = signed(graph.starts[i + 1])
        for k in range(start, stop):
            j = graph.columns[end] = graph.columns[k]
            end += natural((i + 1) * (j + 1) * _GOLDEN) < share * 2.0**32  # alike from either end
        start, graph.starts[i + 1] = stop, end


@kernel
def contract(pattern: Csr, dense: int, table: Indices, out: Csr) -> None:
    """Grow connected clusters of a like size, and make each a vertex of `out`.

    Rows with more than `dense` entries are dropped. `table` is scratch, (6, n) or larger, and `out`
    has room for as many entries as `pattern`.
    """
    plain_loops()
    starts, columns = pattern.starts, pattern.columns
    cluster, queue, sibling, latest = table[0], table[1], table[2], table[3]
    room, seen = table[4], table[5]
    n, clusters = len(starts) - 1, len(out.starts) - 1
    unreached, dropped = clusters, clusters + 1
    for i in range(n):
        cluster[i] = dropped if starts[i + 1] - starts[i] > dense else unreached
    head = tail = 0
    for c in range(clusters):
        latest[c], seen[c], room[c] = n, unreached, n // clusters
        seed = signed(natural(c * _GOLDEN)) * n >> 32
        if cluster[seed] == unreached:
            cluster[seed], queue[tail], tail = c, seed, tail + 1
    while head < tail:
        member, head = queue[head], head + 1
        own = cluster[member]
        sibling[member], latest[own] = latest[own], member
        for k in range(starts[member], starts[member + 1] if room[own] else starts[member]):
            if room[own] and cluster[columns[k]] == unreached:
                cluster[columns[k]], queue[tail], tail = own, columns[k], tail + 1
                room[own] -= 1
    end = 0
    for c in range(clusters):
        out.starts[c], member = end, latest[c]
        while member != n:
            for k in range(starts[member], starts[member + 1]):
                other = cluster[columns[k]]
                if other < clusters and seen[other] != c:
                    seen[other], out.columns[natural(end)], end = c, other, end + 1
            member = sibling[member]
    out.starts[clusters] = end
    _drop_edges(out, _DEGREE * clusters / (end + 1.0))
