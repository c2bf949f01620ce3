"""One iteration of conjugate gradients that stop at kinks, as two kernels.

They minimise  F(v) = v'Hv/2 + Σ_k φ_k(t_k) + Σ_j h_j(v_j)  with  t = Bv + a constant.
The derivative of φ_k is t_k clipped to [lower_k, upper_k]. Each h_j is convex and piecewise linear,
with at most two kinks. A bound is a kink with an infinite slope behind it.
"""

from typing import NamedTuple

import numpy as np

from padmm._kernels.arrays import Csr, Flags, Indices, State, Vector, clip, fill
from padmm._kernels.compiler.jit import inline, inner, kernel
from padmm._kernels.compiler.lanes import plain_loops, vector_loops
from padmm._kernels.sparse import row_dot

_MOST_CUTS = 30  # of one step's length
_TRUST = 1e6  # after a step that met no kink, Newton's length may grow this much faster
_STATE = np.dtype(
    [("count", np.int64), ("curves_down", np.int64), ("rough", np.int64)]
    + [(name, float) for name in ("length", "longest", "fall", "work")]
)


class Function(NamedTuple):
    """F, of N unknowns and with K terms φ."""

    H: Csr  # (N, N)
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
    moving: Indices  # the first `state.count` are all others
    state: State


def new_path(size: int, terms: int) -> Path:
    state = np.zeros(1, _STATE)
    state["longest"] = 4.0
    vectors = *np.zeros((7, size)), *np.zeros((3, terms))
    return Path._make((*vectors, np.zeros(size, np.bool_), np.empty(size, np.uint32), state))


@inline
def _entries(M: Csr, j: int) -> int:
    return np.int64(M.starts[j + 1] - M.starts[j])  # type: ignore[return-value]


@inline
def _add(M: Csr, j: int, factor: float, out: Vector) -> int:
    """out += factor * M[j], without `add_row`'s dense loop, which is slow to compile."""
    k, stop = M.starts[j], M.starts[j + 1]
    while k < stop:
        out[M.columns[k]] += factor * M.values[k]
        k += np.uint64(1)
    return _entries(M, j)


@kernel
def find_slopes(F: Function, path: Path, steps: Vector, everywhere: bool) -> tuple[float, float]:
    """Scales them by `steps`, and returns the products of that with `slope` and with `change`.

    Unless asked to look `everywhere`, it skips what is stuck and has no moving neighbour in H.
    """
    plain_loops()
    now, count, work, size, overlap = path.state[0], 0, 0, 0.0, 0.0
    length, has_terms = now.length, len(path.w) > 0
    for j in range(len(path.v)):
        if path.Hd[j] != 0.0:
            path.Hv[j], path.Hd[j] = path.Hv[j] + length * path.Hd[j], 0.0
        elif path.stuck[j] and not everywhere:
            continue
        v, smooth = path.v[j], path.Hv[j]
        if has_terms:
            smooth, work = smooth + row_dot(F.Bt, j, path.w), work + _entries(F.Bt, j)
        left = right = F.slope_between[j]
        if v <= F.first_kink[j]:
            left = F.slope_below[j]
            right = left if v < F.first_kink[j] else right
        if v >= F.last_kink[j]:
            right = F.slope_above[j]
            left = right if v > F.last_kink[j] else left
        slope = min(smooth + right, 0.0) + max(smooth + left, 0.0)
        change, scaled = slope - path.slope[j], steps[j] * slope
        path.slope[j], path.change[j], path.scaled[j] = slope, change, scaled
        size, overlap = size + scaled * slope, overlap + scaled * change
        path.stuck[j] = slope == 0.0 and left < right
        if path.stuck[j]:
            path.direction[j] = 0.0
        else:
            path.moving[count], count = j, count + 1
    now.count = count
    now.work += 0.5 * len(path.v) + 6 * count + work
    return size, overlap


@inner
def _spread(F: Function, path: Path, memory: float) -> tuple[float, float]:
    """Set the direction, Hd and Bd. Returns F's slope along it, and its squared length."""
    plain_loops()
    now, slope, squares, work = path.state[0], 0.0, 0.0, 0
    has_curvature, has_terms = len(F.H.values) > 0, len(path.w) > 0
    for j in path.moving[: now.count]:
        v, d = path.v[j], memory * path.direction[j] - path.scaled[j]
        if d * path.slope[j] >= 0.0 and (v == F.first_kink[j] or v == F.last_kink[j]):  # noqa: PLR1714
            d = 0.0
        path.direction[j], slope, squares = d, slope + d * path.slope[j], squares + d * d
        if has_curvature:
            work += _add(F.H, j, d, path.Hd)
        if has_terms:
            work += _add(F.Bt, j, d, path.Bd)
    now.work += 10 * now.count + work
    return slope, squares


