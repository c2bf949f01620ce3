"""QPLIB files with continuous variables and linear constraints.

The file is a fixed sequence of items, one a line. Whatever follows an item is a comment.
"""

import re

import numpy as np
import scipy.sparse as sp

from padmm._api.qp import QP
from padmm._files.allowance import ITEM, Allowance
from padmm._files.fault import Fault, check_limits, quoted, repeated
from padmm._files.records import Records, number, split_at_blanks
from padmm._files.text import decode, last_line

_COMMENT = re.compile(rb"\n[ \t]*[!%#].*")
_REMARK = re.compile(rb"#(?<=[ \t]#).*")
_TYPE = re.compile(rb"[LDCQ][CBMIG][NBLDCQ]")
_DECLARED = 4 * ITEM  # bytes for the name and the vectors' entries of a variable or a row


def read_qplib(content: bytes, allowance: Allowance) -> QP:
    items = _Items(decode(content, allowance))
    name = items.take(1, 1, "the name").text(0).decode()
    quadratic, constrained = _problem_type(items)
    sense = items.take(1, 1, "the sense").field(0)
    known = {b"MINIMIZE": 0, b"MINIMISE": 0, b"MAXIMIZE": 1, b"MAXIMISE": 1}
    maximize = sense.upper().look_up(known, "the sense {} is not minimize or maximize.")[0]
    n = items.size("variables", allowance)
    m = items.size("constraints", allowance) if constrained else 0
    # The objective is x'Qx/2 for the triangle Q as it is listed, not for its mirrored completion.
    Q = items.matrix(n, n, "quadratic terms") if quadratic else sp.csr_array((n, n))
    q, _ = items.vector(n, "linear costs")
    offset = items.scalar("the objective's constant")
    A = items.matrix(m, n, "constraint terms") if constrained else sp.csr_array((0, n))
    infinity = items.infinity()
    row_lb, row_ub = items.limits(m, infinity, "constraint") if constrained else (None, None)
    lb, ub = items.limits(n, infinity, "variable")
    x0, _ = items.vector(n, "starting values")
    y0 = items.vector(m, "starting multipliers")[0] if constrained else np.empty(0)
    items.vector(n, "starting bound multipliers")  # a solve derives them from x and y
    variable_names = items.names(n, "x", "variable names")
    row_names = items.names(m, "c", "constraint names") if constrained or items.left() else []
    items.finish()
    return QP(
        0.5 * Q + 0.5 * Q.T,
        q,
        A,
        row_lb=row_lb,
        row_ub=row_ub,
        lb=lb,
        ub=ub,
        offset=offset,
        x0=x0 if x0.any() else None,
        y0=(y0 if maximize else -y0) if y0.any() else None,  # QPLIB's Lagrangian is f - y'Ax
        maximize=bool(maximize),
        name=name,
        variable_names=variable_names,
        row_names=row_names,
    )


def _problem_type(items: "_Items") -> tuple[bool, bool]:
    """Whether the file lists quadratic terms, and whether it lists constraints."""
    word = items.take(1, 1, "the problem type").field(0)
    code, line = word.items[0].upper(), word.lines[0]
    if not _TYPE.fullmatch(code):
        raise Fault(
            f"expected a problem type such as QCL, but found {quoted(word.items[0])}.", line
        )
    objective, variables, constraints = map(chr, code)
    if variables != "C" or constraints in "DCQ":
        held = "integer variables" if variables != "C" else "quadratic constraints"
        raise Fault(f"type {code.decode()} has {held}, which padmm does not support.", line)
    return objective != "L", constraints == "L"


