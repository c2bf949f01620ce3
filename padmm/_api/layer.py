"""What the layers for JAX and PyTorch share. Arrays here have any number of leading batch axes.

On its face a solution is that of linear equations with a symmetric matrix K:

    Px + A'y + z = -q,    Ax = the limits of the rows held,    x = the bounds held,

where y and z are zero at other limits. A change of the data moves it by K⁻¹(d rhs - dK (x, y, z)).
So derivatives of any order, in either mode, need only `solve_face` and products.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from padmm._api.batch import solve_batch
from padmm._data.labels import align_stacked, labelled
from padmm._data.matrices import is_operator
from padmm._data.stack import DEFAULTS, member_axes, member_shape
from padmm._data.vectors import check_row_arguments
from padmm._derive.stack import adjoints
from padmm._kernels.arrays import Vector

Arrays = dict[str, Any]


class Solution(NamedTuple):
    """A member that is not solved has zeros."""

    x: Any
    y: Any
    active_bounds: Any
    active_rows: Any
    solved: Any


def batch_shape(arrays: Arrays) -> tuple[int, ...]:
    shapes = {name: tuple(a.shape[: -member_axes(name)]) for name, a in arrays.items()}
    try:
        return np.broadcast_shapes(*shapes.values())
    except ValueError:
        listed = ", ".join(f"{name} has {shape}" for name, shape in shapes.items() if shape)
        raise ValueError(f"The batch axes do not broadcast: {listed}.") from None


def standard_form(given: Arrays, convert: Callable[[str, Any], Any]) -> Arrays:
    """All data, and any start, in full shapes and with equally many batch axes.

    convert(name, value) makes arrays, whose own operations keep track of the derivatives.
    """
    given = {name: value for name, value in given.items() if value is not None}
    for name, value in given.items():
        if is_operator(value) or hasattr(value, "nnz") or getattr(value, "is_sparse", False):
            raise TypeError(f"{name} is not dense: pass an array, or use padmm.sensitivity.")
    given = align_stacked(**given) if labelled(*given.values()) else given
    arrays = {name: convert(name, value) for name, value in given.items()}
    if "A" in arrays and arrays["A"].ndim == 1:
        arrays["A"] = arrays["A"][None]
    sized = [arrays[k] for k in ("P", "q", "A", "lb", "ub", "x0") if k in arrays and arrays[k].ndim]
    if not sized or not (n := sized[0].shape[-1]):
        raise ValueError("No argument shows any variable: pass P or q as an array.")
    m = arrays["A"].shape[-2] if "A" in arrays and arrays["A"].ndim else 0
    check_row_arguments(m if "A" in arrays else None, *map(arrays.get, ("b", "row_lb", "row_ub")))
    for name, array in arrays.items():
        shape = member_shape(name, n, m)
        if array.ndim == 0 and len(shape) == 1:
            arrays[name] = array + convert(name, np.zeros(shape))
        elif tuple(array.shape[-len(shape) :]) != shape:
            raise ValueError(f"{name} has shape {tuple(array.shape)}: it must end in {shape}.")
    depth = len(batch_shape(arrays))
    if "b" in arrays:
        arrays["row_lb"] = arrays["row_ub"] = arrays.pop("b")
    for name in sorted({"P", "A", *DEFAULTS} - arrays.keys()):
        arrays[name] = convert(name, np.full(member_shape(name, n, m), DEFAULTS.get(name, 0.0)))
    return {name: a[(None,) * (depth + member_axes(name) - a.ndim)] for name, a in arrays.items()}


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
        array, axes = _in_double(name, array), member_axes(name)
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


def solve_face(P: Any, A: Any, solution: Solution, *rhs: Any) -> tuple[Vector, Vector, Vector]:
    """K⁻¹ rhs, in the parts (x, y, z). It is zero for a member that is not solved.

    The entries of rhs at limits that are not held do not count.
    """
    batch = np.broadcast_shapes(solution.solved.shape, *(part.shape[:-1] for part in rhs))
    P, A = (_stacked(_in_double(name, M), batch, 2) for name, M in (("P", P), ("A", A)))
    solved = _stacked(np.asarray(solution.solved)[..., None], batch)
    fixed, held = (_stacked(np.asarray(active) != 0, batch) for active in solution[2:4])
    force, rows, bounds = (
        np.where(counts, _stacked(np.asarray(part, float), batch), 0.0)
        for counts, part in zip((solved, held, fixed), rhs, strict=True)
    )
    if not solved.all():  # their data may hold anything
        P, A = (np.where(solved[..., None], M, 0.0) for M in (P, A))
    with np.errstate(all="ignore"):
        if bounds.any():
            force, rows = force - _times(P, bounds), rows - _times(A, bounds)
        minus_x, z, y = adjoints(P, A, solved & ~fixed, held, force, rows)
    x, y, z = (part.reshape(batch + part.shape[1:]) for part in (bounds - minus_x, y, z))
    return x, y, z


def _times(M: Any, v: Any) -> Any:
    return (M @ v[..., None])[..., 0]


def plus_products(rhs: Any, P: Any, A: Any, x: Any, y: Any) -> tuple[Any, Any, Any]:
    """rhs plus the terms of K (x, y, z) in which P and A stand. Either may be None."""
    force, rows, bounds = rhs
    if P is not None:
        force = force + (_times(P, x) + _times(P.swapaxes(-1, -2), x)) / 2
    if A is not None:
        force, rows = force + _times(A.swapaxes(-1, -2), y), rows + _times(A, x)
    return force, rows, bounds
