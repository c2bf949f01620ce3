"""What the commands share: exit codes, one-line errors, JSON, and the line of live progress."""

import enum
import json
import math
import os
import sys
import time
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from padmm import QP, Iterate, read

_REDRAW = 0.1  # seconds
EXPECTED = (OSError, ValueError, MemoryError, ImportError)  # their messages are for people


class Exit(enum.IntEnum):
    OK = 0
    ERROR = 1
    USAGE = 2
    INFEASIBLE = 3
    UNBOUNDED = 4
    LIMIT = 5
    NUMERICAL_ERROR = 6
    INTERRUPTED = 130


class UsageError(Exception):
    """The arguments are wrong, whatever the files hold."""


def printable(text: str) -> str:
    """Names come from files, and must neither break the line nor steer the terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def complain(message: str, label: str = "error") -> None:
    text = printable(" ".join(message.splitlines()))
    StatusLine().clear()
    print(f"padmm: {label}{': ' if label else ''}{text}", file=sys.stderr, flush=True)


def explain(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}."
    return str(error) if isinstance(error, EXPECTED) and str(error) else repr(error)


def read_aloud(file: str, max_bytes: float | None) -> QP:
    """Read a problem, and say which file each warning is about."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        qp = read(file, max_bytes=max_bytes)
    for warning in caught:
        complain(f"{file}: {warning.message}", "warning")
    return qp


def report_failure(file: str, error: Exception, as_json: bool) -> Exit:
    message = explain(error)
    complain(message if message.startswith((file, str(Path(file)))) else f"{file}: {message}")
    if as_json:
        print(to_json({"file": file, "error": message}), flush=True)
    return Exit.ERROR


def identity(file: str, qp: QP) -> dict[str, Any]:
    """The keys that every JSON record of a problem begins with."""
    return {"file": file, "name": qp.name, "n": qp.n, "m": qp.m, "maximize": qp.maximize}


def to_json(record: dict[str, Any]) -> str:
    return json.dumps(_finite(record), allow_nan=False)


def _finite(value: Any) -> Any:
    """JSON has no NaN and no infinity."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_finite, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_block(title: str, rows: Iterable[tuple[str, str]]) -> None:
    lines = [title, *(f"  {label:<11} {text}" for label, text in rows)]
    print("\n".join(map(printable, lines)), flush=True)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


class StatusLine:
    """One line on a terminal that is drawn over and over. Logs and pipes get nothing."""

    def __init__(self) -> None:
        self.visible = sys.stderr.isatty()
        self._drawn = -math.inf

    def show(self, text: str) -> None:
        if self.visible:
            try:
                columns = os.get_terminal_size(sys.stderr.fileno()).columns or 80
            except (OSError, ValueError):
                columns = 80
            width = columns - 1  # a line that wraps cannot be drawn over
            print(f"\r{printable(text):<{width}.{width}}\r", end="", file=sys.stderr, flush=True)

    def clear(self) -> None:
        self.show("")

    def show_iterate(self, iterate: Iterate) -> None:
        if (now := time.perf_counter()) - self._drawn >= _REDRAW:
            self._drawn = now
            error = max(iterate.primal_residual, iterate.dual_residual, iterate.gap)
            self.show(
                f"{iterate.seconds:6.1f} s  iter {iterate.nit:<8,} objective {iterate.fun:.8g}  "
                f"error {error:.1e}  {iterate.method}"
            )
