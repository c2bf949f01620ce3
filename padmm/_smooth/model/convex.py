"""A positive definite stand-in for a dense Hessian, with the same Newton step on a face."""

from collections.abc import Iterator

import numpy as np

from padmm._kernels.arrays import Flags, Vector
from padmm._smooth.model.matrix import Factored, with_diagonal

_SINGULAR = 1e-12  # curvature, against the weights
_PENALTIES = (10.0, 1e4)


def weights(diagonal: Vector, x: Vector, g: Vector) -> tuple[Vector, Vector]:
    """A positive curvature for each variable, and the shift that a Hessian with this diagonal gets.

    A variable without curvature gets a little, as if its minimum lay far away.
    """
    own, slopes = abs(diagonal), 1e-2 * abs(g) / (1 + abs(x))
    weight = np.maximum(own, slopes)
    if not weight.all():
        weight[weight == 0] = slopes.max() or 1e-8 * own.max() or 1.0
    return weight, np.maximum(1e-6 * weight - own, 0.0)


def convexified(H: Vector, shift: Vector, weight: Vector, held: Flags, A: Vector) -> Factored:
    """For H + diag(shift). A penalty on leaving the face where `held` limits hold adds no
    curvature along it. What is still negative after that changes its sign.
    """
    for model in penalised(H, weight, held, A):
        if (found := factored(with_diagonal(model, shift + _SINGULAR * weight))) is not None:
            return found
    root, (*_, mild) = np.sqrt(weight)[:, None], penalised(H, weight, held, A, _PENALTIES[:1])
    values, vectors = np.linalg.eigh(with_diagonal(mild, shift) / root / root.T)
    half = root * vectors * np.sqrt(abs(values) + _SINGULAR * abs(values).max(initial=1.0))
    flipped = half @ half.T
    return Factored((flipped + flipped.T) / 2, np.empty((0, 0)))


def curves_up(H: Vector, least: Vector, weight: Vector, held: Flags, A: Vector) -> bool:
    """Whether H - diag(least) is seen to be positive definite on the face."""
    models = penalised(H, weight, held, A, _PENALTIES[1:])
    return any(factored(with_diagonal(model, -least)) is not None for model in models)


def factored(B: Vector) -> Factored | None:
    from scipy.linalg.lapack import dpotrf

    factor, failed = dpotrf(B.T, clean=0)
    return None if failed else Factored(B, factor)


def penalised(
    H: Vector, weight: Vector, held: Flags, A: Vector, penalties: tuple[float, ...] = _PENALTIES
) -> Iterator[Vector]:
    """H, and then with held variables cut loose and ever more weight on held rows."""
    yield H
    free, normals = ~held[: len(H)], A[held[len(H) :]]
    if not free.all():
        H = with_diagonal(H * (free[:, None] & free), weight * ~free)
        if not len(normals):
            yield H
    if len(normals):
        normals = normals * free
        normals /= np.sqrt((normals * normals).dot(1 / weight))[:, None] + 1e-300
        across = normals.T @ normals
        yield from (H + penalty / 2 * (across + across.T) for penalty in penalties)
