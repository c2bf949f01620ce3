"""The data of `solve_batch`: each argument is shared, or has a leading axis for the members."""

from typing import Any, NamedTuple

import numpy as np

from padmm._data.matrices import is_operator
from padmm._data.vectors import FLOAT, real_array
from padmm._kernels.arrays import Vector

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