class _Items:
    """The lines not yet read."""

    def __init__(self, text: bytes) -> None:
        self._rest = split_at_blanks(_REMARK.sub(b"", _COMMENT.sub(b"\n", text)), 1)
        self._last_line = last_line(text)

    def left(self) -> int:
        return len(self._rest)

    def take(self, lines: int, width: int, what: str) -> Records:
        if lines > self.left():
            raise Fault(f"the file ends before {what}, so it is cut off.", self._last_line)
        taken, self._rest = self._rest[:lines], self._rest[lines:]
        mend = "Is the count above them right?"
        taken.refuse(taken.counts < width, f"{what} take {width} fields, not {{}}. {mend}")
        return taken

    def finish(self) -> None:
        self._rest.refuse(self._rest.counts > 0, "expected the end of the file, but found {}.")

    def _single(self, what: str) -> Records:
        """A line of one number. Were it followed by another, a count above would be too low."""
        record = self.take(1, 1, what)
        if record.counts[0] > 1 and np.isfinite(number(record.field(1).items[0])):
            record.refuse(
                record.counts > 1, f"expected {what}, but found {{}}. Is a count too low?"
            )
        return record

    def scalar(self, what: str) -> float:
        return float(self._single(what).field(0).numbers()[0])

    def infinity(self) -> float:
        word = self._single("the value for infinity").field(0)
        value = word.numbers(finite=False)
        word.refuse(value <= 0, "the value for infinity is {}, but must be positive.")
        return float(value[0])

    def _count(self, what: str) -> tuple[int, int]:
        """The number and its line."""
        word = self._single(f"the number of {what}").field(0)
        value = word.numbers()
        word.refuse((value < 0) | (value % 1 != 0), f"the number of {what} cannot be {{}}.")
        return int(value[0]), word.lines[0]

    def size(self, what: str, allowance: Allowance) -> int:
        count, line = self._count(what)
        allowance.spend(_DECLARED * float(count), f"{count:,} {what}", line)
        return count

    def _entries(self, what: str, *sizes: int) -> tuple[Records, list[np.ndarray]]:
        """A count, then that many lines of indices and a value. The indices count from 0."""
        count, line = self._count(what)
        if count > self.left():
            cause = (
                f"{count:,} {what} are declared, more than the {self.left()} lines left can hold"
            )
            raise Fault(f"{cause}. The count is wrong, or the file is cut off.", line)
        records = self.take(count, len(sizes) + 1, what)
        indices, keys = [], np.zeros(len(records), np.int64)
        for place, size in enumerate(sizes):
            words = records.field(place)
            index = words.numbers()
            wrong = (index < 1) | (index > size) | (index % 1 != 0)
            words.refuse(wrong, f"the index {{}} in the {what} is not one of 1 to {size}.")
            indices.append(index.astype(np.int64) - 1)
            keys = keys * size + indices[-1]
        records.refuse(repeated(keys), f"{{}} repeats an entry of the {what}: keep one.")
        return records, indices

    def matrix(self, rows: int, columns: int, what: str) -> sp.csr_array:
        records, (i, j) = self._entries(what, rows, columns)
        return sp.csr_array((records.field(2).numbers(), (i, j)), (rows, columns))

    def vector(self, size: int, what: str, finite: bool = True) -> tuple[np.ndarray, np.ndarray]:
        """A default, then the exceptions. Returns the values and their lines."""
        default = self._single(f"the default of the {what}").field(0)
        values, lines = np.full(size, default.numbers(finite)[0]), np.full(size, default.lines[0])
        records, (k,) = self._entries(what, size)
        values[k], lines[k] = records.field(1).numbers(finite), records.lines
        return values, lines

    def limits(self, size: int, infinity: float, owner: str) -> tuple[np.ndarray, np.ndarray]:
        lower, lower_lines = self.vector(size, f"{owner}s' lower limits", finite=False)
        upper, upper_lines = self.vector(size, f"{owner}s' upper limits", finite=False)
        lower[lower <= -infinity], upper[upper >= infinity] = -np.inf, np.inf
        check_limits(
            lower, upper, np.maximum(lower_lines, upper_lines), lambda k: f"{owner} {k + 1}"
        )
        return lower, upper

    def names(self, size: int, prefix: str, what: str) -> list[str]:
        records, (indices,) = self._entries(what, size)
        names = [f"{prefix}{k + 1}" for k in range(size)]
        for k, name in zip(indices.tolist(), records.field(1).items, strict=True):
            names[k] = name.decode()
        return names
