"""One iteration of conjugate gradients that stop at kinks, as two kernels that a team runs.

The members take the parts of each pass in turn, and then each adds up the parts' sums for itself.
"""

from typing import Any

import numpy as np

from padmm._kernels.arrays import Csr, Vector, clip
from padmm._kernels.compiler.jit import inline, inner, kernel
from padmm._kernels.compiler.lanes import plain_loops, vector_loops
from padmm._kernels.conjugate.state import Function, Path
from padmm._kernels.rendezvous import Rendezvous, meet, team_size
from padmm._kernels.sparse import multiply, row_dot

_MOST_CUTS = 30  # of one step's length
_TRUST = 1e6  # after a step that met no kink, Newton's length may grow this much faster
_MOST_SCATTERED = 0.4  # the share of moving unknowns, beyond which whole products are as quick


@inline
def _entries(M: Csr, j: int) -> int:
    return np.int64(M.starts[j + 1] - M.starts[j])  # type: ignore[return-value]


@inner
def _add(M: Csr, j: int, factor: float, out: Vector) -> int:
    """out += factor * M[j], without `add_row`'s dense loop, which is slow to compile."""
    k, stop = M.starts[j], M.starts[j + 1]
    while k < stop:
        out[M.columns[k]] += factor * M.values[k]
        k += np.uint64(1)
    return _entries(M, j)


@inner
def _sums(parts: Any, place: Rendezvous) -> tuple[float, float, float]:
    plain_loops()
    meet(place)
    a = b = work = 0.0
    for part in parts:
        a, b, work = a + part.a, b + part.b, work + part.work
    meet(place)
    return a, b, work


@kernel
def find_slopes(
    F: Function, path: Path, steps: Vector, everywhere: bool, place: Rendezvous, member: int
) -> tuple[float, float]:
    """Scales them by `steps`, and returns the products of that with `slope` and with `change`.

    Unless asked to look `everywhere`, it skips what is stuck and has no moving neighbour in H.
    """
    plain_loops()
    if not meet(place):
        return 0.0, 0.0
    length, has_terms = path.state[0].length, len(path.w) > 0
    for part in path.parts[member :: team_size(place)]:
        moving, count, entries, size, overlap = path.moving[part.first :], 0, 0, 0.0, 0.0
        for j in range(part.first, part.last):
            if path.Hd[j] != 0.0:
                path.Hv[j], path.Hd[j] = path.Hv[j] + length * path.Hd[j], 0.0
            elif path.stuck[j] and not everywhere:
                continue
            v, smooth = path.v[j], path.Hv[j]
            if has_terms:
                smooth, entries = smooth + row_dot(F.Bt, j, path.w), entries + _entries(F.Bt, j)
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
                moving[count], count = j, count + 1
        part.moving, part.a, part.b, part.work = count, size, overlap, 6 * count + entries
    size, overlap, work = _sums(path.parts, place)
    if member == 0:
        path.state[0].work += 0.5 * len(path.v) + work
    return size, overlap


@inner
def _turn(F: Function, path: Path, part: Any, memory: float) -> None:
    """Set the direction. The sums are F's slope along it, and its squared length."""
    plain_loops()
    slope = squares = 0.0
    for j in path.moving[part.first : part.first + part.moving]:
        v, d = path.v[j], memory * path.direction[j] - path.scaled[j]
        if d * path.slope[j] >= 0.0 and (v == F.first_kink[j] or v == F.last_kink[j]):  # noqa: PLR1714
            d = 0.0
        path.direction[j], slope, squares = d, slope + d * path.slope[j], squares + d * d
    part.a, part.b, part.work = slope, squares, part.moving


@inner
def _multiply(M: Csr, first: int, last: int, x: Vector, out: Vector) -> None:
    plain_loops()
    if len(M.values):
        multiply(Csr(M.starts[first:], M.columns, M.values), x, out[first:last])


@inner
def _scatter(F: Function, path: Path) -> int:
    """Hd and Bd from the moving unknowns alone. Returns the work."""
    plain_loops()
    work, has_curvature, has_terms = 0, len(F.H.values) > 0, len(path.w) > 0
    for part in path.parts:
        for j in path.moving[part.first : part.first + part.moving]:
            if has_curvature:
                work += _add(F.H, j, path.direction[j], path.Hd)
            if has_terms:
                work += _add(F.Bt, j, path.direction[j], path.Bd)
    return work


@inner
def _terms_bend(t: Vector, w: Vector, Bd: Vector) -> float:
    vector_loops()
    total = 0.0
    for k in range(len(t)):
        total += Bd[k] * Bd[k] if w[k] == t[k] else 0.0
    return total


@inner
def _bends(path: Path, own: Any, place: Rendezvous) -> tuple[float, float, float]:
    """d'Hd, and the second derivative of Σφ along the direction."""
    plain_loops()
    meet(place)
    for part in own:
        total = 0.0
        for j in path.moving[part.first : part.first + part.moving]:
            total += path.direction[j] * path.Hd[j]
        first, last = part.first_term, part.last_term
        part.a, part.b = total, _terms_bend(path.t[first:last], path.w[first:], path.Bd[first:])
    return _sums(path.parts, place)


