"""The data of `solve_batch`: each argument is shared, or has a leading axis for the members.

Shapes and shared values are checked here. A member's own values are checked when it is solved.
"""

from typing import Any, NamedTuple

import numpy as np

from padmm._data.matrices import constraint_matrix, is_operator, quadratic_term, to_scipy
from padmm._data.vectors import (
    FLOAT,
    check_limits,
    check_row_arguments,
    finite_number,
    finite_vector,
    real_array,
    vector,
)
from padmm._kernels.arrays import Csr, Vector, empty_csr

_AXES = {"P": 2, "A": 2, "offset": 0}  # the other arguments have one
_PER_ROW = ("b", "row_lb", "row_ub", "y0")
DEFAULTS = {"q": 0.0, "lb": -np.inf, "row_lb": -np.inf, "ub": np.inf, "row_ub": np.inf}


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


def member_axes(name: str) -> int:
    return _AXES.get(name, 1)


def member_shape(name: str, n: int, m: int) -> tuple[int, ...]:
    return (m if name in ("A", *_PER_ROW) else n, n)[: member_axes(name)]


def is_stacked(name: str, value: Any) -> bool:
    return type(value) is np.ndarray and value.ndim > member_axes(name)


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


def _checked(name: str, value: Any, n: int, m: int) -> Any:
    shape = member_shape(name, n, m)
    if is_stacked(name, value):
        if value.shape[1:] != shape:
            mend = f"pass {(len(value), *shape)}, or {shape} to share it"
            raise ValueError(f"{name} has shape {value.shape}: {mend}.")
        return value
    if name == "offset":
        return np.array(finite_number(name, value))
    if len(shape) == 2:
        return to_scipy(value, n) if isinstance(value, Csr) else value
    if value is None:
        return np.full(shape, DEFAULTS[name]) if name in DEFAULTS else None
    check = vector if name[-2:] in ("lb", "ub") else finite_vector
    return check(name, value, shape[0], "row of A" if name in _PER_ROW else "variable")


def validated_stack(**arguments: Any) -> Stack:
    given = {name: as_array(name, value) for name, value in arguments.items()}
    size, n = _count_members(given), _count_variables(given)
    P, A = given["P"], given["A"]
    if not is_stacked("P", P):
        given["P"] = empty_csr(n) if P is None else quadratic_term(P)[0]
    if is_stacked("A", A):
        m = A.shape[1]
    else:
        given["A"], m, _ = (empty_csr(0), 0, n) if A is None else constraint_matrix(A, n)
    check_row_arguments(None if A is None else m, given["b"], given["row_lb"], given["row_ub"])
    data = {name: _checked(name, value, n, m) for name, value in given.items()}
    if (b := data.pop("b")) is not None:
        data["row_lb"] = data["row_ub"] = b
    for names in (("lb", "ub"), ("row_lb", "row_ub")):
        lower, upper = (data[k] if data[k].ndim == 1 else _checked(k, None, n, m) for k in names)
        check_limits(names[0], lower, names[1], upper)
    return Stack(size, **data)
