"""The public call."""

import time
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from padmm._data.labels import Labels, align, labelled
from padmm._data.operators import Operator
from padmm._data.result import Result
from padmm._data.vectors import finite_vector
from padmm._fit.blocks import Blocks, is_dask_array
from padmm._fit.design import design_matrix
from padmm._fit.fit import Fit, amended
from padmm._kernels.compiler.stopwatch import seconds_since

_LARGEST = 1e300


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
) -> Result:
    """Minimise |Cx - d|²/2 subject to row_lb <= Ax <= row_ub and lb <= x <= ub.

    Args:
        C: A matrix of any shape and rank: dense, sparse, a LinearOperator or a Dask array.
        d: One target for each row of C.
        A, b, row_lb, row_ub, lb, ub, x0, y0, **options: As for `solve_qp`.

    Raises:
        ValueError, TypeError: For bad input, naming the argument and the mend.
    """
    started = time.perf_counter()
    limits = {"A": A, "b": b, "row_lb": row_lb, "row_ub": row_ub, "lb": lb, "ub": ub}
    limits |= {"x0": x0, "y0": y0}
    if labelled(C, d, *limits.values()):
        _, (C, d, *values) = align(Labels(), C=C, d=d, **limits)
        limits = {name: _unlabelled(value) for name, value in zip(limits, values, strict=True)}
    fit = Fit(limits, options, started)
    result, squares = _in_blocks(fit, Blocks(C, d)) if is_dask_array(C) else _in_memory(fit, C, d)
    checked = "convex" if result.success else result.second_order
    return amended(result, fun=squares / 2, second_order=checked, seconds=seconds_since(started))


def _in_memory(fit: Fit, C: Any, d: ArrayLike) -> tuple[Result, float]:
    """The result, and its |Cx - d|²."""
    C = design_matrix(C)
    d = finite_vector("d", d, C.shape[0], "row of C")
    if not np.vdot(d, d) < _LARGEST:
        raise ValueError("The squares of d's entries overflow: scale C and d down.")
    if isinstance(C, Operator):
        result = fit.by_products(
            lambda x: C.transposed_times(C.times(x)), C.transposed_times(d), d @ d
        )
        residual = C.times(result.x) - d
    else:
        result = fit.dense(C, d) if isinstance(C, np.ndarray) else fit.sparse(C, d)
        residual = C.dot(result.x) - d
    return result, float(residual.dot(residual))


def _in_blocks(fit: Fit, blocks: Blocks) -> tuple[Result, float]:
    if blocks.shortens:
        return _in_memory(fit, *blocks.shortened())
    gradient, squares = blocks.gradient_and_squares(np.zeros(blocks.width))
    result = fit.by_products(blocks.normal_product, -gradient, squares)
    return result, blocks.gradient_and_squares(result.x)[1]


def _unlabelled(value: Any) -> Any:
    """It is in order already, and must not be aligned again without C."""
    return np.asarray(value) if labelled(value) else value
