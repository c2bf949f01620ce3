"""MPS and QPS files, read section by section into arrays of entries."""

import re
from collections.abc import Callable
from dataclasses import replace
from itertools import count

import numpy as np

from padmm._api.qp import QP
from padmm._data.warn import warn
from padmm._files.allowance import Allowance
from padmm._files.fault import SPACE, Fault, quoted
from padmm._files.mps_fixed import reads_otherwise, split_at_columns
from padmm._files.mps_layout import UNSUPPORTED, Section, sections
from padmm._files.mps_model import BOUND_TYPES, EXACT_RANGE, ROW_TYPES, VALUED_BOUNDS, MpsModel
from padmm._files.records import Records, Words, blocks, number, split_at_blanks
from padmm._files.text import decode

Splitter = Callable[[bytes, int], Records]

_SENSES = {
    **dict.fromkeys([b"MIN", b"MINIMIZE", b"MINIMISE"], False),
    **dict.fromkeys([b"MAX", b"MAXIMIZE", b"MAXIMISE"], True),
}
_UNKNOWN_ROW = "unknown row {}: ROWS does not list it."
_UNKNOWN_COLUMN = "unknown column {}: COLUMNS does not list it."
_CONTINUOUS = "padmm solves problems with continuous variables only."
_BLANK_NAME = 12  # blanks that leave the first name of a fixed-format line empty
_COMMENT_FIELDS = (14, 39)  # blanks before its third and fifth fields
_PULP_MAXIMUM = re.compile(rb"\n\*SENSE:Maximize")


def read_mps(content: bytes, allowance: Allowance) -> QP:
    text = decode(content, allowance)
    model = _read_either_format(text, sections(text, allowance))
    if model.maximize is None and _PULP_MAXIMUM.match(text):
        warn("Only a comment says to maximise, so the objective is minimised: add OBJSENSE MAX.")
    return model.to_qp()


def _read_either_format(text: bytes, parts: list[Section]) -> MpsModel:
    """The free format reads fixed files too, unless their names hold spaces."""
    try:
        return _Reader(split_at_blanks).read(parts)
    except Fault as free:
        if not reads_otherwise(text.split(b"\n", free.line + 1)[free.line]):
            raise
        try:
            return _Reader(split_at_columns).read(parts)
        except Fault as fixed:  # the format that got further is the right one
            raise (fixed if fixed.line > free.line else free) from None


