"""SciPy's forms of bounds and constraints, as the limits and rows that `minimize` takes."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from padmm._api.affine import Affine
from padmm._data.matrices import matrix, to_scipy
from padmm._data.vectors import limits, vector
from padmm._kernels.arrays import Vector

_UPPER_LIMITS = {"eq": 0.0, "ineq": np.inf}  # of fun(x) in a dict; the lower one is 0


class Block(NamedTuple):
    """The rows of one constraint. `function` is what they were read from, if not a matrix."""

    A: sp.csr_array
    lower: Vector
    upper: Vector
    keep_feasible: np.ndarray
    function: Affine | None


def read_bounds(bounds: Any, n: int) -> tuple[Vector, Vector]:
    if bounds is None:
        return limits("", None, None, n, "variable")
    if hasattr(bounds, "lb"):
        return limits("bounds.", np.squeeze(bounds.lb), np.squeeze(bounds.ub), n, "variable")
    try:
        pairs = [(-np.inf if a is None else a, np.inf if b is None else b) for a, b in bounds]
    except (TypeError, ValueError):
        raise TypeError("bounds must be a Bounds or a sequence of (lower, upper) pairs.") from None
    if len(pairs) not in (1, n):
        raise ValueError(f"bounds has {len(pairs)} pairs: pass {n}, one for each variable.")
    lower, upper = (np.squeeze(np.hstack(side)) for side in zip(*pairs, strict=True))
    return limits("bounds.", lower, upper, n, "variable")


def read_constraints(constraints: Any, x0: Vector, lb: Vector, ub: Vector) -> list[Block]:
    if constraints is None or (isinstance(constraints, dict) and not constraints):
        return []
    if isinstance(constraints, dict) or not hasattr(constraints, "__iter__"):
        return [_block("constraints", constraints, x0, lb, ub)]
    return [_block(f"constraints[{k}]", one, x0, lb, ub) for k, one in enumerate(constraints)]


def stacked(blocks: list[Block]) -> dict[str, Any]:
    """The arguments of `minimize`."""
    if not blocks:
        return {}
    A, lower, upper, keep_feasible, _ = zip(*blocks, strict=True)
    rows = {"row_lb": np.concatenate(lower), "row_ub": np.concatenate(upper)}
    if (kept := np.concatenate(keep_feasible)).any():
        rows["keep_feasible"] = kept
    return rows | {"A": sp.vstack(A, format="csr")}


def _block(name: str, given: Any, x0: Vector, lb: Vector, ub: Vector) -> Block:
    from scipy.optimize import LinearConstraint, NonlinearConstraint

    given = _from_dict(name, given) if isinstance(given, dict) else given
    if isinstance(given, LinearConstraint):
        own, shape = matrix(f"{name}.A", given.A)
        if shape[1] != len(x0):
            raise ValueError(
                f"{name}.A has shape {shape}: pass {len(x0)} columns, one for each variable."
            )
        function, A, constant = None, to_scipy(own, len(x0)), np.zeros(shape[0])
    elif isinstance(given, NonlinearConstraint):
        function = Affine(name, given.fun, given.jac if callable(given.jac) else None, x0, lb, ub)
        A, constant = function.A, function.constant
    else:
        raise TypeError(
            f"{name} is a {type(given).__name__}: pass a LinearConstraint, a NonlinearConstraint "
            "or a dict."
        )
    m = len(constant)
    lower, upper = limits(f"{name}.", np.squeeze(given.lb), np.squeeze(given.ub), m, "row")
    kept = vector(f"{name}.keep_feasible", np.squeeze(given.keep_feasible), m, "row") != 0
    return Block(A, lower - constant, upper - constant, kept, function)


def _from_dict(name: str, given: dict) -> Any:
    from scipy.optimize import NonlinearConstraint

    kind, fun, jac, args = given.get("type"), given.get("fun"), given.get("jac"), given.get("args")
    if not isinstance(kind, str) or kind.lower() not in _UPPER_LIMITS:
        raise ValueError(f"{name}['type'] is {kind!r}: pass 'eq' or 'ineq'.")
    if not callable(fun):
        raise TypeError(f"{name}['fun'] is {fun!r}: pass a function of x.")
    args = () if args is None else args
    slopes = (lambda x: jac(x, *args)) if callable(jac) else "2-point"
    return NonlinearConstraint(lambda x: fun(x, *args), 0.0, _UPPER_LIMITS[kind.lower()], slopes)
