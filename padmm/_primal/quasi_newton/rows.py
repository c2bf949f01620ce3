"""Easy rows share no variable, and are projected. Hard rows go into the paper's K."""

import math
from typing import Any

import numpy as np

from padmm._data.operators import as_map, squared_norms
from padmm._kernels.arrays import Csr, Flags, Problem, Vector
from padmm._kernels.quasi_newton.projection import BLOCK, EasySet
from padmm._linalg.products import inner_product, row_lengths

_STIFFEST = 1e12  # times the first Γ
_SLOW = 0.7  # of the residual: if a dual step leaves more, Γ rises
_UP = 4.0  # the factor on Γ, of which only the row with the largest residual gets all
_MOST_STIFF = 20  # dual steps: rows that resist the largest Γ for this long will not be met


def easy_rows(A: Any, n: int, m: int) -> Flags:
    """Those that share no variable with an earlier row. An operator has none."""
    if not (isinstance(A, Csr) and m):
        return np.zeros(m, bool)
    rows, first = np.arange(m).repeat(row_lengths(A)), np.empty(n, np.int64)
    first[A.columns[::-1]] = rows[::-1]  # the last assignment stays
    return np.bincount(rows, (first[A.columns] != rows) | (A.values == 0), m) == 0


def _shortened(v: Vector) -> Vector:
    return v[:BLOCK].copy() if (v == v[0]).all() else v


def easy_set(problem: Problem, easy: Flags) -> tuple[EasySet, np.ndarray | None]:
    """With the order of the variables that makes each row consecutive, unless that is theirs."""
    n, A, lb, ub, order = len(problem.lb), problem.A, problem.lb, problem.ub, None
    a, lengths = np.ones(n), np.zeros(0, np.int64)
    if easy.any():
        entries, lengths = easy.repeat(row_lengths(A)), row_lengths(A)[easy]
        columns, rest = A.columns[entries], np.ones(n, bool)
        a[: len(columns)], rest[columns] = A.values[entries], False
        if not np.array_equal(columns, np.arange(len(columns))):
            order = np.concatenate([columns, rest.nonzero()[0]])
            lb, ub = lb[order], ub[order]
    starts = np.r_[0, lengths.cumsum(), n].astype(np.uint64)
    limits = np.r_[problem.row_lb[easy], -math.inf], np.r_[problem.row_ub[easy], math.inf]
    return EasySet(
        starts, _shortened(a), *limits, _shortened(lb), _shortened(ub), np.zeros(len(lengths) + 1)
    ), order


class Penalty:
    """What K adds to f for the hard rows, with the best slack: (|w|² - |y|²) / 2Γ.

    w = y + Γ(Ax - s) is the force of the rows, and the multiplier after the next dual step. Each
    row has its own Γ, so that a few stubborn ones do not slow every variable. `level` is Γ where
    the residual is, over the first Γ.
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
        self._first, self._penalty, self.level, self._residual = first, first, 1.0, math.inf
        self.y, self._stiff_steps = np.zeros(len(hard)), 0

    def at(self, Ax: Vector) -> tuple[float, Vector, float]:
        """The value, w, and the violation |w - y|² / Γ, which is in the units of f."""
        penalty = self._penalty
        wanted = Ax + self.y / penalty
        w = penalty * (wanted - wanted.clip(self._lower, self._upper))
        residual = (w - self.y) / penalty
        return inner_product(residual, w + self.y) / 2, w, inner_product(residual, w - self.y)

    @property
    def is_hopeless(self) -> bool:
        return self._stiff_steps > _MOST_STIFF

    def dual_step(self, w: Vector) -> bool:
        """Whether Γ has changed. It rises where the residual will not fall."""
        squares = ((w - self.y) / self._penalty) ** 2 * self._first
        before, self._residual = self._residual, math.sqrt(squares.sum())
        self.y, self._stiff_steps = w, (self._stiff_steps + 1) * (self.level > _STIFFEST / 10)
        if not self._residual > _SLOW * before:
            return False
        self._scale(_UP ** (np.sqrt(squares / squares.max())))
        self.level = float(np.average(self._penalty / self._first, weights=squares))
        self._residual = math.inf  # the next is the first that shows the new Γ
        return True

    def stiffen(self, factor: float) -> bool:
        """All rows alike. Whether they could be."""
        self._scale(factor)
        self.level *= factor
        return self.level < _STIFFEST

    def _scale(self, factor: Vector | float) -> None:
        self._penalty = np.minimum(factor * self._penalty, _STIFFEST * self._first)
