"""`minimize` as a method of scipy.optimize.minimize."""

import dataclasses
import inspect
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from padmm._api.minimize import minimize
from padmm._data.matrices import matrix, to_scipy
from padmm._data.result import Iterate, Status
from padmm._data.vectors import limits, vector
from padmm._kernels.arrays import Vector
from padmm._smooth.differences import Differences

_RENAMED = {"maxiter": "max_iter", "disp": "verbose", "gtol": "tol"}
_OTHER_METHODS = (
    *("ftol", "xtol", "eps", "iprint", "maxfun", "maxcor", "maxls", "finite_diff_rel_step"),
    *("barrier_tol", "sparse_jacobian", "initial_tr_radius", "factorization_method"),
    *("initial_constr_penalty", "initial_barrier_parameter", "initial_barrier_tolerance"),
    *("workers", "return_all", "maxfev", "xatol", "fatol", "xrtol", "norm"),
)
_CODES = {
    Status.SOLVED: 0,
    Status.ITERATION_LIMIT: 1,
    Status.INFEASIBLE: 2,
    Status.UNBOUNDED: 3,
    Status.NUMERICAL_ERROR: 4,
    Status.TIME_LIMIT: 5,
    Status.STOPPED: 99,  # SciPy's code for a callback's StopIteration
}


def scipy_method(
    fun: Callable[..., Any],
    x0: Any,
    args: tuple = (),
    *,
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., Any] | None = None,
    **options: Any,
) -> Any:
    """Pass this as `method` to scipy.optimize.minimize. It returns an OptimizeResult.

    Constraints must be LinearConstraints. `options` takes maxiter, disp and padmm's own options.
    Without jac, the gradient comes from finite differences inside the bounds.
    """
    from scipy.optimize import OptimizeResult

    n = len(vector("x0", x0, None))
    lb, ub = _bounds(bounds, n)
    options = _translated(options)
    if callback is not None:
        options = {"report_every": 1, **options, "callback": _callback(callback)}
    value, hessian = _Counted(fun, args), _Counted(hess, args)
    if callable(jac):
        jac = _Counted(jac, args)
    elif jac is not True:
        jac = Differences(value, lb, ub)
    curvature = hessian if callable(hess) else hessp and _by_products(hessp, args)
    result = minimize(
        value, x0, jac=jac, hess=curvature, lb=lb, ub=ub, **_rows(constraints, n), **options
    )
    fields = {field.name: getattr(result, field.name) for field in dataclasses.fields(result)}
    return OptimizeResult(
        {name: entry for name, entry in fields.items() if entry is not None},
        status=_CODES[result.status],
        padmm_status=result.status,
        success=result.success,
        jac=vector("jac(x)", value(result.x.copy())[1] if jac is True else jac(result.x.copy()), n),
        nfev=value.calls,
        njev=result.njev + 1,
        nhev=hessian.calls,
    )


def _translated(options: dict[str, Any]) -> dict[str, Any]:
    """As in SciPy, an option that belongs to another method only draws a warning."""
    from scipy.optimize import OptimizeWarning

    if ignored := [name for name in options if name in _OTHER_METHODS]:
        message = f"padmm ignores {', '.join(ignored)}: it stops on tol, maxiter and time_limit."
        warnings.warn(message, OptimizeWarning, stacklevel=4)
    own = {k: v for k, v in options.items() if k not in _RENAMED and k not in ignored}
    own |= {_RENAMED[name]: value for name, value in options.items() if name in _RENAMED}
    return own | {"verbose": bool(own.get("verbose"))}


class _Counted:
    def __init__(self, function: Callable[..., Any], args: tuple) -> None:
        self._function, self._args, self.calls = function, args, 0

    def __call__(self, x: Vector) -> Any:
        self.calls += 1
        return self._function(x, *self._args)


def _by_products(hessp: Callable[..., Any], args: tuple) -> Callable[[Vector], Any]:
    from scipy.sparse.linalg import LinearOperator

    return lambda x: LinearOperator((len(x), len(x)), lambda v: hessp(x, v, *args), dtype=float)


def _bounds(bounds: Any, n: int) -> tuple[Vector, Vector]:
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


def _rows(constraints: Any, n: int) -> dict[str, Any]:
    from scipy.optimize import LinearConstraint

    single = isinstance(constraints, dict) or not hasattr(constraints, "__iter__")
    blocks, lower, upper = [], [], []
    for k, given in enumerate(
        () if constraints is None else [constraints] if single else constraints
    ):
        name = "constraints" if single else f"constraints[{k}]"
        if not isinstance(given, LinearConstraint):
            raise TypeError(_refusal(name, given))
        own, shape = matrix(f"{name}.A", given.A)
        if shape[1] != n:
            raise ValueError(
                f"{name}.A has shape {shape}: pass {n} columns, one for each variable."
            )
        low, high = limits(f"{name}.", given.lb, given.ub, shape[0], "row of A")
        blocks.append(to_scipy(own, n))
        lower.append(low)
        upper.append(high)
    if not blocks:
        return {}
    A = sp.vstack(blocks, format="csr")
    return {"A": A, "row_lb": np.concatenate(lower), "row_ub": np.concatenate(upper)}


def _refusal(name: str, given: Any) -> str:
    if not isinstance(given, dict):
        meaning, limit = "lb <= A @ x <= ub", "lb, ub"
    elif given.get("type") == "eq":
        meaning, limit = "A @ x - b == 0", "b, b"
    else:
        meaning, limit = "A @ x - b >= 0", "b, np.inf"
    return (
        f"{name} is a {type(given).__name__}, but padmm takes linear constraints only. "
        f"If it means {meaning}, pass scipy.optimize.LinearConstraint(A, {limit})."
    )


def _callback(callback: Callable[..., Any]) -> Callable[[Iterate], Any]:
    """SciPy tells its two conventions apart by the parameter's name. trust-constr has a third."""
    from scipy.optimize import OptimizeResult

    try:
        parameters = dict(inspect.signature(callback).parameters)
    except (TypeError, ValueError):  # a builtin such as list.append may have no signature
        parameters = {}
    if set(parameters) == {"intermediate_result"}:
        return lambda seen: callback(intermediate_result=OptimizeResult(vars(seen)))
    positional = [p for p in parameters.values() if p.kind <= p.POSITIONAL_OR_KEYWORD]
    if sum(p.default is p.empty for p in positional) == 2:
        return lambda seen: callback(seen.x, OptimizeResult(vars(seen)))
    return lambda seen: callback(seen.x)
