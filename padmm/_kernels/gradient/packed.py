"""A sparse matrix laid out for fast products.

With a few nonzeros a row, compressed rows spend their time on mispredicted loop ends. Here rows
come in tiles whose results fit the first cache. Within a tile they are sorted by length, and rows
of one length are interleaved in eights, with no padding and no offset for each row.

A large matrix with no structure spends its time on cache misses instead. Its tiles are tall, and
their entries are sorted by column: x then streams by, and the scattered writes stay in the cache.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from padmm._kernels.arrays import Csr, Indices, Offsets, Vector, fill
from padmm._kernels.compiler.jit import inline, inner, kernel
from padmm._kernels.compiler.lanes import (
    LANES,
    gather,
    load,
    multiply_add,
    natural,
    plain_loops,
    scatter,
    signed,
    splat,
    widen,
)
from padmm._kernels.compiler.prefetch import prefetch

TILE = 1024  # rows, at most
_TALL_TILE = 2**15
_BEYOND_CACHE = 200_000  # columns
_PANEL = 16  # columns that need no order among them
_SAMPLE = 2048  # nonzeros
_SCATTERED, _UNSTRUCTURED = 0.1, 0.7  # cache lines of x for each entry
_LONG = 63  # longer rows are not sorted
_LOOK_AHEAD = 128  # nonzeros
_STREAM_AHEAD = 256  # nonzeros
_TILE_START = np.dtype([(name, np.int64) for name in ("row", "run", "entry")])


class Packed(NamedTuple):
    tiles: np.ndarray  # (tiles + 1,) records: where each starts
    runs: Indices  # pairs: a length, and how many rows have it; none if sorted by column
    places: NDArray[np.uint16]  # the place in its tile of each sorted row, or of each entry's row
    columns: Indices  # (nonzeros + _LOOK_AHEAD,)
    values: Vector  # (nonzeros,), or empty if single precision holds them all exactly
    singles: NDArray[np.float32]  # then these, which are a third fewer bytes an entry to read
    large: bool  # the entries come from memory, and are worth prefetching
    scattered: bool  # x is read all over, and is worth prefetching


@inline
def _term(M: Packed, k: int, x: Vector) -> float:
    value = M.singles[np.uint64(k)] if len(M.singles) else M.values[np.uint64(k)]
    return value * x[M.columns[np.uint64(k)]]


@inline
def _four_terms(M: Packed, k: int, x: Vector) -> tuple[float, float, float, float]:
    return _term(M, k, x), _term(M, k + 1, x), _term(M, k + 2, x), _term(M, k + 3, x)


@inline
def _fetch_entries(M: Packed, k: int) -> None:
    if len(M.singles):
        prefetch(M.singles, k + 2 * _STREAM_AHEAD)
    else:
        prefetch(M.values, k + _STREAM_AHEAD)
    prefetch(M.columns, k + 2 * _STREAM_AHEAD)


@inline
def _fetch_four(M: Packed, k: int, x: Vector) -> None:
    prefetch(x, M.columns[np.uint64(k + _LOOK_AHEAD)])
    prefetch(x, M.columns[np.uint64(k + _LOOK_AHEAD + 1)])
    prefetch(x, M.columns[np.uint64(k + _LOOK_AHEAD + 2)])
    prefetch(x, M.columns[np.uint64(k + _LOOK_AHEAD + 3)])


@inner
def _multiply_by_column(M: Packed, tile: int, x: Vector, out: Vector) -> None:
    plain_loops()
    k, end = M.tiles[tile].entry, M.tiles[tile + 1].entry
    while k + 4 <= end:
        _fetch_entries(M, k)
        prefetch(M.places, k + 4 * _STREAM_AHEAD)
        prefetch(x, M.columns[np.uint64(k + _LOOK_AHEAD)])
        prefetch(x, M.columns[np.uint64(k + _LOOK_AHEAD + 2)])
        a, b, c, d = _four_terms(M, k, x)
        out[M.places[np.uint64(k)]] += a
        out[M.places[np.uint64(k + 1)]] += b
        out[M.places[np.uint64(k + 2)]] += c
        out[M.places[np.uint64(k + 3)]] += d
        k += 4
    while k < end:
        out[M.places[np.uint64(k)]] += _term(M, k, x)
        k += 1


@inline
def _interleaved_rows(M: Packed, k: int, end: int, x: Vector) -> Any:
    total = splat(0.0)
    if not M.large:
        while k < end:
            total, k = multiply_add(load(M.values, k), gather(x, M.columns, k), total), k + LANES
    while k < end:
        _fetch_entries(M, k)
        if M.scattered:
            _fetch_four(M, k, x)
            _fetch_four(M, k + 4, x)
        values = widen(M.singles, k) if len(M.singles) else load(M.values, k)
        total, k = multiply_add(values, gather(x, M.columns, k), total), k + LANES
    return total


@inner
def _multiply_by_length(M: Packed, tile: int, x: Vector, out: Vector) -> None:
    plain_loops()
    first, last = M.tiles[tile], M.tiles[tile + 1]
    row, k = first.row, first.entry
    for run in range(first.run, last.run):
        length, stop = signed(M.runs[2 * run]), row + M.runs[2 * run + 1]
        while row + LANES <= stop:
            scatter(out, M.places, row, _interleaved_rows(M, k, k + LANES * length, x))
            row, k = row + LANES, k + LANES * length
        while row < stop:
            a = b = 0.0
            end = k + length
            while k + 1 < end:
                a, b, k = a + _term(M, k, x), b + _term(M, k + 1, x), k + 2
            out[M.places[natural(row)]] = a + b + (_term(M, k, x) if k < end else 0.0)
            row, k = row + 1, end


@inline
def multiply_tile(M: Packed, tile: int, x: Vector, out: Vector) -> None:
    """out[:rows] = (the tile's rows) @ x"""
    if len(M.runs):
        _multiply_by_length(M, tile, x, out)
    else:
        fill(out[: M.tiles[tile + 1].row - M.tiles[tile].row], 0.0)
        _multiply_by_column(M, tile, x, out)


@inner
def _sort_by_length(lengths: Indices, places: NDArray[np.uint16], counts: Offsets) -> None:
    plain_loops()
    for bucket in range(len(counts)):
        counts[bucket] = 0
    for length in lengths:
        counts[min(length, _LONG) + 1] += np.uint64(1)
    for bucket in range(_LONG):
        counts[bucket + 1] += counts[bucket]
    for place in range(len(lengths)):
        bucket = min(lengths[place], _LONG)
        places[counts[bucket]] = place
        counts[bucket] += np.uint64(1)


@inline
def _copy_row(M: Csr, row: int, shift: int, out: Packed, k: int, stride: int) -> int:
    for source in range(M.starts[row], M.starts[row + 1]):
        out.columns[k], out.values[k] = M.columns[source] + shift, M.values[source]
        k += stride
    return k


@inner
def _pack_by_length(
    left: Csr, right: Csr, shift: int, lengths: Indices, out: Packed, counts: Offsets
) -> None:
    plain_loops()
    run = 0
    for tile in range(len(out.tiles) - 1):
        first, last = out.tiles[tile], out.tiles[tile + 1]
        own, places = lengths[first.row : last.row], out.places[first.row : last.row]
        _sort_by_length(own, places, counts)
        start, k = 0, first.entry
        while start < len(own):
            length, count = signed(own[places[start]]), 1
            while start + count < len(own) and own[places[start + count]] == length:
                count += 1
            out.runs[2 * run], out.runs[2 * run + 1] = length, count
            for i in range(count):
                row, stride = first.row + places[start + i], LANES if i < count & -LANES else 1
                lane = i & (stride - 1)
                after = _copy_row(
                    left, row, shift - shift, out, k + (i - lane) * length + lane, stride
                )
                _copy_row(right, row, shift, out, after, stride)
            start, k, run = start + count, k + count * length, run + 1
        last.run = run


@inner
def _pack_by_column(left: Csr, right: Csr, shift: int, out: Packed, cursor: Offsets) -> None:
    """A counting sort of each tile's entries by their panel of columns."""
    plain_loops()
    for tile in range(len(out.tiles) - 1):
        first, last = out.tiles[tile], out.tiles[tile + 1]
        for panel in range(len(cursor)):
            cursor[panel] = 0 if panel else first.entry
        for M, offset in ((left, shift - shift), (right, shift)):
            for column in M.columns[M.starts[first.row] : M.starts[last.row]]:
                cursor[(column + offset) // _PANEL + 1] += np.uint64(1)
        for panel in range(1, len(cursor)):
            cursor[panel] += cursor[panel - 1]
        for M, offset in ((left, shift - shift), (right, shift)):
            for row in range(first.row, last.row):
                for k in range(M.starts[row], M.starts[row + 1]):
                    column = M.columns[k] + offset
                    place = cursor[column // _PANEL]
                    cursor[column // _PANEL] = place + np.uint64(1)
                    out.columns[place], out.values[place] = column, M.values[k]
                    out.places[place] = row - first.row


@kernel
def _pack(left: Csr, right: Csr, shift: int, lengths: Indices, out: Packed, work: Offsets) -> None:
    """One entry point, so that a small problem compiles what a large one needs."""
    if len(out.runs):
        _pack_by_length(left, right, shift, lengths, out, work)
    else:
        _pack_by_column(left, right, shift, out, work)


def _lines_per_entry(M: Csr) -> float:
    """How many cache lines of x an entry needs, in a few stretches of entries."""
    stretches = M.columns[: len(M.columns) // 8 * 8].reshape(8, -1)[:, :_SAMPLE]
    lines = np.sort(stretches // 8, axis=1)
    return int(np.count_nonzero(lines[:, 1:] != lines[:, :-1])) / lines.size


def _tiles(starts: NDArray[np.int64], most_rows: int) -> np.ndarray:
    """Long rows make short tiles, so that threads can share them."""
    rows = len(starts) - 1
    by_entries = np.searchsorted(starts, np.arange(0, starts[-1], 64 * most_rows))
    cuts = np.array(sorted({*range(0, rows, most_rows), *by_entries[1:].tolist(), rows}))
    tiles = np.zeros(len(cuts), _TILE_START)
    tiles["row"], tiles["entry"] = cuts, starts[cuts]
    return tiles


def _narrowed(M: Packed) -> Packed:
    """Large matrices of whole numbers, stencils and incidences lose nothing in single precision."""
    if len(M.values) <= _BEYOND_CACHE:
        return M
    with np.errstate(over="ignore"):
        singles = M.values.astype(np.float32)
    return M._replace(values=np.empty(0), singles=singles) if (singles == M.values).all() else M


def pack(left: Csr, right: Csr, shift: int, width: int) -> Packed:
    """The matrix [left, right] with `width` columns, of which left has `shift`."""
    starts = (left.starts + right.starts).view(np.int64)
    rows, size = len(starts) - 1, int(starts[-1])
    entries = np.zeros(size + _LOOK_AHEAD, np.uint32), np.empty(size), np.empty(0, np.float32)
    larger = left if 2 * len(left.values) > size else right
    spread = _lines_per_entry(larger) if min(width, size) > _BEYOND_CACHE else 0.0
    if spread > _UNSTRUCTURED:
        no_runs, places = np.empty(0, np.uint32), np.empty(size, np.uint16)
        out = Packed(_tiles(starts, _TALL_TILE), no_runs, places, *entries, True, True)
        _pack(left, right, shift, no_runs, out, np.empty(width // _PANEL + 2, np.uint64))
        return _narrowed(out)
    runs, places = np.empty(2 * rows, np.uint32), np.empty(rows, np.uint16)
    out = Packed(
        _tiles(starts, TILE), runs, places, *entries, size > _BEYOND_CACHE, spread > _SCATTERED
    )
    lengths = (starts[1:] - starts[:-1]).astype(np.uint32)
    _pack(left, right, shift, lengths, out, np.empty(_LONG + 2, np.uint64))
    return _narrowed(out._replace(runs=runs[: 2 * out.tiles["run"][-1]].copy()))
