"""Whether the objective is convex on one face: the null space of the held rows and bounds."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from padmm._checks.face_search import FaceOperator, negative_direction
from padmm._data.matrices import to_scipy
from padmm._data.memory import fits
from padmm._kernels.arrays import Csr, Flags, Model, Vector
from padmm._kernels.face.curvature import FLAT, Sides, has_cholesky_factor, open_face
from padmm._linalg.basis import Basis, TooDear
from padmm._linalg.face_system import FaceSystem, ordering_price
from padmm._linalg.products import inner_product
from padmm._run.monitor import Monitor

_DENSE = 128  # free variables, up to which a dense Cholesky factor is the quickest proof
_SMALL = 100  # free variables and held rows, up to which eigenvectors are cheap
_MANY, _FEW = 5000, 40  # free variables, and directions left to them, for which a basis pays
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
    near_a_vertex = _MANY < free <= rows + _FEW
    if near_a_vertex and (verdict := _by_basis(model, place > 0, scale, monitor, work)):
        return verdict
    orderable = ordering_price(entries) <= work and fits(30 * entries + 100 * size)
    if free <= _DENSE or orderable:
        system, weight = FaceSystem((P, A, model.At), place > 0), scale[:n][place[:n] > 0] / mean
        # [P / mean, A'; A, 0], with rows of unit length in A.
        unit = np.concatenate([np.full(n, mean**-0.5), scale[n:] * mean**0.5])
        load, K = partial(system.load, system.support, unit), system.matrix
        load(0.0)
        if free <= _DENSE:
            monitor.work += 3 * entries + free**2 * (3 + free / 20)
            if has_cholesky_factor(K, weight, np.zeros((free, free))):
                return Verdict("inertia")
        found = (
            _eigenvectors(K, weight, monitor)
            if size <= _SMALL
            else _by_inertia(system, load, weight, monitor, work)
        )
        if found is not None:
            directions = np.zeros((len(found), n))
            directions[:, place[:n] > 0] = np.reshape(found, (-1, free))
            return Verdict("unchecked" if found else "inertia", tuple(directions), size <= _SMALL)
        del system, load, K
    operator = FaceOperator(model, scale, mean, monitor)
    passed, direction = negative_direction(operator, max(stop - monitor.work, work / 2))
    return Verdict("lanczos" if passed else "unchecked", () if direction is None else (direction,))


def _by_basis(
    model: Model, live: Flags, scale: Vector, monitor: Monitor, work: float
) -> Verdict | None:
    """From the few directions that the held rows leave. It takes no factor of P to find them."""
    n = len(model.column_scale)
    free, rows = np.flatnonzero(live[:n]), np.flatnonzero(live[n:])
    A = to_scipy(model.scaled.A, n)[rows][:, free]
    try:
        basis = Basis(A, monitor, work / 2)
    except TooDear:
        return None
    own = basis.columns < len(free)
    others = np.delete(np.arange(len(free)), basis.columns[own])
    if not 0 < len(others) <= _FEW:
        return None if len(others) else Verdict("vertex")
    edges = np.zeros((len(others), len(free)))
    for edge, j in zip(edges, others, strict=True):
        edge[j], edge[basis.columns[own]] = 1.0, -basis.solve(A[:, [j]].toarray().ravel())[own]
    monitor.work += len(edges) * (basis.solve_work + len(model.scaled.P.values) + 30 * len(free))
    root = np.sqrt(scale[free])
    edges = np.linalg.qr((edges * root).T)[0] / root[:, None]
    values, vectors = np.linalg.eigh(edges.T @ (to_scipy(model.scaled.P, n)[free][:, free] @ edges))
    if values[0] >= -FLAT:
        return Verdict("inertia")
    direction = np.zeros(n)
    direction[free] = edges @ vectors[:, 0]
    return Verdict("unchecked", (direction,), True)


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


def _by_inertia(
    system: FaceSystem, load: Callable[[float], None], weight: Vector, monitor: Monitor, work: float
) -> list[Vector] | None:
    """A direction of negative curvature, or nothing; None if a factorization costs too much.

    [P + shift W, A'; A, -δ] has one negative pivot for each row exactly when P + shift W + A'A / δ
    is positive definite.
    """
    if not system.order(monitor, work, work):
        return None
    no_rows = np.zeros(len(system.members) - len(weight))

    def is_convex(shift: float) -> bool:
        load(_ROW_SHIFT)
        system.add_to_diagonal(np.concatenate([shift * weight - _ROW_SHIFT, no_rows]))
        return not system.factorize(monitor, convex=False)

    if is_convex(FLAT):
        return []
    low, high = FLAT, 2.0  # W dominates P
    while high > 3 * low:
        middle = (low * high) ** 0.5
        low, high = (low, middle) if is_convex(middle) else (middle, high)
    is_convex(shift := 1.1 * high)  # a margin keeps the solves accurate
    return [_inverse_iteration(system, weight, monitor, shift, low)]


def _inverse_iteration(
    system: FaceSystem, weight: Vector, monitor: Monitor, shift: float, depth: float
) -> Vector:
    """A direction on the face whose curvature is near -depth or below, if one emerges."""
    free, rhs = len(weight), np.zeros(len(system.members))
    direction = np.random.default_rng(0).standard_normal(free)
    for _ in range(_INVERSE_ITERATIONS):
        monitor.check_clock()
        rhs[:free] = weight * direction
        direction = system.solve_loaded(rhs, 1e-14, monitor)[:free]  # refinement takes δ out again
        length = inner_product(weight * direction, direction) ** 0.5
        # On the face, (P + shift W) d = rhs.
        curvature = inner_product(rhs[:free], direction) / length**2 - shift
        direction /= length
        if not curvature > -0.7 * depth:
            break
    return direction
