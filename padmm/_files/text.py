"""Text as people save it, turned into UTF-8 with plain line ends."""

import codecs
import contextlib

import numpy as np

from padmm._files.allowance import ITEM, Allowance
from padmm._files.fault import Fault

_BLOCK = 2**17
_MARKS = (  # UTF-32's little-endian mark begins with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode(content: bytes, allowance: Allowance) -> bytes:
    """Every line gets a newline in front, and the last one another behind."""
    if encoding := _wide_encoding(content):
        try:
            content = content.decode(encoding).encode()
        except UnicodeError as error:
            raise Fault(f"the file is cut off or damaged ({error}).") from None
    content = content.rstrip(b"\x1a\0")  # the end mark of DOS, and padding
    if b"\r" in content:
        content = content.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if b"\0" in content:
        line = 1 + content.count(b"\n", 0, content.index(b"\0"))
        raise Fault("this is binary data, not text. Check the file and its extension.", line)
    allowance.spend(ITEM * content.count(b"\n"), "its lines")
    if not content.isascii():
        lines = content.replace(codecs.BOM_UTF8, b"").split(b"\n")
        content = b"\n".join([line if line.isascii() else _as_utf8(line) for line in lines])
    text = b"".join([b"\n", content, b"" if content.endswith(b"\n") else b"\n"])
    for start in range(0, len(text), _BLOCK):
        blank = blanks(text[start : start + _BLOCK + 1])
        allowance.spend(ITEM * int(np.count_nonzero(blank[:-1] > blank[1:])), "its words")
    return text


def blanks(text: bytes) -> np.ndarray:
    """Where `bytes.split` splits."""
    codes = np.frombuffer(text, np.uint8)
    return (codes == 32) | (codes - np.uint8(9) < 5)


def last_line(text: bytes) -> int:
    return text.rstrip().count(b"\n")


def _wide_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    zeros = [byte == 0 for byte in content[:4]]
    if zeros == [False, True] * 2:
        return "utf-16-le"
    return "utf-16-be" if zeros == [True, False] * 2 else None


def _as_utf8(line: bytes) -> bytes:
    """Line by line, since a Latin-1 comment may sit in a file of UTF-8 names."""
    text = line.decode("latin-1")
    for encoding in ("utf-8", "cp1252"):
        with contextlib.suppress(UnicodeError):
            text = line.decode(encoding)
            break
    return text.replace("\N{NO-BREAK SPACE}", " ").encode()
