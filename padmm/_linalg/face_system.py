"""The Newton system of a face: [P, A'; A, 0] on the free variables and the held rows.

It is factorized where that is affordable, and else solved by products.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from padmm._data.memory import fits
from padmm._kernels.arrays import Csr, Flags, Vector
from padmm._kernels.face.system import (
    gather,
    multiply_scaled,
    pin,
    restrict,
    solve_refined,
    spread,
)
from padmm._kernels.ldl.kkt import System
from padmm._linalg.factorization import Analysis, analyse, factorize, new_factor
from padmm._linalg.kkt import Plan, new_system
from padmm._linalg.krylov import minres
from padmm._linalg.shared_factor import assisted
from padmm._run.monitor import Monitor

_ORDERING_PRICE = 40  # for each entry; less work than this orders nothing
_CACHED = 3e6  # entries, beyond which an ordering mostly waits for memory
_NOTHING = np.empty(0)
_NO_ROOM = Csr(np.empty(0, np.uint64), np.empty(0, np.uint32), _NOTHING)
_COUNTING = System(_NO_ROOM, _NOTHING, _NOTHING, _NOTHING, _NOTHING)


class Solved(NamedTuple):
    """Weighted norms."""

    before: float  # of the right-hand side
    error: float  # of what is left of it
    rounding: float  # of the part of a first solve's error that the regularisation does not explain


def ordering_price(entries: int) -> float:
    return _ORDERING_PRICE * entries * (1 + entries / _CACHED)


class FaceSystem:
    """It is laid out on a `support`: some of the n + m unknowns. It serves any face within that.

    `matrices` are P, A and A', and may be replaced by others with the same patterns.
    """

    def __init__(self, matrices: tuple[Csr, Csr, Csr], support: Flags) -> None:
        self.matrices, self.support = matrices, support
        self.members = np.flatnonzero(support).astype(np.uint32)
        self._place, size = support.cumsum(dtype=np.uint32) * support, len(self.members)
        self.analysis: Analysis | None = None
        self._refused = 0.0  # a factorization is known to cost more
        count = restrict(*matrices, self._place, support, _NOTHING, 0.0, _COUNTING)
        K = Csr(np.zeros(size + 1, np.uint64), np.empty(count, np.uint32), np.empty(count))
        self._system = new_system(K)
        self._signs = np.ones(size)
        self._signs[np.count_nonzero(support[: len(matrices[0].starts) - 1]) :] = -1.0
        self.matrix = K

    @property
    def keeps_factor(self) -> bool:
        return True

    def serves(self, live: Flags) -> bool:
        return not (live > self.support).any()

    def load(self, live: Flags, scale: Vector, regular: float) -> None:
        """The matrix with each unknown in units of `scale`, and `regular` as p and 1/Γ."""
        self._scale, self._regular = scale[self.members], regular
        restrict(*self.matrices, self._place, live, scale, regular, self._system)

    def add_to_diagonal(self, change: Vector) -> None:
        """Of the loaded matrix, for each member of the support."""
        self._system.diagonal[:] += change
        self.matrix.values[self.matrix.starts[:-1]] += change

    def order(self, monitor: Monitor, price: float, work: float) -> bool:
        """Whether an ordering of at most `work` finds a factorization of at most `price`."""
        is_new = self.analysis is None and price > 2 * self._refused
        if is_new and ordering_price(len(self.matrix.values)) <= work:
            self._refused = price
            analysis = analyse(self.matrix, monitor, price, work)
            if analysis is None:
                monitor.work += min(work, 2 * ordering_price(len(self.matrix.values)))
            elif fits(analysis.bytes):
                self.analysis, self._factor = analysis, new_factor(analysis)
                monitor.work += analysis.analysis_work
        return self.analysis is not None

    def factorize(self, monitor: Monitor, convex: bool) -> int:
        """The surplus of negative pivots: 0 shows that P is convex on the face.

        If it is known to be `convex`, a pivot of the wrong sign is rounding, and is repaired.
        """
        floor = self._regular / 2 if convex else 0.0
        return factorize(self._factor, self.matrix.values, self._signs, floor, monitor)

    def solve(
        self, rhs: Vector, weight: Vector, target: float, out: Vector, monitor: Monitor, work: float
    ) -> Solved:
        """Until the residual times `weight` has a norm of `target`, or stops falling."""
        before = gather(self.members, self._scale, rhs, weight, self._system)
        if self.analysis is None:
            solution, left = self._iterate(target / (before or 1.0), monitor, work)
            error, rounding = left * before, 0.0
        else:
            solution, error, rounding = self._substitute(target, monitor)
        spread(self.members, self._scale, solution, out)
        return Solved(before, error if error == error else math.inf, rounding)

    def solve_loaded(self, rhs: Vector, target: float, monitor: Monitor) -> Vector:
        """By the factor, with both vectors on the support and in the units of `load`."""
        self._system.residual[:], self._system.weight[:] = rhs, 1.0
        return self._substitute(target, monitor)[0]

    def _substitute(self, target: float, monitor: Monitor) -> tuple[Vector, float, float]:
        assert self.analysis is not None
        solution = np.empty(len(self.members))
        if len(self._factor.state) == 1:
            error, rounding, solves = solve_refined(self._system, self._factor, solution, target)
        else:
            error, rounding, solves = assisted(
                lambda factor: solve_refined(self._system, factor, solution, target), self._factor
            )
        each = self.analysis.solve_work + len(self.matrix.values) + 15 * len(solution)
        monitor.work += solves * each
        return solution, error, rounding

    def _times(self, scale: Vector, v: Vector) -> Vector:
        return _product(self.matrix, scale, v)

    def _iterate(self, reduction: float, monitor: Monitor, work: float) -> tuple[Vector, float]:
        """The preconditioner is the diagonal of P, and that of the rows' Schur complement."""
        K, is_row = self.matrix, self._signs < 0
        diagonal = abs(self._system.diagonal)
        diagonal += 1e-2 * (diagonal < 1e-8) * ~is_row
        if is_row.any():
            squares = K._replace(values=K.values**2)
            diagonal += is_row * _product(
                squares, np.ones(len(is_row)), ~is_row / (diagonal + is_row)
            )
        scale = (diagonal + self._regular) ** -0.5
        rhs, price = scale * self._system.residual, len(K.values) + 2 * len(scale)
        solution, left = minres(partial(self._times, scale), price, rhs, reduction, monitor, work)
        return scale * solution, left


class PlannedSystem(FaceSystem):
    """It borrows the whole matrix and its factor from a plan, and serves every face."""

    def __init__(self, plan: Plan) -> None:
        size = len(plan.diagonal)
        self._plan, self.members = plan, np.arange(size, dtype=np.uint32)
        self.matrix, self.analysis = plan.matrix, plan.analysis
        self._system, self._factor = plan.system, plan.factor
        self._signs, self._scale = np.empty(size), np.empty(size)

    @property
    def keeps_factor(self) -> bool:
        return self._plan.borrower == id(self)

    def serves(self, live: Flags) -> bool:
        return True

    def load(self, live: Flags, scale: Vector, regular: float) -> None:
        plan, self._regular = self._plan, regular
        plan.borrower = id(self)
        pin(plan.model, plan.diagonal, live, scale, regular, plan.system, self._signs, self._scale)


def _product(K: Csr, scale: Vector, v: Vector) -> Vector:
    """diag(scale) K diag(scale) v"""
    multiply_scaled(K, scale, scale * v, out := np.empty(len(v)))
    return out
