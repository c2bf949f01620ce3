"""Left-looking sparse LDL' with static 1x1 pivots: scalar thin columns, then dense panels."""

from typing import Any

import numpy as np

from padmm._kernels.arrays import Indices, State, Vector
from padmm._kernels.compiler.jit import inline, inner, kernel
from padmm._kernels.compiler.lanes import (
    LANES,
    add_to,
    load,
    multiply_add,
    natural,
    plain_loops,
    signed,
    splat,
    spread,
    store,
    substitute,
    times,
)
from padmm._kernels.compiler.prefetch import prefetch
from padmm._kernels.compiler.processor import HAS_WIDE_REGISTERS
from padmm._kernels.ldl.factor import PACK, Factor, padded
from padmm._kernels.ldl.prices import (
    DENSE_PRODUCT,
    PANEL,
    PANEL_ENTRY,
    SCALAR_PRODUCT,
    THIN_ENTRY,
    UPDATE,
)
from padmm._kernels.ldl.substitution import (
    BACKWARDS,
    FORWARDS,
    substitute_branches,
    substitute_nodes,
)
from padmm._kernels.ldl.symbolic import FEW_ROWS

_ZERO_PIVOT = 1e-8  # the size given to an exact zero when there is no floor
_AHEAD, _RUN = 6, 1000  # updates: by which to fetch ahead, and between looks at the work
_CLOSE = 5  # a column with more rows than this within two sets of lanes is quicker by vectors

Tile = tuple[Any, ...]  # six rows of eight sums


@inline
def _accept_pivot(value: float, sign: float, state: State) -> float:
    state[0].negative += value < 0.0
    floor = state[0].floor
    if sign * value >= floor if floor > 0.0 else abs(value) > 0.0:
        return value
    state[0].repaired += 1
    return max(abs(sign * value), floor if floor > 0.0 else _ZERO_PIVOT) / sign


@kernel
def begin_factorization(factor: Factor, values: Vector, signs: Vector, floor: float) -> None:
    """Take a copy of the matrix's `values`, which are in the pattern's order.

    `signs` holds each pivot's expected sign s, as ±1 or over the pivot's unit. With floor > 0, a
    pivot d with sd < floor becomes max(|sd|, floor) / s. With floor = 0 only zeros are replaced.
    """
    plain_loops()
    state, entries = factor.state[0], factor.entries
    for own in factor.state:
        own.node = own.thin_from if own.thin_from < own.thin_to else own.panels_from
        own.update, own.negative, own.repaired = factor.nodes[own.node].updates, 0, 0
        own.floor, own.opened, own.stop, own.ready = floor, False, own.panels_to, len(factor.nodes)
    if len(factor.state) > 1:  # `continue_shared` does the work
        state.node = state.stop = 0
    for j in range(len(factor.order)):
        factor.pivots[j], factor.column[j] = signs[factor.order[j]], 0.0
    for k in range(factor.starts[state.thin]):
        factor.values[k] = 0.0
    thin_entries = factor.nodes[state.thin].entries
    for k in range(thin_entries):
        factor.values[entries[k].place] = values[entries[k].origin]
    for k in range(len(entries) - thin_entries):
        factor.staged[k] = values[entries[thin_entries + k].origin]


@inline
def _factor_thin(factor: Factor, work: float) -> float:
    plain_loops()
    starts, rows, values, column = factor.starts, factor.rows, factor.values, factor.column
    state, spent = factor.state[0], 0.0
    j, thin = signed(natural(state.node)), state.thin_to
    while j < thin and spent <= work:
        start, stop, products = signed(starts[j]), signed(starts[j + 1]), 0
        pivot = values[start]
        for u in range(factor.nodes[j].updates, factor.nodes[j + 1].updates):
            source, place = factor.updates[u].source, signed(factor.updates[u].place)
            scale, end = values[place] * factor.pivots[source], signed(starts[source + 1])
            pivot -= scale * values[place]
            products += end - place
            for k in range(place + 1, end):
                column[rows[k]] += scale * values[k]
        pivot = factor.pivots[j] = _accept_pivot(pivot, factor.pivots[j], factor.state)
        inverse = 1.0 / pivot
        for k in range(start + 1, stop):
            values[k] = (values[k] - column[rows[k]]) * inverse
            column[rows[k]] = 0.0
        spent += SCALAR_PRODUCT * products + THIN_ENTRY * (stop - start + 2)
        j += 1
    state.node = j if j < thin else state.panels_from
    state.update = factor.nodes[state.node].updates
    return spent


