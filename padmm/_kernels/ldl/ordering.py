"""Approximate minimum degree ordering, after Amestoy, Davis and Duff (1996).

The graph under elimination is kept as a quotient graph. An eliminated vertex becomes an *element*,
whose list holds the clique it left behind. A *variable's* list holds its elements, then the
variables that it touches directly. Variables with equal lists merge into one of greater weight.
"""

from typing import NamedTuple

import numpy as np

from padmm._kernels.arrays import Csr, Indices, State
from padmm._kernels.compiler.jit import inline, kernel
from padmm._kernels.compiler.lanes import natural, plain_loops, signed
from padmm._kernels.ldl.prices import GRAPH_VISIT, least_price

_NONE = 2**32 - 1
_LIST_HEAD = 2**31  # flags the first entry of a list while the pool is compacted

_VERTEX = np.dtype(
    [
        ("mark", "i8"),  # 0 for an absorbed element
        ("weight", "i4"),  # 0 once merged or postponed; negated while in the pivot's clique
        ("start", "u4"),  # of its list in the pool
        ("length", "u4"),
        ("elements", "u4"),  # how many of the list's entries are elements
        ("degree", "u4"),  # for an element, the weight of its clique
        ("next", "u4"),  # in a degree list or hash bucket; for an element, its place in the order
        ("previous", "u4"),  # in a degree list; or the hash
        ("owner", "u4"),  # the vertex that it merged into
    ],
    align=True,
)
_STATE = np.dtype(
    [(name, "i8") for name in ("free", "placed", "sparse", "least", "tag")]
    + [(name, "f8") for name in ("price", "least_price", "work")],
    align=True,
)


class Graph(NamedTuple):
    state: State
    vertices: State  # (n,)
    pool: Indices  # the lists
    heads: Indices  # (2n + 1,) the first variable of each degree, then of each hash bucket


def pool_size(n: int, nonzeros: int) -> int:
    """The lists never outgrow the matrix; the rest is room for new cliques."""
    return nonzeros + nonzeros // 4 + 2 * n


def new_graph(n: int, nonzeros: int) -> Graph:
    pool, heads = np.empty(pool_size(n, nonzeros), np.uint32), np.empty(2 * n + 1, np.uint32)
    return Graph(np.zeros(1, _STATE), np.empty(n, _VERTEX), pool, heads)


@inline
def _link(vertices: State, heads: Indices, i: int, degree: int) -> None:
    vertex, head = vertices[i], heads[degree]
    vertex.degree, vertex.next, vertex.previous = degree, head, _NONE
    if head != _NONE:
        vertices[head].previous = i
    heads[degree] = i


@inline
def _unlink(vertices: State, heads: Indices, i: int) -> None:
    vertex = vertices[i]
    if vertex.next != _NONE:
        vertices[vertex.next].previous = vertex.previous
    if vertex.previous != _NONE:
        vertices[vertex.previous].next = vertex.next
    else:
        heads[vertex.degree] = vertex.next


@inline
def _fill_graph(pattern: Csr, dense: int, graph: Graph) -> None:
    """Rows with more than `dense` entries stay out of the graph, and are ordered last."""
    plain_loops()
    state, vertices, pool, heads = graph.state[0], graph.vertices, graph.pool, graph.heads
    for k in range(len(heads)):
        heads[k] = _NONE
    free = 0
    for i in range(len(vertices)):
        vertex = vertices[i]
        vertex.weight = signed(pattern.starts[i + 1] - pattern.starts[i]) <= dense
        vertex.mark, vertex.elements, vertex.owner = 1, 0, i
        state.sparse += vertex.weight
    last = state.sparse
    for i in range(len(vertices)):
        vertex = vertices[i]
        vertex.start, vertex.length = free, 0
        if vertex.weight == 0:
            vertex.next, last = last, last + 1
            continue
        for entry in range(pattern.starts[i], pattern.starts[i + 1]):
            j = pattern.columns[entry]
            pool[natural(free)] = j
            free += (j != i) & (vertices[j].weight != 0)
        vertex.length = free - vertex.start
        _link(vertices, heads, natural(i), vertex.length)
    state.free, state.tag = free, 2


