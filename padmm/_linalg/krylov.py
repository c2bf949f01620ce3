"""A symmetric system by products alone, given up early if it will not be solved in time."""

import math
from collections.abc import Iterator

import numpy as np

from padmm._data.operators import Product
from padmm._kernels.arrays import Vector
from padmm._kernels.face.minres import iterate, new_minres
from padmm._linalg.products import inner_product
from padmm._run.monitor import Monitor

_FIRST_REVIEW = 16  # iterations; then at each doubling
_MOST_AHEAD = 1e4  # times the work since the last review, even if there is no other limit


class Pace:
    """Whether an iteration should go on: until `reduction`, or until its rate shows that the work
    up to `stop` will not get it there."""

    def __init__(self, reduction: float, monitor: Monitor, stop: float) -> None:
        self._reduction, self._monitor, self._stop = reduction, monitor, stop
        self._count, self._least = 0, 1.0
        self._earlier = 1.0, monitor.work  # the least residual and the work at the last review

    def goes_on(self, left: float) -> bool:
        """Call it after each iteration, with the share of the residual that is left."""
        monitor = self._monitor
        monitor.check_clock()
        self._count, self._least = self._count + 1, min(self._least, left)
        if not (left > self._reduction and monitor.work < self._stop):
            return False
        if self._count.bit_count() > 1 or 2 * self._count < _FIRST_REVIEW:
            return True
        (least, work), self._earlier = self._earlier, (self._least, monitor.work)
        rate = math.log(least / self._least) / (monitor.work - work)
        ahead = min(self._stop - monitor.work, _MOST_AHEAD * (monitor.work - work))
        return self._count < _FIRST_REVIEW or rate * ahead > math.log(self._least / self._reduction)


def conjugate_gradients(
    times: Product, precondition: Product, residual: Vector, beyond: bool = False
) -> Iterator[tuple[Vector, float, float]]:
    """Each direction, the residual's squared size, and the curvature along that direction.

    The caller moves by size / curvature, and then the residual follows in place. With `beyond`,
    `times` gives only what the matrix has beyond the preconditioner, which is never applied.
    """
    direction = rest = np.zeros(len(residual))
    before = math.inf
    while (size := inner_product(step := precondition(residual), residual)) > 0:
        direction = step + size / before * direction
        image = times(direction)
        if beyond:
            image += (rest := residual + size / before * rest)
        yield direction, size, (curvature := inner_product(direction, image))
        residual -= size / curvature * image
        before = size


def minres(
    times: Product, price: float, rhs: Vector, reduction: float, monitor: Monitor, work: float
) -> tuple[Vector, float]:
    """The solution, and the share of the residual that is left. `price` is that of one product."""
    if not (first := inner_product(rhs, rhs) ** 0.5) > 0:
        return rhs, 0.0
    run, pace = new_minres(rhs, first), Pace(reduction, monitor, monitor.work + work)
    while True:
        monitor.work += price + 4 * len(rhs) + 3000
        if not pace.goes_on(left := iterate(run, times(run.basis)) / first):
            return run.solution, left
