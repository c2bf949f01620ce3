"""A basis among the columns of a sparse matrix, with an LU factor that follows exchanges.

Markowitz's rule leaves a far smaller dense core than a symmetric ordering of [I, A'; A, 0] can: on
25,000 random rows, 1,000 against 6,500. Pivots that do not touch are eliminated together, so a few
dozen sparse products do the work.
"""

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from numpy.typing import NDArray

from padmm._data.matrices import from_scipy
from padmm._data.memory import fits
from padmm._kernels.arrays import Vector
from padmm._linalg.products import substitute
from padmm._run.monitor import Monitor

Places = NDArray[np.intp]

MOST_EXCHANGES = 100
_THRESHOLD = 0.1  # of its row's largest entry; squared for a pivot that is alone in its column
_SHARE = 0.1  # of the rows offer a pivot in each round
_DENSE = 0.2  # the share of nonzeros at which the core begins
_NOISE = 1e-9  # the rows have unit length at first
_DEAREST_CORE = 1e9  # work; its factorization cannot be interrupted
_ROUND_WORK, _ENTRY_WORK = 3e5, 30.0


class TooDear(Exception):
    pass


def _independent_pivots(M: sp.csr_array, rng: np.random.Generator) -> tuple[Places, Places]:
    """The rows and the entries of cheap pivots that form a diagonal block. No row is empty."""
    starts, column, lengths = M.indptr[:-1], M.indices, np.diff(M.indptr)
    row, size = np.arange(len(starts)).repeat(lengths), abs(M.data)
    others = np.bincount(column)[column] - 1.0
    cost = (lengths[row] - 1) * others + rng.random(len(row))
    least = np.where(others, _THRESHOLD, _THRESHOLD**2) * np.maximum.reduceat(size, starts)[row]
    cost[size < least] = np.inf
    best = np.minimum.reduceat(cost, starts)
    offers = np.flatnonzero((cost == best[row]) & (cost < int(np.quantile(best, _SHARE)) + 1))
    offers = offers[np.diff(row[offers], prepend=-1) > 0]
    offers = offers[np.argsort(cost[offers], kind="stable")]
    offers = offers[np.unique(column[offers], return_index=True)[1]]
    owner, chosen = np.full(M.shape[1], -1), np.zeros(len(starts), bool)
    owner[column[offers]], chosen[row[offers]] = row[offers], True
    # Where one pivot's row meets another's column, the dearer gives way.
    rival = owner[column]
    clash = chosen[row] & (rival >= 0) & (rival != row)
    one, other = row[clash], rival[clash]
    chosen[np.where(best[one] > best[other], one, other)] = False
    offers = offers[chosen[row[offers]]]
    return row[offers], offers


def _without(size: int, taken: Places) -> Places:
    return np.delete(np.arange(size), taken)


class _Elimination:
    """M is what is left, on `rows` and `columns`. Row i's own unit column has the number n + i."""

    def __init__(self, A: sp.csr_array) -> None:
        self.M, self._n = A.copy(), A.shape[1]
        self.rows, self.columns = np.arange(A.shape[0]), np.arange(A.shape[1])
        self.core_scale = np.empty(0)  # of the core's columns, among which the unit ones are tiny
        self.pivots: list[tuple[Places, Places, Vector]] = []
        nothing = np.empty(0, np.intp), np.empty(0, np.intp), np.empty(0)
        self.lower, self.upper = [nothing], [nothing]  # (row, row, value); (row, column, value)
        self._rng = np.random.default_rng(0)
        self._drop_empty_rows()

    def _drop_empty_rows(self) -> None:
        self.M.data[abs(self.M.data) < _NOISE] = 0.0
        self.M.eliminate_zeros()
        if (empty := np.diff(self.M.indptr) == 0).any():
            self.pivots.append((rows := self.rows[empty], self._n + rows, np.ones(len(rows))))
            self.M, self.rows = self.M[np.flatnonzero(~empty)], self.rows[~empty]

    @property
    def used(self) -> Places:
        """M's columns that have entries."""
        return np.flatnonzero(np.bincount(self.M.indices))

    @property
    def is_sparse(self) -> bool:
        return bool(0 < self.M.nnz < _DENSE * len(self.rows) * len(self.used))

    def eliminate(self) -> None:
        M, rows, columns = self.M, self.rows, self.columns
        i, entries = _independent_pivots(M, self._rng)
        j, values = M.indices[entries], M.data[entries]
        other_i, other_j = _without(len(rows), i), _without(len(columns), j)
        below, right = M[other_i], M[i][:, other_j]
        left = below[:, j]
        left.data /= values[left.indices]
        self.M, self.rows = below[:, other_j] - left @ right, rows[other_i]
        self.columns, L, U = columns[other_j], left.tocoo(), right.tocoo()
        self.pivots.append((rows[i], columns[j], values))
        self.lower.append((self.rows[L.row], rows[i][L.col], L.data))
        self.upper.append((rows[i][U.row], self.columns[U.col], U.data / values[U.row]))
        self._drop_empty_rows()

    def factor_core(self) -> Vector:
        """The LU factor of the transposed core. Its row pivots are our choice of columns."""
        size, used = len(self.rows), self.used
        if not size:
            return np.empty((0, 0))
        tall = np.vstack([self.M[:, used].toarray().T, _NOISE * np.eye(size)])
        factor, swaps = scipy.linalg.lu_factor(tall, overwrite_a=True, check_finite=False)
        names = np.concatenate([self.columns[used], self._n + self.rows])
        for k, other in enumerate(swaps):
            names[k], names[other] = names[other], names[k]
        names = names[:size]
        self.pivots.append((self.rows, names, np.ones(size)))
        self.core_scale = np.where(names >= self._n, _NOISE, 1.0)
        return np.asfortranarray(factor[:size])


