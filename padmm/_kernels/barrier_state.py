"""What the barrier step keeps between calls.

Each row has a slack s, held to Ax - s = 0 by y, so that every limit is a bound on one of the
N = n + m values v = (x, s). Each finite limit of a value that is not fixed has a distance t > 0
and a multiplier z > 0. The distance is an unknown of its own: t = side * (v - limit) in the end.
"""

from typing import NamedTuple

import numpy as np

from padmm._kernels.arrays import Indices, State, Vector

# What the loop does next.
BEGIN, MEASURE, LOAD, FACTORIZE = range(4)
# In place of z/t, this holds a fixed value still.
PINNED = 1e40

_REALS = (
    "warmth",  # the error of the starting point; 0 for a cold start
    "mu",  # the mean of t * z
    "primal",
    "dual",
    "gap",
    "error",  # the largest of the three, as estimated in scaled units
    "objective",
    "value_size",  # of a typical entry of v
    "force_size",  # of a typical multiplier
    "balance",  # the unit of curvature
    "regularisation",  # p / balance and balance / Γ
    "prox",  # the part of p that offsets negative curvature
    "last_prox",  # the latest that was not zero
    "least_target",  # μ need not fall below this
    "solve_error",
    "primal_step",
    "dual_step",
    "least_error",
    "least_mu",
    "least_objective",
    "least_violation",
    "violation",  # the largest absolute primal residual
    "start_size",
    "solve_work",
    "factor_work",
)
_COUNTS = (
    "phase",
    "placed",  # the starting point is chosen
    "nonconvex",
    "iterations",
    "idle",  # iterations since the last progress
    "attempts",  # factorizations in this iteration
    "factorizations",
    "solves",
    "evidence",
)
STATE = np.dtype(
    [(name, float) for name in _REALS]
    + [(name, np.int64) for name in _COUNTS]
    + [("T", float, (50,))]
)


class Values(NamedTuple):
    """Each is (N,)."""

    v: Vector  # (x, s)
    u: Vector  # (x, y)
    lower: Vector
    upper: Vector
    curvature: Vector  # the diagonal of P, then zeros
    deficit: Vector  # what would make P diagonally dominant
    unit: Vector  # what counts as size one in each equation of the Newton system
    weight: Vector  # one over the size of that equation's terms
    product: Vector  # (Px + q + A'y, Ax - s)
    stiffness: Vector  # the sum of z/t over the value's limits


class Limits(NamedTuple):
    """Each has one entry for each limit."""

    index: Indices  # into v
    side: Vector  # 1 for a lower limit, -1 for an upper
    limit: Vector
    t: Vector
    z: Vector
    drift: Vector  # side * (v - limit) - t
    inverse: Vector  # 1/t
    aim: Vector  # what t * z should be after the step


class Direction(NamedTuple):
    v: Vector
    u: Vector
    t: Vector
    z: Vector


def new_state() -> State:
    return np.zeros(1, STATE)
