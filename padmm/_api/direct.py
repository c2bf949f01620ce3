"""Plain arrays go straight to the dense steps, which screen them.

Anything else, and anything that they refuse, takes the way through `QP`, which words the errors.
"""

from typing import Any

import numpy as np

from padmm._data.matrices import is_operator
from padmm._data.vectors import FLOAT
from padmm._primal.dense.curvature import Curvature, is_wide
from padmm._primal.dense.dual_set import DualSet, pays
from padmm._strategy.dense import borrow
from padmm._strategy.wide import suitable

_ARRAY = np.ndarray


def _fits(value: Any, shape: tuple[int, ...]) -> bool:
    return type(value) is _ARRAY and value.dtype is FLOAT and value.shape == shape


def plain_step(P: Any, A: Any, vectors: tuple[Any, ...], x0: Any, y0: Any) -> DualSet | None:
    """A borrowed step that holds the problem. `vectors` are q, lb, row_lb, ub and row_ub."""
    if type(P) is not _ARRAY or P.ndim != 2 or vectors[0] is None:
        return None
    n, m = len(P), len(A) if type(A) is _ARRAY and A.ndim else 0
    limited = vectors[2] is not None or vectors[4] is not None
    if not (n and _fits(P, (n, n)) and (_fits(A, (m, n)) if limited else A is None)):
        return None
    if not (pays(n, m, 0) or (pays(n, m, n * (n + m)) and pays(n, m, _nonzeros(P, A)))):
        return None
    for start, size in ((x0, n), (y0, m)):
        if start is not None and not (_fits(start, (size,)) and np.isfinite(start).all()):
            return None
    step = borrow(n, m)
    step.vectors[...] = step.blank
    for value, part in zip(vectors, step.parts):  # noqa: B905
        if value is not None:
            if not (_fits(value, part.shape) or type(value) is float or _is_small_int(value)):
                return None
            part[...] = value
    step.room.P[...] = P
    if m:
        step.room.A[...] = A
    step.start(x0, y0)
    return step


def plain_curvature(P: Any, A: Any) -> Curvature | None:
    """P itself, if it is a plain array that the primal method can work on where it lies."""
    rows: Any = getattr(A, "shape", ()) if A is not None else (0, 0)
    if type(P) is not _ARRAY or P.ndim != 2 or len(rows) != 2 or is_operator(A):
        return None
    n, m = len(P), rows[0]
    if not _fits(P, (n, n)) or pays(n, m, 0) or not is_wide(n, m, n * n):
        return None
    return suitable(np.require(P.T if P.flags.f_contiguous else P, requirements=["C", "A", "W"]), m)


def sound_matrices(P: Any, A: Any, n: int, m: int) -> bool:
    """Whether each is None or a plain array of its shape that validation is sure to accept."""
    for M, shape in ((P, (n, n)), (A, (m, n))):
        if M is not None and not (_fits(M, shape) and np.isfinite(M).all()):
            return False
    return P is None or bool((P == P.T).all() or (abs(P - P.T) <= 1e-11 * abs(P)).all())


def _nonzeros(P: np.ndarray, A: np.ndarray | None) -> int:
    return int(np.count_nonzero(P) + (0 if A is None else np.count_nonzero(A)))


def _is_small_int(value: Any) -> bool:
    return type(value) is int and abs(value) < 2**63
