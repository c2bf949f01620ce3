"""MPS files that read back to the same bits."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from decimal import Context, Decimal
from itertools import islice
from typing import BinaryIO

import scipy.sparse as sp

from padmm._api.qp import QP
from padmm._data.labels import Names
from padmm._data.warn import warn
from padmm._files.fault import Fault, quoted

_LONGEST_NAME = 255  # bytes; the limit of most readers
_FIXED_NAME, _FIXED_NUMBER = 8, 15  # characters before the next field
_FREE_ROW = 1e30  # as the limit of an L row; many readers would delete an N row
# Other readers take a line that begins with one of these for a heading, however it is indented.
_HEADINGS = {"NAME", "OBJSENSE", "QSECTION", "QCMATRIX", "CSECTION"}
_MEND = "Rename it, set qp.{} = None for plain names, or write an .npz file."


def write_mps(stream: BinaryIO, qp: QP) -> None:
    lines = _Writer(qp).lines()
    while batch := list(islice(lines, 10_000)):
        stream.write("\n".join([*batch, ""]).encode())
    if qp.x0 is not None or qp.y0 is not None:
        warn("MPS has no place for x0 and y0, so they are left out. An .npz file keeps them.")


def names_or_default(names: Sequence[str] | None, prefix: str, size: int) -> list[str]:
    return [f"{prefix}{k + 1}" for k in range(size)] if names is None else list(map(str, names))


def _flaw(name: str, label: str, fixed: bool) -> str | None:
    if not name:
        return "is empty"
    if not name.isprintable() or name != name.strip():
        return "holds an unprintable character, or a space at one end"
    if len(name.encode()) > _LONGEST_NAME:
        return f"is longer than {_LONGEST_NAME} bytes"
    if name[0] == "$" or " $" in name or not name.split()[0].strip("*"):
        return "would be read as a comment"
    if "'MARKER'" in name.upper() or (label == "variable_names" and name.upper() in _HEADINGS):
        return "would be read as a keyword"
    if " " in name and not fixed:
        return f"holds a space, which needs all names to be {_FIXED_NAME} ASCII characters at most"
    return None


def _fits_fixed(names: Iterable[str]) -> bool:
    return all(len(name) <= _FIXED_NAME and name.isascii() for name in names)


def _objection(label: str, names: list[str], fixed: bool) -> str | None:
    uses = Counter(names)
    for k, name in enumerate(names):
        if flaw := _flaw(name, label, fixed) or (uses[name] > 1 and "is used twice"):
            return f"MPS cannot hold {label}[{k}]: {quoted(name.encode(errors='replace'))} {flaw}."
    return None


def _usable(label: str, names: Names | None, labels: Names | None) -> Names | None:
    """Names that only came with labelled input must not stand in the way of writing."""
    if labels is None or names is None or tuple(names) != labels:
        return names
    if objection := _objection(label, list(labels), False):
        warn(f"{objection} Plain names are written instead. An .npz file keeps the labels.")
        return None
    return names


def _unused(stem: str, taken: set[str]) -> str:
    candidates = (f"{stem}{k or ''}" for k in range(len(taken) + 1))
    return next(name for name in candidates if name not in taken)


def _is_default(value: float) -> bool:
    return value == 0 and math.copysign(1.0, value) > 0


def _row(lower: float, upper: float) -> tuple[str, float, str | None]:
    """The type, the right-hand side, and the digits of the range."""
    if lower == upper:
        return "E", upper, None
    if lower == -math.inf:
        return "L", min(upper, _FREE_ROW), None
    if upper == math.inf:
        return "G", lower, None
    # From the smaller limit, the rounding of the width matters least.
    kind, near, far, sign = ("G", lower, upper, 1) if -lower <= upper else ("L", upper, lower, -1)
    width = upper - lower
    for candidate in (width, math.nextafter(width, 0.0), math.nextafter(width, math.inf)):
        if near + sign * candidate == far:
            for digits in (f"{candidate:.12g}", repr(candidate)):
                if near + sign * float(digits) == far:
                    return kind, near, digits
    return kind, near, f"{Context(prec=19).subtract(Decimal(upper), Decimal(lower)):.18e}"


def _bounds(lower: float, upper: float) -> Iterator[tuple[str, float | None]]:
    if lower == upper:
        yield "FX", upper
    elif (lower, upper) == (-math.inf, math.inf):
        yield "FR", None
    else:
        if not _is_default(lower):
            yield ("MI", None) if lower == -math.inf else ("LO", lower)
        if upper < math.inf:
            yield "UP", upper


class _Writer:
    """Fields keep to the fixed format's columns as far as they fit, and are always set apart."""

    def __init__(self, qp: QP) -> None:
        self._qp = qp
        columns = _usable("variable_names", qp.variable_names, qp._labels[0])
        rows = _usable("row_names", qp.row_names, qp._labels[1])
        self._columns = names_or_default(columns, "x", qp.n)
        self._rows = names_or_default(rows, "c", qp.m)
        taken = {*self._columns, *self._rows}
        for label, names in (("variable_names", self._columns), ("row_names", self._rows)):
            if objection := _objection(label, names, _fits_fixed(taken)):
                raise Fault(f"{objection} {_MEND.format(label)}")
        name = str(qp.name)
        if not name.isprintable() or name != name.strip() or "$" in name.split():
            raise Fault(
                f"MPS cannot hold the name {name!r}. Change qp.name, or write an .npz file."
            )
        self._spaced = min((name for name in taken if " " in name), default=None)
        # A space in the first row's name tells every reader at once that the format is fixed.
        self._objective = _unused("O F" if self._spaced else "OBJ", taken)
        self._set = _unused("SET", taken)

    def lines(self) -> Iterator[str]:
        qp = self._qp
        rows = list(map(_row, qp.row_lb.tolist(), qp.row_ub.tolist()))
        yield f"NAME          {qp.name}".rstrip()
        if qp.maximize:
            yield from ("OBJSENSE", "  MAX")
        yield from ("ROWS", f" N  {self._objective}")
        yield from (f" {row[0]}  {name}" for name, row in zip(self._rows, rows, strict=True))
        yield from self._linear_terms()
        yield from self._row_limits(rows)
        yield "BOUNDS"
        for name, lower, upper in zip(self._columns, qp.lb.tolist(), qp.ub.tolist(), strict=True):
            for kind, value in _bounds(lower, upper):
                yield self._entry(self._set, name, "" if value is None else repr(value), kind)
        yield from self._quadratic_term()
        yield "ENDATA"

    def _entry(self, first: str, second: str, digits: str, kind: str = "") -> str:
        if self._spaced and len(digits) > _FIXED_NUMBER:
            raise Fault(
                f"the space in the name {self._spaced!r} needs fixed MPS, which has no room for "
                f"the number {digits}. Use names without spaces, or write an .npz file."
            )
        return f" {kind:2} {first:8}  {second:8}  {digits}".rstrip()

    def _linear_terms(self) -> Iterator[str]:
        yield "COLUMNS"
        columns = zip(self._columns, self._qp.q.tolist(), _slices(self._qp.A.tocsc()), strict=True)
        for name, cost, entries in columns:
            if not entries or not _is_default(cost):  # a column exists only through an entry
                yield self._entry(name, self._objective, repr(cost))
            for i, value in entries:
                yield self._entry(name, self._rows[i], repr(value))

    def _row_limits(self, rows: list[tuple[str, float, str | None]]) -> Iterator[str]:
        yield "RHS"
        if self._qp.offset:
            yield self._entry(self._set, self._objective, repr(-self._qp.offset))
        ranges = []
        for name, (_, rhs, width) in zip(self._rows, rows, strict=True):
            if not _is_default(rhs):
                yield self._entry(self._set, name, repr(rhs))
            if width is not None:
                ranges.append(self._entry(self._set, name, width))
        if ranges:
            yield from ("RANGES", *ranges)

    def _quadratic_term(self) -> Iterator[str]:
        if self._qp.P.nnz:
            yield "QUADOBJ"
            upper = sp.triu(self._qp.P, format="csr")
            for name, entries in zip(self._columns, _slices(upper), strict=True):
                for j, value in entries:
                    yield self._entry(name, self._columns[j], repr(value))


def _slices(matrix: sp.csr_array | sp.csc_array) -> Iterator[list[tuple[int, float]]]:
    """The (index, value) pairs of each compressed row or column."""
    for part in map(slice, matrix.indptr[:-1].tolist(), matrix.indptr[1:].tolist()):
        yield list(zip(matrix.indices[part].tolist(), matrix.data[part].tolist(), strict=True))
