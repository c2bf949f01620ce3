"""The workspace of the coordinate sweep.

Row i has a slack s_i within its limits and a penalty Γ_i of its own, and variable j a proximal
weight p_j of its own:

    K = f(x) + y'(Ax - s) + Σ Γ_i (Ax - s)_i² / 2 + Σ p_j (x_j - z_j)² / 2

Sweeps come in epochs. Within one, the parameters and the lists of what is visited stay fixed.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from padmm._kernels.arrays import Indices, Model, State, Vector
from padmm._kernels.sweep.schedule import schedule

# The phases of an epoch, in order. Each is one pass, which a team shares.
SURVEY, SURVEY_VARIABLES, PREPARE, CHOOSE, SWEEP, TRACE, PROPOSE = range(7)
SWAP, TRIAL, SWAP_BACK, REVERT, ADAPT = range(7, 12)
ZOOM = 12  # after PREPARE: so little is awake that the caller should copy it out
STAGES = 15  # epochs of a gradual start


def _floats(names: str) -> np.dtype:
    return np.dtype([(name, float) for name in names.split()])


# Over the epoch: `total` sums the distance from `start`, and `path` sums the squared moves.
_VARIABLE = _floats("z prox step total path start")
# `natural` is the penalty that matches the curvature of f around the row. A `pinned` row is never
# live.
_ROW = _floats("slack total path start natural pinned")
# What a part of a pass has found. The spare fields fill a cache line.
_TALLY = _floats("work primal dual net path merit spare other_spare")
_STATE = np.dtype(
    [
        ("concavity", float),  # see Convexity
        ("floor", float),  # of Γ_i / natural
        ("ceiling", float),  # of Γ_i
        ("unit", float),  # a scaled gradient that counts as 1
        ("trigger", float),  # the caller looks once the estimates fall below this
        ("calm", float),  # a residual below calm * trigger has settled
        ("primal", float),  # the last survey's estimates of the residuals
        ("dual", float),
        ("merit", float),
        ("leap", float),  # epochs ahead that the proposed restart lies; 0 for the average
        ("restarted", np.int64),  # whether the last proposal was taken
        ("work", float),
        ("uniform_weight", float),  # gradual start: p is in proportion to this
        ("stages", np.int64),  # gradual start: epochs left
        ("phase", np.int64),
        ("sweeps", np.int64),  # since the gradual start ended
        ("next_review", np.int64),  # the caller looks at this count of sweeps anyway
        ("length", np.int64),  # of the epoch
        ("left", np.int64),  # sweeps in the epoch
        ("live_count", np.int64),
        ("zoom_below", np.int64),  # a count of awake variables
        ("going", np.int64),  # the leading thread's word to the others
    ]
)


class Sweep(NamedTuple):
    x: Vector  # (n,)
    gradient: Vector  # (n,) Px + q
    variables: NDArray[Any]  # (n,) records
    diagonal: Vector  # (n,) of P
    row_sum: Vector  # (n,) of |P|
    y: Vector  # (m,)
    w: Vector  # (m,) y + Γ(Ax - s)
    penalty: Vector  # (m,) Γ
    rows: NDArray[Any]  # (m,) records
    order: Indices  # (n,) all variables, in groups that threads can sweep side by side
    groups: NDArray[np.int64]  # where each group starts in `order`
    awake: Indices  # the variables that this epoch visits
    awake_groups: NDArray[np.int64]  # where each group starts in `awake`
    live: Indices  # the rows whose multipliers this epoch moves
    marks: NDArray[np.uint8]  # (n + m,) which variables are awake and which rows are live
    tallies: NDArray[Any]  # (threads,) records
    state: State


def new_sweep(model: Model, diagonal: Vector, row_sum: Vector, threads: int) -> Sweep:
    n, m = len(model.column_scale), len(model.row_scale)
    order, groups, threads = schedule(model, threads)
    return Sweep(
        x=np.empty(n),
        gradient=np.empty(n),
        variables=np.zeros(n, _VARIABLE),
        diagonal=diagonal,
        row_sum=row_sum,
        y=np.empty(m),
        w=np.empty(m),
        penalty=np.empty(m),
        rows=np.zeros(m, _ROW),
        order=order,
        groups=groups,
        awake=np.empty(n, np.uint32),
        awake_groups=np.empty_like(groups),
        live=np.empty(m, np.uint32),
        marks=np.empty(n + m, np.uint8),
        tallies=np.zeros(threads, _TALLY),
        state=np.zeros(1, _STATE),
    )
