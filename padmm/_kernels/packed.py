"""A sparse matrix laid out for fast products.

With a few nonzeros a row, compressed rows spend their time on mispredicted loop ends. Here rows
come in tiles whose results fit the first cache. Within a tile they are sorted by length, and rows
of one length are interleaved in fours, with no padding and no offset for each row.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from padmm._kernels.arrays import Csr, Indices, Vector
from padmm._kernels.jit import inline, inner, kernel
from padmm._kernels.lanes import natural, plain_loops, signed
from padmm._kernels.prefetch import prefetch

TILE = 1024  # rows, at most
_TILE_ENTRIES = 2**16  # long rows make short tiles, so that threads can share them
_LONG = 63  # longer rows are not sorted
_LOOK_AHEAD = 64  # nonzeros
_LINES = 4096  # cache lines in the model of a cache that decides on prefetching
_TILE_START = np.dtype([(name, np.int64) for name in ("row", "run", "entry", "misses")])


class Packed(NamedTuple):
    tiles: np.ndarray  # (tiles + 1,) records: where each starts
    runs: Indices  # pairs: a length, and how many rows have it
    places: NDArray[np.uint16]  # (rows,) in sorted order, the place of each row in its tile
    columns: Indices  # (nonzeros + _LOOK_AHEAD + 4,)
    values: Vector  # (nonzeros,)


@inline
def _term(M: Packed, k: int, x: Vector) -> float:
    return M.values[np.uint64(k)] * x[M.columns[np.uint64(k)]]


@inner
def multiply_tile(M: Packed, tile: int, x: Vector, out: Vector) -> None:
    """out[:rows] = (the tile's rows) @ x"""
    plain_loops()
    first, last = M.tiles[tile], M.tiles[tile + 1]
    row, k = first.row, first.entry
    scattered = 4 * first.misses > last.entry - k
    for run in range(first.run, last.run):
        length, stop = signed(M.runs[2 * run]), row + M.runs[2 * run + 1]
        while row + 4 <= stop:
            a = b = c = d = 0.0
            end = k + 4 * length
            while k < end:
                if scattered:
                    prefetch(x, M.columns[np.uint64(k + _LOOK_AHEAD)])
                    prefetch(x, M.columns[np.uint64(k + _LOOK_AHEAD + 1)])
                    prefetch(x, M.columns[np.uint64(k + _LOOK_AHEAD + 2)])
                    prefetch(x, M.columns[np.uint64(k + _LOOK_AHEAD + 3)])
                a, b = a + _term(M, k, x), b + _term(M, k + 1, x)
                c, d = c + _term(M, k + 2, x), d + _term(M, k + 3, x)
                k += 4
            out[M.places[natural(row)]], out[M.places[natural(row + 1)]] = a, b
            out[M.places[natural(row + 2)]], out[M.places[natural(row + 3)]] = c, d
            row += 4
        while row < stop:
            a = b = 0.0
            end = k + length
            while k + 1 < end:
                a, b, k = a + _term(M, k, x), b + _term(M, k + 1, x), k + 2
            out[M.places[natural(row)]] = a + b + (_term(M, k, x) if k < end else 0.0)
            row, k = row + 1, end


@inner
def _sort_by_length(lengths: Indices, places: NDArray[np.uint16], counts: Indices) -> None:
    plain_loops()
    for bucket in range(len(counts)):
        counts[bucket] = 0
    for length in lengths:
        counts[min(length, _LONG) + 1] += 1
    for bucket in range(_LONG):
        counts[bucket + 1] += counts[bucket]
    for place in range(len(lengths)):
        bucket = min(lengths[place], _LONG)
        places[counts[bucket]] = place
        counts[bucket] += 1


@inline
def _copy_row(M: Csr, row: int, shift: int, out: Packed, k: int, stride: int) -> int:
    for source in range(M.starts[row], M.starts[row + 1]):
        out.columns[k], out.values[k] = M.columns[source] + shift, M.values[source]
        k += stride
    return k


@kernel
def _pack(left: Csr, right: Csr, shift: int, lengths: Indices, out: Packed, work: Indices) -> None:
    plain_loops()
    cache, counts, run = work[:_LINES], work[_LINES:], 0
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
                row, stride = first.row + places[start + i], 4 if i < count & -4 else 1
                lane = i & (stride - 1)
                after = _copy_row(
                    left, row, shift - shift, out, k + (i - lane) * length + lane, stride
                )
                _copy_row(right, row, shift, out, after, stride)
            start, k, run = start + count, k + count * length, run + 1
        last.run = run
        for column in out.columns[first.entry : last.entry]:
            line = column >> 3
            first.misses += cache[line & (_LINES - 1)] != line
            cache[line & (_LINES - 1)] = line


def pack(left: Csr, right: Csr, shift: int) -> Packed:
    """The matrix [left, right], where left has `shift` columns."""
    starts = (left.starts + right.starts).view(np.int64)
    rows, size = len(starts) - 1, int(starts[-1])
    by_entries = np.searchsorted(starts, np.arange(0, size, _TILE_ENTRIES))
    cuts = np.array(sorted({*range(0, rows, TILE), *by_entries[1:].tolist(), rows}))
    tiles = np.zeros(len(cuts), _TILE_START)
    tiles["row"], tiles["entry"] = cuts, starts[cuts]
    runs, places = np.empty(2 * rows, np.uint32), np.empty(rows, np.uint16)
    out = Packed(tiles, runs, places, np.zeros(size + _LOOK_AHEAD + 4, np.uint32), np.empty(size))
    lengths = (starts[1:] - starts[:-1]).astype(np.uint32)
    _pack(left, right, shift, lengths, out, np.zeros(_LINES + _LONG + 2, np.uint32))
    return out._replace(runs=runs[: 2 * tiles["run"][-1]].copy())
