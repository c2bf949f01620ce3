"""Sparse LDL' of a symmetric matrix: analyse its pattern once, then factor any values on it."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from padmm._kernels.alignment import aligned_zeros
from padmm._kernels.arrays import Csr, Indices, Vector
from padmm._kernels.ldl.factor import (
    ENTRY,
    NODE,
    OVERRUN,
    PACK,
    PROGRESS,
    UPDATE_FROM,
    Factor,
    lay_out,
)
from padmm._kernels.ldl.numeric import begin_factorization, continue_factorization, solve_in_place
from padmm._kernels.ldl.ordering import continue_ordering, new_graph, pool_size
from padmm._kernels.ldl.symbolic import (
    ORDER,
    SHAPE,
    TABLE_ROWS,
    count_columns,
    find_tree,
    group_columns,
)
from padmm._kernels.rendezvous import ALONE
from padmm._linalg.branches import find_branches
from padmm._linalg.shared_factor import continue_shared, shared
from padmm._run.monitor import Monitor

__all__ = [
    "Analysis",
    "Factor",
    "analyse",
    "begin_factorization",
    "continue_factorization",
    "factorize",
    "new_factor",
    "solve_in_place",
]

_MOST_INDICES = 2**32 - 1
_LEAST_SHARE, _MOST_THREADS = 5e6, 32  # work of a factorization that pays for a thread
_SMALL = 2000  # entries in a matrix whose ordering is quick whatever its rows


class Analysis(NamedTuple):
    """The shape and price of a factor. Work is in the monitor's units."""

    pattern: Csr
    table: Indices  # see _kernels/ldl/symbolic.py
    thin: int  # columns outside the panels
    nodes: int
    rows: int  # row indices stored
    values: int  # values stored
    front: int  # values in the largest panel, padded
    nonzeros: int  # of L, with the diagonal
    work: float  # of one factorization
    solve_work: float  # of one solve
    analysis_work: float  # of `analyse` and `new_factor` together
    threads: int = 1  # that may share the factor

    @property
    def bytes(self) -> int:
        """The memory that `new_factor` takes."""
        n, entries = self.table.shape[1] - 1, len(self.pattern.columns)
        floats = self.values + OVERRUN + self.threads * (self.front + PACK + OVERRUN)
        shared = (self.threads > 1) * (4 * self.rows + (40 + 20 * self.threads) * n)
        return 8 * floats + 12 * self.rows + 28 * self.nodes + 8 * entries + 40 * n + shared


class _Limits(NamedTuple):
    chunk: Callable[[], float]
    price: float  # of one factorization
    ordering: float  # work of one ordering
    threads: int


