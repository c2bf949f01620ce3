"""The diagonal of the Newton matrix, and the choice of p and Γ in it."""

import numpy as np

from padmm._kernels.arrays import Csr, Indices, State, Vector
from padmm._kernels.barrier.state import Limits, Values
from padmm._kernels.compiler.jit import inner
from padmm._kernels.compiler.lanes import LANES, plain_loops
from padmm._kernels.compiler.prefetch import prefetch
from padmm._kernels.ldl.kkt import System

_PINNED = 1e40  # in place of z/t, this holds a fixed value still
_REGULARISATION = 5e-10  # about the relative residual that p and 1/Γ leave after a full step
_FIT_REGULARISATION = 1e-5  # a cold start's fits need no accuracy, but must bear dependent rows
_PIVOT_NOISE = 1e-15  # of the terms that a pivot is made of
_AHEAD = 12  # rows, which lie scattered in the order of elimination
_FIRST_PROX, _LEAST_PROX = 1e-2, 1e-3
_BEYOND_ROUNDING = 1e4  # with this much more regularisation, a wrong sign is real


@inner
def load_matrix(values: Values, limits: Limits, system: System, state: State, n: int) -> None:
    """P + p + z/t for x, and -(1/Γ + t/z) for y.

    Each p and 1/Γ is in proportion to its equation's terms over its unknown. Then it suits any
    scaling, and their products stay large enough for pivots in any order.
    """
    plain_loops()
    now, stiffness, M = state[0], values.stiffness, system.matrix
    for k in range(len(stiffness)):
        no_limit = 0.0 if k < n else 1.0 / _PINNED
        stiffness[k] = _PINNED if values.lower[k] == values.upper[k] else no_limit
    for c in range(len(limits.t)):
        limits.inverse[c] = 1.0 / limits.t[c]
        stiffness[limits.owner[c]] += limits.z[c] * limits.inverse[c]
    share = (_REGULARISATION if now.placed else _FIT_REGULARISATION) * now.regularisation
    length, force = now.value_size, now.usual_force
    # A large dual error must not excuse a step that spoils feasibility.
    row_weight = min(now.error / (max(now.primal, now.gap) + 1e-30), 1e3)
    for k in range(len(stiffness)):
        size, unknown = values.size[k], abs(values.u[k])
        if k < n:
            diagonal = values.curvature[k] + stiffness[k] + now.prox * values.deficit[k]
            size = min(size, now.top_force)  # terms that cancel excuse no residual
            shift, weight = (size + 1e-5 * force) / (unknown + 1e-3 * length), 1.0
            shift = shift if now.placed else 1.0
        else:
            diagonal = -1.0 / stiffness[k]
            shift = -(size + 1e-5 * length) / (unknown + 1e-3 * force) if now.placed else -1.0
            weight = row_weight * min(1.0, stiffness[k] * (length / force))
        system.diagonal[k], system.weight[k] = diagonal, weight / size
        M.values[M.starts[k]] = diagonal + share * shift + 1e-14 * values.curvature[k]


@inner
def bound_pivots(
    M: Csr, order: Indices, signs: Vector, later: Vector, n: int, share: float
) -> None:
    """Each pivot's expected sign, over the rounding of what its earlier neighbours add to it.

    A smaller pivot is noise, as with dependent rows, and its inverse would wreck the direction.
    A row that goes before its variables adds Γa² to theirs, so Γ falls until that drowns none of
    them, or less far if the regularisation is at a `share` below 1. `later` is workspace.
    """
    plain_loops()
    noise, one = 10.0 * _PIVOT_NOISE * min(share, 1.0), np.uint64(1)
    for k in range(len(signs)):
        signs[k], later[k] = 0.0, noise / M.values[M.starts[k]]
    for turn in range(len(order)):
        k, ahead = order[turn], M.starts[order[min(turn + _AHEAD, len(order) - 1)]]
        prefetch(M.columns, ahead)
        prefetch(M.values, ahead)
        prefetch(M.values, ahead + np.uint64(LANES))
        start, stop = M.starts[k], M.starts[k + 1]
        own, added, least, place = abs(M.values[start]), 0.0, 0.0, start + one
        while place < stop:
            j, square = M.columns[place], M.values[place] ** 2
            added, least = added + square * signs[j], max(least, square * later[j])
            place += one
        if k >= n and added < own < least:
            own, M.values[start] = least, -least
        signs[k], later[k] = 1.0 / (own + added), 0.0
    for k in range(len(signs)):
        signs[k] *= (1.0 if k < n else -1.0) / _PIVOT_NOISE


@inner
def accept_inertia(state: State, surplus: int, repaired: int) -> bool:
    """Whether a factor with `surplus` more negative pivots than rows will do. If not, adapt."""
    now = state[0]
    now.right_inertia = surplus == 0 and repaired == 0 and now.prox == 0.0
    if not now.nonconvex:
        if surplus <= 0 or now.regularisation < _BEYOND_ROUNDING:
            return True
        now.nonconvex, now.regularisation = 1, 1.0
    elif surplus == 0:
        return True
    if surplus < 0 or now.prox >= 1.0:  # P + p is convex by now, so this is rounding
        now.regularisation *= 10.0
    elif now.prox == 0.0:
        now.prox = _FIRST_PROX
    else:
        now.prox = min(now.prox * (8.0 if now.attempts > 1 else max(now.prox_fall, 4.0)), 1.001)
    return False


@inner
def relax(state: State, repaired: int, wanted_error: float) -> None:
    """Choose the next iteration's first p and Γ from how the last factor served."""
    now = state[0]
    if repaired > 0 and not now.convex:  # until that tells rounding from negative curvature
        now.regularisation = min(10.0 * now.regularisation, 10.0 * _BEYOND_ROUNDING)
    elif now.solve_error > max(wanted_error, 10.0 * now.rounding):
        now.regularisation = max(0.1 * now.regularisation, 1e-3)
    elif now.regularisation > 1.0:
        now.regularisation = max(0.5 * now.regularisation, 1.0)
    now.prox_fall = min(2.0 * now.prox_fall, 64.0) if now.attempts == 1 else 2.0
    now.prox = now.prox / now.prox_fall if now.prox > _LEAST_PROX else 0.0
