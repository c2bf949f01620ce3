"""A fit as the QP of |r|²/2 with Cx - r = d. That has no fill, and does not square C."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from padmm._api.qp import QP
from padmm._data.result import Iterate, Result, Status
from padmm._kernels.arrays import Vector


def _cut(record: Any, **sizes: int) -> dict[str, Any]:
    return {name: getattr(record, name)[:size].copy() for name, size in sizes.items()}


def _unlifted(result: Result, n: int, m: int) -> Result:
    """In place."""
    sizes = dict.fromkeys(("x", "bound_multipliers", "active_bounds"), n)
    sizes |= dict.fromkeys(("y", "row_values", "active_rows"), m)
    if result.certificate is not None:
        sizes["certificate"] = m if result.status is Status.INFEASIBLE else n
    vars(result).update(_cut(result, **sizes))
    return result


def solve_lifted(C: Any, d: Vector, region: QP, start: Result | None, **options: Any) -> Result:
    """`region` has the fit's limits, and its start unless there is another."""
    (rows, n), m, free = C.shape, region.m, np.full(len(d), np.inf)
    x0, y0 = (region.x0, region.y0) if start is None else (start.x, start.y)
    x0 = np.clip(0.0 if x0 is None else x0, region.lb, region.ub)
    residual = C @ x0 - d
    if (callback := options.get("callback")) is not None:
        options["callback"] = lambda at: callback(Iterate(**vars(at) | _cut(at, x=n, y=m)))
    lifted = QP(
        sp.diags_array(np.r_[np.zeros(n), np.ones(rows)]),
        0.0,
        sp.block_array([[region.A, None], [sp.csr_array(C), -sp.eye_array(rows)]], format="csr"),
        row_lb=np.r_[region.row_lb, d],
        row_ub=np.r_[region.row_ub, d],
        lb=np.r_[region.lb, -free],
        ub=np.r_[region.ub, free],
        x0=np.r_[x0, residual],
        y0=None if y0 is None else np.r_[y0, residual],
    )
    try:
        return _unlifted(lifted.solve(**options), n, m)
    except KeyboardInterrupt as interrupt:
        if hasattr(interrupt, "result"):
            _unlifted(interrupt.result, n, m)
        raise
