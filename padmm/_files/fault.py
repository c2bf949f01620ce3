"""What is wrong with a file, and where."""

from collections.abc import Callable

import numpy as np

from padmm._kernels.problem.screening import ABSENT

SPACE = b"\0"  # stands for a space inside a name; no text holds it otherwise


class Fault(ValueError):
    """`read` and `write` put the file's name in front. Line 0 stands for the file as a whole."""

    def __init__(self, cause: str, line: int = 0) -> None:
        super().__init__(cause)
        self.line = int(line)


def quoted(word: bytes) -> str:
    text = word.replace(SPACE, b" ").decode(errors="replace")
    return repr(text if len(text) <= 60 else text[:57] + "...")


def refuse(wrong: np.ndarray, lines: np.ndarray, cause: Callable[[int], str]) -> None:
    """Raise for the wrong entry that comes first in the file. `cause` gets its index."""
    if (found := np.flatnonzero(wrong)).size:
        k = int(found[lines[found].argmin()])
        raise Fault(cause(k), lines[k])


def repeated(keys: np.ndarray) -> np.ndarray:
    """Which keys equal an earlier one."""
    again, ordered = np.zeros(len(keys), bool), np.sort(keys)
    if (same := ordered[1:] == ordered[:-1]).any():
        again[np.argsort(keys, kind="stable")[1:][same]] = True
    return again


def check_limits(
    lower: np.ndarray, upper: np.ndarray, lines: np.ndarray, label: Callable[[int], str]
) -> None:
    """`QP` refuses the same, but knows no line and no name."""
    refuse(
        ~((lower <= upper) & (lower < ABSENT) & (upper > -ABSENT)),
        lines,
        lambda k: f"no value of {label(k)} lies between its limits {lower[k]} and {upper[k]}.",
    )
