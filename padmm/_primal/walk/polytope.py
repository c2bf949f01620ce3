"""The feasible set as the walk needs it: equations of unit length, and a slack for each range."""

import itertools

import numpy as np

from padmm._kernels.arrays import Csr, Problem, Vector
from padmm._kernels.sparse import transpose
from padmm._kernels.walk.loop import run_walk
from padmm._kernels.walk.state import ARRIVED, PROJECT, Polytope, new_walk
from padmm._linalg.products import product, rescaled
from padmm._primal.walk.surface import NO_ENTRIES
from padmm._run.monitor import Monitor

_ROUGH_CORRECTIONS, _ROUGH_CONJUGATE_STEPS = 2, 12


def has_few_rows(n: int, m: int) -> bool:
    """So few that a pass over all pairs of them costs no more than some passes over x."""
    return m * m <= 5 * n + 50


def is_easy_to_project(problem: Problem) -> bool:
    """Whether the rows are few, or share no variable."""
    n, m, columns = len(problem.lb), len(problem.row_lb), problem.A.columns
    return has_few_rows(n, m) or (len(columns) <= n and np.bincount(columns).max(initial=0) <= 1)


class Constraints:
    """Converts between the problem's (x, y) and the walk's, whose x is stretched and has slacks."""

    def __init__(self, problem: Problem, stretch: Vector | None = None) -> None:
        A, self.n = problem.A, len(problem.lb)
        self.stretch = np.ones(self.n) if stretch is None else stretch
        squares = product(A._replace(values=A.values**2), self.stretch**2)
        self.row_scale = scale = np.where(squares > 0, squares, 1.0) ** -0.5
        self._A = A = rescaled(A, scale, self.stretch)
        self._ranges = ranges = problem.row_lb != problem.row_ub
        starts, size = A.starts.astype(np.int64), self.n + int(ranges.sum())
        if size > self.n:
            ends = starts[1:][ranges]
            starts[1:] += ranges.cumsum()
            columns = np.insert(A.columns, ends, np.arange(self.n, size))
            A = Csr(starts.astype(np.uint64), columns, np.insert(A.values, ends, -1.0))
        lower, upper = problem.row_lb * scale, problem.row_ub * scale
        self.polytope = Polytope(
            A,
            transpose(A, size),
            np.where(ranges, 0.0, lower),
            np.concatenate([problem.lb / self.stretch, lower[ranges]]),
            np.concatenate([problem.ub / self.stretch, upper[ranges]]),
        )

    def with_slacks(self, x: Vector) -> Vector:
        """The walk's point for the problem's x, moved into the bounds."""
        x = x / self.stretch
        whole = np.concatenate([x, product(self._A, x)[self._ranges]])
        return whole.clip(self.polytope.lb, self.polytope.ub)

    def without_slacks(self, point: Vector) -> Vector:
        return point[: self.n] * self.stretch

    def directions(self) -> Polytope:
        """The subspace along which a feasible point can move, if no bound is in its way."""
        reach = np.where(self.polytope.lb < self.polytope.ub, np.inf, 0.0)
        return self.polytope._replace(b=np.zeros(len(self.row_scale)), lb=-reach, ub=reach)


class Projector:
    """The nearest point of a polytope or, if `rough`, a point that is a fixed effort nearer.

    `failed` says whether any answer has missed the polytope.
    """

    def __init__(self, region: Polytope, monitor: Monitor, rough: bool = False) -> None:
        self._region, self._monitor, self._rough, self.failed = region, monitor, rough, False
        self._walk = new_walk(len(region.lb), len(region.b))
        state = self._state = self._walk.state[0]
        state["projection_only"], state["length"] = True, 1.0
        if rough:
            state["conjugate_steps"] = _ROUGH_CONJUGATE_STEPS

    def __call__(self, point: Vector) -> Vector:
        """Raises LimitReached."""
        walk, state, region = self._walk, self._state, self._region
        walk.target[:], state["phase"], state["corrections"] = point, PROJECT, 0
        for _ in range(_ROUGH_CORRECTIONS) if self._rough else itertools.count():
            self._monitor.check_clock()
            state["work"] = 0.0
            run_walk(region, NO_ENTRIES, walk, 1.0, 1)  # one correction
            self._monitor.work += float(state["work"])
            if state["phase"] != PROJECT:
                break
        self.failed |= bool(state["phase"] != ARRIVED)
        return walk.target.clip(region.lb, region.ub)
