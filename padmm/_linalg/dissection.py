"""A nested dissection order from METIS, which the extra `metis` installs."""

import importlib.util
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from padmm._kernels.arrays import Csr, Problem
from padmm._run.helpers import has_interpreter
from padmm._run.monitor import Monitor

_PER_EDGE, _PER_VERTEX = 400.0, 11_000.0  # METIS's work
_SET_UP = 5e7  # mostly the import
_LONGEST_COLUMN = 100  # a longer one would fill AA' by itself, and stays in the graph
_MOST_PRODUCTS = 40  # to form AA', for each entry of the matrix
_RATE = 1e9  # work in a second
_LONGEST_PAUSE = 1.0  # seconds for which METIS may hold the interpreter's lock
_ADVICE = "The extra padmm[metis] orders large factorizations better, and may speed this solve up."

_SCRIPT = """
import sys
sys.path[:] = sys.argv[2:]
import numpy, pymetis
with numpy.load(sys.argv[1]) as graph:
    adjacency = pymetis.CSRAdjacency(graph["starts"], graph["neighbours"])
numpy.savez(sys.argv[1], order=pymetis.nested_dissection(adjacency)[0])
"""


class ReducedGraph(NamedTuple):
    """What is left of a matrix's graph once the nodes `first` are eliminated."""

    first: NDArray[np.intp]
    rest: NDArray[np.intp]
    edges: sp.csr_array

    @property
    def price(self) -> float:
        return _PER_EDGE * self.edges.nnz + _PER_VERTEX * len(self.rest)


def least_price(problem: Problem) -> float:
    """No dissection of its KKT matrix costs less work."""
    n, curved = len(problem.q), len(problem.P.values)
    vertices = len(problem.row_lb) + min(max(curved - n, 0) // 4, n)
    return _SET_UP + _PER_VERTEX * vertices + 0.1 * _PER_EDGE * (curved + 2 * len(problem.A.values))


def nested_order(graph: ReducedGraph, monitor: Monitor) -> NDArray[np.intp] | None:
    """None without METIS, or without the time for it. Raises LimitReached."""
    if 3 * graph.price > monitor.seconds_left() * _RATE or graph.edges.nnz <= len(graph.rest):
        return None
    if importlib.util.find_spec("pymetis") is None:
        monitor.advice = _ADVICE
        return None
    return np.concatenate([graph.first, graph.rest[_dissect(graph, monitor)]])


def graph_of(pattern: Csr, n: int) -> ReducedGraph:
    """That of AA', or the whole one if that is much smaller. The first n nodes are variables.

    Those that P does not join to others can be eliminated first.
    """
    size, entries = len(pattern.starts) - 1, len(pattern.columns)
    indices = pattern.columns.astype(np.int64), pattern.starts.view(np.int64)
    whole = sp.csr_array((np.ones(entries, bool), *indices), shape=(size, size))
    nodes, lengths = np.arange(size), np.diff(whole.indptr)
    graph = ReducedGraph(nodes[:0], nodes, whole)
    is_first = (whole @ (1.0 * (nodes < n)) == 1) & (nodes < n) & (lengths <= _LONGEST_COLUMN)
    first, rest = nodes[is_first], nodes[~is_first]
    if len(first) and lengths[first] @ lengths[first] <= _MOST_PRODUCTS * entries:
        rows = whole[rest]
        joined = rows[:, first]
        if (edges := rows[:, rest] + joined @ joined.T).nnz <= 1.5 * entries:
            graph = ReducedGraph(first, rest, edges)
    return graph


def _dissect(graph: ReducedGraph, monitor: Monitor) -> NDArray[np.intp]:
    """METIS cannot be interrupted, so a long run gets a process of its own. It ends the same."""
    import pymetis

    upper = sp.triu(graph.edges, 1, format="csr")
    edges = upper + upper.T
    starts, neighbours = edges.indptr.astype(np.int64), edges.indices.astype(np.int64)
    monitor.check_clock()
    if graph.price > _LONGEST_PAUSE * _RATE and has_interpreter():
        with suppress(OSError, KeyError), tempfile.TemporaryDirectory(prefix="padmm-") as folder:
            np.savez(path := Path(folder, "graph.npz"), starts=starts, neighbours=neighbours)
            _run([sys.executable, "-c", _SCRIPT, str(path), *map(str, sys.path)], monitor)
            with np.load(path) as answer:
                return answer["order"]
    return np.asarray(pymetis.nested_dissection(pymetis.CSRAdjacency(starts, neighbours))[0])


def _run(command: list[str], monitor: Monitor) -> None:
    quiet = subprocess.DEVNULL
    with subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet) as child:
        try:
            while child.poll() is None:
                monitor.check_clock()
                with suppress(subprocess.TimeoutExpired):
                    child.wait(0.02)
        finally:
            child.kill()
