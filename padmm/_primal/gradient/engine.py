"""Runs the paper's iteration, wherever the matrices are: packed, dense or operators."""

from typing import Any

import numpy as np

from padmm._data.matrices import to_scipy
from padmm._data.memory import require
from padmm._data.operators import Operator
from padmm._kernels.arrays import Csr, Problem, Vector, empty_csr
from padmm._kernels.blas import new_dense
from padmm._kernels.gradient.loop import ROWS, STATE, VARIABLES, Loop, Matrices, run_gradient
from padmm._kernels.gradient.packed import TILE, Packed, pack
from padmm._kernels.gradient.passes import Rows, Variables
from padmm._kernels.sparse import transpose
from padmm._run.cores import cores
from padmm._run.team import FlexibleTeam, shards, useful_threads

_DENSE_SHARE = 0.35  # from this share of nonzeros on, BLAS wins
_LEAST_DENSE = 400  # entries; below this its call costs more than it saves
_CALL_WORK = 5000.0  # of a call into Python


def _shortened(vector: Vector) -> Vector:
    """Entries that are all equal need not be read from memory."""
    return vector[:TILE] if len(vector) > TILE and (vector == vector[0]).all() else vector


def dense_values(M: Any, rows: int, width: int) -> Vector:
    """The entries row by row, or none if the matrix is better kept as it is."""
    if not isinstance(M, Csr) or len(M.values) < max(_DENSE_SHARE * rows * width, _LEAST_DENSE):
        return np.empty(0)
    return M.values if len(M.values) == rows * width else to_scipy(M, width).toarray().ravel()


def _tile_shards(M: Packed, members: int) -> np.ndarray:
    """Several for each member, since equal nonzeros need not take equal time. None is empty."""
    count = 1 if members == 1 else 16 * members
    return np.unique(shards(M.tiles["entry"] + 4 * M.tiles["row"], count))


def new_loop(problem: Problem) -> Loop:
    """The penalties, steps and proximal weights are the caller's to fill in."""
    n, m = len(problem.q), len(problem.row_lb)

    def parameter(size: int) -> Vector:
        return np.zeros(min(size, TILE))

    return Loop(
        points=np.zeros((2, n + m)),
        z=np.zeros(n),
        y=np.zeros(m),
        q=problem.q,
        linear=_shortened(problem.q),
        Ax=np.zeros(m),
        scratch=np.zeros((0, 0)),
        sums=np.zeros((0, 2)),
        rows=Rows(_shortened(problem.row_lb), _shortened(problem.row_ub), parameter(m)),
        variables=Variables(
            _shortened(problem.lb), _shortened(problem.ub), parameter(n), parameter(n)
        ),
        state=np.zeros(1, STATE),
    )


class Engine:
    """`problem.P` and `problem.A` are each a Csr or an Operator. `work` is an iteration's."""

    def __init__(self, problem: Problem, threads: int) -> None:
        n, m = len(problem.q), len(problem.row_lb)
        given: tuple[Any, Any] = problem.P, problem.A
        self._P, self._A = (M if isinstance(M, Operator) else None for M in given)
        sizes = [len(M.values) if isinstance(M, Csr) else 0 for M in given]
        need = 14 * sizes[0] + 40 * sizes[1] + 140 * (n + m)
        require(need, "The gradient step", "free some memory, or split the problem")
        dense_P, dense_A = dense_values(problem.P, n, n), dense_values(problem.A, m, n)
        P = empty_csr(n) if self._P or len(dense_P) else problem.P
        A = empty_csr(m) if self._A or len(dense_A) else problem.A
        self.work = 4.0 * (n + m) + len(P.values) + 2 * len(A.values) + 30
        # BLAS brings its own threads.
        members = 1 if len(dense_P) or len(dense_A) else useful_threads(threads, self.work)
        self._team = FlexibleTeam(members := min(members, cores()) if members > 1 else 1)
        self.work += 0.2 * len(dense_P) + 0.5 * len(dense_A)
        rows, variables = pack(A, empty_csr(m), n, n), pack(P, transpose(A, n), n, n + m)
        self._matrices = Matrices(
            rows,
            variables,
            new_dense(dense_P, True),
            new_dense(dense_A, False),
            _tile_shards(rows, members),
            _tile_shards(variables, members),
        )
        tallest = max(np.diff(M.tiles["row"]).max(initial=0) for M in (rows, variables))
        loop = new_loop(problem)._replace(
            scratch=np.zeros((members, tallest)),
            sums=np.zeros((max(len(rows.tiles), len(variables.tiles)), 2)),
        )
        self._q = problem.q
        if self._P or self._A:
            self.work += _CALL_WORK + 20 * (n + m)
            loop = loop._replace(q=(q := np.empty(n)), linear=q)
        if len(dense_P) or len(dense_A):
            loop = loop._replace(linear=np.empty(n))
        self.loop = loop._replace(Ax=np.empty(0)) if A is problem.A else loop

    def iterations_for(self, work: float) -> int:
        """An operator may take any time, so the clock is read after each of its iterations."""
        return 1 if self._P or self._A else 1 + int(work / self.work)

    def run(self, iterations: int) -> None:
        """Iterate until the state's `done` reaches `iterations`, or it is `paused`."""
        matrices, loop, team = self._matrices, self.loop, self._team
        if not (self._P or self._A):
            team.run(run_gradient, matrices, loop, ROWS | VARIABLES, iterations)
            return
        state, n = loop.state[0], len(loop.z)
        while (done := int(state["done"])) < iterations and not state["paused"]:
            point, halves = loop.points[state["side"]], ROWS | VARIABLES
            np.add(self._q, self._P.times(point[:n]) if self._P else 0.0, out=loop.q)
            if self._A:
                loop.Ax[:], halves = self._A.times(point[:n]), VARIABLES
                team.run(run_gradient, matrices, loop, ROWS, done + 1)
                np.add(loop.q, self._A.transposed_times(point[n:]), out=loop.q)
            team.run(run_gradient, matrices, loop, halves, done + 1)
