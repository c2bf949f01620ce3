"""One fit for each column of a matrix D: together where that is quicker, and else one by one."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from padmm._api.batch import complete, validated_stack
from padmm._data.batch import Batch
from padmm._data.labels import align_stacked, labelled
from padmm._data.matrices import is_operator
from padmm._data.operators import Operator
from padmm._data.options import Options, parse_options
from padmm._data.result import Result
from padmm._data.stack import Stack, as_array, is_stacked
from padmm._data.vectors import FLOAT, real_array
from padmm._fit.blocks import Blocks, is_dask_array
from padmm._fit.design import Design, design_matrix, shortened
from padmm._fit.fit import Fit
from padmm._fit.seminormal import solve_together, solves_needed
from padmm._primal.dense.stack import applies, blank_batch

_MOST_SOLVES = 4  # of a stack, which reach a condition number of about 4e6
_LONG = 50  # columns, from which a `BoxFit` takes longer than the Python around it


def has_columns(d: Any, C: Any) -> bool:
    """A single column is a vector, as everywhere, and so is a single row unless C has one too."""
    shape = d.shape if hasattr(d, "shape") else real_array("d", d).shape
    return len(shape) == 2 and shape[1] != 1 and (shape[0] != 1 or np.shape(C)[:1] == (1,))


def _stack_of(C: Any, D: Any, limits: dict[str, Any]) -> Stack:
    """With zeros as P and q."""
    (rows, n), count = C.shape, D.shape[1]
    if D.shape[0] != rows:
        raise ValueError(f"d has shape {D.shape}: pass {rows} rows, one for each row of C.")
    for name, value in limits.items():
        if is_stacked(name, value) and len(value) != count:
            raise ValueError(f"d has {count} columns, but {name} has {len(value)} members.")
    return validated_stack(P=sp.csr_array((n, n)), q=np.zeros((count, n)), offset=0.0, **limits)


def _solves(design: Design, stack: Stack, options: Options) -> float:
    """How often the stack is to be solved. Beyond _MOST_SOLVES the fits are better made singly."""
    rows, n = design.C.shape
    if rows < n or not stack.size or not applies(stack, options, n * n):
        return np.inf
    # A correction takes a step for each bound that holds again, and a `BoxFit` needs none.
    in_long_box = n > _LONG and not stack.shape[1] and not sp.issparse(design.C)
    return np.inf if in_long_box and not design.benign else solves_needed(design)


def solve_columns(
    C: Any, D: Any, limits: dict[str, Any], options: dict[str, Any], started: float
) -> Batch:
    """The arguments are those of `solve_ls`."""
    if labelled(C, D, *limits.values()):  # the members come first there
        limits = align_stacked(C=C, d=(D if hasattr(D, "T") else real_array("d", D)).T, **limits)
        C, D = limits.pop("C"), limits.pop("d").T
    limits = {name: as_array(name, value) for name, value in limits.items()}
    if not is_dask_array(D) and not (type(D) is np.ndarray and D.dtype is FLOAT):
        D = real_array("d", D)
    blocks = Blocks(C, D, several=True) if is_dask_array(C) else None
    if blocks and blocks.shortens:
        (C, D), blocks = blocks.shortened(), None
    if not blocks:
        C, D = design_matrix(C), real_array("d", D) if is_dask_array(D) else D
    design, stack, parsed = Design(C), _stack_of(C, D, limits), parse_options(options, C.shape[1])
    if blocks or isinstance(C, Operator) or is_operator(limits["A"]):
        parsed, batch = parsed._replace(threads=1), blank_batch(stack)  # as an operator may expect
    elif (solves := _solves(design, stack, parsed)) <= _MOST_SOLVES:
        batch = solve_together(design, D, stack, int(solves), parsed, started)
    else:
        batch = blank_batch(stack)
    if type(C) is np.ndarray and not batch.exact.all():
        tall = len(C) > len(design.lengths) + 1  # which screens C, whose faults are no member's
        if tall and not design.benign:
            R, D = shortened(C, D)
            design = Design(R)

    def solve(i: int, serial: Options, now: float) -> Result:
        own = {name: v[i] if is_stacked(name, v) else v for name, v in limits.items()}
        fit = Fit(own, options | {"threads": 1, "cancel": serial.cancel}, serial, now)
        return fit.in_blocks(blocks.column(i)) if blocks else fit.in_memory(design, D[:, i])

    return complete(batch, stack, solve, parsed, started)
