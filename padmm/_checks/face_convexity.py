"""Whether the objective is convex on one face: the null space of the held rows and bounds."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from padmm._checks.face_search import FaceOperator, negative_direction
from padmm._data.matrices import to_scipy
from padmm._data.memory import fits
from padmm._kernels.arrays import Csr, Flags, Model, Vector
from padmm._kernels.face.curvature import FLAT, Sides, open_face
from padmm._linalg.basis import Basis, TooDear
from padmm._linalg.face_system import FaceSystem, ordering_price
from padmm._linalg.lanczos import Lanczos
from padmm._linalg.products import inner_product
from padmm._run.monitor import Monitor

_SMALL = 100  # free variables and held rows, up to which eigenvectors are cheap
_MANY, _NEAR_A_VERTEX = 5000, 1.1  # free variables, and so many for each row, where a basis pays
_FEWEST_STEPS, _STEPS = 12, 100  # of Lanczos's method on its directions
_ROW_SHIFT = 1e-8
_INVERSE_ITERATIONS = 60


class Verdict(NamedTuple):
    """`checked` says how convexity was shown; if it was not, there may be directions against it."""

    checked: str
    directions: tuple[Vector, ...] = ()  # the last one curves most
    lowest: bool = False  # and it is the lowest eigenvector


def examine_face(
    model: Model, sides: Sides, monitor: Monitor, work: float, by_pivots: bool = False
) -> Verdict:
    """Resting variables and rows count as free. Adds what it spends to the monitor's work.

    If only `by_pivots`, no direction is sought: the verdict is a proof, "saddle" or "unchecked".
    """
    P, A, n = model.scaled.P, model.scaled.A, len(model.column_scale)
    place, scale = np.empty(len(sides), np.uint32), np.empty(len(sides))
    free, rows, entries, mean, dominant = open_face(P, A, model.At, sides, place, scale)
    monitor.work += len(sides) + len(A.values) + 2 * entries
    if dominant:
        return Verdict("convex" if free else "vertex")
    size, stop = free + rows, monitor.work + work
    near_a_vertex = _MANY < free <= _NEAR_A_VERTEX * rows and not by_pivots
    if near_a_vertex and (verdict := _by_basis(model, place > 0, scale, monitor, work)):
        return verdict
    orderable = ordering_price(entries) <= work and fits(30 * entries + 100 * size)
    if size <= _SMALL or orderable:
        system, weight = FaceSystem((P, A, model.At), place > 0), scale[:n][place[:n] > 0] / mean
        # [P / mean, A'; A, 0], with rows of unit length in A.
        unit = np.concatenate([np.full(n, mean**-0.5), scale[n:] * mean**0.5])
        load, K = partial(system.load, system.support, unit), system.matrix
        load(0.0)
        if by_pivots and system.order(monitor, work, work):
            return Verdict(
                "inertia" if _is_convex(system, load, weight, monitor, FLAT) else "saddle"
            )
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
    if by_pivots:
        return Verdict("unchecked")
    operator = FaceOperator(model, scale, mean, monitor)
    passed, direction = negative_direction(operator, max(stop - monitor.work, work / 2))
    return Verdict("lanczos" if passed else "unchecked", () if direction is None else (direction,))


def _by_basis(
    model: Model, live: Flags, scale: Vector, monitor: Monitor, work: float
) -> Verdict | None:
    """Lanczos's method on the few directions that the held rows leave, which a basis gives."""
    n, stop = len(model.column_scale), monitor.work + work
    free, rows = np.flatnonzero(live[:n]), np.flatnonzero(live[n:])
    A = to_scipy(model.scaled.A, n)[rows][:, free]
    try:
        basis = Basis(A, monitor, work / 2)
    except TooDear:
        return None
    own = basis.columns < len(free)
    if not len(others := np.delete(np.arange(len(free)), basic := basis.columns[own])):
        return Verdict("vertex")
    P, N = to_scipy(model.scaled.P, n)[free][:, free], A[:, others]

    def expand(v: Vector) -> Vector:
        direction = np.empty(len(free))
        direction[others], direction[basic] = v, -basis.solve(N @ v)[own]
        return direction

    def times(v: Vector) -> Vector:
        monitor.check_clock()
        monitor.work += 2 * basis.solve_work + P.nnz + 10 * len(free)
        direction, on_basis = expand(v), np.zeros(len(rows))
        image = P @ direction + FLAT * scale[free] * direction
        on_basis[own] = image[basic]
        return image[others] - N.T @ basis.solve_transposed(on_basis)

    start, room = np.random.default_rng(0).standard_normal(len(others)), min(len(others), _STEPS)
    lanczos = Lanczos(times, lambda: start, room)
    cut_short = any(monitor.work > stop and len(lanczos) >= _FEWEST_STEPS for _ in lanczos)
    if lanczos.extremes()[0] >= 0:
        return Verdict("lanczos" if cut_short or len(lanczos) == _STEPS else "inertia")
    direction = np.zeros(n)
    direction[free] = expand(lanczos.lowest_vector())
    return Verdict("unchecked", (direction,))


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


def _is_convex(
    system: FaceSystem,
    load: Callable[[float], None],
    weight: Vector,
    monitor: Monitor,
    shift: float,
) -> bool:
    """[P + shift W, A'; A, -δ] has one negative pivot for each row exactly when
    P + shift W + A'A / δ is positive definite."""
    load(_ROW_SHIFT)
    no_rows = np.zeros(len(system.members) - len(weight))
    system.add_to_diagonal(np.concatenate([shift * weight - _ROW_SHIFT, no_rows]))
    return not system.factorize(monitor, convex=False)


def _by_inertia(
    system: FaceSystem, load: Callable[[float], None], weight: Vector, monitor: Monitor, work: float
) -> list[Vector] | None:
    """A direction of negative curvature, or nothing; None if a factorization costs too much."""
    if not system.order(monitor, work, work):
        return None
    is_convex = partial(_is_convex, system, load, weight, monitor)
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
