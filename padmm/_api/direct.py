"""Plain arrays and matrices go straight to the dense steps, which screen them.

Anything else, and anything that they refuse, takes the way through `QP`, which words the errors.
"""

from typing import Any

import numpy as np

from padmm._data.matrices import BY_ROWS, is_operator, is_usual
from padmm._data.vectors import FLOAT
from padmm._kernels.arrays import Vector
from padmm._kernels.dense.expansion import scatter
from padmm._primal.dense.dual_set import DualActiveSet, pays
from padmm._primal.dense.hessian import DenseHessian, is_wide, suitable
from padmm._strategy.dense import borrow, is_idle, put_back

_ARRAY = np.ndarray


def _fits(value: Any, shape: tuple[int, ...]) -> bool:
    return type(value) is _ARRAY and value.dtype is FLOAT and value.shape == shape


def _shape(M: Any) -> tuple[int, ...]:
    """Of a plain array of floats, or of a CSR or CSC matrix. Anything else has none."""
    return M.shape if (M.dtype is FLOAT if type(M) is _ARRAY else type(M) in BY_ROWS) else ()


def _nonzeros(M: Any) -> int:
    return 0 if M is None else int(np.count_nonzero(M)) if type(M) is _ARRAY else M.data.size


def _write_sparse(M: Any, n: int, rows: Vector) -> bool:
    """None is zero. False if the matrix is unusual or corrupt."""
    rows.fill(0.0)
    if M is None:
        return True
    indptr, indices, data = M.indptr, M.indices, M.data
    if not is_usual(indptr, indices, data):
        return False
    if not (indptr.flags.carray and indices.flags.carray and data.flags.carray):
        indptr, indices, data = indptr.copy(), indices.copy(), data.copy()
    return scatter(indptr, indices, data, BY_ROWS[type(M)], n, rows)


def _fill(step: DualActiveSet, P: Any, A: Any, vectors: tuple[Any, ...]) -> bool:
    room, step.source, step.vectors[...] = step.room, None, step.blank
    for value, part in zip(vectors, step.parts):  # noqa: B905
        if value is not None:
            if not (_fits(value, part.shape) or type(value) is float or _is_small_int(value)):
                return False
            part[...] = value
    for M, place, padded in ((P, room.P, room.padded[0]), (A, room.A, room.padded[1])):
        if type(M) is _ARRAY:
            place[...] = M
        elif not _write_sparse(M, step.shape[0], padded):
            return False
    return True


def plain_step(P: Any, A: Any, vectors: tuple[Any, ...], x0: Any, y0: Any) -> DualActiveSet | None:
    """A borrowed step that holds the problem. `vectors` are q, lb, row_lb, ub and row_ub."""
    square, rows = _shape(P), (0, 0) if A is None else _shape(A)
    if len(square) != 2 or len(rows) != 2 or vectors[0] is None:
        return None
    n, m, unlimited = square[0], rows[0], vectors[2] is None and vectors[4] is None
    if not 0 < n == square[1] or (not unlimited if A is None else unlimited or rows[1] != n):
        return None
    if m == 0 and type(P) is not _ARRAY and not is_idle(n, m):
        return None  # one matrix is soon validated, and a nonconvex box then needs no step
    if not (
        pays(n, m, 0)  # or else the nonzeros decide, which take time to count
        or (pays(n, m, n * (n + m)) and pays(n, m, _nonzeros(P) + _nonzeros(A)))
    ):
        return None
    if not ((x0 is None or _fits(x0, (n,))) and (y0 is None or _fits(y0, (m,)))):
        return None
    if not _fill(step := borrow(n, m), P, A, vectors):
        put_back(step)
        return None
    step.start(x0, y0)
    return step


def plain_hessian(P: Any, A: Any) -> DenseHessian | None:
    """P itself, if the primal method can work on it where it lies."""
    n = len(P) if type(P) is _ARRAY and P.ndim == 2 else 0
    rows: Any = (0, 0) if A is None else getattr(A, "shape", ())
    if not n or not _fits(P, (n, n)) or len(rows) != 2 or is_operator(A):
        return None
    if not is_wide(n, m := rows[0], P.size) or pays(n, m, P.size):
        return None
    return suitable(np.require(P.T if P.flags.f_contiguous else P, requirements=["C", "A", "W"]), m)


def sound_matrices(P: Any, A: Any, n: int, m: int) -> bool:
    """Whether each is None or a plain array of its shape that validation is sure to accept."""
    for M, shape in ((P, (n, n)), (A, (m, n))):
        if M is not None and not (_fits(M, shape) and np.isfinite(M).all()):
            return False
    return P is None or bool((P == P.T).all() or (abs(P - P.T) <= 1e-11 * abs(P)).all())


def _is_small_int(value: Any) -> bool:
    return type(value) is int and abs(value) < 2**63
