"""Lines of words, held so that a field of all the lines is read with no loop in Python."""

from collections.abc import Container, Iterator, Mapping
from dataclasses import dataclass
from itertools import repeat

import numpy as np

from padmm._files.fault import quoted, refuse

_BLOCK = 2**17  # bytes split at a time: the words then stay in the processor's cache
_FORTRAN = bytes.maketrans(b"dD", b"ee")


@dataclass(frozen=True)
class Words:
    """Words, each with the number of its line."""

    items: list[bytes]
    lines: np.ndarray

    def refuse(self, wrong: np.ndarray, cause: str) -> None:
        """`cause` has {} for the word."""
        refuse(wrong, self.lines, lambda k: cause.format(quoted(self.items[k])))

    def among(self, known: Container[bytes]) -> np.ndarray:
        return np.fromiter(map(known.__contains__, self.items), bool, len(self.items))

    def upper(self) -> "Words":
        return Words(list(map(bytes.upper, self.items)), self.lines)

    def look_up(self, table: Mapping[bytes, int], unknown: str) -> np.ndarray:
        found = np.fromiter(map(table.get, self.items, repeat(-1)), np.int64, len(self.items))
        self.refuse(found < 0, unknown)
        return found

    def numbers(self, finite: bool = True) -> np.ndarray:
        joined, items = b" ".join(self.items), self.items
        if b"D" in joined or b"d" in joined:
            items = [item.translate(_FORTRAN) for item in items]
        try:
            values = np.fromiter(map(number if b"_" in joined else float, items), float, len(items))
        except ValueError:
            values = np.fromiter(map(number, items), float, len(items))
        self.refuse(np.isnan(values), "{} is not a number. Write one like -1.5 or 2.5e-3.")
        if finite:
            self.refuse(np.isinf(values), "{} is infinite, which only a limit may be.")
        return values


def number(word: bytes) -> float:
    """NaN if the word is none. Python alone would read 1_0 as 10."""
    try:
        return np.nan if b"_" in word else float(word.translate(_FORTRAN))
    except ValueError:
        return np.nan


@dataclass(frozen=True)
class Records:
    """Line `lines[k]` holds the `counts[k]` words from `words[firsts[k]]` on. None is empty."""

    words: np.ndarray  # of bytes objects
    firsts: np.ndarray
    counts: np.ndarray
    lines: np.ndarray

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, chosen: np.ndarray | slice) -> "Records":
        return Records(self.words, self.firsts[chosen], self.counts[chosen], self.lines[chosen])

    def field(self, place: int | np.ndarray) -> Words:
        """The word at `place` in each line, which must have one there."""
        return Words(self.words[self.firsts + place].tolist(), self.lines)

    def skip(self, places: int | np.ndarray) -> "Records":
        return Records(self.words, self.firsts + places, self.counts - places, self.lines)

    def text(self, k: int) -> bytes:
        return b" ".join(self.words[self.firsts[k] : self.firsts[k] + self.counts[k]])

    def refuse(self, wrong: np.ndarray, cause: str) -> None:
        """`cause` has {} for the whole line."""
        refuse(wrong, self.lines, lambda k: cause.format(quoted(self.text(k))))


def split_at_blanks(block: bytes, line: int) -> Records:
    """`block` begins with the newline in front of line `line`."""
    codes = np.frombuffer(block, np.uint8)
    blank = (codes == 32) | (codes - np.uint8(9) < 5)  # where bytes.split splits
    before_words = np.flatnonzero(blank[:-1] > blank[1:])
    firsts = np.searchsorted(before_words, np.flatnonzero(codes == 10))
    words, counts = block.split(), np.diff(firsts, append=len(before_words))
    lines = line + np.arange(len(counts))
    return Records(np.fromiter(words, object, len(words)), firsts, counts, lines)[counts > 0]


def blocks(text: bytes, line: int) -> Iterator[tuple[bytes, int]]:
    """Whole lines of `text`, a few thousand at a time, with the number of the first."""
    start = 0
    while start < len(text):
        stop = text.find(b"\n", start + _BLOCK)
        block = text[start : stop if stop >= 0 else None]
        yield block, line
        start, line = start + len(block), line + block.count(b"\n")
