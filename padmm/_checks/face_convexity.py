"""Whether the objective is convex on one face: the null space of the held rows and bounds."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from padmm._checks.face_search import FaceOperator, negative_direction
from padmm._data.memory import fits
from padmm._kernels.arrays import Csr, Model, Vector
from padmm._kernels.face.curvature import FLAT, Sides, assemble_face, has_cholesky_factor, open_face
from padmm._linalg import factorization as ldl
from padmm._linalg.products import inner_product
from padmm._run.monitor import Monitor

_DENSE = 128  # free variables, up to which a dense Cholesky factor is the quickest proof
_SMALL = 100  # free variables and held rows, up to which eigenvectors are cheap
_ORDERING_PRICE = 40  # for each entry; less work than this orders nothing
_CACHED = 3e6  # entries, beyond which an ordering mostly waits for memory
_ROW_SHIFT = 1e-8
_INVERSE_ITERATIONS = 60


class Verdict(NamedTuple):
    """`checked` says how convexity was shown; if it was not, there may be directions against it."""

    checked: str
    directions: tuple[Vector, ...] = ()  # the last one curves most
    lowest: bool = False  # and it is the lowest eigenvector


def examine_face(model: Model, sides: Sides, monitor: Monitor, work: float) -> Verdict:
    """Resting variables and rows count as free. Adds what it spends to the monitor's work."""
    P, A, n = model.scaled.P, model.scaled.A, len(model.column_scale)
    place, scale = np.empty(len(sides), np.uint32), np.empty(len(sides))
    free, rows, entries, mean, dominant = open_face(P, A, model.At, sides, place, scale)
    monitor.work += len(sides) + len(A.values) + 2 * entries
    if dominant:
        return Verdict("convex" if free else "vertex")
    size, stop = free + rows, monitor.work + work
    ordering = _ORDERING_PRICE * entries * (1 + entries / _CACHED)
    orderable = ordering <= work and fits(30 * entries + 100 * size)
    if free <= _DENSE or orderable:
        K = Csr(np.empty(size + 1, np.uint64), np.empty(entries, np.uint32), np.empty(entries))
        weight = np.empty(free)
        assemble_face(P, A, model.At, place, scale, mean, K, weight)
        if free <= _DENSE:
            monitor.work += 3 * entries + free**2 * (3 + free / 20)
            if has_cholesky_factor(K, weight, np.zeros((free, free))):
                return Verdict("inertia")
        found = (
            _eigenvectors(K, weight, monitor)
            if size <= _SMALL
            else _by_inertia(K, weight, monitor, work)
        )
        if found is not None:
            directions = np.zeros((len(found), n))
            directions[:, place[:n] > 0] = np.reshape(found, (-1, free))
            return Verdict("unchecked" if found else "inertia", tuple(directions), size <= _SMALL)
        del K
    operator = FaceOperator(model, scale, mean, monitor)
    passed, direction = negative_direction(operator, max(stop - monitor.work, work / 2))
    return Verdict("lanczos" if passed else "unchecked", () if direction is None else (direction,))


def _to_scipy(K: Csr) -> sp.csr_array:
    size = len(K.starts) - 1
    return sp.csr_array((K.values, K.columns, K.starts.view(np.int64)), shape=(size, size))


def _eigenvectors(K: Csr, weight: Vector, monitor: Monitor) -> list[Vector]:
    """A mix of all directions of negative curvature, which leaves many saddles at once, and the
    lowest; or nothing."""
    free, size = len(weight), len(K.starts) - 1
    monitor.work += 3e4 + 30 * size**2 + size**3
    dense, starts = np.zeros((size, size)), K.starts.astype(int)
    dense[np.arange(size).repeat(starts[1:] - starts[:-1]), K.columns] = K.values
    basis = np.diag(weight**-0.5)
    if size > free:
        _, singular, right = np.linalg.svd(dense[free:, :free] @ basis)
        basis = basis @ right[(singular > 1e-11 * singular[0]).sum() :].T
    values, vectors = np.linalg.eigh(basis.T @ dense[:free, :free] @ basis)
    negative = values < -FLAT
    if not negative.any():
        return []
    shares = values * negative * np.cos(np.arange(len(values)))
    return [basis @ (vectors @ shares), basis @ vectors[:, 0]]


def _by_inertia(K: Csr, weight: Vector, monitor: Monitor, work: float) -> list[Vector] | None:
    """A direction of negative curvature, or nothing; None if a factorization costs too much.

    [P + shift W, A'; A, -δ] has one negative pivot for each row exactly when P + shift W + A'A / δ
    is positive definite.
    """
    analysis = ldl.analyse(K, monitor, work, most_ordering_work=work / 2)
    monitor.work += work / 2 if analysis is None else analysis.analysis_work
    if analysis is None or not fits(analysis.bytes):
        return None
    factor, free, diagonal = ldl.new_factor(analysis), len(weight), K.starts[:-1]
    signs = np.ones(len(diagonal))
    signs[free:] = -1.0

    def is_convex(shift: float) -> bool:
        values = K.values.copy()
        values[diagonal[:free]] += shift * weight
        values[diagonal[free:]] = -_ROW_SHIFT
        return not ldl.factorize(factor, values, signs, 0.0, monitor)

    def solve(rhs: Vector) -> Vector:
        monitor.check_clock()
        monitor.work += analysis.solve_work + len(K.values)
        ldl.solve_in_place(factor, rhs)
        return rhs

    if is_convex(FLAT):
        return []
    low, high = FLAT, 2.0  # W dominates P
    while high > 3 * low:
        middle = (low * high) ** 0.5
        low, high = (low, middle) if is_convex(middle) else (middle, high)
    is_convex(1.1 * high)  # a margin keeps the solves accurate
    return [_inverse_iteration(_to_scipy(K), weight, solve, 1.1 * high, low)]


def _inverse_iteration(
    K: sp.csr_array, weight: Vector, solve: Callable[[Vector], Vector], shift: float, depth: float
) -> Vector:
    """A direction on the face whose curvature is near -depth or below, if one emerges."""
    free, zeros = len(weight), np.zeros(K.shape[0] - len(weight))
    direction = np.random.default_rng(0).standard_normal(free)
    for _ in range(_INVERSE_ITERATIONS):
        rhs = np.concatenate([weight * direction, zeros])
        solution = solve(rhs.copy())
        for _ in range(2):  # refinement takes δ out again
            residual = rhs - K @ solution
            residual[:free] -= shift * weight * solution[:free]
            solution += solve(residual)
        direction = solution[:free]
        direction /= inner_product(weight * direction, direction) ** 0.5
        image = K @ np.concatenate([direction, zeros])
        if not inner_product(image[:free], direction) > -0.7 * depth:
            break
    return direction