class _Reader:
    def __init__(self, split: Splitter) -> None:
        self._split = split
        self._model = MpsModel()
        self._set_names: dict[str, bytes] = {}
        self._last_name = b""  # the first name of the section's latest line

    def read(self, parts: list[Section]) -> MpsModel:
        for section in parts:
            if section.keyword in ("NAME", "OBJSENSE", "OBJSENS", "OBJNAME"):
                self._setting(section)
            elif section.body.strip():
                handle, self._last_name = self._handler(section), b""
                for block, line in blocks(section.body, section.line + 1):
                    records = self._split(block, line)
                    if b"$" in block:
                        records = self._without_comments(section.keyword, records)
                    records.refuse(records.counts == 1, "{} is no known section and no full entry.")
                    handle(records)
        return self._model

    def _without_comments(self, keyword: str, records: Records) -> Records:
        """From the third field on, a word with $ in front starts a comment, unless it is a name."""
        by_row = keyword in ("COLUMNS", "RHS", "RANGES")
        names = {} if keyword == "ROWS" else self._model.rows if by_row else self._model.columns
        words = records.words
        marks = [k for k, word in enumerate(words) if word[:1] == b"$" and word not in names]
        earliest = records.firsts + np.where(np.isin(records.indents, _COMMENT_FIELDS), 0, 2)
        ends = np.array([*marks, len(words)], np.int64)[np.searchsorted(marks, earliest)]
        counts = np.minimum(records.counts, ends - records.firsts)
        return replace(records, counts=counts)[counts > 0]

    def _continued(self, records: Records) -> Records:
        """In the fixed format, a blank first name repeats the one above."""
        blank = (records.counts % 2 == 0) & (records.indents >= _BLANK_NAME)
        if blank.any():
            names = np.array([*records.field(0).items, self._last_name], object)
            above = np.maximum.accumulate(np.where(blank, -1, np.arange(len(records))))
            orphans = blank & (above < 0) & (not self._last_name)
            records.refuse(orphans, "{} has no column name, and no line above it gives one.")
            records = records.prepend(blank, names[above[blank]])
        if len(records):
            self._last_name = records.words[records.firsts[-1]]
        return records

    def _setting(self, section: Section) -> None:
        """A value on the heading's line or the next."""
        model, body = self._model, split_at_blanks(section.body, section.line + 1)
        value, line = section.argument, section.line
        if not value and len(body):
            value, line, body = body.text(0), body.lines[0], body[1:]
        body.refuse(body.counts > 0, "expected a section such as ROWS, but found {}.")
        if section.keyword == "NAME":
            model.name = value
        elif section.keyword == "OBJNAME":
            model.objective_name = (value.replace(b" ", SPACE), line)
        elif value.upper() in _SENSES:
            model.maximize = _SENSES[value.upper()]
        else:
            raise Fault(f"OBJSENSE is {quoted(value)}: write MIN or MAX.", line)

    def _handler(self, section: Section) -> Callable[[Records], None]:
        keyword, model = section.keyword, self._model
        unsupported = UNSUPPORTED.get(keyword)
        if keyword == "QSECTION" and section.argument:
            row = Words([section.argument.replace(b" ", SPACE)], np.array([section.line]))
            if row.look_up(model.rows, _UNKNOWN_ROW)[0] != model.objective():
                unsupported = UNSUPPORTED["QCMATRIX"]
        if unsupported:
            cause = f"{keyword} holds {unsupported}, which padmm does not support."
            raise Fault(cause, section.line)
        if keyword in ("RHS", "RANGES"):
            return lambda records: self._row_values(keyword, records)
        if keyword in ("QUADOBJ", "QMATRIX", "QSECTION"):
            if model.quadratic_section:
                raise Fault(f"{keyword} is a second quadratic objective: keep one.", section.line)
            model.quadratic_section = keyword
            return self._quadratic
        return {"ROWS": self._rows, "COLUMNS": self._columns, "BOUNDS": self._bounds}[keyword]

    def _rows(self, records: Records) -> None:
        records.refuse(records.counts != 2, "expected a row's type and name, but found {}.")
        rows, names = self._model.rows, records.field(1)
        types = records.field(0).upper().look_up(ROW_TYPES, "row type {} is not N, E, L or G.")
        expected = len(rows) + np.arange(len(records))
        given = np.fromiter(map(rows.setdefault, names.items, count(len(rows))), np.int64)
        names.refuse(given != expected, "row {} is listed twice: rename one.")
        self._model.row_types.add(types, records.lines)

    def _columns(self, records: Records) -> None:
        records = self._continued(self._without_markers(records))
        wrong = (records.counts != 3) & (records.counts != 5)
        records.refuse(wrong, "expected a column, a row and a number, but found {}.")
        known, names = self._model.columns, records.words[records.firsts]
        begins = np.ones(len(names), bool)  # a column's lines are together, as a rule
        begins[1:] = names[1:] != names[:-1]
        runs = np.array([known.setdefault(name, len(known)) for name in names[begins]], np.int64)
        owners, rows, words = self._pairs(records.skip(1))
        columns = runs[np.cumsum(begins) - 1][owners]
        self._model.linear.add(rows, columns, words.numbers(), words.lines)

    def _without_markers(self, records: Records) -> Records:
        spellings = {b"'MARKER'", b"'marker'", b"'Marker'", b"MARKER", b"marker"}
        is_marker = records.field(1).among({s for s in spellings if s not in self._model.rows})
        is_marker[records.counts == 2] |= records[records.counts == 2].field(0).among({b"'MARKER'"})
        for k in map(int, np.flatnonzero(is_marker)):
            kind = records.text(k).split()[-1].upper().strip(b"'")
            if kind not in (b"INTORG", b"INTEND"):
                raise Fault(f"the marker {quoted(kind)} is not supported.", records.lines[k])
            if kind == b"INTORG" and not is_marker[k + 1 : k + 2].any():
                raise Fault(f"integer variables begin here. {_CONTINUOUS}", records.lines[k])
        return records[~is_marker]

    def _pairs(self, records: Records) -> tuple[np.ndarray, np.ndarray, Words]:
        """Of one or two (row, number) in each record: which record, the row, and the number."""
        owners = np.repeat(np.arange(len(records)), records.counts // 2)
        pairs = records[owners].skip(2 * (np.diff(owners, prepend=-1) == 0))
        return owners, pairs.field(0).look_up(self._model.rows, _UNKNOWN_ROW), pairs.field(1)

    def _row_values(self, keyword: str, records: Records) -> None:
        records.refuse(records.counts > 5, "expected a set, a row and a number, but found {}.")
        lacking = (records.counts == 2) & records.field(1).among(self._model.rows)
        lacking &= ~records.field(0).among(self._model.rows)
        records.refuse(lacking, "the number is missing in {}.")
        _, rows, words = self._pairs(self._without_set(keyword, records, records.counts % 2 == 1))
        entries = self._model.ranges if keyword == "RANGES" else self._model.right_sides
        entries.add(rows, words.numbers(finite=False), words.lines)
        if keyword == "RANGES":
            for row, word in zip(rows.tolist(), words.items, strict=True):
                if EXACT_RANGE.fullmatch(word):
                    self._model.exact_ranges[row] = word.decode()

    def _without_set(self, keyword: str, records: Records, named: np.ndarray) -> Records:
        """Readers disagree on what several sets mean, so there may be only one."""
        if (names := records[named].field(0)).items:
            first = self._set_names.setdefault(keyword, names.items[0])
            names.refuse(~names.among({first}), f"{{}} is a second {keyword} set: keep only one.")
        return records.skip(named)

    def _bounds(self, records: Records) -> None:
        known, labels = self._model.columns, records.field(0).upper()
        integer, semi = labels.among({b"BV", b"LI", b"UI"}), labels.among({b"SC", b"SI"})
        labels.refuse(integer, f"bound type {{}} makes an integer variable. {_CONTINUOUS}")
        labels.refuse(semi, f"bound type {{}} makes a semi-continuous variable. {_CONTINUOUS}")
        types = labels.look_up(BOUND_TYPES, "bound type {} is not LO, UP, FX, FR, MI or PL.")
        valued, counts = types < VALUED_BOUNDS, records.counts
        wrong = (counts > 4) | (valued & (counts < 3))
        records.refuse(wrong, "expected a bound's type, set, column and number, but found {}.")
        # The set may be absent, and FR, MI and PL may carry a number that means nothing.
        for k in np.flatnonzero(~valued & (counts > 2)):
            last = records.words[records.firsts[k] + counts[k] - 1]
            valued[k] = counts[k] == 4 or (last not in known and not np.isnan(number(last)))
        values = np.zeros(len(records))
        values[valued] = records[valued].field(counts[valued] - 1).numbers(finite=False)
        records = self._without_set("BOUNDS", records.skip(1), counts - valued == 3)
        columns = records.field(0).look_up(known, _UNKNOWN_COLUMN)
        self._model.bounds.add(types, columns, values, records.lines)

    def _quadratic(self, records: Records) -> None:
        records = self._continued(records)
        wrong = (records.counts != 3) & (records.counts != 5)
        records.refuse(wrong, "expected two columns and a number, but found {}.")
        known = self._model.columns
        for part, place in ((records, 1), (records[records.counts == 5], 3)):
            i, j = (part.field(k).look_up(known, _UNKNOWN_COLUMN) for k in (0, place))
            self._model.quadratic.add(i, j, part.field(place + 1).numbers(), part.lines)
