"""Projected limited-memory BFGS on K: one gradient for most steps, and a few passes between."""

import math
from typing import NamedTuple, Protocol

import numpy as np

from padmm._kernels.arrays import Csr, Problem, Vector, empty_csr
from padmm._kernels.quasi_newton.memory import Memory, compare, find_direction, update_scaling
from padmm._kernels.quasi_newton.projection import project
from padmm._kernels.smooth.secants import CURVED, FLATTEN
from padmm._linalg.products import inner_product
from padmm._primal.quasi_newton.rows import Penalty, easy_rows, easy_set
from padmm._run.monitor import Monitor

ARMIJO, MOST_TRIALS = 1e-4, 60  # of a line search
RUNAWAY = 1e20  # as for a limit, this is infinity
_FEWEST_PAIRS, _MOST_PAIRS, _CHEAP = 3, 20, 100_000  # the last is entries of pairs
_DOUBTS = 4  # trials, after which the pairs are dropped
_INNER = 0.05  # of the violation: what may be left to gain on K at a dual step
_RETREAT = 30.0  # times Γ, where K seems to have no lower limit
_ASTRAY = 1e4  # times the violation and the gain at the last dual step


class Sample(NamedTuple):
    x: Vector
    value: float
    gradient: Vector


class Differentiable(Protocol):
    def value(self, x: Vector) -> float: ...

    def gradient(self, x: Vector) -> Vector:
        """At the x whose value was asked for last."""


class Equations(Protocol):
    """Rows that are all equations on variables without bounds, with a kept factor."""

    def correction(self, x: Vector) -> Vector:
        """The shortest move that meets them."""

    def along(self, v: Vector) -> Vector:
        """The part that moves none of them."""

    def multipliers(self, gradient: Vector) -> Vector: ...


