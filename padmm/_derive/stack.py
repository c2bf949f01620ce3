"""The adjoints of many dense problems, with no Python for each unless its face is near singular."""

import numpy as np

from padmm._data.matrices import matrix
from padmm._derive.face import Adjoint, FinalFace
from padmm._kernels.arrays import Flags, Vector

_CACHED = 2**16  # entries of the matrices that are solved together
_SUSPECT = 1e6  # a face on which a probe moves farther gets a closer look


def _held_first(held: Flags) -> tuple[tuple[np.ndarray, np.ndarray], Flags]:
    """An index that picks the held rows of each member, padded with others, and which are real."""
    members = np.arange(len(held))[:, None]
    rows = np.argsort(~held, axis=1, kind="stable")[:, : held.sum(axis=1).max()]
    return (members, rows), held[members, rows]


def _solved(K: Vector, rhs: Vector) -> np.ndarray:
    """NaN for a member that is singular, for which NumPy would refuse them all."""
    try:
        return np.linalg.solve(K, rhs)
    except np.linalg.LinAlgError:
        singular = np.linalg.slogdet(K)[0] == 0
        K[singular], rhs[singular] = np.eye(K.shape[1]), np.nan
        return np.linalg.solve(K, rhs)


def _together(
    out: Adjoint, P: Vector, A: Vector, free: Flags, held: Flags, g: Vector, of_y: Vector
) -> Flags:
    """Returns the members whose answer is in doubt. A fixed unknown keeps a diagonal of 1."""
    (k, n), (picked, real) = g.shape, _held_first(held)
    curvature, rows = abs(P.diagonal(axis1=1, axis2=2)), A[picked]
    largest = curvature.max(axis=1, keepdims=True)
    columns = free / np.sqrt(np.where(curvature > 0, curvature, largest + (largest == 0)))
    scaled = rows * columns[:, None]
    lengths = np.sqrt(np.einsum("kij,kij->ki", scaled, scaled))
    weights, size = real / (lengths + (lengths == 0)), n + real.shape[1]
    scaled *= weights[..., None]
    K, rhs = np.zeros((k, size, size)), np.empty((k, size, 2))
    K[:, :n, :n] = np.einsum("kij,ki,kj->kij", P, columns, columns)
    K[:, n:, :n], K[:, :n, n:] = scaled, scaled.swapaxes(1, 2)
    np.einsum("kii->ki", K)[:] += np.hstack([~free, ~real])
    rhs[:, :n, 0], rhs[:, n:, 0] = columns * g, weights * of_y[picked]
    rhs[..., 1] = np.sin(np.arange(1.0, size + 1) ** 2)  # a probe with no pattern
    solution = _solved(K, rhs)
    u, v = columns * solution[:, :n, 0], weights * solution[:, n:, 0]
    out.q[:], out.rows[picked] = -u, v
    out.bounds[:] = ~free * (g - (u[:, None] @ P + v[:, None] @ rows)[:, 0])
    return ~(abs(solution[..., 1]).max(axis=1) < _SUSPECT)


def adjoints(
    P: Vector, A: Vector, free: Flags, held: Flags, gradient: Vector, of_y: Vector
) -> Adjoint:
    """Of gradient'x + of_y'y. Every argument has a leading axis for the members. P is symmetric."""
    (k, n), m = free.shape, held.shape[1]
    out = Adjoint(np.zeros((k, n)), np.zeros((k, n)), np.zeros((k, m)))
    height = 1 + _CACHED // (n + min(n, m)) ** 2
    for start in range(0, k, height):
        some = slice(start, start + height)
        theirs = Adjoint._make(array[some] for array in out)
        doubtful = _together(
            theirs, P[some], A[some], free[some], held[some], gradient[some], of_y[some]
        )
        for i in start + np.flatnonzero(doubtful):
            face = FinalFace(matrix("P", P[i])[0], matrix("A", A[i])[0], free[i], held[i])
            out.q[i], out.bounds[i], out.rows[i] = face.adjoint(gradient[i].copy(), of_y[i])
    return out
