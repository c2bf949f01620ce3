"""Vectors and limits as people pass them, turned into the arrays that kernels need."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from padmm._kernels.arrays import Vector
from padmm._kernels.problem.screening import ABSENT, first_bad_limit, first_not_finite

FLOAT = np.dtype(np.float64)
_NUMBERS = frozenset((float, int, np.float64))


def refuse_masked(name: str, value: Any) -> None:
    """A conversion would drop the mask, and use whatever lies under it."""
    if hasattr(value, "filled") and np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries: fill them first, with {name}.filled(...).")
    if isinstance(value, (list, tuple)):
        if not _NUMBERS.issuperset(map(type, value)):
            for k, part in enumerate(value):
                refuse_masked(f"{name}[{k}]", part)
    elif sp.issparse(value):
        for array in ("data", "indices", "indptr", "row", "col"):
            refuse_masked(f"{name}.{array}", getattr(value, array, None))


def real_array(name: str, value: Any) -> Vector:
    """A float64 copy in C order, of any shape."""
    if type(value) is np.ndarray and value.dtype is FLOAT:
        return value.copy()
    if type(value) is float:
        return np.array(value)
    refuse_masked(name, value)
    if sp.issparse(value):
        value = value.toarray()
    try:
        array = np.asarray(value)
        if array.dtype.kind in "biufO":
            return np.array(array, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        message = f"{name} is not a rectangular array of real numbers ({error}): pass one."
        raise TypeError(message) from None
    if array.dtype.kind == "c":
        raise TypeError(f"{name} is complex: pass real numbers, such as {name}.real.")
    raise TypeError(f"{name} has dtype {array.dtype}: pass real numbers.")


def vector(name: str, value: Any, size: int | None, counted: str = "variable") -> Vector:
    """A one-dimensional copy. A scalar is repeated; a single row or column is flattened."""
    array = real_array(name, value)
    if array.shape == (size,):
        return array
    if array.ndim == 0:
        return np.full(1 if size is None else size, array)
    if array.ndim > 2 or (array.ndim == 2 and 1 not in array.shape):
        raise ValueError(f"{name} has shape {array.shape}: pass a vector.")
    if size is not None and array.size != size:
        raise ValueError(
            f"{name} has length {array.size}: pass {size} entries, one for each {counted}."
        )
    return array if array.ndim == 1 else array.ravel()


def finite_vector(name: str, value: Any, size: int | None, counted: str = "variable") -> Vector:
    array = vector(name, value, size, counted)
    if (i := first_not_finite(array)) >= 0:
        raise ValueError(f"{name}[{i}] is {array[i]}: every entry must be a finite number.")
    return array


def finite_number(name: str, value: Any) -> float:
    if type(value) is float and abs(value) < np.inf:
        return value
    if (array := real_array(name, value)).size != 1 or not np.isfinite(array).all():
        raise ValueError(f"{name} is {value}: pass one finite number.")
    return array.item()


def check_limits(lower_name: str, lower: Vector, upper_name: str, upper: Vector) -> None:
    """Refuse limits that nothing satisfies, and make the huge ones infinite in place."""
    if (i := first_bad_limit(lower, upper)) < 0:
        return
    if lower_name == upper_name:
        raise ValueError(
            f"{lower_name}[{i}] is not a finite number below {ABSENT:g} in size: "
            "use row_lb and row_ub for a row that is not an equation."
        )
    for name, value, absent in ((lower_name, lower[i], -np.inf), (upper_name, upper[i], np.inf)):
        if np.isnan(value) or (abs(value) >= ABSENT and value != absent):
            raise ValueError(f"{name}[{i}] is {value}: pass a number, or {absent} for no limit.")
    raise ValueError(
        f"{lower_name}[{i}] = {lower[i]} is above {upper_name}[{i}] = {upper[i]}: "
        "a lower limit must not exceed its upper limit."
    )


def limits(prefix: str, lower: Any, upper: Any, size: int, counted: str) -> tuple[Vector, Vector]:
    """The pair named prefix + "lb" and prefix + "ub"."""
    lower_name, upper_name = prefix + "lb", prefix + "ub"
    lower = np.full(size, -np.inf) if lower is None else vector(lower_name, lower, size, counted)
    upper = np.full(size, np.inf) if upper is None else vector(upper_name, upper, size, counted)
    check_limits(lower_name, lower, upper_name, upper)
    return lower, upper


def check_row_arguments(m: int | None, b: Any, row_lb: Any, row_ub: Any) -> None:
    """That A, which has m rows or is None, comes with its limits."""
    if b is None and row_lb is None and row_ub is None:
        if m:
            raise ValueError("A has no limits: pass b, row_lb or row_ub too.")
    elif m is None:
        raise ValueError("b, row_lb and row_ub limit A @ x, but A is None: pass A too.")
    elif b is not None and not (row_lb is None and row_ub is None):
        raise ValueError(
            "b is short for row_lb = row_ub = b: pass either b, or row_lb and row_ub, not both."
        )


def row_limits(b: Any, row_lb: Any, row_ub: Any, m: int) -> tuple[Vector, Vector]:
    if b is None:
        return limits("row_", row_lb, row_ub, m, "row of A")
    check_row_arguments(m, b, row_lb, row_ub)
    lower = finite_vector("b", b, m, "row of A")
    upper = lower.copy()
    check_limits("b", lower, "b", upper)
    return lower, upper
