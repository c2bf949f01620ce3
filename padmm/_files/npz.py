"""padmm's own lossless format. Every later release must open every version of it."""

import io
import json
import math
import zipfile
from typing import Any, BinaryIO

import numpy as np
import scipy.sparse as sp

from padmm._api.qp import QP
from padmm._files.allowance import ENTRY, ITEM, Allowance, default_limit
from padmm._files.fault import Fault
from padmm._files.unpacking import check_member

VERSION = 1
_VECTORS, _STARTS = ("q", "row_lb", "row_ub", "lb", "ub"), ("x0", "y0")
_PARTS = {"data": np.float64, "indices": np.int64, "indptr": np.int64}
_NAMES = ("name", "variable_names", "row_names")
# The kind of numbers in each array, and its number of dimensions.
_LAYOUT = {
    "format_version": ("i", 0),
    "offset": ("f", 0),
    "maximize": ("b", 0),
    "names": ("u", 1),
    **dict.fromkeys([*_VECTORS, *_STARTS, "P_data", "A_data"], ("f", 1)),
    **dict.fromkeys(["P_indices", "P_indptr", "A_indices", "A_indptr"], ("i", 1)),
}


def write_npz(stream: BinaryIO, qp: QP) -> None:
    arrays: dict[str, Any] = {"format_version": np.int64(VERSION)}
    for key in (*_VECTORS, *_STARTS, "offset", "maximize"):
        if (value := getattr(qp, key)) is not None:
            arrays[key] = value
    for label, matrix in (("P", qp.P), ("A", qp.A)):
        for part, dtype in _PARTS.items():
            arrays[f"{label}_{part}"] = getattr(matrix, part).astype(dtype, copy=False)
    # NumPy's own strings are padded to the longest, and lose trailing NUL characters.
    names: dict[str, Any] = {"name": str(qp.name)}
    for key in _NAMES[1:]:
        names[key] = None if (given := getattr(qp, key)) is None else list(map(str, given))
    arrays["names"] = np.frombuffer(json.dumps(names).encode(), np.uint8)
    archive = io.BytesIO()  # a zip file is written by seeking, which gzip and pipes cannot do
    np.savez_compressed(archive, **arrays)
    if (
        sum(np.asarray(array).nbytes for array in arrays.values())
        > default_limit(archive.tell()) / 2
    ):
        np.savez(archive := io.BytesIO(), **arrays)  # so regular that `read` might refuse it
    stream.write(archive.getbuffer())


def read_npz(content: bytes, allowance: Allowance) -> QP:
    arrays = _load(content, allowance)
    n, m = len(arrays["q"]), len(arrays["row_lb"])
    return QP(
        _matrix(arrays, "P", (n, n)),
        A=_matrix(arrays, "A", (m, n)),
        offset=float(arrays["offset"]),
        maximize=bool(arrays["maximize"]),
        **{key: arrays.get(key) for key in _VECTORS + _STARTS},  # type: ignore[arg-type]
        **_names(arrays["names"].tobytes(), allowance),
    )


def _load(content: bytes, allowance: Allowance) -> dict[str, np.ndarray]:
    allowance.spend(ENTRY * content.count(b"PK\1\2"), "the archive's members")
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            keys = {name.removesuffix(".npy") for name in archive.namelist()}
            if "format_version" not in keys:
                raise Fault("there is no format_version, so padmm.write did not write this file.")
            allowance.spend(sum(member.file_size for member in archive.infolist()), "its arrays")
            _check_version(int(_array(archive, "format_version", allowance)))
            if unknown := keys - _LAYOUT.keys():
                raise Fault(f"the array {min(unknown)!r} is no part of the format.")
            if missing := _LAYOUT.keys() - keys - set(_STARTS):
                raise Fault(f"the array {min(missing)!r} is missing.")
            return {key: _array(archive, key, allowance) for key in sorted(keys)}
    except (Fault, MemoryError):
        raise
    except Exception as error:  # zipfile, zlib and NumPy raise many kinds
        raise Fault(f"the file is cut off, damaged or no .npz archive ({error}).") from None


def _check_version(version: int) -> None:
    if version > VERSION:
        raise Fault(
            f"the format version is {version}, but this release reads up to version {VERSION}. "
            "Upgrade padmm."
        )
    if version < 1:
        raise Fault(f"there is no format version {version}.")


def _array(archive: zipfile.ZipFile, key: str, allowance: Allowance) -> np.ndarray:
    """NumPy allocates what a header declares before it reads, so the header is checked first."""
    member, npy = archive.getinfo(f"{key}.npy"), np.lib.format
    check_member(archive, member)
    with archive.open(member) as stream:
        old = npy.read_magic(stream) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(stream)
        if dtype.hasobject:
            raise Fault(f"{key} holds pickled objects, which padmm never loads.")
        if math.prod(shape) * dtype.itemsize > member.file_size:
            raise Fault(f"{key} declares the shape {shape}, which the file cannot hold.")
        if (dtype.kind, len(shape)) != _LAYOUT[key]:
            raise Fault(f"{key} has dtype {dtype} and shape {shape}, unlike the format's.")
        if key != "names":
            allowance.spend_on_widening(math.prod(shape), dtype.itemsize, key)
        stream.seek(0)
        array = npy.read_array(stream, allow_pickle=False)
        if stream.read(1):  # at the end, zipfile compares the checksum
            raise Fault(f"{key} is longer than its declared shape {shape}.")
        return array


def _matrix(arrays: dict[str, np.ndarray], label: str, shape: tuple[int, int]) -> sp.csr_array:
    data, indices, indptr = (arrays[f"{label}_{part}"] for part in _PARTS)
    if len(indptr) != shape[0] + 1 or not indptr[-1] == len(indices) == len(data):
        raise Fault(f"the arrays of {label} do not fit together in the shape {shape}.")
    return sp.csr_array((data, indices, indptr), shape)  # QP checks the indices


def _names(text: bytes, allowance: Allowance) -> dict[str, Any]:
    allowance.spend(ITEM * sum(map(text.count, (b",", b"[", b"{"))), "its names")
    try:
        names = json.loads(text)
        name, *lists = (names[key] for key in _NAMES)
        if isinstance(name, str) and all(isinstance(each, list | None) for each in lists):
            return {key: names[key] for key in _NAMES}
    except (KeyError, RecursionError, TypeError, ValueError):
        pass
    raise Fault(f"names is not a JSON object of {', '.join(_NAMES)}.")
