"""The layout of an MPS file: comments and sections."""

import re
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from padmm._files.allowance import ENTRY, Allowance
from padmm._files.fault import Fault, quoted
from padmm._files.text import last_line

UNSUPPORTED = {
    "QCMATRIX": "quadratic constraints",
    "CSECTION": "conic constraints",
    "SOS": "special ordered sets",
    "SETS": "special ordered sets",
    "INDICATORS": "indicator constraints",
    "GENCONS": "general constraints",
    "PWLOBJ": "piecewise-linear costs",
    "LAZYCONS": "lazy constraints",
    "USERCUTS": "cuts",
}
_WITH_ARGUMENT = ("OBJSENSE", "OBJSENS", "OBJNAME", "QSECTION", "QCMATRIX", "CSECTION")
_PLAIN = ("NAME", "ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS", "QUADOBJ", "QMATRIX", "ENDATA")
_KEYWORDS = "|".join([*_PLAIN, *_WITH_ARGUMENT, *UNSUPPORTED]).encode()
# The lookaheads only save time: a line of data fails at once, with no backtracking.
_HEADING = re.compile(rb"\n(?=([ \t]*))\1(?=[A-Za-z]{3})((?i:%b))(?=\s)(.*)" % _KEYWORDS)
_STAR_COMMENT = re.compile(rb"\n(?:\*|[ \t]+\*+(?=\s)).*")
_DOLLAR_COMMENT = re.compile(rb"\$(?<=\s\$)(?=\s).*")


class Section(NamedTuple):
    keyword: str
    argument: bytes  # the rest of the heading's line
    line: int  # of the heading
    body: bytes  # every line with its newline in front


def sections(text: bytes, allowance: Allowance) -> list[Section]:
    """All the sections before ENDATA."""
    if b"*" in text:
        text = _STAR_COMMENT.sub(b"\n", text)
    if b"$" in text:
        text = _DOLLAR_COMMENT.sub(b"", text)
    headings = list(_headings(text, allowance))
    _refuse_text(text[: headings[0].start()] if headings else text, 1, "expected NAME or ROWS")
    found: list[Section] = []
    line = counted = 0
    for heading, following in pairwise([*headings, None]):
        assert heading is not None
        line, counted = line + text.count(b"\n", counted, heading.end()), heading.end()
        keyword = heading[2].upper().decode()
        if keyword == "ENDATA":
            _refuse_text(text[counted:], line + 1, "expected nothing after ENDATA")
            return found
        body = text[counted : following.start() if following else None]
        found.append(Section(keyword, heading[3].strip(), line, body))
    raise Fault("the file ends without ENDATA, so it is probably cut off.", last_line(text))


def _headings(text: bytes, allowance: Allowance) -> Iterator[re.Match[bytes]]:
    """Headings may be indented and data may not be, and a name may be spelled like a keyword."""
    in_data = False
    for match in _HEADING.finditer(text):
        keyword, arguments = match[2].upper().decode(), match[3].split()
        if (
            not arguments
            or (keyword == "NAME" and not in_data)
            or (keyword in _WITH_ARGUMENT and (not match[1] or len(arguments) == 1))
        ):
            in_data |= keyword == "ROWS"
            allowance.spend(ENTRY, "its sections")
            yield match


def _refuse_text(text: bytes, line: int, expected: str) -> None:
    if rest := text.lstrip():
        line += text.count(b"\n", 0, len(text) - len(rest)) - 1
        found = quoted(rest.partition(b"\n")[0])
        raise Fault(f"{expected}, but found {found}. A comment in MPS begins with *.", line)
