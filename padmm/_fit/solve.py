"""The public call."""

import time
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from padmm._data.labels import Labels, align, labelled
from padmm._data.options import parse_options
from padmm._fit.blocks import Blocks, is_dask_array
from padmm._fit.columns import has_columns, solve_columns
from padmm._fit.design import Design, design_matrix
from padmm._fit.fit import Fit


def solve_ls(
    C: Any,
    d: ArrayLike,
    A: Any = None,
    b: ArrayLike | None = None,
    *,
    row_lb: ArrayLike | None = None,
    row_ub: ArrayLike | None = None,
    lb: ArrayLike | None = None,
    ub: ArrayLike | None = None,
    x0: ArrayLike | None = None,
    y0: ArrayLike | None = None,
    **options: Any,
) -> Any:
    """Minimise |Cx - d|²/2 subject to row_lb <= Ax <= row_ub and lb <= x <= ub.

    Args:
        C: A matrix of any shape and rank: dense, sparse, a LinearOperator or a Dask array.
        d: One target for each row of C. A matrix of several columns is one fit for each.
        A, b, row_lb, row_ub, lb, ub, x0, y0, **options: As for `solve_qp`, or with such a matrix
            as for `solve_batch`.

    Returns:
        A `Result`, or for several columns a `Batch`.

    Raises:
        ValueError, TypeError: For bad input, naming the argument and the mend.
    """
    started = time.perf_counter()
    limits = {"A": A, "b": b, "row_lb": row_lb, "row_ub": row_ub, "lb": lb, "ub": ub}
    limits |= {"x0": x0, "y0": y0}
    if has_columns(d, C):
        return solve_columns(C, d, limits, options, started)
    if labelled(C, d, *limits.values()):
        _, (C, d, *values) = align(Labels(), C=C, d=d, **limits)
        limits = {name: _unlabelled(value) for name, value in zip(limits, values, strict=True)}
    fit = Fit(limits, options, parse_options(options), started)
    if is_dask_array(C):
        if not (blocks := Blocks(C, d)).shortens:
            return fit.in_blocks(blocks)
        C, d = blocks.shortened()
    return fit.in_memory(Design(design_matrix(C)), d)


def _unlabelled(value: Any) -> Any:
    """It is in order already, and must not be aligned again without C."""
    return np.asarray(value) if labelled(value) else value