@inner
def _bend(path: Path) -> float:
    """d'Hd"""
    plain_loops()
    total = 0.0
    for j in path.moving[: path.state[0].count]:
        total += path.direction[j] * path.Hd[j]
    return total


@inner
def _stop_at_kinks(F: Function, path: Path, length: float) -> float:
    """Leave the step's end in `scaled`, and turn the direction to it. Returns the slope lost."""
    plain_loops()
    lost = 0.0
    for j in path.moving[: path.state[0].count]:
        v, d, first, last = path.v[j], path.direction[j], F.first_kink[j], F.last_kink[j]
        floor = last if v > last else first if v > first else -np.inf
        ceiling = first if v < first else last if v < last else np.inf
        end = path.scaled[j] = v + length * d
        if not floor <= end <= ceiling:
            path.scaled[j] = clip(end, floor, ceiling)
            cut = (path.scaled[j] - v) / length - d
            path.direction[j], lost = d + cut, lost + cut * path.slope[j]
            _add(F.H, j, cut, path.Hd)
            _add(F.Bt, j, cut, path.Bd)
    return lost


@inner
def _terms_bend(path: Path) -> float:
    """The second derivative of Σφ along the direction."""
    vector_loops()
    total = 0.0
    for k in range(len(path.t)):
        total += path.Bd[k] * path.Bd[k] if path.w[k] == path.t[k] else 0.0
    return total


@inner
def _terms_rise(F: Function, path: Path, length: float) -> float:
    """How far Σφ ends above its tangent. No difference of values could resolve that."""
    vector_loops()
    total = 0.0
    for k in range(len(path.t)):
        t = path.t[k] + length * path.Bd[k]
        w = clip(t, F.lower[k], F.upper[k])
        total += (w - path.w[k]) * (t - w + 0.5 * (w - path.w[k]))
    return total


@inner
def _move_terms(F: Function, path: Path, length: float) -> None:
    vector_loops()
    for k in range(len(path.t)):
        t = path.t[k] = path.t[k] + length * path.Bd[k]
        path.w[k] = clip(t, F.lower[k], F.upper[k])
    fill(path.Bd, 0.0)


@kernel
def take_step(F: Function, path: Path, memory: float) -> bool:
    """Along `memory` times the last direction, less `scaled`. Returns whether that lowered F.

    The length is Newton's. Each unknown stops at its next kink, and if F would then rise, the
    step is cut back along the straight line to that point.
    """
    plain_loops()
    now = path.state[0]
    slope, squares = _spread(F, path, memory)
    bend = _bend(path)
    now.curves_down |= bend < -1e-7 * squares
    curvature = bend + _terms_bend(path)
    trusted = now.longest if now.rough else _TRUST * now.longest
    whole = length = -slope / curvature if curvature * trusted > -slope else now.longest
    lost = _stop_at_kinks(F, path, whole) if slope < 0.0 else 0.0
    if lost != 0.0:
        slope, bend = slope + lost, _bend(path)
    fall = 0.0
    cuts = _MOST_CUTS if slope < 0.0 else 0
    for _ in range(cuts):
        rise = 0.5 * bend * length * length + _terms_rise(F, path, length)
        now.work += len(path.t)
        if rise < -0.9 * slope * length:
            fall = -slope * length - rise
            break
        length *= max(-0.5 * slope * length / rise, 0.1)
    now.length = length if fall > 0.0 else 0.0
    now.fall, now.rough = now.fall + fall, lost != 0.0 or now.length != whole
    now.longest = 4.0 * length + 1.0 if fall > 0.0 else 0.25 * abs(whole)
    _move_terms(F, path, now.length)
    if fall > 0.0:
        for j in path.moving[: now.count]:
            cut_back = path.v[j] + length * path.direction[j]
            path.v[j] = path.scaled[j] if length == whole else cut_back
    now.work += 2 * len(path.t)
    return fall > 0.0