@inline
def _pack(
    block: Vector, stride: int, pivots: Vector, rows: Indices, first: int, stop: int, front: Vector
) -> int:
    """Copy -D B' to the front's scratch, for the rows B of the block that lie before `stop`.

    Each lands in the lane of the panel's column that it updates, with zeros between, so that the
    product needs no scatter. Returns a bit for each group of eight columns in use.
    """
    plain_loops()
    depth, used = len(pivots), 0
    for i in range(len(rows)):
        if rows[i] >= stop:
            break
        column = rows[i] - first
        group = column >> 3
        base = group * depth * LANES
        if not used >> group:
            used |= 1 << group
            for k in range(depth):
                store(front, base + k * LANES, splat(0.0))
        base += column & 7
        for k in range(depth):
            front[np.uint64(base + k * LANES)] = -pivots[k] * block[np.uint64(i * stride + k)]
    return used


@inline
def _zero_tile() -> Tile:
    zero = splat(0.0)
    return zero, zero, zero, zero, zero, zero


@inline
def _added(tile: Tile, block: Vector, at: int, stride: int, packed: Any) -> Tile:
    return (
        multiply_add(spread(block, at), packed, tile[0]),
        multiply_add(spread(block, at + stride), packed, tile[1]),
        multiply_add(spread(block, at + 2 * stride), packed, tile[2]),
        multiply_add(spread(block, at + 3 * stride), packed, tile[3]),
        multiply_add(spread(block, at + 4 * stride), packed, tile[4]),
        multiply_add(spread(block, at + 5 * stride), packed, tile[5]),
    )


@inline
def _put_tile(tile: Tile, rows: Indices, i: int, slots: Indices, group: int, front: Vector) -> None:
    left, column = len(rows) - i, group * LANES
    add_to(front, slots[rows[np.uint64(i)]] + column, tile[0])
    if left > 1:
        add_to(front, slots[rows[np.uint64(i + 1)]] + column, tile[1])
    if left > 2:
        add_to(front, slots[rows[np.uint64(i + 2)]] + column, tile[2])
    if left > 3:
        add_to(front, slots[rows[np.uint64(i + 3)]] + column, tile[3])
    if left > 4:
        add_to(front, slots[rows[np.uint64(i + 4)]] + column, tile[4])
    if left > 5:
        add_to(front, slots[rows[np.uint64(i + 5)]] + column, tile[5])


@inner
def _subtract_product(
    block: Vector,
    stride: int,
    pivots: Vector,
    rows: Indices,
    first: int,
    stop: int,
    slots: Indices,
    front: Vector,
) -> float:
    """front -= block D B', in tiles of six rows by eight columns that stay in registers.

    Where two tiles fit, they share the loads of the block. That changes no bit.
    """
    plain_loops()
    used = _pack(block, stride, pivots, rows, first, stop, front)
    depth, height, tiles = len(pivots), len(rows), 0
    for i in range(0, height, 6):
        left = height - i
        diagonal = (rows[np.uint64(i + min(left, 6) - 1)] - first) >> 3
        group = (rows[0] - first) >> 3
        while group <= diagonal and used >> group:
            if HAS_WIDE_REGISTERS and used >> group & 3 == 3 and group < diagonal:
                sums = more = _zero_tile()
                for k in range(depth):
                    at, place = i * stride + k, (group * depth + k) * LANES
                    sums = _added(sums, block, at, stride, load(front, place))
                    more = _added(more, block, at, stride, load(front, place + depth * LANES))
                _put_tile(sums, rows, i, slots, group, front)
                _put_tile(more, rows, i, slots, group + 1, front)
                group, tiles = group + 1, tiles + 2
            elif used >> group & 1:
                sums = _zero_tile()
                for k in range(depth):
                    packed = load(front, (group * depth + k) * LANES)
                    sums = _added(sums, block, i * stride + k, stride, packed)
                _put_tile(sums, rows, i, slots, group, front)
                tiles += 1
            group += 1
    return UPDATE + DENSE_PRODUCT * 6 * LANES * tiles * (depth + 3)


