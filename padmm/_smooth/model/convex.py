"""A positive definite stand-in for a dense Hessian, with the same Newton step on a face."""

from collections.abc import Iterator

import numpy as np

from padmm._kernels.arrays import Flags, Vector

_SINGULAR = 1e-12  # curvature, against the weights
_MILD, _STIFF = 10.0, 1e4  # penalties on leaving a held row


def weights(diagonal: Vector, x: Vector, g: Vector) -> tuple[Vector, Vector]:
    """A positive curvature for each variable, and the shift that a Hessian with this diagonal gets.

    A variable without curvature gets a little, as if its minimum lay far away.
    """
    own, slopes = abs(diagonal), 1e-2 * abs(g) / (1 + abs(x))
    weight = np.maximum(own, slopes)
    if not weight.all():
        weight[weight == 0] = slopes.max() or 1e-8 * own.max() or 1.0
    return weight, np.maximum(1e-6 * weight - own, 0.0)


def convexified(H: Vector, shift: Vector, weight: Vector, held: Flags, A: Vector) -> Vector:
    """For H + diag(shift). What `definite_on_face` leaves negative changes its sign."""
    if (found := definite_on_face(H, shift + _SINGULAR * weight, weight, held, A)) is not None:
        return found[0]
    root, (*_, mild) = np.sqrt(weight)[:, None], _penalised(H, weight, held, A, _MILD)
    values, vectors = np.linalg.eigh((mild + np.diag(shift)) / root / root.T)
    half = root * vectors * np.sqrt(abs(values) + _SINGULAR * abs(values).max(initial=1.0))
    flipped = half @ half.T
    return (flipped + flipped.T) / 2


def definite_on_face(
    H: Vector, shift: Vector, weight: Vector, held: Flags, A: Vector
) -> tuple[Vector, Vector] | None:
    """B = R'R and R, such that B equals H + diag(shift) along the face where `held` holds."""
    from scipy.linalg.lapack import dpotrf

    for model in _penalised(H, weight, held, A, _MILD, _STIFF):
        B = model.copy()
        B.ravel()[:: len(B) + 1] += shift
        R, failed = dpotrf(B.T, clean=0)
        if not failed:
            return B, R
    return None


def _penalised(
    H: Vector, weight: Vector, held: Flags, A: Vector, *penalties: float
) -> Iterator[Vector]:
    """H, and then with held variables cut loose and ever more weight on held rows."""
    yield H
    free, normals = ~held[: len(H)], A[held[len(H) :]]
    if not free.all():
        yield (H := H * (free[:, None] & free) + np.diag(weight * ~free))
    if len(normals):
        normals = normals * free
        normals /= np.sqrt((normals * normals).dot(1 / weight))[:, None] + 1e-300
        across = normals.T @ normals
        yield from (H + penalty / 2 * (across + across.T) for penalty in penalties)