def pairs_for(n: int) -> int:
    return min(max(_CHEAP // n, _FEWEST_PAIRS), _MOST_PAIRS)


def step_work(problem: Problem) -> float:
    """In the monitor's units, with a gradient that costs a pass over P and a few over x."""
    size = len(problem.lb) + len(problem.row_lb)
    P, A = (len(M.values) if isinstance(M, Csr) else 10 * size for M in (problem.P, problem.A))
    return 10.0 * size + P + 2 * A + 2e4


class QuasiNewton:
    """`at` is the iterate. Its x is overwritten two steps later.

    Attributes:
        energy: About twice what is left to gain on K, plus the hard rows' violation.
        trials: The values of f that it has asked for.
    """

    at: Sample

    def __init__(
        self,
        function: Differentiable,
        problem: Problem,
        monitor: Monitor,
        equations: Equations | None = None,
    ) -> None:
        if equations is not None:
            problem = problem._replace(A=empty_csr(0), row_lb=np.empty(0), row_ub=np.empty(0))
        self._equations = equations
        n, m = len(problem.lb), len(problem.row_lb)
        self._function, self._problem, self._monitor = function, problem, monitor
        self._is_easy = easy_rows(problem.A, n, m)
        self._easy, self._order = easy_set(problem, self._is_easy)
        slots = 1 + pairs_for(n)
        S, Y = np.empty((2, slots, n), np.float32)
        h, p, self._x, self._trial = (np.empty(n) for _ in range(4))
        small = np.zeros((slots, slots)), np.zeros((2, slots))
        self._memory = Memory(S, Y, *small, h, np.empty(n, bool), p)
        self._penalty: Penalty | None = None
        self._spare = np.empty(n if self._is_easy.any() else 0)
        self._r = self._spare.copy()
        self.trials, self.size = 0, 0.0

    def forget(self, diagonal: Vector, penalties: Vector | None = None) -> None:
        """Begin again, from a guess of the curvature, and perhaps of Γ."""
        np.divide(1.0, self._inward(diagonal), out=self._memory.h)
        self._scale = self._unit = 1.0
        self._newest = self._count = 0
        self.size = 0.0
        if not self._is_easy.all():
            self._penalty = Penalty(self._problem, ~self._is_easy, diagonal, penalties)

    @property
    def penalty(self) -> float:
        return 1.0 if self._penalty is None else self._penalty.level

    @property
    def y(self) -> Vector:
        if self._equations is not None:
            return self._equations.multipliers(self.at.gradient)
        y = np.zeros(len(self._is_easy)) if self._penalty is None else self._w.copy()
        y[self._is_easy] = self._y[:-1]
        return y

    def start(self, at: Sample, y: Vector) -> bool:
        """From the nearest point on the easy rows. False if there is none with a finite f."""
        y, x = y[: len(self._is_easy)], self._inward(at.x)
        self._y, self._x[:], self._memory.p[:] = np.zeros(len(self._easy.values)), x, 0.0
        if not self._place(1.0):
            return False
        self._x, self._trial, self._y[:-1] = self._trial, self._x, y[self._is_easy]
        self._values = self._easy.values.copy()
        if not np.array_equal(x, self._x):
            value = self._function.value(x := self._outward(self._x))
            if not math.isfinite(value):
                return False
            at = Sample(x, value, self._function.gradient(x))
        if self._penalty is not None:
            self._penalty.y = y * ~self._is_easy
        self._rebase(at)
        return math.isfinite(self.energy)

    def _rebase(self, at: Sample) -> None:
        """Take K and its slopes anew. `_x` is at.x already."""
        self.at, self._level, self._violation = at, at.value, 0.0
        if (penalty := self._penalty) is not None:
            added, self._w, self._violation = penalty.at(penalty.A.times(at.x))
            self._level += added
            self._epoch = at._replace(x=at.x.copy())
        self._r, self._spare = self._forces(self._x, at.gradient, self._y), self._r
        self._gain = math.inf
        self._aim()
        self._ceiling = _ASTRAY * self.energy

    def _forces(self, x: Vector, gradient: Vector, y: Vector, w: Vector | None = None) -> Vector:
        """The gradient of K plus the easy rows' forces, whose multipliers replace the guess y."""
        if self._penalty is not None:
            gradient = gradient + self._penalty.A.transposed_times(self._w if w is None else w)
        if len(y) == 1:
            return gradient if self._equations is None else self._equations.along(gradient)
        h, gradient = self._memory.h, self._inward(gradient)
        project(self._easy, x, gradient, h, self._scale, y, True, self._spare)
        return self._spare

    def _aim(self) -> None:
        box, pairs = self._easy, (self._scale, self._newest, self._count)
        self._slope = find_direction(self._memory, self._x, self._r, box.lb, box.ub, *pairs)
        self.energy = self._slope + self._violation

    def _place(self, share: float) -> bool:
        memory, t = self._memory, share * self._scale
        met = project(self._easy, self._x, memory.p, memory.h, t, self._y, False, self._trial)
        if self._equations is not None:
            self._trial += self._equations.correction(self._trial)
        return met

    def proposal(self) -> tuple[Vector, Vector, Vector]:
        """The next step, the bounds' multipliers, and the slopes that they leave."""
        self._place(1.0)
        held, out = self._r * ~self._memory.free, self._outward
        return out(self._trial - self._x), out(-held), out(self._r - held)

    def advance(self, noise: float) -> bool:
        """One step; False if none helps. Changes of f below `noise` mean nothing."""
        if not self._search(noise):
            if not self._count:
                return self._dual_step()
            self._count = 0
        self._aim()
        if self._penalty is None:
            return True
        if self._penalty.is_hopeless:
            return False
        if self._violation > self._ceiling and self._level < self._epoch.value - self._ceiling:
            return self._retreat(self._penalty)
        left = max(self._slope, self._gain) * math.sqrt(1 + self._penalty.level)
        if left < _INNER * self._violation:
            self._dual_step()
        return True

    def _search(self, noise: float) -> bool:
        """Backtracking along the projected path. Where f is down to its rounding, slopes decide."""
        memory, function, penalty, share = self._memory, self._function, self._penalty, 1.0
        slot = (self._newest + 1) % len(memory.S)
        for _ in range(_DOUBTS if self._count else MOST_TRIALS):
            self._monitor.check_clock()
            if not self._place(share):
                share *= 0.1
                continue
            self.trials += 1
            level = value = function.value(x := self._outward(self._trial))
            w, violation = None, 0.0
            if penalty is not None:
                added, w, violation = penalty.at(penalty.A.times(x))
                level += added
            # r's is the slope of K but for the rows that reach or leave a limit.
            rise, of_rows = level - self._level, float(self._y @ (self._easy.values - self._values))
            if not -math.inf < rise <= noise:
                slope = inner_product(self._r, self._trial - self._x) - of_rows
                share *= _shorter(slope, rise)
                continue
            gradient, y = function.gradient(x), self._y.copy()
            r = self._forces(self._trial, gradient, y, w)
            pair = self._unit, memory.S[slot], memory.Y[slot]
            slope, sy, yhy, sDs, terms, squares = compare(
                self._x, self._r, self._trial, r, memory.h, *pair
            )
            if not sDs:  # x no longer moves
                return False
            if not math.isfinite(terms + yhy):
                share *= 0.5
                continue
            slope -= of_rows
            rise = slope + sy / 2 if rise > -noise else rise  # the trapezoid rule
            if slope < 0 and rise <= ARMIJO * slope:
                break
            share *= _shorter(slope, rise)
        else:
            return False
        self._learn(slot, sy, yhy, sDs)
        self._x, self._trial, self._y, self.size = self._trial, self._x, y, math.sqrt(squares)
        self._r, self._spare = r, self._r if r is self._spare else self._spare
        self.at, self._level, self._gain = Sample(x, value, gradient), level, -slope / share
        self._values[:] = self._easy.values
        if w is not None:
            self._w, self._violation = w, violation
        return True

    def _learn(self, slot: int, sy: float, yhy: float, sDs: float) -> None:
        memory, square = self._memory, self._unit**2
        if not sy > CURVED * math.sqrt(yhy * sDs):
            self._scale /= FLATTEN
            return
        self._unit = sy**-0.5  # keeps the next pair within the range of single precision
        if 1e-40 < sy * square < 1e40:
            pair = memory.S[slot], memory.Y[slot]
            self._scale = sy * square / update_scaling(memory.h, *pair, yhy * square, sDs * square)
            self._newest, self._count = slot, min(self._count + 1, len(memory.S) - 1)
        else:
            self._scale = sy / yhy

    def _dual_step(self) -> bool:
        """Whether there was one to take. The pairs outlive it, unless Γ changes."""
        if self._penalty is None or not self._violation > _INNER * self._slope:
            return False
        self._count *= not self._penalty.dual_step(self._w)
        self._rebase(self.at)
        return not self._penalty.is_hopeless

    def _retreat(self, penalty: Penalty) -> bool:
        """K may have no lower limit only because Γ is too small."""
        self._count, self._scale = 0, self._scale / _RETREAT
        return penalty.stiffen(_RETREAT) and self.start(self._epoch, penalty.y)

    def _inward(self, v: Vector) -> Vector:
        return v if self._order is None else v.take(self._order)

    def _outward(self, v: Vector) -> Vector:
        if self._order is None:
            return v
        out = np.empty(len(v))
        out[self._order] = v
        return out


def _shorter(slope: float, rise: float) -> float:
    """The share of a step at which the parabola is lowest, within reason."""
    if not (slope < 0 and math.isfinite(rise)):
        return 0.3
    return min(max(0.5 * slope / (slope - rise), 0.1), 0.5)