@inline
def _compact(vertices: State, pool: Indices, used: int) -> int:
    """Close the gaps between the live lists. Returns the first free place."""
    plain_loops()
    for i in range(len(vertices)):
        vertex = vertices[i]
        if vertex.length > 0:
            start = vertex.start
            vertex.start, pool[start] = pool[start], _LIST_HEAD + i
    free = k = 0
    while k < used:
        if pool[k] < _LIST_HEAD:
            k += 1
            continue
        vertex = vertices[pool[k] - _LIST_HEAD]
        pool[k], vertex.start = vertex.start, free
        for _ in range(vertex.length):
            pool[free] = pool[k]
            free, k = free + 1, k + 1
    return free


@inline
def _form_clique(vertices: State, pool: Indices, heads: Indices, p: int, free: int) -> int:
    """Turn p into an element that absorbs those it touches. Returns the first free place."""
    plain_loops()
    pivot = vertices[p]
    pivot.weight = -pivot.weight
    elements, own = pivot.elements, pivot.start
    start = out = free if elements > 0 else own
    for k in range(elements + 1):
        if k < elements:
            element = vertices[pool[own + k]]
            first, length = signed(element.start), signed(element.length)
            element.mark, element.length = 0, 0
        else:
            first, length = own + k, pivot.length - k
        for place in range(first, first + length):
            i = pool[natural(place)]
            if vertices[i].weight > 0:
                vertices[i].weight = -vertices[i].weight
                _unlink(vertices, heads, i)
                pool[natural(out)] = i
                out += 1
    pivot.start, pivot.length = start, out - start
    return max(out, free)


@inline
def _measure_elements(vertices: State, pool: Indices, clique: Indices, tag: int) -> None:
    """Mark each element that meets the clique with tag + its weight outside the clique."""
    plain_loops()
    for i in clique:
        vertex = vertices[i]
        weight, start = vertex.weight, signed(vertex.start)
        for k in range(start, start + vertex.elements):
            element = vertices[pool[k]]
            if element.mark != 0:
                element.mark = weight + (
                    element.mark if element.mark >= tag else tag + element.degree
                )


@inline
def _prune(vertices: State, pool: Indices, i: int, p: int, tag: int) -> tuple[int, int]:
    """Drop from i's list what p now covers, and add p. Returns the outside degree and a hash."""
    plain_loops()
    vertex = vertices[i]
    start = out = signed(vertex.start)
    middle, stop = start + vertex.elements, start + vertex.length
    degree = checksum = 0
    for k in range(start, middle):
        e = pool[k]
        outside = vertices[e].mark - tag
        if outside > 0:
            pool[natural(out)] = e
            degree, checksum, out = degree + outside, checksum + e, out + 1
        else:
            vertices[e].mark, vertices[e].length = 0, 0
    variables = out
    for k in range(middle, stop):
        j = pool[k]
        weight = vertices[j].weight
        if weight > 0:
            pool[natural(out)] = j
            degree, checksum, out = degree + weight, checksum + j, out + 1
    # There is room for p: the list has lost either p as a variable or an element that p absorbed.
    pool[natural(out)] = pool[natural(variables)]
    pool[natural(variables)] = pool[start]
    pool[start] = p
    vertex.elements, vertex.length = variables - start + 1, out - start + 1
    return degree, checksum


@inline
def _merge_twins(vertices: State, pool: Indices, i: int, tag: int) -> int:
    """Merge the variables with equal lists in the hash chain from i. Returns an unused tag."""
    plain_loops()
    while i != _NONE and vertices[i].next != _NONE:
        vertex = before = vertices[i]
        for k in range(vertex.start + 1, signed(vertex.start) + vertex.length):
            vertices[pool[k]].mark = tag
        while before.next != _NONE:
            other = vertices[before.next]
            k, stop = other.start + 1, signed(other.start) + other.length
            if other.length == vertex.length:
                while k < stop and vertices[pool[k]].mark == tag:
                    k += 1
            if k == stop:
                vertex.weight += other.weight
                other.weight, other.length, other.owner, before.next = 0, 0, i, other.next
            else:
                before = other
        i, tag = vertex.next, tag + 1
    return tag


