"""Plain arrays and matrices go straight to the dense steps, which screen them.

Anything else, and anything that they refuse, takes the way through `QP`, which words the errors.
"""

from typing import Any

import numpy as np

from padmm._data.matrices import BY_ROWS, is_operator
from padmm._data.vectors import FLOAT
from padmm._kernels.arrays import Vector
from padmm._kernels.dense.expansion import scatter
from padmm._primal.dense.dual_set import DualActiveSet, pays
from padmm._primal.dense.hessian import DenseHessian, is_wide, suitable
from padmm._strategy.dense import borrow, is_idle, put_back

_ARRAY, _INT32 = np.ndarray, np.dtype(np.int32)
_ROWS = 64  # whose indices are compared at once
_NARROW = 150  # variables, up to which the dual method is always the quicker


def _fits(value: Any, shape: tuple[int, ...]) -> bool:
    return type(value) is _ARRAY and value.dtype is FLOAT and value.shape == shape


def _shape(M: Any) -> tuple[int, ...]:
    """Of a plain array of floats, or of a CSR or CSC matrix. Anything else has none."""
    return M.shape if (M.dtype is FLOAT if type(M) is _ARRAY else type(M) in BY_ROWS) else ()


def _nonzeros(M: Any) -> int:
    return 0 if M is None else int(np.count_nonzero(M)) if type(M) is _ARRAY else M.data.size


def _is_usual(indptr: Any, indices: Any, data: Any) -> bool:
    """Whether the arrays of a compressed matrix are as SciPy usually builds them."""
    return (
        type(indptr) is type(indices) is type(data) is _ARRAY
        and indptr.dtype is indices.dtype is _INT32
        and data.dtype is FLOAT
        and indptr.ndim == indices.ndim == data.ndim == 1
    )


def _write_sparse(M: Any, n: int, rows: Vector) -> bool:
    """None is zero. False if the matrix is unusual or corrupt."""
    rows.fill(0.0)
    if M is None:
        return True
    indptr, indices, data = M.indptr, M.indices, M.data
    if not _is_usual(indptr, indices, data):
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


def _as_square(P: Any) -> Vector | None:
    """A compressed matrix that stores every entry in order holds the array, or its transpose."""
    n, indptr, indices, data = P.shape[0], P.indptr, P.indices, P.data
    if not (_is_usual(indptr, indices, data) and len(indices) == len(data) == n * n):
        return None
    if not np.array_equal(indptr, n * np.arange(n + 1, dtype=np.int64)):
        return None
    order, rows = np.arange(n, dtype=np.int32), indices.reshape(n, n)
    in_order = all((rows[i : i + _ROWS] == order).all() for i in range(0, n, _ROWS))
    return data.reshape(n, n) if in_order else None


def plain_hessian(P: Any, A: Any) -> DenseHessian | None:
    """P itself, if the primal method can work on it where it lies."""
    if len(square := _shape(P)) != 2 or not _NARROW < square[0] == square[1]:
        return None
    rows: Any = getattr(A, "shape", ()) if A is not None else (0, 0)
    if len(rows) != 2 or is_operator(A):
        return None
    n, m = square[0], rows[0]
    if not is_wide(n, m, (P if type(P) is _ARRAY else P.data).size) or pays(n, m, n * n):
        return None
    if type(P) is not _ARRAY and (P := _as_square(P)) is None:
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
