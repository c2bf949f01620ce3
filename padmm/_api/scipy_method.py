"""`minimize` as a method of scipy.optimize.minimize."""

import copy
import dataclasses
import inspect
import math
import threading
from collections.abc import Callable
from typing import Any

from padmm._api.minimize import minimize
from padmm._api.scipy_constraints import read_bounds, read_constraints, stacked
from padmm._data.options import Options
from padmm._data.result import Iterate, Result, Status
from padmm._data.vectors import finite_vector, vector
from padmm._data.warn import warn
from padmm._kernels.arrays import Vector
from padmm._smooth.differences import Differences

_FINEST = 1e-15  # what tol=0 asks for
_ENDLESS = 2**62  # what maxiter=inf asks for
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

    Constraints must be linear. Dicts and NonlinearConstraints are probed, and refused if they are
    not. `options` takes maxiter, disp and padmm's own options. Without jac, the gradient comes from
    finite differences inside the bounds.
    """
    from scipy.optimize import OptimizeResult

    x0 = finite_vector("x0", x0, None)
    n, options = len(x0), _translated(options)
    lb, ub = read_bounds(bounds, n)
    blocks = read_constraints(constraints, x0, lb, ub)
    if callback is not None:
        options = {"report_every": 1, **options, "callback": _callback(callback)}
    if type(fun).__name__ == "MemoizeJac" and getattr(jac, "__self__", None) is fun:
        caches = _CachePerThread(fun)
        fun, jac = caches.value, caches.gradient
    value, hessian = _Counted(fun, args), _Counted(hess if callable(hess) else hessp, args)
    if callable(jac):
        jac = _Counted(jac, args)
    elif jac is not True:
        jac = Differences(value, lb, ub)
    curvature = hessian if callable(hess) else hessp and _by_products(hessian)
    rows = stacked(blocks)
    if options.get("steps") is not None and rows.pop("keep_feasible", None) is not None:
        warn("keep_feasible is ignored with steps: the paper's iteration leaves the rows.")
    result = minimize(value, x0, jac=jac, hess=curvature, lb=lb, ub=ub, **rows, **options)
    if isinstance(jac, Differences) and "keep_feasible" in rows:
        # The multiplier of an equation is the slope across it, where f was never called.
        result.y[rows["keep_feasible"] & (rows["row_lb"] == rows["row_ub"])] = math.nan
    for block in blocks:
        if block.function is not None:
            block.function.check(result.x, "at the answer")
    if options.get("tol") == _FINEST:
        result = _as_far_as_possible(result)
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
        warn(message, OptimizeWarning)
    own = {k: v for k, v in options.items() if k not in _RENAMED and k not in ignored}
    own |= {_RENAMED[name]: value for name, value in options.items() if name in _RENAMED}
    if own.get("tol") == 0:
        own["tol"] = _FINEST
    if own.get("max_iter") == math.inf:
        own["max_iter"] = _ENDLESS
    return own | {"verbose": bool(own.get("verbose"))}


def _as_far_as_possible(result: Result) -> Result:
    """With tol=0, SciPy's methods go on while they can, and that end is a success."""
    error = max(result.primal_residual, result.dual_residual, result.gap)
    if result.status is not Status.NUMERICAL_ERROR or not error <= Options().tol:
        return result
    message = f"The optimality conditions hold to {error:.1e}, and rounding allows no better."
    return dataclasses.replace(result, status=Status.SOLVED, message=message)


class _CachePerThread(threading.local):
    """For jac=True, SciPy splits fun in two around one cache, which threads must not share."""

    def __init__(self, shared: Any) -> None:
        self._own = copy.copy(shared)

    def value(self, x: Vector, *args: Any) -> Any:
        return self._own(x, *args)

    def gradient(self, x: Vector, *args: Any) -> Any:
        return self._own.derivative(x, *args)


class _Counted:
    def __init__(self, function: Callable[..., Any], args: tuple) -> None:
        self._function, self._args, self.calls = function, args, 0
        self._lock = threading.Lock()

    def __call__(self, *arrays: Vector) -> Any:
        with self._lock:
            self.calls += 1
        return self._function(*arrays, *self._args)


def _by_products(hessp: Callable[[Vector, Vector], Any]) -> Callable[[Vector], Any]:
    from scipy.sparse.linalg import LinearOperator

    return lambda x: LinearOperator((len(x), len(x)), lambda v: hessp(x, v), dtype=float)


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