@inline
def _open_panel(factor: Factor, s: int, stride: int) -> None:
    """Put the matrix's own entries in the front."""
    plain_loops()
    place = PACK
    for k in range(factor.starts[s], factor.starts[s + 1]):
        factor.slots[factor.rows[k]] = place
        place += stride
    for i in range(PACK, place, LANES):
        store(factor.front, i, splat(0.0))
    thin_entries = factor.nodes[factor.state[0].thin].entries
    for k in range(factor.nodes[s].entries, factor.nodes[s + 1].entries):
        factor.front[factor.entries[k].place] = factor.staged[k - thin_entries]


@inner
def _scatter_columns(factor: Factor, u: int, last: int, first: int, stop: int) -> tuple[int, int]:
    """Updates from u on, while they come from thin columns with few rows in this panel's columns.

    Returns the next update, and the products. Each column lies elsewhere, and is fetched ahead.
    """
    plain_loops()
    updates, rows, values, front = factor.updates, factor.rows, factor.values, factor.front
    thin, products, one = factor.state[0].thin, 0, np.uint64(1)
    while u < last and updates[natural(u)].source < thin:
        ahead = updates[natural(min(u + _AHEAD, last - 1))]
        prefetch(factor.starts, ahead.source)
        prefetch(factor.pivots, ahead.source)
        prefetch(rows, ahead.place)
        prefetch(values, ahead.place)
        prefetch(values, ahead.place + LANES)
        s, j = updates[natural(u)].source, np.uint64(updates[natural(u)].place)
        end = np.uint64(factor.starts[s + 1])
        near = min(stop, rows[j] + 2 * LANES)
        if j + np.uint64(FEW_ROWS) < end and rows[j + np.uint64(_CLOSE)] < near:
            break
        while j < end and rows[j] < stop:
            scale, column, i = values[j] * factor.pivots[s], np.uint64(rows[j] - first), j
            while i < end:
                front[factor.slots[rows[i]] + column] -= scale * values[i]
                i += one
            products += signed(end - j) + 4
            j += one
        u += 1
    return u, products


@inline
def _update_panel(factor: Factor, u: int, first: int, stop: int) -> float:
    nodes, s, place = factor.nodes, factor.updates[u].source, signed(factor.updates[u].place)
    own, end = signed(nodes[s].first), signed(factor.starts[s + 1])
    width = nodes[s + 1].first - own
    block = factor.values[nodes[s].values + (place - factor.starts[s]) * width :]
    pivots, rows = factor.pivots[own : own + width], factor.rows[place:end]
    return _subtract_product(block, width, pivots, rows, first, stop, factor.slots, factor.front)


