"""What the barrier step keeps between calls.

Each row has a slack s, held to Ax - s = 0 by y, so that every limit is a bound on one of the
N = n + m values v = (x, s). Each finite limit of a value that is not fixed has a distance t > 0
and a multiplier z > 0. The distance is an unknown of its own: t = side * (v - limit) in the end.
"""

from typing import NamedTuple

import numpy as np

from padmm._kernels.arrays import Indices, Vector

# What the loop does next. The phases from FIT_PRIMAL on each solve one linear system.
BEGIN, MEASURE, LOAD, FACTORIZE, FIT_PRIMAL, FIT_DUAL, PREDICT, CORRECT, RECENTRE = range(9)

FACE_IS_CLEAR = -1  # a signal beside those of every primal step

UNMEANT = 1e4  # a limit this many typical values away probably stands for none

_REALS = (
    "warmth",  # the error of the starting point; 0 for a cold start
    "solve_work",
    "tol",
    "unit",  # the KKT check's, scaled
    # The iterate. Relative errors are estimates of the KKT check's.
    "mu",  # the mean of t * z
    "primal",
    "dual",
    "gap",
    "error",  # the largest of the three
    "violation",  # the largest absolute primal residual
    "slip",  # |y'(Ax - s)|
    "objective",
    "objective_size",
    "value_size",  # the mean size of v
    "usual_value",  # the same, but little moved by a few huge entries
    "force_size",  # the mean size of the gradient's terms
    "usual_force",  # the same, but little moved by a few huge ones
    "top_force",  # the largest entry of q and of Px + A'y
    # The step.
    "regularisation",  # multiplies the least p and 1/Γ
    "prox",  # the share of each row's deficit that is added to p
    "prox_fall",  # prox was last divided by this
    "target",  # the next μ
    "solve_error",
    "rounding",  # the part of a first solve's error that regularisation does not explain
    "primal_step",
    "dual_step",
    # Progress.
    "start_value",
    "start_force",
    "least_force",  # of a second start; 0 until then
    "start_size",
    "sufficient_mu",  # likely to be small enough for the tolerance
    "least_error",
    "least_mu",
    "least_violation",
    "least_objective",
)
_COUNTS = (
    "nonconvex",
    "convex",  # proven so
    "most_recentrings",
    "factorizations",
    "right_inertia",  # of the last factor, without help from prox
    "convex_face",  # at the solution, that inertia rules out a saddle
    "is_due",  # the KKT check should look at the iterate
    "phase",
    "placed",  # the starting point is chosen
    "iterations",
    "idle",  # iterations since the last progress
    "attempts",  # factorizations in this iteration
    "recentrings",  # in this iteration
    "changes",  # of `Limits.holds`, in the last iteration
    "pauses",  # the loop is still to return FACE_IS_CLEAR
)
STATE = np.dtype([(name, float) for name in _REALS] + [(name, np.int64) for name in _COUNTS])


class Values(NamedTuple):
    """Each is (N,)."""

    v: Vector  # (x, s)
    u: Vector  # (x, y)
    lower: Vector
    upper: Vector
    curvature: Vector  # the diagonal of P, then zeros
    deficit: Vector  # what P's diagonal lacks to be dominant
    unit: Vector  # what counts as size one in each equation of the Newton system
    size: Vector  # the unit plus the equation's largest term
    product: Vector  # (Px + q + A'y, Ax - s)
    stiffness: Vector  # the sum of z/t over the value's limits


class Limits(NamedTuple):
    """Each has one entry for each limit."""

    owner: Indices  # the index into v
    side: Vector  # 1 for a lower limit, -1 for an upper
    limit: Vector
    t: Vector
    z: Vector
    drift: Vector  # side * (v - limit) - t
    inverse: Vector  # 1/t
    aim: Vector  # what t * z should be after the step
    holds: Vector  # 1 if the last step shrank t by more than z (Tapia's indicator), else 0


class Direction(NamedTuple):
    v: Vector
    u: Vector
    t: Vector
    z: Vector
