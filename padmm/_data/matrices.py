"""Matrices as people pass them, turned into canonical compressed rows that the library owns."""

from typing import Any, NoReturn

import numpy as np
import scipy.sparse as sp

from padmm._data.memory import require
from padmm._data.vectors import FLOAT, real_array, refuse_masked
from padmm._kernels.arrays import Csr, empty_csr
from padmm._kernels.problem.screening import compress, is_canonical, mirror
from padmm._kernels.sparse import transpose

_MOST_COLUMNS = 2**31 - 1
_ALWAYS_FITS = 10**6  # entries
BY_ROWS = {sp.csr_matrix: True, sp.csr_array: True, sp.csc_matrix: False, sp.csc_array: False}
_INT32, _OFFSET, _COLUMN = np.dtype(np.int32), np.dtype(np.uint64), np.dtype(np.uint32)


def is_operator(value: Any) -> bool:
    """Whether value acts like SciPy's LinearOperator, whose module is slow to import."""
    return type(value) not in BY_ROWS and hasattr(value, "matvec") and hasattr(value, "shape")


def to_scipy(M: Csr, width: int) -> sp.csr_array:
    """A read-only view."""
    narrow = len(M.values) < 2**31
    starts = M.starts.astype(np.int32 if narrow else np.int64)
    columns = M.columns.view(np.int32) if narrow else M.columns.astype(np.int64)
    out = sp.csr_array((M.values.view(), columns, starts), shape=(len(starts) - 1, width))
    out.has_canonical_format = True
    for array in (out.data, out.indices, out.indptr):
        array.flags.writeable = False
    return out


def from_scipy(M: sp.csr_array) -> Csr:
    """For a matrix of our own making: nothing is checked or sorted, and the values are shared."""
    return Csr(M.indptr.astype(_OFFSET), M.indices.astype(_COLUMN), M.data)


def canonical(M: sp.sparray) -> Csr:
    """A canonical copy of a matrix of our own making, in any format."""
    return matrix("M", M)[0]


def same_pattern(a: Csr, b: Csr) -> bool:
    return np.array_equal(a.starts, b.starts) and np.array_equal(a.columns, b.columns)


def _require_room(name: str, entries: int, shape: tuple[int, ...]) -> None:
    """For the copy, and for the vectors that go with each row and column."""
    mend = "free some memory, or pass a LinearOperator"
    require(12 * entries + 32 * sum(shape), f"A copy of {name}", mend)


def _corrupt(name: str, fault: str) -> NoReturn:
    raise ValueError(
        f"{name} is a corrupt sparse matrix: {fault}. Build it again from its entries."
    )


def _check_range(name: str, label: str, indices: np.ndarray, size: int) -> None:
    if indices.ndim != 1 or indices.dtype.kind not in "iu":
        _corrupt(name, f"{label} is not a vector of integers")
    if len(indices) and (indices.min() < 0 or indices.max() >= size):
        k = np.flatnonzero((indices < 0) | (indices >= size))[0]
        _corrupt(name, f"{label}[{k}] is {indices[k]}, outside 0 to {size - 1}")


def _check_structure(name: str, M: Any) -> None:
    """SciPy's own conversions trust the indices, and would read or write out of bounds."""
    if M.format == "coo":
        if not len(M.row) == len(M.col) == len(M.data):
            _corrupt(name, "row, col and data differ in length")
        _check_range(name, "row", M.row, M.shape[0])
        _check_range(name, "col", M.col, M.shape[1])
    elif M.format in ("csr", "csc", "bsr"):
        shape = np.array(M.shape) // (M.blocksize if M.format == "bsr" else 1)
        major, minor = shape[::-1] if M.format == "csc" else shape
        if len(M.indptr) != major + 1 or M.indptr[0] != 0:
            _corrupt(name, f"indptr must hold {major + 1} offsets, starting at 0")
        _check_range(name, "indptr", M.indptr, min(len(M.indices), len(M.data)) + 1)
        if (drops := np.flatnonzero(M.indptr[1:] < M.indptr[:-1])).size:
            _corrupt(name, f"indptr[{drops[0] + 1}] is below indptr[{drops[0]}]")
        _check_range(name, "indices", M.indices[: M.indptr[-1]], minor)
    elif M.format == "lil" and list(map(len, M.rows)) != list(map(len, M.data)):
        _corrupt(name, "rows and data differ in length")


def _check_finite(name: str, M: Csr) -> None:
    if (bad := np.flatnonzero(~np.isfinite(M.values))).size:
        k = bad[0]
        row = np.searchsorted(M.starts, k, side="right") - 1
        raise ValueError(
            f"{name}[{row}, {M.columns[k]}] is {M.values[k]}: every entry must be a finite number."
        )


def _from_sparse(name: str, M: Any) -> Csr:
    if M.dtype.kind not in "biuf":
        real_array(name, np.zeros(0, M.dtype))  # raises, with the reason
    refuse_masked(name, M)
    _check_structure(name, M)
    _require_room(name, 3 * M.nnz, M.shape)  # the conversion holds up to three copies
    if M.format == "coo":  # duplicates must not be added in a narrow type
        M = sp.coo_array((M.data.astype(np.float64), (M.row, M.col)), shape=M.shape)
    M = M.tocsr(copy=True)
    _check_structure(name, M)
    M = sp.csr_array((M.data.astype(np.float64, copy=False), M.indices, M.indptr), shape=M.shape)
    M.sum_duplicates()
    M.eliminate_zeros()
    own = Csr(np.array(M.indptr, _OFFSET), np.array(M.indices, _COLUMN), np.array(M.data))
    _check_finite(name, own)
    return own


