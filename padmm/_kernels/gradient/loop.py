"""Gradient iterations on K, by a team of threads.

Sums are kept for each tile and added in order, so the number of threads changes no bit.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from padmm._kernels.arrays import State, Vector, copy
from padmm._kernels.blas import Dense, add_symmetric_product, add_transposed_product, dense_product
from padmm._kernels.compiler.jit import inline, inner, kernel
from padmm._kernels.compiler.lanes import plain_loops, signed, vector_loops
from padmm._kernels.gradient.packed import TILE, Packed, multiply_tile
from padmm._kernels.gradient.passes import (
    Rows,
    Variables,
    tile_start,
    update_rows,
    update_variables,
)
from padmm._kernels.rendezvous import Rendezvous, claim, meet

# The halves of an iteration. Python applies an operator between them.
ROWS, VARIABLES = 1, 2

STATE = np.dtype(
    [
        ("dual_step", float),  # α
        ("smoothing", float),  # β
        ("motion", float),  # of the last iteration: Σ (Δx_j)² / c_j
        ("violation", float),  # of the last iteration: Σ Γ_i (Ax - s)_i²
        ("weight", float),  # the loop pauses once motion + weight * violation < trigger
        ("trigger", float),
        ("side", np.int64),  # which row of `points` is current
        ("done", np.int64),  # iterations in this call
        ("paused", np.int64),  # at the trigger, or because something is no longer finite
    ]
)


class Matrices(NamedTuple):
    """P and A are each in one of three places: packed, dense, or with the caller as an operator."""

    A: Packed
    PAt: Packed  # [P, A'], which multiplies [x, w]
    dense_P: Dense
    dense_A: Dense
    row_shards: NDArray[np.int64]  # the first tile of each range that a member can claim
    variable_shards: NDArray[np.int64]


class Loop(NamedTuple):
    points: Vector  # (2, n + m): [x, w], and room for the next
    z: Vector  # (n,)
    y: Vector  # (m,)
    q: Vector  # (n,)
    linear: Vector  # (n,) q and the terms of the slope that are not packed; q, maybe short, if none
    Ax: Vector  # (m,) if A is not packed, else empty
    scratch: Vector  # (members, rows of the tallest tile)
    sums: Vector  # (tiles, 2) violation and motion
    rows: Rows
    variables: Variables
    state: State


@inline
def _next_tile(
    shards: NDArray[np.int64], place: Rendezvous, tile: int, end: int
) -> tuple[int, int]:
    """The next tile and the end of its shard; an empty range once all shards are claimed."""
    if tile + 1 < end:
        return tile + 1, end
    shard = min(claim(place), len(shards) - 1)
    return shards[shard], shards[min(shard + 1, len(shards) - 1)]


@inner
def _visit_rows(matrices: Matrices, loop: Loop, place: Rendezvous, member: int) -> None:
    plain_loops()
    state, A, n = loop.state[0], matrices.A, len(loop.z)
    point, values = loop.points[state.side], loop.scratch[member]
    if len(matrices.dense_A.values):
        dense_product(matrices.dense_A, point[:n], loop.Ax)
    tile, end = _next_tile(matrices.row_shards, place, signed(0), signed(0))
    while tile < end:
        first, last, violation = A.tiles[tile].row, A.tiles[tile + 1].row, 0.0
        if len(loop.Ax):
            values = loop.Ax[first:]
        else:
            multiply_tile(A, tile, point, values)
        for start in range(first, last, TILE):
            y, w = loop.y[start : min(start + TILE, last)], point[n + start :]
            violation += update_rows(
                loop.rows, start, state.dual_step, values[start - first :], y, w
            )
        loop.sums[tile, 0] = violation
        tile, end = _next_tile(matrices.row_shards, place, tile, end)


@inner
def _add(source: Vector, target: Vector) -> None:
    vector_loops()
    for j in range(len(target)):
        target[j] += source[j]


@inner
def _visit_variables(matrices: Matrices, loop: Loop, place: Rendezvous, member: int) -> None:
    plain_loops()
    state, PAt, n = loop.state[0], matrices.PAt, len(loop.z)
    point, following = loop.points[state.side], loop.points[1 - state.side]
    if len(matrices.dense_P.values) or len(matrices.dense_A.values):
        copy(loop.q, loop.linear)
        if len(matrices.dense_P.values):
            add_symmetric_product(matrices.dense_P, point[:n], loop.linear)
        if len(matrices.dense_A.values):
            add_transposed_product(matrices.dense_A, point[n:], loop.linear)
    tile, end = _next_tile(matrices.variable_shards, place, signed(0), signed(0))
    while tile < end:
        first, last, sums = PAt.tiles[tile].row, PAt.tiles[tile + 1].row, loop.sums[tile]
        multiply_tile(PAt, tile, point, loop.scratch[member])
        sums[1] = 0.0
        for start in range(first, last, TILE):
            stop = min(start + TILE, last)
            slope = loop.scratch[member][start - first : stop - first]
            x, z, out = point[start:stop], loop.z[start:], following[start:]
            _add(loop.linear[tile_start(loop.linear, start, stop) :], slope)
            sums[1] += update_variables(loop.variables, start, state.smoothing, slope, x, z, out)
        tile, end = _next_tile(matrices.variable_shards, place, tile, end)


@inline
def conclude(record: State, violation: float, motion: float) -> bool:
    """Count an iteration, and decide whether to pause. Returns whether it stayed finite."""
    state, finite = record[0], motion + violation < np.inf
    state.violation, state.motion, state.done = violation, motion, state.done + 1
    state.paused = not finite or motion + state.weight * violation < state.trigger
    return finite


@kernel
def run_gradient(
    matrices: Matrices, loop: Loop, halves: int, iterations: int, place: Rendezvous, member: int
) -> None:
    """Iterate until the state's `done` reaches `iterations`, or it is `paused`."""
    plain_loops()
    state = loop.state[0]
    while meet(place) and state.done < iterations and not state.paused:
        if halves & ROWS:
            _visit_rows(matrices, loop, place, member)
        if not halves & VARIABLES:
            return
        meet(place)
        _visit_variables(matrices, loop, place, member)
        meet(place)
        if member == 0:
            violation = motion = 0.0
            for sums in loop.sums:
                violation, motion = violation + sums[0], motion + sums[1]
            if conclude(loop.state, violation, motion):
                state.side = 1 - state.side
