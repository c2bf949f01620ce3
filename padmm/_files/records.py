"""Lines of words, held so that a field of all the lines is read with no loop in Python."""

from collections.abc import Container, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import repeat

import numpy as np

from padmm._files.fault import quoted, refuse
from padmm._files.text import blanks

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
    indents: np.ndarray  # blanks before the first word

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, chosen: np.ndarray | slice) -> "Records":
        by_line = (self.firsts, self.counts, self.lines, self.indents)
        return Records(self.words, *(array[chosen] for array in by_line))

    def field(self, place: int | np.ndarray) -> Words:
        """The word at `place` in each line, which must have one there."""
        return Words(self.words[self.firsts + place].tolist(), self.lines)

    def skip(self, places: int | np.ndarray) -> "Records":
        return replace(self, firsts=self.firsts + places, counts=self.counts - places)

    def prepend(self, where: np.ndarray, words: np.ndarray) -> "Records":
        """With one of `words` in front of each line that `where` marks."""
        return replace(
            self,
            words=np.insert(self.words, self.firsts[where], words),
            firsts=self.firsts + np.cumsum(where) - where,
            counts=self.counts + where,
        )

    def text(self, k: int) -> bytes:
        return b" ".join(self.words[self.firsts[k] : self.firsts[k] + self.counts[k]])

    def refuse(self, wrong: np.ndarray, cause: str) -> None:
        """`cause` has {} for the whole line."""
        refuse(wrong, self.lines, lambda k: cause.format(quoted(self.text(k))))


def split_at_blanks(block: bytes, line: int) -> Records:
    """`block` begins with the newline in front of line `line`."""
    blank, newlines = blanks(block), np.flatnonzero(np.frombuffer(block, np.uint8) == 10)
    before_words = np.flatnonzero(blank[:-1] > blank[1:])
    firsts = np.searchsorted(before_words, newlines)
    counts = np.diff(firsts, append=len(before_words))
    used, words = np.flatnonzero(counts), np.fromiter(block.split(), object, len(before_words))
    firsts = firsts[used]
    return Records(words, firsts, counts[used], line + used, before_words[firsts] - newlines[used])


def blocks(text: bytes, line: int) -> Iterator[tuple[bytes, int]]:
    """Whole lines of `text`, a few thousand at a time, with the number of the first."""
    start = 0
    while start < len(text):
        stop = text.find(b"\n", start + _BLOCK)
        block = text[start : stop if stop >= 0 else None]
        yield block, line
        start, line = start + len(block), line + block.count(b"\n")
