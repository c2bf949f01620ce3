"""The triangular solves, on the factor's `column`."""

import numpy as np

from padmm._kernels.arrays import Vector
from padmm._kernels.compiler.jit import inline, inner, kernel
from padmm._kernels.compiler.lanes import (
    LANES,
    add_to,
    lane_sum,
    load,
    multiply_add,
    natural,
    plain_loops,
    signed,
    splat,
    spread,
    store,
    times,
)
from padmm._kernels.ldl.factor import Factor
from padmm._kernels.ldl.symbolic import WIDEST
from padmm._kernels.rendezvous import meet, team_size

FORWARDS, BACKWARDS = signed(1), signed(-1)  # Numba compiles anew for each plain literal
_ROW_GROUP = 16  # rows of a panel that the backward solve reads together


@inline
def _forward_panel(factor: Factor, s: int, known: Vector) -> None:
    plain_loops()
    x, values = factor.column, factor.values
    first, at = signed(factor.nodes[s].first), factor.nodes[s].values
    width = factor.nodes[s + 1].first - first
    store(known, (width - 1) & -LANES, splat(0.0))  # silences the lanes past a row's end
    for i in range(width):
        total = x[first + i]
        for k in range(i):
            total -= values[np.uint64(at + k)] * known[k]
        x[first + i] = known[i] = total
        at += width
    for place in range(factor.starts[s] + width, signed(factor.starts[s + 1])):
        sums, k = times(load(values, at), load(known, 0)), LANES
        while k < width:
            sums = multiply_add(load(values, at + k), load(known, k), sums)
            k += LANES
        x[factor.targets[np.uint64(place)]] -= lane_sum(sums)
        at += width


@inline
def _backward_panel(factor: Factor, s: int, sums: Vector) -> None:
    plain_loops()
    x, values = factor.column, factor.values
    first, offset = signed(factor.nodes[s].first), factor.nodes[s].values
    width, start = factor.nodes[s + 1].first - first, signed(factor.starts[s])
    for k in range(0, width, LANES):
        store(sums, k, splat(0.0))
    stop = factor.starts[s + 1] - start
    while stop > width:
        top = max(stop - _ROW_GROUP, width)
        for k in range(0, width, LANES):
            part = splat(0.0)
            for i in range(top, stop):
                known = spread(x, factor.rows[np.uint64(start + i)])
                part = multiply_add(known, load(values, offset + i * width + k), part)
            add_to(sums, k, part)
        stop = top
    for i in range(width - 1, -1, -1):
        j = np.uint64(first + i)
        value = x[j] = x[j] / factor.pivots[j] - sums[np.uint64(i)]
        k = 0
        while k < i:  # the lanes from i on are no longer needed
            row = load(values, offset + i * width + k)
            store(sums, k, multiply_add(splat(value), row, load(sums, k)))
            k += LANES


@inner
def substitute_nodes(factor: Factor, record: int, direction: int) -> None:
    """Through the nodes of one record of the state."""
    plain_loops()
    x, starts, values, own = factor.column, factor.starts, factor.values, factor.state[record]
    scratch = factor.front[2 * WIDEST * record :]
    if direction == FORWARDS:
        for j in range(natural(own.thin_from), natural(own.thin_to)):
            known = x[j]
            for k in range(starts[j] + 1, signed(starts[j + 1])):
                x[factor.targets[k]] -= values[k] * known
        for s in range(own.panels_from, own.panels_to):
            _forward_panel(factor, natural(s), scratch)
        return
    for s in range(own.panels_to - 1, own.panels_from - 1, -1):
        _backward_panel(factor, natural(s), scratch)
    for back in range(own.thin_to - 1, own.thin_from - 1, -1):
        i = natural(back)
        total = x[i] / factor.pivots[i]
        for k in range(starts[i] + 1, signed(starts[i + 1])):
            total -= values[k] * x[factor.rows[k]]
        x[i] = total


@inline
def substitute_branches(factor: Factor, member: int, direction: int) -> bool:
    """This member's share. Returns False if the team has been dismissed."""
    if len(factor.state) == 1 or not meet(factor.place):
        return False
    for record in range(1 + member, len(factor.state), team_size(factor.place)):
        substitute_nodes(factor, record, direction)
    return meet(factor.place)


@kernel
def assist(factor: Factor, member: int) -> None:
    """Take part in each solve of member 0, until that one leaves."""
    plain_loops()
    direction = FORWARDS
    while substitute_branches(factor, member, direction):
        direction = -direction
