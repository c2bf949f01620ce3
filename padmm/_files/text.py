"""Text as people save it, turned into UTF-8 with plain line ends."""

import codecs
import contextlib

from padmm._files.fault import Fault

_MARKS = (  # UTF-32's little-endian mark begins with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode(content: bytes) -> bytes:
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
    if not content.isascii():
        lines = content.replace(codecs.BOM_UTF8, b"").split(b"\n")
        content = b"\n".join([line if line.isascii() else _as_utf8(line) for line in lines])
    return b"".join([b"\n", content, b"" if content.endswith(b"\n") else b"\n"])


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
