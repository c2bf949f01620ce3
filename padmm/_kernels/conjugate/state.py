"""What conjugate gradients that stop at kinks minimise, and where they stand.

F(v) = v'Hv/2 + Σ_k φ_k(t_k) + Σ_j h_j(v_j)  with  t = Bv + a constant.
The derivative of φ_k is t_k clipped to [lower_k, upper_k]. Each h_j is convex and piecewise linear,
with at most two kinks. A bound is a kink with an infinite slope behind it.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from padmm._kernels.arrays import Csr, Flags, Indices, State, Vector

_LEAST_PART, _MOST_PARTS = 8192, 128  # unknowns; parts
_STATE = np.dtype(
    [("curves_down", np.int64), ("rough", np.int64)]
    + [(name, float) for name in ("length", "longest", "fall", "work")]
)
# Its unknowns and its terms, how many are in each of its lists, and its share of three sums.
_PART = np.dtype(
    [(name, np.uint32) for name in ("first", "last", "first_term", "last_term", "moving", "cut")]
    + [(name, float) for name in ("a", "b", "work")]
)


class Function(NamedTuple):
    """F, of N unknowns and with K terms φ."""

    H: Csr  # (N, N)
    B: Csr  # (K, N)
    Bt: Csr  # (N, K)
    lower: Vector  # (K,)
    upper: Vector
    first_kink: Vector  # (N,)
    last_kink: Vector
    slope_below: Vector  # (N,) of h, before the first kink
    slope_between: Vector
    slope_above: Vector


class Path(NamedTuple):
    """Where the iteration stands. `state.length` times `Hd` is still owed to `Hv`."""

    v: Vector  # (N,)
    slope: Vector  # the shortest subgradient of F
    change: Vector  # of the slope, by the last step
    scaled: Vector  # the preconditioned slope; a step overwrites it
    direction: Vector
    Hv: Vector
    Hd: Vector
    t: Vector  # (K,)
    w: Vector  # φ'(t)
    Bd: Vector
    stuck: Flags  # (N,) on a kink, and content there
    moving: Indices  # (N,) each part lists its others, from its first place on
    cut: Indices  # likewise those that the step stops at a kink
    parts: NDArray[Any]  # records
    state: State


def new_path(size: int, terms: int) -> Path:
    """The parts depend on the size alone, so any number of threads computes the same bits."""
    state, count = np.zeros(1, _STATE), min(1 + size // _LEAST_PART, _MOST_PARTS)
    state["longest"], parts = 4.0, np.zeros(count, _PART)
    cuts = np.outer([size, terms], np.arange(count + 1, dtype=np.int64)) // count
    parts["first"], parts["first_term"] = cuts[:, :-1]
    parts["last"], parts["last_term"] = cuts[:, 1:]
    vectors = *np.zeros((7, size)), *np.zeros((3, terms))
    lists = np.empty((2, size), np.uint32)
    return Path._make((*vectors, np.zeros(size, np.bool_), *lists, parts, state))