@inner
def _stop_at_kinks(F: Function, path: Path, part: Any, length: float) -> None:
    """Leave the step's end in `scaled`. The sum is the slope lost by turning towards it."""
    plain_loops()
    lost, count, cut = 0.0, 0, path.cut[part.first :]
    for j in path.moving[part.first : part.first + part.moving]:
        v, d, first, last = path.v[j], path.direction[j], F.first_kink[j], F.last_kink[j]
        floor = last if v > last else first if v > first else -np.inf
        ceiling = first if v < first else last if v < last else np.inf
        end = path.scaled[j] = v + length * d
        if not floor <= end <= ceiling:
            path.scaled[j], cut[count], count = clip(end, floor, ceiling), j, count + 1
            lost += ((path.scaled[j] - v) / length - d) * path.slope[j]
    part.a, part.b, part.cut = lost, count, count


@inner
def _turn_to_the_end(F: Function, path: Path, length: float) -> None:
    plain_loops()
    for part in path.parts:
        for j in path.cut[part.first : part.first + part.cut]:
            change = (path.scaled[j] - path.v[j]) / length - path.direction[j]
            path.direction[j] += change
            _add(F.H, j, change, path.Hd)
            _add(F.Bt, j, change, path.Bd)


@inner
def _terms_rise(F: Function, path: Path, part: Any, length: float) -> None:
    """The sum is how far Σφ ends above its tangent. No difference of values could resolve that."""
    vector_loops()
    total = 0.0
    for k in range(np.uint64(part.first_term), np.uint64(part.last_term)):
        t = path.t[k] + length * path.Bd[k]
        w = clip(t, F.lower[k], F.upper[k])
        total += (w - path.w[k]) * (t - w + 0.5 * (w - path.w[k]))
    part.a = total


@inner
def _move_terms(F: Function, path: Path, part: Any, length: float) -> None:
    vector_loops()
    for k in range(np.uint64(part.first_term), np.uint64(part.last_term)):
        t = path.t[k] = path.t[k] + length * path.Bd[k]
        path.w[k], path.Bd[k] = clip(t, F.lower[k], F.upper[k]), 0.0


@kernel
def take_step(F: Function, path: Path, memory: float, place: Rendezvous, member: int) -> bool:
    """Along `memory` times the last direction, less `scaled`. Returns whether that lowered F.

    The length is Newton's. Each unknown stops at its next kink, and if F would then rise, the
    step is cut back along the straight line to that point.
    """
    plain_loops()
    if not meet(place):
        return False
    now, parts, own = path.state[0], path.parts, path.parts[member :: team_size(place)]
    for part in own:
        _turn(F, path, part, memory)
    slope, squares, moving = _sums(parts, place)
    share, work = moving / len(path.v), 10 * moving + 2 * len(path.t)
    if share > _MOST_SCATTERED:
        for part in own:
            _multiply(F.H, part.first, part.last, path.direction, path.Hd)
            _multiply(F.B, part.first_term, part.last_term, path.direction, path.Bd)
        work += share * (len(F.H.values) + len(F.B.values))
    elif member == 0:
        work += _scatter(F, path)
    bend, terms_bend, _ = _bends(path, own, place)
    curves_down, curvature = bend < -1e-7 * squares, bend + terms_bend
    trusted = now.longest if now.rough else _TRUST * now.longest
    whole = length = -slope / curvature if curvature * trusted > -slope else now.longest
    lost = stopped = fall = 0.0
    if slope < 0.0:
        for part in own:
            _stop_at_kinks(F, path, part, whole)
        lost, stopped, _ = _sums(parts, place)
    if stopped:
        if member == 0:
            _turn_to_the_end(F, path, whole)
        slope, bend = slope + lost, _bends(path, own, place)[0]
    for _cut in range(_MOST_CUTS if slope < 0.0 else 0):
        for part in own:
            _terms_rise(F, path, part, length)
        rise, work = 0.5 * bend * length * length + _sums(parts, place)[0], work + len(path.t)
        if rise < -0.9 * slope * length:
            fall = -slope * length - rise
            break
        length *= max(-0.5 * slope * length / rise, 0.1)
    length = length if fall > 0.0 else 0.0
    for part in own:
        _move_terms(F, path, part, length)
        if fall > 0.0:
            for j in path.moving[part.first : part.first + part.moving]:
                cut_back = path.v[j] + length * path.direction[j]
                path.v[j] = path.scaled[j] if length == whole else cut_back
    meet(place)
    if member == 0:
        now.length, now.fall, now.rough = length, now.fall + fall, lost != 0.0 or length != whole
        now.longest = 4.0 * length + 1.0 if fall > 0.0 else 0.25 * abs(whole)
        now.curves_down, now.work = now.curves_down | curves_down, now.work + work
    return fall > 0.0