def analyse(
    pattern: Csr,
    monitor: Monitor | None = None,
    most_work: float = math.inf,
    most_ordering_work: float = math.inf,
) -> Analysis | None:
    """Order and price a factorization. The monitor is asked between chunks.

    `pattern` holds both triangles and the whole diagonal, without duplicates. The columns of a row
    need not be sorted, and the values are not read. The answer is None if a factorization costs
    over `most_work`, the ordering over `most_ordering_work`, or 32 bits cannot index them.
    """
    n, entries = len(pattern.starts) - 1, len(pattern.columns)
    if entries > most_work or pool_size(n, entries) > _MOST_INDICES:
        return None
    chunk = monitor.chunk if monitor is not None else lambda: math.inf
    threads = 1 if monitor is None else monitor.options.threads
    limits = _Limits(chunk, float(most_work), float(most_ordering_work), threads)
    dense, long = max(16, int(10 * math.sqrt(n))), max(32, 2 * entries // max(n, 1))
    if _long_rows_are_slow(pattern, long, dense):
        quick = _analyse(pattern, long, limits)
        if quick is not None and quick.nonzeros <= entries:  # no ordering saves more than half
            return quick
    return _analyse(pattern, dense, limits)


def analyse_in_order(
    pattern: Csr, order: NDArray[np.intp], monitor: Monitor, most_work: float
) -> Analysis | None:
    """`analyse` with a given order of elimination."""
    table = np.empty((TABLE_ROWS, len(pattern.starts)), np.uint32)
    table[ORDER, :-1] = order
    limits = _Limits(monitor.chunk, most_work, math.inf, monitor.options.threads)
    return _shape(pattern, table, 0.0, limits)


def _long_rows_are_slow(pattern: Csr, long: int, dense: int) -> bool:
    """Whether a few rows of `long` to `dense` entries would take most of the ordering's time.

    A row is scanned once for each of its entries.
    """
    entries = len(pattern.columns)
    if entries < _SMALL or long >= dense:
        return False
    lengths = pattern.starts[1:] - pattern.starts[:-1]
    lengths = lengths[(lengths > long) & (lengths <= dense)]
    return len(lengths) ** 2 <= 2 * entries and int(lengths @ lengths) > 32 * entries


def _analyse(pattern: Csr, dense: int, limits: _Limits) -> Analysis | None:
    """Rows with more than `dense` entries are ordered last."""
    table = np.empty((TABLE_ROWS, len(pattern.starts)), np.uint32)
    graph, done, spent = new_graph(len(pattern.starts) - 1, len(pattern.columns)), False, 0.0
    while not done:
        work = min(limits.chunk(), limits.ordering - spent)
        done = continue_ordering(pattern, dense, graph, table[ORDER], work, limits.price)
        *_, least_price, spent = graph.state.item()
        if not done and (least_price > limits.price or spent >= limits.ordering):
            return None
    del graph
    return _shape(pattern, table, spent, limits)


def _shape(pattern: Csr, table: Indices, ordering_work: float, limits: _Limits) -> Analysis | None:
    """From the order in the table."""
    for step in (find_tree, count_columns):
        limits.chunk()
        step(pattern, table)
    shape = np.zeros(1, SHAPE)
    group_columns(pattern, table, shape)
    *figures, symbolic_work = shape.item()
    analysis = Analysis._make((pattern, table, *figures, ordering_work + symbolic_work, 1))
    if limits.threads > 1:
        useful = min(limits.threads, _MOST_THREADS, int(analysis.work // _LEAST_SHARE))
        analysis = analysis._replace(threads=max(useful, 1))
    return analysis if analysis.work <= limits.price and analysis.rows <= _MOST_INDICES else None


def new_factor(analysis: Analysis) -> Factor:
    """Room for a factor, ready for `begin_factorization`."""
    pattern, table, thin, nodes, rows, values, front = analysis[:7]
    n = table.shape[1] - 1
    entries = (len(pattern.columns) + n) // 2
    branches = find_branches(table, thin, nodes, analysis.threads) if analysis.threads > 1 else None
    factor = Factor(
        np.array([(thin, 0, thin, thin, nodes, 0, 0, 0, 0, 0, 0, 0, 0.0, b"")], PROGRESS),
        np.empty(n, np.uint32),
        np.empty(nodes + 1, NODE),
        np.empty(nodes + 1, np.uint32),
        row_indices := np.empty(rows, np.uint32),
        row_indices,
        np.empty(rows - n, UPDATE_FROM),
        np.empty(entries, ENTRY),
        np.empty(entries if front else 0),
        np.zeros(values + OVERRUN),
        np.empty(n),
        np.empty(n),
        aligned_zeros(PACK + front + OVERRUN) if front else np.empty(0),
        np.empty(n, np.uint32),
        ALONE,
    )
    lay_out(pattern, branches.table if branches else table, factor, np.empty((2, n), np.uint32))
    return shared(factor, branches) if branches else factor


def factorize(factor: Factor, values: Vector, signs: Vector, floor: float, monitor: Monitor) -> int:
    """Factor in chunks, and count the work. Raises LimitReached.

    Returns how many more negative pivots there are than negative `signs`; 1 or more if any pivot
    was repaired. So 0 shows the expected inertia.
    """
    begin_factorization(factor, values, signs, floor)
    monitor.factorizations += 1
    finished, go_on = False, continue_factorization if len(factor.state) == 1 else continue_shared
    while not finished:
        finished, spent = go_on(factor, monitor.chunk())
        monitor.work += spent
    state = factor.state[0]
    surplus = int(state["negative"]) - int(np.count_nonzero(signs < 0))
    return max(surplus, 1) if state["repaired"] else surplus
