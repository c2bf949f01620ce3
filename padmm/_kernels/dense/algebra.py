"""Products with a row-major matrix whose rows are padded with zeros to whole sets of lanes.

`width` columns take part, and rows lie `stride` apart.
"""

from typing import Any

from padmm._kernels.compiler.jit import exact_inner
from padmm._kernels.compiler.lanes import LANES, lane_sum, plain_loops, splat, times
from padmm._kernels.compiler.pointers import (
    Pointer,
    at,
    exact_inline,
    fetch,
    lane_max,
    larger,
    magnitude,
    pair_sums,
    plus,
    put,
)

EPS = 2.2e-16


@exact_inline
def _add_product(a: Any, b: Any, c: Any) -> Any:
    """a * b + c, not fused, so that the interpreter gives the same bits."""
    return plus(times(a, b), c)


@exact_inline
def dot(a: Pointer, b: Pointer, width: int) -> float:
    total, j = splat(0.0), 0
    while j < width:
        total = _add_product(fetch(a, j), fetch(b, j), total)
        j += LANES
    return lane_sum(total)


@exact_inline
def _add_multiple(factor: float, v: Pointer, width: int, out: Pointer) -> None:
    j = 0
    while j < width:
        put(out, j, _add_product(fetch(v, j), splat(factor), fetch(out, j)))
        j += LANES


@exact_inline
def clear(out: Pointer, width: int) -> None:
    j = 0
    while j < width:
        put(out, j, splat(0.0))
        j += LANES


@exact_inline
def blend(a: float, u: Pointer, b: float, v: Pointer, width: int, out: Pointer) -> None:
    """out = a u + b v"""
    j = 0
    while j < width:
        put(out, j, _add_product(splat(a), fetch(u, j), times(splat(b), fetch(v, j))))
        j += LANES


@exact_inline
def _four_dots(M: Pointer, width: int, stride: int, v: Pointer) -> Any:
    """Each row's product with v, as two neighbouring lanes that are yet to be added."""
    a = b = c = d = splat(0.0)
    j = 0
    while j < width:
        part = fetch(v, j)
        a = _add_product(fetch(M, j), part, a)
        b = _add_product(fetch(M, stride + j), part, b)
        c = _add_product(fetch(M, 2 * stride + j), part, c)
        d = _add_product(fetch(M, 3 * stride + j), part, d)
        j += LANES
    return pair_sums(pair_sums(a, b), pair_sums(c, d))


@exact_inner
def multiply(M: Pointer, rows: int, width: int, stride: int, v: Pointer, out: Pointer) -> None:
    """out = M v. Eight rows go together, which shares the cost of adding up their lanes."""
    plain_loops()
    r = 0
    while r + LANES <= rows:
        top = _four_dots(at(M, r * stride), width, stride, v)
        put(out, r, pair_sums(top, _four_dots(at(M, (r + 4) * stride), width, stride, v)))
        r += LANES
    while r < rows:
        out[r] = dot(at(M, r * stride), v, width)
        r += 1


@exact_inner
def combine(M: Pointer, rows: int, width: int, stride: int, v: Pointer, out: Pointer) -> None:
    """out = M'v, over the first `width` columns. The rest of its `stride` entries become zero."""
    plain_loops()
    clear(out, stride)
    r = 0
    while r + 4 <= rows:
        a, b, c, d = splat(v[r]), splat(v[r + 1]), splat(v[r + 2]), splat(v[r + 3])
        row, j = at(M, r * stride), 0
        while j < width:
            pair = _add_product(fetch(row, j), a, times(fetch(row, stride + j), b))
            rest = _add_product(fetch(row, 2 * stride + j), c, times(fetch(row, 3 * stride + j), d))
            put(out, j, plus(fetch(out, j), plus(pair, rest)))
            j += LANES
        r += 4
    while r < rows:
        _add_multiple(v[r], at(M, r * stride), width, out)
        r += 1


@exact_inner
def subtract_outer(M: Pointer, rows: int, width: int, u: Pointer, v: Pointer) -> None:
    """M -= u v', from the last row up: a product has just left that end in the cache."""
    plain_loops()
    r = rows - 1
    while r >= 0:
        if u[r] != 0.0:
            _add_multiple(-u[r], v, width, at(M, r * width))
        r -= 1


@exact_inline
def terms_of_dot(a: Pointer, b: Pointer, width: int) -> tuple[float, float, float]:
    """a'b, its largest term and the sum of its absolute terms."""
    total = largest = absolute = splat(0.0)
    j = 0
    while j < width:
        term = times(fetch(a, j), fetch(b, j))
        size = magnitude(term)
        total, largest, absolute = plus(total, term), larger(largest, size), plus(absolute, size)
        j += LANES
    return lane_sum(total), lane_max(largest), lane_sum(absolute)


@exact_inline
def sizes_of_row(a: Pointer, weight: Pointer, width: int) -> tuple[float, float]:
    """The largest absolute entry, and Σ weight_j a_j²."""
    largest = squares = splat(0.0)
    j = 0
    while j < width:
        entry = fetch(a, j)
        largest = larger(largest, magnitude(entry))
        squares = _add_product(times(entry, entry), fetch(weight, j), squares)
        j += LANES
    return lane_max(largest), lane_sum(squares)


@exact_inline
def add_terms(
    factor: float, row: Pointer, width: int, total: Pointer, share: float, sizes: Pointer
) -> None:
    """total += factor * row. Of the three vectors in `sizes`, the first keeps the largest absolute
    term, the second their sum, and the third the sum of this `share` of them."""
    absolute, shared, j = at(sizes, width), at(sizes, 2 * width), 0
    while j < width:
        term = times(splat(factor), fetch(row, j))
        size = magnitude(term)
        put(total, j, plus(fetch(total, j), term))
        put(sizes, j, larger(fetch(sizes, j), size))
        put(absolute, j, plus(fetch(absolute, j), size))
        put(shared, j, _add_product(splat(share), size, fetch(shared, j)))
        j += LANES
