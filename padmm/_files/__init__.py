"""Problem files. docs/guide/files.md describes the formats."""

import gzip
import math
import os
from collections.abc import Callable
from pathlib import Path

from padmm._api.qp import QP
from padmm._data.scalars import real
from padmm._files.allowance import Allowance, default_limit
from padmm._files.atomic import replacing
from padmm._files.fault import Fault
from padmm._files.mat import read_mat
from padmm._files.mps_reader import read_mps
from padmm._files.mps_writer import write_mps
from padmm._files.npz import read_npz, write_npz
from padmm._files.qplib import read_qplib
from padmm._files.text import decode
from padmm._files.unpacking import gunzipped

Reader = Callable[[bytes, Allowance], QP]

_READERS: dict[str, Reader] = {
    ".mps": read_mps,
    ".qps": read_mps,
    ".qplib": read_qplib,
    ".mat": read_mat,
    ".npz": read_npz,
}
_WRITERS = {".mps": write_mps, ".qps": write_mps, ".npz": write_npz}


def read(path: str | os.PathLike[str], *, max_bytes: float | None = None) -> QP:
    """Read a problem from an .mps, .qps, .qplib, .mat or .npz file, plain or gzipped.

    Args:
        max_bytes: What the file may expand to. The default is 128 MiB plus 200 times its size.

    Raises:
        OSError: If the file cannot be opened.
        ValueError: If it is damaged, or holds something that padmm does not solve, such as integer
            variables. The message names the file, the line and the cause.
    """
    path = Path(path)
    limit = None if max_bytes is None else real("max_bytes", max_bytes, inf_allowed=True)
    content = path.read_bytes()
    allowance = Allowance(limit or default_limit(len(content)))
    try:
        content = gunzipped(content, allowance)
        if not content:
            raise Fault("the file is empty.")
        return (_READERS.get(_extension(path)) or _recognise(content))(content, allowance)
    except ValueError as error:
        line = getattr(error, "line", 0)
        raise ValueError(f"{path}{f', line {line}' if line else ''}: {error}") from None


def write(path: str | os.PathLike[str], qp: QP) -> None:
    """Write a problem to an .npz, .mps or .qps file; a further .gz compresses it.

    Only .npz keeps everything. The file appears whole or not at all.

    Raises:
        OSError: If the file cannot be written.
        TypeError, ValueError: If the format cannot hold the problem or its names.
    """
    _check_writable(qp)
    path = Path(path)
    if (writer := _WRITERS.get(_extension(path))) is None:
        raise ValueError(f"{path}: padmm writes .npz, .mps and .qps files, so end the name in one.")
    try:
        with replacing(path) as stream:
            if path.suffix.lower() != ".gz":
                return writer(stream, qp)
            with gzip.GzipFile("", "wb", 6, stream, mtime=0) as packed:
                return writer(packed, qp)  # type: ignore[arg-type]
    except Fault as fault:
        raise ValueError(f"{path}: {fault}") from None


def _extension(path: Path) -> str:
    return os.path.splitext(path.name.lower().removesuffix(".gz"))[1]


def _recognise(content: bytes) -> Reader:
    """For a file whose name does not tell. Netlib's have no extension."""
    if content.startswith(b"PK"):
        return read_npz
    if content.startswith(b"MATLAB"):
        return read_mat
    if b"ROWS" in decode(content[: 2**22], Allowance(math.inf))[: 2**20].upper().split():
        return read_mps
    raise Fault(f"the format is unknown. padmm reads {', '.join(_READERS)}, plain or gzipped.")


def _check_writable(qp: QP) -> None:
    if not isinstance(qp, QP):
        raise TypeError(f"qp is a {type(qp).__name__}: call write(path, qp) with a padmm.QP.")
    for label, matrix in (("P", qp.P), ("A", qp.A)):
        if not hasattr(matrix, "indptr"):
            raise TypeError(f"{label} is an operator, which no file can hold: pass a matrix.")
    for label, size in (("variable_names", qp.n), ("row_names", qp.m)):
        if (names := getattr(qp, label)) is not None and len(names) != size:
            raise ValueError(f"{label} has length {len(names)}: set {size} names, or None.")