@inline
def _factor_group(
    front: Vector, corner: int, stride: int, height: int, pivots: Vector, state: State
) -> None:
    """Factor up to eight columns, whose diagonal block begins at `corner`.

    The scratch takes the block's columns of -L as its first eight rows, and 1 / D as its ninth.
    """
    plain_loops()
    width, inverses = len(pivots), LANES * LANES
    for k in range(LANES + 1):
        store(front, k * LANES, splat(0.0))
    for k in range(width):
        pivots[k] = _accept_pivot(front[np.uint64(corner + k * stride + k)], pivots[k], state)
        inverse = front[inverses + k] = 1.0 / pivots[k]
        for i in range(k + 1, width):
            front[k * LANES + i] = -inverse * front[np.uint64(corner + i * stride + k)]
        for i in range(k + 1, width):
            at = corner + i * stride
            row = multiply_add(spread(front, at + k), load(front, k * LANES), load(front, at))
            store(front, at, row)
    for i in range(height):
        row = load(front, corner + i * stride)
        if i >= width:
            row = substitute(row, front)
        store(front, corner + i * stride, times(row, load(front, inverses)))


@inline
def _close_panel(factor: Factor, s: int, first: int, width: int) -> float:
    """Factor the front, eight columns at a time, and copy it to L without its padding."""
    plain_loops()
    front, pivots, stride = factor.front, factor.pivots[first:], padded(width)
    rows = factor.rows[factor.starts[s] : factor.starts[s + 1]]
    spent = PANEL + PANEL_ENTRY * len(rows) * width
    for done in range(0, width, LANES):
        top, stop = PACK + done * stride, min(done + LANES, width)
        if done > 0:
            spent += _subtract_product(
                front[top:],
                stride,
                pivots[:done],
                rows[done:],
                first,
                first + stop,
                factor.slots,
                front,
            )
        _factor_group(front, top + done, stride, len(rows) - done, pivots[done:stop], factor.state)
    offset = factor.nodes[s].values
    for i in range(len(rows)):
        k = 0
        while k < width:
            store(factor.values, offset + i * width + k, load(front, PACK + i * stride + k))
            k += LANES
    return spent


@kernel
def continue_factorization(factor: Factor, work: float) -> tuple[bool, float]:
    """Go on for about `work`, and always do something. Returns (finished, work spent)."""
    plain_loops()
    state, nodes = factor.state[0], factor.nodes
    work = max(work, 0.0)
    spent = _factor_thin(factor, work) if state.node < state.thin_to else 0.0
    while state.node < state.stop and spent <= work:
        s = natural(state.node)
        first, stop = signed(nodes[s].first), signed(nodes[s + 1].first)
        if not state.opened:
            _open_panel(factor, s, padded(stop - first))
        while state.update < nodes[s + 1].updates and spent <= work:
            if factor.updates[state.update].source >= state.ready:
                state.opened = True
                return False, spent
            u, last = state.update, min(signed(nodes[s + 1].updates), state.update + _RUN)
            state.update, products = _scatter_columns(factor, u, last, first, stop)
            spent += SCALAR_PRODUCT * products
            if state.update == u:
                spent += _update_panel(factor, natural(u), first, stop)
                state.update += 1
        state.opened = spent > work
        if not state.opened:
            spent += _close_panel(factor, s, first, stop - first)
            state.node += 1
    return state.node == len(nodes) - 1, spent


@kernel
def solve_in_place(factor: Factor, rhs: Vector) -> None:
    """Overwrite rhs with the solution. The factorization must be finished."""
    plain_loops()
    x, n, top = factor.column, len(rhs), factor.state[0]
    first = signed(factor.nodes[top.panels_from].first) if len(factor.state) > 1 else n
    for j in range(n):
        x[j] = rhs[factor.order[j]]
    copies = x[n : n + (len(factor.state) - 1) * (n - first)]
    for k in range(len(copies)):
        copies[k] = 0.0
    substitute_branches(factor, signed(0), FORWARDS)
    for k in range(len(copies)):
        x[first + k % (n - first)] += copies[k]
    substitute_nodes(factor, signed(0), FORWARDS)
    substitute_nodes(factor, signed(0), BACKWARDS)
    substitute_branches(factor, signed(0), BACKWARDS)
    for j in range(n):
        rhs[factor.order[j]] = x[j]
