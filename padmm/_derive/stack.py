"""The adjoints of many dense problems, with no Python for each unless its face is near singular."""

import numpy as np

from padmm._data.matrices import matrix
from padmm._derive.face import Adjoint, FinalFace
from padmm._kernels.arrays import Flags, Vector
from padmm._kernels.dense.elimination import solve_systems
from padmm._kernels.dense.room import padded

_CACHED = 2**16  # entries of the matrices that are solved together
_SUSPECT = 1e-7  # a face with a smaller pivot gets a closer look


def _held_first(held: Flags) -> tuple[tuple[np.ndarray, np.ndarray], Flags]:
    """An index that picks the held rows of each member, padded with others, and which are real."""
    members = np.arange(len(held))[:, None]
    rows = np.argsort(~held, axis=1, kind="stable")[:, : held.sum(axis=1).max()]
    return (members, rows), held[members, rows]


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
    systems = np.zeros((k, size + 1, width := padded(size + 1)))
    rhs, K = systems[:, :size, 0], systems[:, :size, 1 : size + 1]
    K[:, :n, :n] = np.einsum("kij,ki,kj->kij", P, columns, columns)
    K[:, n:, :n], K[:, :n, n:], rhs[:, :n] = scaled, scaled.swapaxes(1, 2), columns * g
    rhs[:, n:] = weights * of_y[picked]
    np.einsum("kii->ki", K)[:] += np.hstack([~free, ~real])
    solve_systems(systems.ravel(), k, size, width)
    u, v = columns * rhs[:, :n], weights * rhs[:, n:]
    out.q[:], out.rows[picked] = -u, v
    out.bounds[:] = ~free * (g - (u[:, None] @ P + v[:, None] @ rows)[:, 0])
    return ~(systems[:, size, 0] > _SUSPECT)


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