@inline
def _eliminate(graph: Graph, p: int, bucket_mask: int) -> int:
    """One step of the elimination. Returns the number of list entries visited."""
    plain_loops()
    state, vertices, pool, heads = graph.state[0], graph.vertices, graph.pool, graph.heads
    pivot, n, tag = vertices[p], len(vertices), state.tag
    state.free = _form_clique(vertices, pool, heads, p, state.free)
    clique = pool[pivot.start :][: pivot.length]
    _measure_elements(vertices, pool, clique, tag)
    size, visits = 0, 8
    for i in clique:
        vertex = vertices[i]
        visits += 8 + vertex.length + vertex.elements
        degree, checksum = _prune(vertices, pool, i, p, tag)
        if degree == 0:  # it touches nothing but the clique, and goes with the pivot
            pivot.weight += vertex.weight
            vertex.weight, vertex.length, vertex.owner = 0, 0, p
        else:
            size -= vertex.weight
            vertex.degree = min(vertex.degree, degree)
            vertex.previous = n + 1 + (checksum & bucket_mask)
            vertex.next, heads[vertex.previous] = heads[vertex.previous], i
    tag += n + 1
    for i in clique:
        if vertices[i].weight < 0:
            bucket = vertices[i].previous
            tag = _merge_twins(vertices, pool, heads[bucket], tag)
            heads[bucket] = _NONE
    pivot.next, pivot.degree, pivot.length = state.placed, size, 0
    state.placed, state.tag = state.placed - pivot.weight, tag
    for i in clique:
        vertex = vertices[i]
        if vertex.weight < 0:
            degree = min(vertex.degree + size, state.sparse - state.placed) + vertex.weight
            vertex.weight = -vertex.weight
            _link(vertices, heads, i, natural(degree))
            state.least = min(state.least, degree)
            clique[pivot.length] = i
            pivot.length += 1
    return visits


@inline
def _write_order(vertices: State, order: Indices) -> None:
    plain_loops()
    for i in range(len(vertices)):
        vertex = vertices[i]
        while vertices[vertex.owner].owner != vertex.owner:
            above = vertices[vertex.owner]
            vertex.owner = above.owner = vertices[above.owner].owner
        root = vertices[vertex.owner]
        order[root.next] = i
        root.next += 1


@kernel
def continue_ordering(
    pattern: Csr, dense: int, graph: Graph, order: Indices, work: float, most_price: float
) -> bool:
    """Eliminate for about `work`. True once `order` is filled in.

    It stops early when `state.least_price`, a floor under the factorization's work, passes
    `most_price`.
    """
    plain_loops()
    state, vertices, heads = graph.state[0], graph.vertices, graph.heads
    stop = state.work + work
    if state.tag == 0:
        _fill_graph(pattern, dense, graph)
        state.work += GRAPH_VISIT * len(pattern.columns)
    buckets = 1
    while 2 * buckets <= len(vertices):
        buckets *= 2
    while state.placed < state.sparse:
        while heads[state.least] == _NONE:
            state.least += 1
        p, least, left = heads[state.least], state.least, state.sparse - state.placed
        if state.free + least > len(graph.pool):
            state.free = _compact(vertices, graph.pool, state.free)
        _unlink(vertices, heads, p)
        state.work += GRAPH_VISIT * _eliminate(graph, p, buckets - 1)
        # Still to come are the new clique, and at least half an edge for each degree left.
        width, size = -1.0 * vertices[p].weight, 1.0 * vertices[p].degree
        state.price += least_price(width, size + 0.5 * (width - 1.0))
        ahead = max(least_price(size, 0.5 * size), least_price(left - width, 0.5 * least))
        state.least_price = state.price + ahead
        if state.least_price > most_price or state.work >= stop:
            return False
    _write_order(vertices, order)
    return True
