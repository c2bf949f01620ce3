"""The data of `solve_batch`: each argument is shared, or has a leading axis for the members.

Shapes and shared values are checked here. A member's own values are checked when it is solved.
"""

from typing import Any, NamedTuple

import numpy as np

from padmm._data.matrices import constraint_matrix, is_operator, quadratic_term, to_scipy
from padmm._data.vectors import (
    FLOAT,
    check_limits,
    finite_number,
    finite_vector,
    real_array,
    vector,
)
from padmm._kernels.arrays import Csr, Vector, empty_csr

_AXES = {"P": 2, "A": 2, "offset": 0}  # of one member; the other arguments have one
_PER_ROW = ("b", "row_lb", "row_ub", "y0")
_ABSENT = {"q": 0.0, "lb": -np.inf, "row_lb": -np.inf, "ub": np.inf, "row_ub": np.inf}


class Stack(NamedTuple):
    """Arrays are contiguous, and may be the caller's own. A shared matrix is a SciPy array."""

    size: int
    P: Any
    A: Any
    q: Vector
    lb: Vector
    row_lb: Vector
    ub: Vector
    row_ub: Vector
    x0: Vector | None
    y0: Vector | None
    offset: Vector

    @property
    def shape(self) -> tuple[int, int]:
        """n and m"""
        return self.lb.shape[-1], self.row_lb.shape[-1]

    def member(self, i: int) -> dict[str, Any]:
        """The arguments of `QP`."""
        pairs: Any = zip(self._fields[1:], self[1:], strict=True)
        return {name: value[i] if is_stacked(name, value) else value for name, value in pairs}


def is_stacked(name: str, value: Any) -> bool:
    return type(value) is np.ndarray and value.ndim > _AXES.get(name, 1)


def as_array(name: str, value: Any) -> Any:
    """Operators and sparse matrices stay as they are. Nothing is copied without need."""
    if value is None or (name in ("P", "A") and (is_operator(value) or hasattr(value, "nnz"))):
        return value
    if type(value) is np.ndarray and value.dtype is FLOAT and value.flags.c_contiguous:
        return value if value.flags.aligned else value.copy()
    return real_array(name, value)


def _count_members(given: dict[str, Any]) -> int:
    sizes = {name: len(value) for name, value in given.items() if is_stacked(name, value)}
    if not sizes:
        raise ValueError(
            "No argument has a leading axis for the members: stack one, such as q with shape "
            "(k, n), or call solve_qp."
        )
    (first, size), *others = sizes.items()
    for name, other in others:
        if other != size:
            raise ValueError(f"{first} has {size} members but {name} has {other}: pass as many.")
    return size


def _count_variables(given: dict[str, Any]) -> int:
    for name in ("P", "A", "q", "lb", "ub", "x0"):
        if shape := getattr(given[name], "shape", ()):
            if shape[-1] == 0:
                raise ValueError(f"{name} is empty: pass problems with at least one variable.")
            return int(shape[-1])
    raise ValueError("P, A, q and the bounds are all scalars or None: pass one as an array.")


def _check_shape(name: str, value: Vector, shape: tuple[int, ...]) -> Vector:
    if value.shape[1:] != shape:
        stacked = (len(value), *shape)
        raise ValueError(f"{name} has shape {value.shape}: pass {stacked}, or {shape} to share it.")
    return value


def _matrices(P: Any, A: Any, n: int) -> tuple[Any, Any]:
    if is_stacked("P", P):
        _check_shape("P", P, (n, n))
    else:
        P = empty_csr(n) if P is None else quadratic_term(P)[0]
    if is_stacked("A", A):
        _check_shape("A", A, (A.shape[1], n))
    else:
        A = empty_csr(0) if A is None else constraint_matrix(A, n)[0]
    P, A = (to_scipy(M, n) if isinstance(M, Csr) else M for M in (P, A))
    return P, A


def _vector(name: str, value: Any, n: int, m: int) -> Vector | None:
    size, counted = (m, "row of A") if name in _PER_ROW else (n, "variable")
    if value is None:
        return np.full(size, _ABSENT[name]) if name in _ABSENT else None
    if is_stacked(name, value):
        return _check_shape(name, value, (size,))
    return (vector if name[-2:] in ("lb", "ub") else finite_vector)(name, value, size, counted)


def validated_stack(**arguments: Any) -> Stack:
    given = {name: as_array(name, value) for name, value in arguments.items()}
    size, n = _count_members(given), _count_variables(given)
    limits = [name for name in ("b", "row_lb", "row_ub") if given[name] is not None]
    if limits and given["A"] is None:
        raise ValueError("b, row_lb and row_ub limit A @ x, but A is None: pass A too.")
    if "b" in limits and len(limits) > 1:
        raise ValueError("b is short for row_lb = row_ub = b: pass either b or those, not both.")
    P, A = _matrices(given.pop("P"), given.pop("A"), n)
    if (m := A.shape[-2]) and not limits:
        raise ValueError("A has no limits: pass b, row_lb or row_ub too.")
    if is_stacked("offset", offset := given.pop("offset")):
        _check_shape("offset", offset, ())
    else:
        offset = np.array(finite_number("offset", offset))
    vectors: dict[str, Any] = {name: _vector(name, value, n, m) for name, value in given.items()}
    if (b := vectors.pop("b")) is not None:
        vectors["row_lb"] = vectors["row_ub"] = b
    for names in (("lb", "ub"), ("row_lb", "row_ub")):
        lower, upper = (
            vectors[name] if vectors[name].ndim == 1 else _vector(name, None, n, m)
            for name in names
        )
        check_limits(names[0], lower, names[1], upper)  # type: ignore[arg-type]
    return Stack(size, P, A, **vectors, offset=offset)
