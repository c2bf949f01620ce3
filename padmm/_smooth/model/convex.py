"""A positive definite stand-in for a dense Hessian, with the same Newton step on a face."""

import numpy as np

from padmm._kernels.arrays import Flags, Vector
from padmm._smooth.model.matrix import with_diagonal

_SINGULAR = 1e-12  # curvature, against the weights
_PENALTIES = (10.0, 1e4)


def convexified(
    H: Vector, weight: Vector, held: Flags, A: Vector, margin: float
) -> tuple[Vector, bool]:
    """The stand-in, and whether H curves up by `margin` times `weight` where `held` limits hold.

    A penalty on leaving that face adds curvature only across it. What is still negative after
    that changes its sign.
    """
    if _exceeds(H, (margin or _SINGULAR) * weight):
        return H, True
    penalised = _penalised(H, weight, held, A)
    for model in (H, *penalised):
        if _exceeds(model, -0.5 * _SINGULAR * weight):
            firm = bool(penalised) and _exceeds(penalised[-1], margin * weight)
            return with_diagonal(model, _SINGULAR * weight), firm
    root = np.sqrt(weight)[:, None]
    values, vectors = np.linalg.eigh((penalised[0] if penalised else H) / root / root.T)
    half = root * vectors * np.sqrt(abs(values) + _SINGULAR)
    flipped = half @ half.T
    return (flipped + flipped.T) / 2, False


def _penalised(H: Vector, weight: Vector, held: Flags, A: Vector) -> list[Vector]:
    """With held variables cut loose, and ever more weight on held rows. Empty if none is held."""
    free, normals = ~held[: len(H)], A[held[len(H) :]]
    if not (all_free := free.all()):
        H = with_diagonal(H * (free[:, None] & free), weight * ~free)
    if not len(normals):
        return [] if all_free else [H]
    normals = normals * free
    normals /= np.sqrt((normals * normals).dot(1 / weight))[:, None] + 1e-300
    across = normals.T @ normals
    return [H + penalty / 2 * (across + across.T) for penalty in _PENALTIES]


def _exceeds(H: Vector, least: Vector) -> bool:
    """Whether H - diag(least) is positive definite."""
    from scipy.linalg.lapack import dpotrf

    return not dpotrf(with_diagonal(H, -least).T, clean=0, overwrite_a=1)[1]
