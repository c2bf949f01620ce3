"""The fixed format of MPS, whose names may hold spaces. Columns count from 0 here."""

import re

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from padmm._files.fault import SPACE, Fault, quoted, refuse
from padmm._files.records import Records, split_at_blanks

_NAME_FIELDS = (4, 14, 39)  # of eight columns each; a number may run on beyond its field
_GAPS = sum(1 << column for column in (0, 3, 12, 13, 22))
_WINDOW = 64  # columns: a line's filled ones are the bits of one integer
_COMMENT = re.compile(r"^(.{13} |.{38} )\$.*", re.MULTILINE)
# For each pattern of filled columns in a field, the empty ones between its first and its last.
_INSIDE = np.array([((1 << b.bit_length()) - (b & -b)) & ~b if b else 0 for b in range(256)], "u1")


def split_at_columns(block: bytes, line: int) -> Records:
    """Like `split_at_blanks`, but the spaces inside a name become SPACE and do not split it."""
    text = _COMMENT.sub(r"\1", block.decode()) if b"$" in block else block.decode()
    encoding, unit = ("ascii", "u1") if text.isascii() else ("utf-32-le", "<u4")
    codes = np.frombuffer(bytearray(text + "\n" * (_WINDOW + 1), encoding), unit)
    ends = np.flatnonzero(codes == 10)[:-_WINDOW]
    starts, lengths = ends[:-1] + 1, np.diff(ends) - 1
    windows = sliding_window_view(codes > 32, _WINDOW)[starts]
    filled = np.packbits(windows, bitorder="little").view("<i8")
    filled &= (1 << np.minimum(lengths, _WINDOW - 2)) - 1
    refuse(
        filled & _GAPS != 0,
        line + np.arange(len(starts)),
        lambda k: (
            f"{quoted(text[starts[k] : ends[k + 1]].encode())} does not keep to the columns of "
            "fixed MPS, as a file with spaces in its names must."
        ),
    )
    for column in _NAME_FIELDS:
        inside = np.unpackbits(_INSIDE[(filled >> column) & 255], bitorder="little")
        places = np.flatnonzero(inside.view(bool))
        codes[starts[places >> 3] + column + (places & 7)] = SPACE[0]
    return split_at_blanks(codes.tobytes().decode(encoding).encode(), line)


def reads_otherwise(line: bytes) -> bool:
    """Whether the line is an entry of the fixed format that the free format would misread."""
    try:
        words = split_at_columns(b"\n" + line, 1).words.tolist()
    except Fault:
        return False
    return len(words) > 1 and words != line.split()
