"""The compressed rows in which a Hessian is kept."""

import numpy as np

from padmm._kernels.arrays import Csr, Vector
from padmm._linalg.products import product, row_lengths


def diagonal(values: Vector) -> Csr:
    n = len(values)
    return Csr(np.arange(n + 1, dtype=np.uint64), np.arange(n, dtype=np.uint32), values)


def _rows_of(M: Csr) -> np.ndarray:
    """The row of each entry."""
    return np.arange(len(M.starts) - 1).repeat(row_lengths(M))


def is_diagonal(H: Csr) -> bool:
    return len(H.values) < len(H.starts) and bool((_rows_of(H) == H.columns).all())


def diagonal_of(H: Csr) -> Vector:
    if len(H.values) == (len(H.starts) - 1) ** 2:
        return H.values[:: len(H.starts)]
    values, on = np.zeros(len(H.starts) - 1), np.flatnonzero(_rows_of(H) == H.columns)
    values[H.columns[on]] = H.values[on]
    return values


def expanded(M: Csr, width: int) -> Vector:
    if len(M.values) == (len(M.starts) - 1) * width:
        return M.values.reshape(-1, width)
    dense = np.zeros((len(M.starts) - 1, width))
    dense[_rows_of(M), M.columns] = M.values
    return dense


def terms_of(M: Csr, sizes: Vector) -> Vector:
    """|M| @ sizes"""
    return product(Csr(M.starts, M.columns, abs(M.values)), sizes)
