"""Products of vectors and compressed rows, for code outside the kernels."""

from functools import partial

import numpy as np
from numpy.typing import NDArray

from padmm._kernels.arrays import Csr, Problem, Vector, empty_csr
from padmm._kernels.problem.residuals import Products, compute_products
from padmm._kernels.sparse import multiply
from padmm._run.spread import LARGE, over_rows


def inner_product(a: Vector, b: Vector) -> float:
    """Not through BLAS, whose threads would change the bits."""
    return float(np.einsum("i,i", a, b))


def product(M: Csr, x: Vector) -> Vector:
    out = np.empty(len(M.starts) - 1)
    if len(M.values) < LARGE:
        multiply(M, x, out)
    else:
        over_rows(M, lambda part, rows: multiply(part, x, out[rows]))
    return out


def take_products(problem: Problem, x: Vector, y: Vector, out: Products) -> None:
    """`compute_products`, with the rows of a large P spread over the threads."""
    if len(problem.P.values) >= LARGE:
        over_rows(problem.P, partial(_take_rows, problem, x, out))
        problem = problem._replace(P=empty_csr(0))
    compute_products(problem, x, y, out)


def _take_rows(problem: Problem, x: Vector, out: Products, part: Csr, rows: slice) -> None:
    compute_products(problem._replace(P=part), x, x[:0], Products._make(v[rows] for v in out))


def row_lengths(M: Csr) -> NDArray[np.int64]:
    starts = M.starts.view(np.int64)
    return starts[1:] - starts[:-1]


def rescaled(M: Csr, rows: Vector, columns: Vector) -> Csr:
    """diag(rows) M diag(columns), which shares M's index arrays."""
    return M._replace(values=M.values * (rows.repeat(row_lengths(M)) * columns[M.columns]))


def substitute(M: Csr, x: Vector) -> None:
    """x_i = M[i] @ x for each row in turn, so that later rows see the new values."""
    multiply(M, x, x[: len(M.starts) - 1])