def _from_dense(name: str, dense: np.ndarray) -> Csr:
    if (count := int(np.count_nonzero(dense))) > _ALWAYS_FITS:
        _require_room(name, count, dense.shape)
    own = Csr(np.empty(len(dense) + 1, np.uint64), np.empty(count, np.uint32), np.empty(count))
    compress(dense.ravel(), dense.shape[1], own)
    if not is_canonical(own, dense.shape[1]):
        _check_finite(name, own)
    return own


def is_usual(indptr: Any, indices: Any, data: Any) -> bool:
    """Whether the arrays of a compressed matrix are as SciPy usually builds them."""
    return (
        type(indptr) is type(indices) is type(data) is np.ndarray
        and indptr.dtype is indices.dtype is _INT32
        and data.dtype is FLOAT
        and indptr.ndim == indices.ndim == data.ndim == 1
    )


def _from_clean(name: str, M: Any, shape: tuple[int, ...], by_rows: bool) -> Csr | None:
    """A CSR or CSC matrix as SciPy usually builds it, without SciPy's slow checks; else None."""
    indptr, indices, data = M.indptr, M.indices, M.data
    if len(shape) != 2 or not is_usual(indptr, indices, data):
        return None
    major, minor = shape if by_rows else shape[::-1]
    if len(data) + major + minor > _ALWAYS_FITS:
        _require_room(name, len(data), shape)
    if len(indptr) != major + 1:
        return None
    own = Csr(indptr.astype(_OFFSET), indices.astype(_COLUMN), data.copy())
    if not is_canonical(own, minor):
        return None
    return own if by_rows else transpose(own, minor)


def matrix(name: str, value: Any) -> tuple[Csr, tuple[int, int]]:
    """A canonical copy and its shape. A vector counts as one row."""
    if (by_rows := BY_ROWS.get(type(value))) is not None:
        shape = value.shape
        if max(shape) <= _MOST_COLUMNS and (own := _from_clean(name, value, shape, by_rows)):
            return own, shape
    if type(value) is not np.ndarray and sp.issparse(value):
        value = value.reshape(1, -1) if value.ndim == 1 else value
    else:
        value = real_array(name, value)
        value = value.reshape(1, -1) if value.ndim < 2 else value
    if value.ndim != 2:
        raise ValueError(f"{name} has shape {value.shape}: pass a matrix.")
    if max(value.shape) > _MOST_COLUMNS:
        raise ValueError(f"{name} has shape {value.shape}: at most {_MOST_COLUMNS} a side fit.")
    own = _from_dense(name, value) if isinstance(value, np.ndarray) else _from_sparse(name, value)
    return own, value.shape


def symmetric(name: str, M: Csr, source: Any) -> Csr:
    """M without its asymmetry at rounding level. `source` is what the caller passed."""
    if mirror(M, M.starts.copy()):
        return M
    full = to_scipy(M, len(M.starts) - 1)
    for kept, dropped in (("upper", sp.tril(full, -1)), ("lower", sp.triu(full, 1))):
        if dropped.nnz == 0 and _worst_asymmetry(full)[0] > 1e-12:
            raise ValueError(
                f"{name} is {kept} triangular, but padmm takes the full symmetric matrix: "
                f"pass {name} + {name}.T - scipy.sparse.diags({name}.diagonal())."
            )
    size, i, j = _worst_asymmetry(full)
    if size > (1e-5 if getattr(source, "dtype", None) == np.float32 else 1e-8):
        raise ValueError(
            f"{name} is not symmetric: {name}[{i}, {j}] is {full[i, j]} but {name}[{j}, {i}] is "
            f"{full[j, i]}. For the same objective, pass ({name} + {name}.T) / 2."
        )
    return _from_sparse(name, 0.5 * full + 0.5 * full.T)


def _worst_asymmetry(M: sp.csr_array) -> tuple[float, int, int]:
    """The largest |M_ij - M_ji| relative to the entries of rows i and j, and where it is."""
    difference = abs(M - M.T).tocoo()
    row_top = abs(M).max(axis=1).toarray().ravel()
    relative = difference.data / np.maximum(row_top[difference.row], row_top[difference.col])
    k = relative.argmax()
    return relative[k], difference.row[k], difference.col[k]


def quadratic_term(P: Any, name: str = "P") -> tuple[Any, int]:
    """Symmetric compressed rows, or the operator as it came, and the number of variables."""
    own, shape = (P, P.shape) if is_operator(P) else matrix(name, P)
    if shape[0] != shape[1]:
        raise ValueError(f"{name} has shape {shape}: pass a square matrix.")
    return (own if own is P else symmetric(name, own, P)), int(shape[0])


def constraint_matrix(A: Any, n: int | None) -> tuple[Any, int, int]:
    """Compressed rows, or the operator as it came, and the shape."""
    own, (m, width) = (A, A.shape) if is_operator(A) else matrix("A", A)
    if n is not None and (m, width) == (1, 0):  # an empty list
        return empty_csr(0), 0, n
    if n is not None and width != n:
        raise ValueError(f"A has shape {(m, width)}: pass {n} columns, one for each variable.")
    return own, int(m), int(width)
