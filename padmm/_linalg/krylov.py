"""A symmetric system by products alone, given up early if it will not be solved in time."""

import math

from padmm._data.operators import Product
from padmm._kernels.arrays import Vector
from padmm._kernels.face.minres import iterate, new_minres
from padmm._linalg.products import inner_product
from padmm._run.monitor import Monitor

_FIRST_REVIEW = 16  # iterations; then at each doubling


def minres(
    times: Product, price: float, rhs: Vector, reduction: float, monitor: Monitor, work: float
) -> tuple[Vector, float]:
    """The solution, and the share of the residual that is left. `price` is that of one product.

    It stops at `reduction`, or once its rate shows that `work` will not get it there.
    """
    if not (first := inner_product(rhs, rhs) ** 0.5) > 0:
        return rhs, 0.0
    run, price = new_minres(rhs, first), price + 4 * len(rhs) + 3000
    left, earlier, review = 1.0, 1.0, _FIRST_REVIEW // 2
    for count in range(1, int(min(work / price, 20 * len(rhs) + 100)) + 1):
        monitor.check_clock()
        monitor.work += price
        if not (left := iterate(run, times(run.basis)) / first) > reduction:
            break
        if count == review:
            rate = math.log(earlier / left) / (count / 2)
            if count >= _FIRST_REVIEW and rate * (work / price - count) < math.log(
                left / reduction
            ):
                break
            earlier, review = left, 2 * review
    return run.solution, left
