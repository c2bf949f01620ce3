"""Units for the variables in which one step length suits them all."""

import numpy as np

from padmm._data.matrices import to_scipy
from padmm._data.operators import Product, as_map, squared_norms, typical, watched
from padmm._kernels.arrays import Csr, Problem, Vector
from padmm._linalg.products import product
from padmm._primal.walk.polytope import Constraints, Projector
from padmm._run.monitor import Monitor

_EVEN = 1.5  # binary digits by which a variable's unit may be off
_PASSES = 6


def find_stretch(problem: Problem, monitor: Monitor) -> Vector | None:
    """x = stretch * the walk's x. None if P's rows are even enough, or differ only across the rows.

    Raises LimitReached.
    """
    if (stretch := _balance(problem, _row_sizes(problem, monitor))) is None:
        return None
    constraints, n = Constraints(problem), len(stretch)
    project, P = Projector(constraints.directions(), monitor), as_map(problem.P, n)
    slacks = np.zeros(len(constraints.polytope.lb) - n)

    def along(v: Vector) -> Vector:
        return project(np.concatenate([v, slacks]))[:n]

    sizes = np.sqrt(squared_norms(lambda v: along(P.times(along(v))), np.ones(n)))
    return stretch if _relative(sizes).max() > 4**_EVEN else None


def _relative(sizes: Vector) -> Vector:
    return sizes / typical(sizes)


def _balance(problem: Problem, row_sizes: Product) -> Vector | None:
    """Ruiz's method on P and A. It ends on powers of two, which round no bound."""
    stretch = np.ones(len(problem.q))
    squares = to_scipy(problem.A._replace(values=problem.A.values**2), len(stretch))
    for _ in range(_PASSES):
        in_A = stretch * np.sqrt(squares.T @ (1 / (squares @ stretch**2 + 1e-300)))
        sizes = np.maximum(_relative(stretch * row_sizes(stretch)), _relative(in_A))
        factors = np.where(sizes > 0, _relative(sizes), 1.0) ** -0.5
        stretch *= factors
        if abs(np.log2(factors)).max() < 0.5 * _EVEN:
            break
    digits = np.log2(stretch)
    if 2 * abs(digits).mean() < _EVEN:  # the units are even, and only a few rows stand out
        digits -= digits.clip(-_EVEN, _EVEN)
    digits = np.round(digits).clip(-100, 100)
    return np.exp2(digits) if digits.any() else None


def _row_sizes(problem: Problem, monitor: Monitor) -> Product:
    """Of P, with its columns multiplied by the argument."""
    if isinstance(P := problem.P, Csr):
        sizes = P._replace(values=abs(P.values))
        return lambda stretch: product(sizes, stretch)
    times = watched(as_map(P, len(problem.q)).times, monitor.check_clock)
    return lambda stretch: np.sqrt(squared_norms(times, stretch**2))
