"""`minimize`: validation, and the choice between the paper's iteration and the default method."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from padmm._api.qp import QP
from padmm._data.labels import Labels, align, labelled
from padmm._data.options import parse_options
from padmm._data.result import Result
from padmm._data.vectors import finite_vector, limits, vector
from padmm._kernels.arrays import Problem, Vector, empty_csr
from padmm._run.monitor import Monitor
from padmm._smooth.fence import Fence
from padmm._smooth.fixed_steps import SmoothIteration
from padmm._smooth.objective import Escaping, Objective
from padmm._smooth.region import Region
from padmm._smooth.search import SmoothSearch


def minimize(
    fun: Callable[[Vector], Any],
    x0: ArrayLike,
    *,
    jac: Callable[[Vector], Any] | bool | None,
    hess: Callable[[Vector], Any] | None = None,
    A: Any = None,
    b: ArrayLike | None = None,
    row_lb: ArrayLike | None = None,
    row_ub: ArrayLike | None = None,
    lb: ArrayLike | None = None,
    ub: ArrayLike | None = None,
    y0: ArrayLike | None = None,
    block_jac: Callable[[Vector, int], Any] | None = None,
    keep_feasible: ArrayLike = False,
    **options: Any,
) -> Result:
    """Minimise a smooth fun(x) subject to row_lb <= Ax <= row_ub and lb <= x <= ub.

    If fun is not convex, the answer is a local solution. The functions are called only inside the
    bounds, and whatever they raise reaches the caller.

    Args:
        fun: The objective. Where it is inf or NaN, the step is shortened.
        x0: Where to start, (n,). It is moved into the bounds, and need not meet the rows.
        jac: The gradient, or True if fun returns (f, gradient).
        hess: The full symmetric Hessian: dense, sparse or a LinearOperator.
        A, b, row_lb, row_ub, lb, ub, y0: As for `solve_qp`.
        block_jac: With `blocks`, block_jac(x, k) is block k's part of the gradient. jac may then
            be None.
        keep_feasible: True, or one flag for each row. The functions are then called only where
            those rows hold to rounding, and x0 is first moved there.
        **options: Those of `solve_qp`. See docs/guide/minimize.md.

    Raises:
        ValueError, TypeError: For bad input, naming the argument and the mend.
    """
    started = time.perf_counter()
    if labelled(x0, A, b, row_lb, row_ub, lb, ub, y0, keep_feasible):  # fun keeps the order of x0
        _, (x0, A, b, row_lb, row_ub, lb, ub, y0, keep_feasible) = align(
            Labels(), x0=x0, A=A, b=b, row_lb=row_lb, row_ub=row_ub, lb=lb, ub=ub, y0=y0,
            keep_feasible=keep_feasible,
        )  # fmt: skip
    if x0 is None or not len(x := finite_vector("x0", x0, None)):
        raise ValueError(f"x0 is {x0!r}: pass a starting point with at least one variable.")
    problem, y = _constraints(len(x), A, b, row_lb, row_ub, lb, ub, y0)
    parsed = parse_options(options, len(x))
    if options.get("max_iter") is None and parsed.steps is None:  # each costs a call of fun
        parsed = parsed._replace(max_iter=(15_000 + 20 * len(x)) * parsed.starts)
    monitor = Monitor(parsed, started)
    region = Region(problem, parsed)
    x = np.minimum(np.maximum(x, region.lb), region.ub)
    fence = None if keep_feasible is False else _fence(keep_feasible, region, monitor, x)
    objective = Objective(fun, jac, hess, block_jac, parsed.blocks, region.equal[: len(x)], fence)
    try:
        with np.errstate(all="ignore"):
            if parsed.steps is not None:
                return SmoothIteration(objective, region, monitor, x, y).solve(monitor)
            return SmoothSearch(objective, region, monitor).run(x, y)
    except Escaping as escaping:
        raise escaping.args[0] from None


def _constraints(
    n: int, A: Any, b: Any, row_lb: Any, row_ub: Any, lb: Any, ub: Any, y0: Any
) -> tuple[Problem, Vector]:
    """A problem without an objective, and the first multipliers."""
    if A is None and b is None and row_lb is None and row_ub is None and y0 is None:
        box, none = limits("", lb, ub, n, "variable"), np.empty(0)
        return Problem(empty_csr(n), np.zeros(n), empty_csr(0), none, none, *box), none
    qp = QP(None, np.zeros(n), A, b, row_lb=row_lb, row_ub=row_ub, lb=lb, ub=ub, y0=y0)
    return qp._problem, np.zeros(qp.m) if qp._y0 is None else qp._y0


def _fence(flags: ArrayLike, region: Region, monitor: Monitor, x0: Vector) -> Fence | None:
    kept = vector("keep_feasible", flags, region.m, "row of A")
    if not np.isin(kept, (0, 1)).all():
        raise ValueError(f"keep_feasible is {flags!r}: pass True, False, or one for each row.")
    if not kept.any():
        return None
    if monitor.options.steps is not None:
        raise ValueError("The paper's iteration leaves the rows: leave out steps or keep_feasible.")
    return Fence(region, monitor, kept > 0, x0)