class Basis:
    """B consists of A's `columns`. Where they fall short of full rank, n + i is row i's unit one.

    With its rows in pivot order, the first B is L diag(pivots, core) U.
    """

    def __init__(self, A: sp.csr_array, monitor: Monitor, work: float) -> None:
        """A's rows have at most unit length. Raises TooDear beyond `work`, and LimitReached."""
        m, stop, parts = A.shape[0], monitor.work + work, _Elimination(A)
        while parts.is_sparse and monitor.work < stop:
            monitor.check_clock()
            monitor.work += _ROUND_WORK + _ENTRY_WORK * parts.M.nnz
            parts.eliminate()
        size, width = len(parts.rows), len(parts.used)
        price = size * (size + width) * (5 + 0.03 * size)
        if price > min(stop - monitor.work, _DEAREST_CORE) or not fits(24 * size * (size + width)):
            raise TooDear
        monitor.work += price
        monitor.factorizations += 1
        self._core, self._first = parts.factor_core(), m - size
        self._core_scale = parts.core_scale
        self._rows, self.columns, self._pivots = map(
            np.concatenate, zip(*parts.pivots, strict=True)
        )
        row_place, column_place = np.argsort(self._rows), np.full(A.shape[1] + m, -1)
        column_place[self.columns] = np.arange(m)
        self._L = _Triangle(parts.lower, row_place, row_place)
        self._Ut = _Triangle([(j, i, v) for i, j, v in parts.upper], column_place, row_place)
        # Exchange e multiplies B's inverse by I - _etas[e] e_k', where k is _places[e].
        self._etas, self._places = np.empty((MOST_EXCHANGES, m)), np.empty(0, np.intp)
        self._links = np.eye(MOST_EXCHANGES)
        self._solve_work = 2.0 * (self._L.entries + self._Ut.entries) + 0.3 * size**2 + 5 * m

    @property
    def exchanges(self) -> int:
        return len(self._places)

    @property
    def solve_work(self) -> float:
        return self._solve_work + 0.3 * self.exchanges * len(self._rows)

    def solve(self, rhs: Vector) -> Vector:
        v = self._L.solve(rhs[self._rows]) / self._pivots
        v[self._first :] = self._by_core(v[self._first :], 1) * self._core_scale
        v = self._Ut.solve_transposed(v)
        if count := self.exchanges:
            v -= self._by_links(v[self._places], 0) @ self._etas[:count]
        return v

    def solve_transposed(self, rhs: Vector) -> Vector:
        v = rhs.copy()
        if count := self.exchanges:
            np.subtract.at(v, self._places, self._by_links(self._etas[:count] @ v, 1))
        v = self._Ut.solve(v) / self._pivots
        v[self._first :] = self._by_core(v[self._first :] * self._core_scale, 0)
        out = np.empty(len(v))
        out[self._rows] = self._L.solve_transposed(v)
        return out

    def exchange(self, place: int, column: int, image: Vector) -> None:
        """`image` is what `solve` gives for the new column."""
        count = self.exchanges
        self._etas[count] = image / image[place]
        self._etas[count, place] -= 1 / image[place]
        self._links[count, :count] = self._etas[:count, place]
        self._places, self.columns[place] = np.append(self._places, place), column

    def _by_core(self, v: Vector, transposed: int) -> Vector:
        if not len(v):
            return v
        no_swaps = np.arange(len(v), dtype=np.int32)
        return scipy.linalg.lu_solve((self._core, no_swaps), v, transposed, check_finite=False)

    def _by_links(self, v: Vector, transposed: int) -> Vector:
        links = self._links[: len(v), : len(v)]
        return scipy.linalg.solve_triangular(links, v, transposed, lower=True, check_finite=False)


class _Triangle:
    """A unit lower triangular matrix, from those of the entries whose row has a place."""

    def __init__(
        self, entries: list[tuple[Places, Places, Vector]], row_place: Places, column_place: Places
    ) -> None:
        i, j, values = map(np.concatenate, zip(*entries, strict=True))
        kept, own = row_place[i] >= 0, np.arange(size := len(column_place))
        i, j = np.r_[row_place[i[kept]], own], np.r_[column_place[j[kept]], own]
        values, last = np.r_[-values[kept], np.ones(size)], size - 1
        self._forward, self._backward = (
            from_scipy(sp.csr_array((values, where), shape=(size, size)))
            for where in ((i, j), (last - j, last - i))
        )
        self.entries = len(values)

    def solve(self, v: Vector) -> Vector:
        """In place."""
        substitute(self._forward, v)
        return v

    def solve_transposed(self, v: Vector) -> Vector:
        substitute(self._backward, reverse := v[::-1].copy())
        return reverse[::-1].copy()
