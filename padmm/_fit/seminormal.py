"""Fits of one C to the columns of D, as a stack of QPs that share P = C'C.

Where C'C loses digits, further solves from the true residual win them back: these are Björck's
corrected seminormal equations.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from padmm._data.batch import Batch
from padmm._data.options import Options
from padmm._data.stack import Stack
from padmm._fit.design import Design
from padmm._kernels.arrays import Vector
from padmm._kernels.dense.algebra import EPS
from padmm._primal.dense.stack import solve_stack

_CACHED = 2**17  # entries of the residuals that are formed together


def solves_needed(design: Design) -> float:
    """Each multiplies the error by ε κ², and an orthogonal factor would leave ε κ."""
    if design.benign:
        return 1
    lengths = np.sqrt(design.gram.diagonal())
    if not lengths.all():
        return math.inf
    lowest, highest = np.linalg.eigvalsh(design.gram / lengths / lengths[:, None])[[0, -1]]
    if not lowest > 2 * EPS * highest:
        return math.inf
    return math.ceil(math.log(EPS * (highest / lowest) ** 0.5, EPS * highest / lowest))


def _residuals(C: Any, D: Vector, x: Vector) -> Iterator[Vector]:
    width = max(_CACHED // len(D), 16)
    for first in range(0, len(x), width):
        yield C @ x[first : first + width].T - D[:, first : first + width]


def _corrected(design: Design, D: Vector, stack: Stack, batch: Batch, *how: Any) -> Batch:
    """The same problems with their origin at batch.x, solved and moved back."""
    C, x, rows = design.C, batch.x, batch.row_values
    moved = stack._replace(
        q=np.ascontiguousarray(np.hstack([C.T @ r for r in _residuals(C, D, x)]).T),
        lb=stack.lb - x,
        ub=stack.ub - x,
        row_lb=stack.row_lb - rows,
        row_ub=stack.row_ub - rows,
        x0=None,
        y0=None,
    )
    better = solve_stack(moved, *how)
    lower, upper = better.x == moved.lb, better.x == moved.ub
    better.x[:] = np.select([lower, upper], [stack.lb, stack.ub], x + better.x)
    better.x.clip(stack.lb, stack.ub, out=better.x)
    better.row_values[:] += rows
    better.nit[:] += batch.nit
    better.factorizations[:] += batch.factorizations
    better.exact[:] &= batch.exact
    better._doubt[:] = 0.0  # it was measured against the correction
    return better


def solve_together(
    design: Design, D: Vector, stack: Stack, solves: int, options: Options, started: float
) -> Batch:
    """Only the members that are `exact` are final. Of `stack`, P and q are not used."""
    with np.errstate(all="ignore"):  # a column of D may hold anything
        q = np.ascontiguousarray(-(design.C.T @ D).T)
        stack = stack._replace(P=sp.csr_array(design.gram), q=q)
        batch = solve_stack(stack, options, started)
        for _ in range(solves - 1):
            batch = _corrected(design, D, stack, batch, options, started)
        squares = [np.einsum("ij,ij->j", r, r) for r in _residuals(design.C, D, batch.x)]
    batch.fun[:] = np.concatenate(squares) / 2
    batch.exact[:] &= np.isfinite(batch.fun) & (batch.nit <= options.max_iter)
    return batch
