"""Gradient iterations on K, by a team of threads.

Sums are kept for each tile and added in order, so the number of threads changes no bit.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from padmm._kernels.arrays import State, Vector, copy
from padmm._kernels.blas import Dense, add_symmetric_product, add_transposed_product, dense_product
from padmm._kernels.jit import inline, inner, kernel
from padmm._kernels.packed import Packed, multiply_tile
from padmm._kernels.passes import (
    Rows,
    Variables,
    accelerate_variables,
    update_rows,
    update_variables,
)
from padmm._kernels.rendezvous import Rendezvous, meet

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
        ("streak", np.int64),  # iterations since the momentum was last reset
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
    row_shards: NDArray[np.int64]  # the first tile of each member
    variable_shards: NDArray[np.int64]


class Loop(NamedTuple):
    points: Vector  # (2, n + m): [x, w], and room for the next
    z: Vector  # (n,)
    trailing: Vector  # (n,) with momentum the iterate, while `points` runs ahead of it; else empty
    y: Vector  # (m,)
    q: Vector  # (n,)
    linear: Vector  # (n,) q and the terms of the slope that are not packed; q itself if all are
    Ax: Vector  # (m,) if A is not packed, else empty
    scratch: Vector  # (members, TILE)
    sums: Vector  # (tiles, 3) violation, motion and agreement
    rows: Rows
    variables: Variables
    state: State


@inline
def _visit_rows(matrices: Matrices, loop: Loop, member: int) -> None:
    state, A, n = loop.state[0], matrices.A, len(loop.z)
    point, values = loop.points[state.side], loop.scratch[member]
    if len(matrices.dense_A.values):
        dense_product(matrices.dense_A, point[:n], loop.Ax)
    for tile in range(matrices.row_shards[member], matrices.row_shards[member + 1]):
        start, stop = A.tiles[tile].row, A.tiles[tile + 1].row
        if len(loop.Ax):
            values = loop.Ax[start:]
        else:
            multiply_tile(A, tile, point, values)
        loop.sums[tile, 0] = update_rows(
            loop.rows, start, state.dual_step, values, loop.y[start:stop], point[n + start :]
        )


@inner
def _add(source: Vector, target: Vector) -> None:
    for j in range(len(target)):
        target[j] += source[j]


@inline
def _visit_variables(matrices: Matrices, loop: Loop, member: int) -> None:
    state, PAt, n = loop.state[0], matrices.PAt, len(loop.z)
    point, following = loop.points[state.side], loop.points[1 - state.side]
    if len(matrices.dense_P.values) or len(matrices.dense_A.values):
        copy(loop.q, loop.linear)
        if len(matrices.dense_P.values):
            add_symmetric_product(matrices.dense_P, point[:n], loop.linear)
        if len(matrices.dense_A.values):
            add_transposed_product(matrices.dense_A, point[n:], loop.linear)
    momentum = state.streak / (state.streak + 3.0)
    for tile in range(matrices.variable_shards[member], matrices.variable_shards[member + 1]):
        start, stop = PAt.tiles[tile].row, PAt.tiles[tile + 1].row
        slope, x, z = loop.scratch[member][: stop - start], point[start:stop], loop.z[start:]
        multiply_tile(PAt, tile, point, slope)
        _add(loop.linear[start:], slope)
        if len(loop.trailing):
            loop.sums[tile, 1], loop.sums[tile, 2] = accelerate_variables(
                loop.variables, start, momentum, slope, x, z, loop.trailing[start:stop]
            )
            copy(slope, following[start:])
        else:
            loop.sums[tile, 1] = update_variables(
                loop.variables, start, state.smoothing, slope, x, z, following[start:]
            )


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
    state = loop.state[0]
    while meet(place) and state.done < iterations and not state.paused:
        if halves & ROWS:
            _visit_rows(matrices, loop, member)
        if not halves & VARIABLES:
            return
        meet(place)
        _visit_variables(matrices, loop, member)
        meet(place)
        if member == 0:
            violation = motion = agreement = 0.0
            for sums in loop.sums:
                violation, motion = violation + sums[0], motion + sums[1]
                agreement += sums[2]
            state.streak = state.streak + 1 if agreement >= 0.0 else 0
            if conclude(loop.state, violation, motion):
                state.side = 1 - state.side
