"""The workspace of the walk, which descends on f(x) + p |x - z|² / 2 over a polytope.

A path is a run of stages with one z and a falling p, and a last stage with p = 0.
"""

from typing import NamedTuple

import numpy as np

from padmm._kernels.arrays import Csr, Indices, State, Vector

# The phases of a step, in order. Those from SAMPLE on wait for the caller.
AIM, PROJECT, DECIDE, SAMPLE, ARRIVED, LOST = range(6)

_CONJUGATE_STEPS = 100
_STATE = np.dtype(
    [
        ("phase", np.int64),
        ("projection_only", np.int64),  # arrive as soon as `trial` is feasible
        ("corrections", np.int64),  # Newton steps of this projection
        ("conjugate_steps", np.int64),  # the most in one of them
        ("failures", np.int64),  # projections in a row that ran out of them
        ("stages", np.int64),  # left before the one with p = 0
        ("steps", np.int64),  # left in the stage
        ("stage_steps", np.int64),  # the most in a stage with p > 0
        ("last_steps", np.int64),  # and in the last
        ("kicks", np.int64),  # paths left after this one
        ("kicked", np.int64),  # and those done
        ("seed", np.int64),
        ("draws", np.int64),  # random numbers used
        ("prox", float),  # p
        ("fade", float),  # its factor from one stage to the next
        ("concavity", float),  # the p that makes f about convex along the equations
        ("accuracy", float),  # the last stage ends at a slope of this * concavity * |x - centre|
        ("least_extent", float),  # kicks take |x - centre|² to be at least this
        ("length", float),  # of the gradient step
        ("credit", float),  # how far the next step may climb
        ("trial_value", float),  # f(trial)
        ("anchor_level", float),  # the Lagrangian at `anchor`
        ("best_level", float),
        ("strength", float),  # of a kick: its first p over the concavity
        ("climb", float),  # a running mean of how far above the anchor kicks end
        ("work", float),
        ("last_kick", float),  # none begins after this much work
    ]
)


class Polytope(NamedTuple):
    """Ax = b and lb <= x <= ub. The rows have about unit length."""

    A: Csr
    At: Csr
    b: Vector
    lb: Vector
    ub: Vector


class Hessian(NamedTuple):
    """P in one of two forms. With neither, the caller evaluates f."""

    sparse: Csr  # with no rows if `dense` is used
    dense: Vector  # row by row
    width: int  # the variables from here on are slacks


class Walk(NamedTuple):
    here: Vector  # (3n + m + 1,) the next four and then f(x), to be copied at once
    x: Vector
    gradient: Vector
    Aty: Vector
    y: Vector
    anchor: Vector  # like `here`: where the next kick begins
    best: Vector  # like `here`
    centre: Vector
    z: Vector
    target: Vector  # x - length * (gradient + p (x - z) + A'y)
    trial: Vector  # that, moved into the bounds
    trial_gradient: Vector
    shift: Vector  # A'move
    free: Indices  # the variables that `trial` leaves unclipped
    residual: Vector  # (m,) A trial - b
    move: Vector  # (m,) Newton's direction for the multipliers
    conjugate: tuple[Vector, ...]  # four of (m,), for conjugate gradients
    state: State


def new_walk(n: int, m: int) -> Walk:
    state = np.zeros(1, _STATE)
    state["conjugate_steps"] = _CONJUGATE_STEPS
    here, anchor, best = np.zeros((3, 3 * n + m + 1))
    x, gradient, Aty = here[: 3 * n].reshape(3, n)
    centre, z, target, trial, trial_gradient, shift = np.zeros((6, n))
    return Walk(
        *(here, x, gradient, Aty, here[3 * n : -1], anchor, best),
        *(centre, z, target, trial, trial_gradient, shift),
        free=np.empty(n, np.uint32),
        residual=np.empty(m),
        move=np.empty(m),
        conjugate=tuple(np.empty((4, m))),
        state=state,
    )
