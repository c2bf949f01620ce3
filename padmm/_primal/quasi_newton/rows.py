"""Easy rows share no variable, and are projected. Hard rows go into the paper's K."""

import math
from typing import Any

import numpy as np

from padmm._data.operators import as_map, squared_norms
from padmm._kernels.arrays import Csr, Flags, Problem, Vector
from padmm._kernels.quasi_newton.projection import EasySet
from padmm._linalg.products import inner_product, row_lengths

_STIFFEST = 1e9  # times the first Γ
_SLOW, _QUICK = 0.8, 0.2  # falls of the residual by a dual step, which make Γ rise or fall
_UP = 4.0
_MOST_STIFF = 20  # dual steps: rows that resist the largest Γ for this long will not be met


def easy_rows(A: Any, n: int, m: int) -> Flags:
    """Those that share no variable with an earlier row. An operator has none."""
    if not (isinstance(A, Csr) and m):
        return np.zeros(m, bool)
    rows, first = np.arange(m).repeat(row_lengths(A)), np.empty(n, np.int64)
    first[A.columns[::-1]] = rows[::-1]  # the last assignment stays
    return np.bincount(rows, (first[A.columns] != rows) | (A.values == 0), m) == 0


def easy_set(problem: Problem, easy: Flags) -> tuple[EasySet, np.ndarray | None]:
    """With the order of the variables that makes each row consecutive, unless that is theirs."""
    n, A, lb, ub, order = len(problem.lb), problem.A, problem.lb, problem.ub, None
    a, lengths = np.zeros(n), np.zeros(0, np.int64)
    if easy.any():
        entries, lengths = easy.repeat(row_lengths(A)), row_lengths(A)[easy]
        columns, rest = A.columns[entries], np.ones(n, bool)
        a[: len(columns)], rest[columns] = A.values[entries], False
        if not np.array_equal(columns, np.arange(len(columns))):
            order = np.concatenate([columns, rest.nonzero()[0]])
            lb, ub = lb[order], ub[order]
    starts = np.r_[0, lengths.cumsum(), n].astype(np.uint64)
    limits = np.r_[problem.row_lb[easy], -math.inf], np.r_[problem.row_ub[easy], math.inf]
    return EasySet(starts, a, *limits, lb, ub, np.zeros(len(lengths) + 1)), order


class Penalty:
    """What K adds to f for the hard rows, with the best slack: (|w|² - |y|²) / 2Γ.

    w = y + Γ(Ax - s) is the force of the rows, and the multiplier after the next dual step.
    """

    def __init__(
        self, problem: Problem, hard: Flags, curvature: Vector, first: Vector | None
    ) -> None:
        """Unless the `first` Γ is given, it makes each row as stiff as f with this diagonal."""
        self.A = as_map(problem.A, len(problem.lb))
        self._lower = np.where(hard, problem.row_lb, -math.inf)
        self._upper = np.where(hard, problem.row_ub, math.inf)
        if first is None:
            squares = squared_norms(self.A.times, 1 / curvature)
            first = 1 / np.where(squares > 0, squares, squares.max() or 1.0)
        self._weight, self.level, self._residual = first, 1.0, math.inf
        self.y, self._stiff_steps = np.zeros(len(hard)), 0

    def at(self, Ax: Vector) -> tuple[float, Vector, float]:
        """The value, w, and the violation |w - y|² / Γ, which is in the units of f."""
        penalty = self.level * self._weight
        wanted = Ax + self.y / penalty
        w = penalty * (wanted - wanted.clip(self._lower, self._upper))
        residual = (w - self.y) / penalty
        return inner_product(residual, w + self.y) / 2, w, inner_product(residual, w - self.y)

    @property
    def is_hopeless(self) -> bool:
        return self._stiff_steps > _MOST_STIFF

    def dual_step(self, w: Vector, violation: float) -> float:
        """Returns the factor by which Γ has changed."""
        before, self._residual = self._residual, math.sqrt(violation / self.level)
        self.y, self._stiff_steps = w, (self._stiff_steps + 1) * (self.level == _STIFFEST)
        if not 0 < before < math.inf:
            return 1.0
        ratio = self._residual / before
        factor = self.stiffen(_UP if ratio > _SLOW else 0.5 if ratio < _QUICK else 1.0)
        if factor != 1:  # the next residual is the first that shows the new Γ
            self._residual = math.inf
        return factor

    def stiffen(self, factor: float) -> float:
        before, self.level = self.level, min(self.level * factor, _STIFFEST)
        return self.level / before
