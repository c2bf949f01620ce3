"""The .mat layout of OSQP's benchmarks: min x'Px/2 + q'x + r subject to l <= Ax <= u."""

import inspect
import io
import math
import struct
import zlib
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np
import scipy.sparse as sp

from padmm._api.qp import QP
from padmm._files.allowance import ENTRY, ITEM, Allowance
from padmm._files.fault import Fault

_REQUIRED, _OPTIONAL = ("P", "q", "A", "l", "u"), ("r", "x0", "y0")
_ABSENT = 9e19  # these files hold 1e20 after arithmetic on it
_HEADER = 128  # bytes
_MATRIX, _COMPRESSED = 14, 15  # types of elements
_ITEM_SIZES = {1: 1, 2: 1, 3: 2, 4: 2, 5: 4, 6: 4, 7: 4, 9: 8, 12: 8, 13: 8}  # of numeric types
_HEAD = 4096  # bytes of an array that hold its flags, shape and name
_SPARSE, _LAST_NUMERIC, _COMPLEX = 5, 15, 0x800  # classes of arrays, and a flag


def read_mat(content: bytes, allowance: Allowance) -> QP:
    data = _load(content, allowance)
    if missing := [name for name in _REQUIRED if name not in data]:
        raise Fault(f"{', '.join(missing)} not found. The layout is P, q, r, A, l and u.")
    q, lower, upper = (_vector(data, name) for name in "qlu")
    n, m = len(q), len(lower)
    if len(upper) != m:
        raise Fault(f"l has {m} entries, but u has {len(upper)}.")
    lower[lower <= -_ABSENT], upper[upper >= _ABSENT] = -np.inf, np.inf
    P, A = _matrix(data, "P", (n, n)), _matrix(data, "A", (m, n))
    if sp.tril(P, -1).count_nonzero() == 0:  # OSQP itself takes the upper triangle
        P = P + sp.triu(P, 1).T
    has_bounds = m >= n and (A[m - n :] != sp.identity(n)).nnz == 0
    rows = m - n if has_bounds else m
    x0, y0, r = (_vector(data, name) if name in data else None for name in ("x0", "y0", "r"))
    return QP(
        P,
        q,
        A[:rows],
        row_lb=lower[:rows],
        row_ub=upper[:rows],
        lb=lower[rows:] if has_bounds else None,
        ub=upper[rows:] if has_bounds else None,
        offset=0.0 if r is None else r,  # type: ignore[arg-type]
        x0=x0,
        y0=y0[:rows] if y0 is not None and len(y0) == m else y0,
    )


def _vector(data: dict[str, Any], name: str) -> np.ndarray:
    value = data[name]
    if min(value.shape) > 1 or value.ndim > 2:
        raise Fault(f"{name} has shape {value.shape}, but must be a vector.")
    return (value.toarray() if sp.issparse(value) else value).astype(float).ravel()


def _matrix(data: dict[str, Any], name: str, shape: tuple[int, int]) -> sp.csr_array:
    if data[name].shape == (0, 0) and (name == "P" or shape[0] == 0):  # MATLAB's []
        return sp.csr_array(shape)
    if data[name].shape != shape:
        raise Fault(f"{name} has shape {data[name].shape}, but q and l call for {shape}.")
    return sp.csr_array(data[name].astype(float))


def _load(content: bytes, allowance: Allowance) -> dict[str, Any]:
    from scipy.io import loadmat

    order = {b"\0\1IM": "<", b"\1\0MI": ">"}.get(content[_HEADER - 4 : _HEADER])
    if order is None:
        raise Fault("this is no MAT-file of version 5 to 7. In MATLAB, save it with -v7.")
    try:
        arrays = dict(_wanted_arrays(memoryview(content)[_HEADER:], order, allowance))
        checked = b"".join([content[:_HEADER], *arrays.values()])
        # Asked for matrices, SciPy 1.15 converts the compressed columns before they are checked.
        as_read = {"spmatrix": False} if "spmatrix" in inspect.signature(loadmat).parameters else {}
        data = loadmat(io.BytesIO(checked), **as_read)
        for value in data.values():
            if sp.issparse(value):
                value.check_format(full_check=True)
    except (Fault, MemoryError):
        raise
    except Exception as error:  # SciPy's reader raises many kinds
        raise Fault(f"the file is cut off or damaged ({error}).") from None
    return data


def _elements(content: memoryview, order: str, padded: bool) -> Iterator[tuple[int, memoryview]]:
    """The type and the data of each."""
    start = 0
    while start < len(content):
        kind, size = struct.unpack_from(order + "II", content, start)
        if kind >> 16:  # up to four bytes, packed into the tag
            yield kind & 0xFFFF, content[start + 4 : start + 8][: kind >> 16]
            size = 0
        elif size > (left := len(content) - start - 8):
            raise Fault(f"{size} bytes are declared where {left} are left: the file is cut off.")
        else:
            yield kind, content[start + 8 : start + 8 + size]
        start += 8 + size + (-size % 8 if padded else 0)


def _wanted_arrays(
    body: memoryview, order: str, allowance: Allowance
) -> Iterator[tuple[str, bytes]]:
    """Those of the layout, by name. The others are not even unpacked."""
    for kind, array in _elements(body, order, padded=False):
        allowance.spend(ENTRY, "its arrays")
        head = array
        if kind == _COMPRESSED:
            start = zlib.decompressobj().decompress(array[: 4 * _HEAD], _HEAD)
            (size,), head = struct.unpack_from(order + "I", start, 4), memoryview(start)[8:]
        _, _, (_, label) = islice(_elements(head, order, padded=True), 3)
        if (name := str(label[:_HEAD], "latin-1")) not in _REQUIRED + _OPTIONAL:
            continue
        if kind == _COMPRESSED:
            allowance.spend(size, f"the array {name}")
            inflater = zlib.decompressobj()
            unpacked = memoryview(inflater.decompress(array, size + _HEAD))
            if not inflater.eof:
                raise Fault(f"{name} is cut off, or longer than it declares.")
            _, array = next(_elements(unpacked, order, padded=False))
        _check_array(name, array, order, allowance)
        yield name, struct.pack(order + "II", _MATRIX, len(array)) + array


def _check_array(name: str, array: memoryview, order: str, allowance: Allowance) -> None:
    """SciPy trusts declared sizes and types, and can crash."""
    (_, flags), (_, dimensions), _, *parts = islice(_elements(array, order, padded=True), 7)
    flag_bits, _ = struct.unpack(order + "II", flags)
    sparse = flag_bits & 0xFF == _SPARSE
    if (
        not _SPARSE <= flag_bits & 0xFF <= _LAST_NUMERIC
        or flag_bits & _COMPLEX
        or len(dimensions) > _HEAD
        or len(parts) != (3 if sparse else 1)
        or any(kind not in _ITEM_SIZES for kind, _ in parts)
    ):
        raise Fault(f"{name} is not an array of real numbers.")
    shape = tuple(np.frombuffer(dimensions, order + "u4").tolist())
    if not sparse and math.prod(shape) > len(array):
        raise Fault(f"{name} declares the shape {shape}, which the file cannot hold.")
    if sparse or 0 in shape:  # nothing need be stored, but each row and column gets a cost or limit
        allowance.spend(ITEM * max(shape), f"the shape {shape} of {name}")
    for kind, part in parts:
        allowance.spend_on_widening(len(part) // _ITEM_SIZES[kind], _ITEM_SIZES[kind], name)
