"""What the layers for JAX and PyTorch share. Arrays here have any number of leading batch axes."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from padmm._api.batch import solve_batch
from padmm._data.matrices import is_operator
from padmm._derive.face import Adjoint
from padmm._derive.stack import adjoints
from padmm._kernels.arrays import Vector

Arrays = dict[str, Any]

_ABSENT = {"P": 0.0, "q": 0.0, "A": 0.0, "row_lb": -np.inf, "row_ub": np.inf}
_ABSENT |= {"lb": -np.inf, "ub": np.inf}


class Solution(NamedTuple):
    """A member that is not solved has zeros."""

    x: Any
    y: Any
    active_bounds: Any
    active_rows: Any
    solved: Any


def _own_axes(name: str) -> int:
    return 2 if name in ("P", "A") else 1


def _own_shape(name: str, n: int, m: int) -> tuple[int, ...]:
    per_row = name in ("b", "row_lb", "row_ub", "y0")
    return (n, n) if name == "P" else (m, n) if name == "A" else (m,) if per_row else (n,)


def batch_shape(arrays: Arrays) -> tuple[int, ...]:
    shapes = {name: tuple(a.shape[: -_own_axes(name)]) for name, a in arrays.items()}
    try:
        return np.broadcast_shapes(*shapes.values())
    except ValueError:
        listed = ", ".join(f"{name} has {shape}" for name, shape in shapes.items() if shape)
        raise ValueError(f"The batch axes do not broadcast: {listed}.") from None


def _check_given(given: Arrays) -> None:
    for name, value in given.items():
        if is_operator(value) or hasattr(value, "nnz") or getattr(value, "is_sparse", False):
            raise TypeError(f"{name} is not dense: pass an array, or use padmm.sensitivity.")
    limits = [name for name in ("b", "row_lb", "row_ub") if name in given]
    if limits and "A" not in given:
        raise ValueError("b, row_lb and row_ub limit A @ x, but A is None: pass A too.")
    if "A" in given and not limits:
        raise ValueError("A has no limits: pass b, row_lb or row_ub too.")
    if "b" in limits and len(limits) > 1:
        raise ValueError("b is short for row_lb = row_ub = b: pass either b or those, not both.")


def standard_form(given: Arrays, convert: Callable[[Any], Any]) -> Arrays:
    """All data, and any start, in full shapes and with equally many batch axes.

    `convert` makes the framework's arrays, whose own operations keep track of the derivatives.
    """
    _check_given(given := {name: value for name, value in given.items() if value is not None})
    arrays = {name: convert(value) for name, value in given.items()}
    if "A" in arrays and arrays["A"].ndim == 1:
        arrays["A"] = arrays["A"][None]
    sized = [arrays[k] for k in ("P", "q", "A", "lb", "ub", "x0") if k in arrays and arrays[k].ndim]
    if not sized or not (n := sized[0].shape[-1]):
        raise ValueError("No argument shows any variable: pass P or q as an array.")
    m = arrays["A"].shape[-2] if "A" in arrays and arrays["A"].ndim else 0
    for name, array in arrays.items():
        shape = _own_shape(name, n, m)
        if array.ndim == 0 and len(shape) == 1:
            arrays[name] = array + convert(np.zeros(shape))
        elif tuple(array.shape[-len(shape) :]) != shape:
            raise ValueError(f"{name} has shape {tuple(array.shape)}: it must end in {shape}.")
    depth = len(batch_shape(arrays))
    if "b" in arrays:
        arrays["row_lb"] = arrays["row_ub"] = arrays.pop("b")
    for name in _ABSENT.keys() - arrays.keys():
        arrays[name] = convert(np.full(_own_shape(name, n, m), _ABSENT[name]))
    return {name: a[(None,) * (depth + _own_axes(name) - a.ndim)] for name, a in arrays.items()}


def _stacked(array: Any, batch: tuple[int, ...], axes: int = 1) -> Any:
    """With one batch axis. What all members share is not copied."""
    own = array.shape[array.ndim - axes :]
    return np.broadcast_to(array, batch + own).reshape(math.prod(batch), *own)


def _in_double(name: str, array: Any) -> Vector:
    """P counts by its symmetric part, as in x'Px."""
    array = np.asarray(array, float)
    return (array + array.swapaxes(-1, -2)) / 2 if name == "P" else array


def solve_members(arrays: Arrays, options: dict[str, Any]) -> tuple[Solution, str]:
    """The solution, and a report of the members that are not solved, if there are any."""
    batch, data = batch_shape(arrays), {}
    for name, array in arrays.items():
        array, axes = _in_double(name, array), _own_axes(name)
        # solve_batch raises for bad data that are shared, but here every fault is a member's.
        shared = axes == 2 and math.prod(array.shape[:-2]) == 1 and np.isfinite(array).all()
        data[name] = array.reshape(array.shape[-2:]) if shared else _stacked(array, batch, axes)
    found, report = solve_batch(**data, **options), ""
    parts = [getattr(found, name) for name in (*Solution._fields[:-1], "success")]
    if len(failed := np.flatnonzero(~found.success)):
        first, place = found[failed[0]], [int(i) for i in np.unravel_index(failed[0], batch)]
        report = f"{len(failed)} of {len(found)} problems are not solved. Member {place}"
        report = f"{report if batch else 'The problem'} ended as {first.status}. {first.message}"
        for part in parts:
            part[failed] = 0
    return Solution._make(part.reshape(batch + part.shape[1:]) for part in parts), report


def adjoint_of(P: Any, A: Any, solution: Solution, gradient: Any) -> Adjoint:
    """That of a member which is not solved is zero."""
    batch = np.broadcast_shapes(solution.solved.shape, gradient.shape[:-1])
    P, A = (_stacked(_in_double(name, M), batch, 2) for name, M in (("P", P), ("A", A)))
    free = _stacked(np.asarray(solution.active_bounds) == 0, batch)
    held = _stacked(np.asarray(solution.active_rows) != 0, batch)
    gradient = _stacked(np.asarray(gradient, float), batch)
    solved = _stacked(np.asarray(solution.solved), batch, 0)
    if not solved.all():  # their data may hold anything
        P, A = (np.where(solved[:, None, None], M, 0.0) for M in (P, A))
        free, gradient = free & solved[:, None], np.where(solved[:, None], gradient, 0.0)
    with np.errstate(all="ignore"):
        adjoint = adjoints(P, A, free, held, gradient)
    return Adjoint._make(part.reshape(batch + part.shape[1:]) for part in adjoint)


def derivative(name: str, adjoint: Adjoint, solution: Solution) -> Any:
    """By one argument, for each member. It works on the framework's arrays. A start has None."""
    if name == "P":
        return adjoint.of_P(solution.x)
    if name == "A":
        return adjoint.of_A(solution.x, solution.y)
    if name == "q":
        return adjoint.q
    return adjoint.of_limits(solution.active_bounds, solution.active_rows).get(name)
