"""The objective as the walk needs it: a matrix for the kernel, or a function for Python to call."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from padmm._data.matrices import to_scipy
from padmm._data.operators import Product, as_map
from padmm._kernels.arrays import Csr, Problem, Vector, empty_csr
from padmm._kernels.walk.state import Hessian
from padmm._linalg.products import inner_product, product, rescaled

Evaluate = Callable[[Vector], tuple[float, Vector] | None]  # f and its gradient, if finite

NO_ENTRIES = Hessian(empty_csr(0), np.empty(0), 0)
_CALLERS_WORK = 20.0  # assumed of the caller's function, for each variable


class Surface(NamedTuple):
    evaluate: Evaluate
    work: float  # of one evaluation
    P: Hessian = NO_ENTRIES
    times: Product | None = None  # the product with P, if f is quadratic


def function_surface(evaluate: Evaluate, n: int) -> Surface:
    return Surface(evaluate, _CALLERS_WORK * n)


def _dense_values(P: Csr, n: int) -> Vector:
    """The entries row by row, or none if the matrix is better kept sparse."""
    if len(P.values) < max(0.35 * n * n, 400):
        return np.empty(0)
    return P.values if len(P.values) == n * n else to_scipy(P, n).toarray().ravel()


def quadratic_surface(problem: Problem, stretch: Vector | None = None) -> Surface:
    P, n, unit = problem.P, len(problem.q), 1.0 if stretch is None else stretch
    q, has_entries = problem.q * unit, isinstance(P, Csr)
    if has_entries and stretch is not None:
        P = rescaled(P, stretch, stretch)

    def times(x: Vector) -> Vector:
        return product(P, x) if has_entries else unit * as_map(P, n).times(unit * x)

    def evaluate(x: Vector) -> tuple[float, Vector]:
        gradient = times(x) + q
        return 0.5 * inner_product(x, gradient + q), gradient

    if not has_entries:
        return function_surface(evaluate, n)._replace(times=times)
    return Surface(evaluate, len(P.values) + 5.0 * n, Hessian(P, _dense_values(P, n), n), times)
