"""Looks at f around a first-order point: its curvature, and whether it is lower along a line."""

from functools import cached_property

import numpy as np

from padmm._data.matrices import matrix
from padmm._kernels.arrays import Csr, Vector
from padmm._run.monitor import Monitor
from padmm._smooth.fence import Stencil
from padmm._smooth.line_search import RUNAWAY
from padmm._smooth.objective import Objective, Sample
from padmm._smooth.region import Region, top

_DIFFERENCE = 1e-6  # of a variable's size
_PARALLEL = 1e-9  # a row that moves less than this is still
_SHORT = 1e-4  # after a shorter step, a slight fall may be the rounding of f's terms


class Probe:
    def __init__(
        self, objective: Objective, region: Region, monitor: Monitor, at: Sample, unit: float
    ) -> None:
        self._objective, self._region, self._monitor = objective, region, monitor
        self.at, self.unit, self._size = at, unit, 1 + top(at.x)
        self._noise = 1e-12 * (abs(at.value) + float(abs(at.gradient) @ abs(at.x)))
        self._tolerance = monitor.options.tol * (unit + abs(at.value))

    def difference(self, v: Vector) -> Vector:
        """Hv from gradients inside the box: where v would leave it, the near end moves instead."""
        self._monitor.check_clock()
        x, lb, ub = self.at.x, self._region.lb, self._region.ub
        if not (v := v * (lb < ub)).any():
            return v
        if self._stencil is not None:
            return self._difference_beside_rows(v, self._stencil)
        length = _DIFFERENCE / top(v / np.where(lb < ub, np.minimum(1 + abs(x), ub - lb), 1.0))
        move = length * v
        outside = np.where(v > 0, ub - x, x - lb) < 2 * abs(move)
        far, near = (x + move * ~outside).clip(lb, ub), (x - move * outside).clip(lb, ub)
        return (self._gradient(far) - self._gradient(near)) / length

    @cached_property
    def _stencil(self) -> Stencil | None:
        if (fence := self._objective.fence) is None:
            return None
        return fence.stencil(self.at.x, _DIFFERENCE * (1 + abs(self.at.x)))

    def _difference_beside_rows(self, v: Vector, stencil: Stencil) -> Vector:
        length = 1 / np.linalg.norm(v / stencil.sizes)
        move = stencil.sizes * stencil.project(length * v / stencil.sizes)
        far, near = (self._region.moved(self.at.x, stencil.inward + t * move) for t in (1, 0))
        return (self._gradient(far) - self._gradient(near)) / length

    def _gradient(self, x: Vector) -> Vector:
        return self.at.gradient if (x == self.at.x).all() else self._objective.gradient(x)

    def hessian(self, free: np.ndarray) -> Csr | None:
        """By differences, with zeros for the other variables. None if it is not finite."""
        n = self._region.n
        block = np.array([self.difference(1.0 * (np.arange(n) == j))[free] for j in free])
        if not np.isfinite(block).all():
            return None
        rows, lengths = matrix("H", (block + block.T) / 2)[0], np.zeros(n + 1, np.uint64)
        lengths[free + 1] = np.diff(rows.starts)
        return Csr(lengths.cumsum(), free[rows.columns].astype(np.uint32), rows.values)

    def follow(self, direction: Vector, lengths: tuple[float, ...]) -> Sample | None:
        """A feasible point clearly below the tangent of f. Lengths are against the size of x."""
        direction, longest = self._line(direction)
        for length in lengths if longest > _PARALLEL * self._size_along(direction) else ():
            step = length * min(longest, self._size_along(direction)) * direction
            doubt = self._noise + self._tolerance * (length < _SHORT)
            bar = self.at.value - doubt - 2 * abs(self.at.gradient @ step)
            x, value = self._value_after(step)
            if value < bar and (lower := self._objective.sample_with(x, value)) is not None:
                return lower
        return None

    def _size_along(self, direction: Vector) -> float:
        """A large variable that stays still says nothing of how far the others may move."""
        return 1 + top(self.at.x * direction)

    def slide(self, direction: Vector) -> Sample | None:
        """Where f is flat, a slope within the tolerance can still lead far down."""
        direction, longest = self._line(direction * -np.sign(self.at.gradient @ direction))
        best, lowest, t = self.at.x, self.at.value, self._size
        while t < min(longest, RUNAWAY):
            x, value = self._value_after(t * direction)
            if not value < lowest + self._noise:
                break
            best, lowest, t = x, value, 10 * t
        return (
            self._objective.sample_with(best, lowest)
            if lowest < self.at.value - self._tolerance
            else None
        )

    def _line(self, direction: Vector) -> tuple[Vector, float]:
        if not direction.any():
            return direction, 0.0
        direction = direction / top(direction)
        return direction, self._region.longest_step(self.at.x, direction, _PARALLEL)

    def _value_after(self, step: Vector) -> tuple[Vector, float]:
        self._monitor.check_clock()
        x = self._region.moved(self.at.x, step)
        return x, self._objective.value(x)
