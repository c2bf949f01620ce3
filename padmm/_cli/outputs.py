"""The files of --output and --plot. Whatever can fail is tried before the solve."""

import csv
import io
import os
import re
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from padmm import QP, Result
from padmm._cli.console import UsageError, counted, printable, to_json
from padmm._files.atomic import in_place, replacing
from padmm._files.mps_writer import names_or_default

# Where a spreadsheet would begin a formula. Some split their cells at semicolons.
_FORMULA = re.compile(r'(^|;)(?=[ "]*[-=+@＝＋－＠])')
_ARRAYS = (
    "x",
    "y",
    "bound_multipliers",
    "certificate",
    "row_values",
    "active_bounds",
    "active_rows",
)


class Destination(NamedTuple):
    solution: Path | None
    plot: Path | None


def plan(files: list[str], solution: str | None, plot: str | None) -> list[Destination]:
    """Where each problem's outputs go."""
    planned = [Destination(_filled(solution, file), _filled(plot, file)) for file in files]
    problems, taken = set(map(os.path.realpath, files)), set()
    for path in (path for paths in planned for path in paths if path is not None):
        if (real := os.path.realpath(path)) in problems:
            raise UsageError(f"{path} is a problem file: choose another path for the output.")
        if real in taken:
            mend = "Use paths that differ: {} in one stands for each problem file's name"
            raise UsageError(f"{path} would be written twice. {mend}.")
        taken.add(real)
        _check_writable(path)
    for paths in planned:
        if paths.plot is not None:
            _check_plot(paths.plot)
    return planned


def _filled(pattern: str | None, file: str) -> Path | None:
    if pattern is None:
        return None
    name = Path(file)
    stem = Path(name.stem).stem if name.suffix.lower() == ".gz" else name.stem
    return Path(pattern.replace("{}", stem))


def _check_writable(path: Path) -> None:
    if path.is_dir():
        raise OSError(f"{path} is a folder: name a file in it, such as {path / '{}.csv'}.")
    if in_place(path) is None:
        try:
            tempfile.TemporaryFile(dir=Path(os.path.realpath(path)).parent).close()
        except OSError as error:
            raise OSError(f"{path} cannot be written in its folder: {error.strerror}.") from None


def _check_plot(path: Path) -> None:
    try:
        import matplotlib
        from matplotlib.backend_bases import FigureCanvasBase
    except ImportError:
        raise ImportError("--plot needs matplotlib: pip install 'padmm[plot]'") from None
    matplotlib.use("Agg")  # no window, so no display is needed
    if _picture_format(path) not in FigureCanvasBase.get_supported_filetypes():
        raise UsageError(f"--plot {path}: end the name in .png, .svg or .pdf.")


def _picture_format(path: Path) -> str:
    return path.suffix[1:].lower()


def names(qp: QP) -> tuple[list[str], list[str]]:
    """Of the variables and the rows."""
    return names_or_default(qp.variable_names, "x", qp.n), names_or_default(qp.row_names, "c", qp.m)


def active_counts(result: Result) -> dict[str, int]:
    sides: dict[str, Any] = {"bounds": result.active_bounds, "rows": result.active_rows}
    return {kind: int(np.count_nonzero(array)) for kind, array in sides.items()}


def describe_active(result: Result) -> str:
    counts = active_counts(result)
    return f"{counted(counts['bounds'], 'bound')}, {counted(counts['rows'], 'row')}"


def save(paths: Destination, record: dict[str, Any], qp: QP, result: Result, active: bool) -> None:
    if paths.solution is not None:
        if (suffix := paths.solution.suffix.lower()) == ".json":
            text = _as_json(record, qp, result)
        else:
            text = _as_csv(qp, result, active) if suffix == ".csv" else _as_text(qp, result)
        with replacing(paths.solution) as stream:
            stream.write(text.encode(errors="backslashreplace"))
    if paths.plot is not None:
        _save_plot(paths.plot, result)


def _save_plot(path: Path, result: Result) -> None:
    from matplotlib import pyplot

    figure: Any = result.plot().figure
    try:
        with replacing(path) as stream:
            figure.savefig(stream, format=_picture_format(path))
    finally:
        pyplot.close(figure)


def _as_json(record: dict[str, Any], qp: QP, result: Result) -> str:
    solution: dict[str, Any] = dict(zip(("variable_names", "row_names"), names(qp), strict=True))
    for key in _ARRAYS:
        solution[key] = None if (array := getattr(result, key)) is None else array.tolist()
    return to_json(record | solution) + "\n"


def _as_csv(qp: QP, result: Result, active: bool) -> str:
    text, width = io.StringIO(), 5 if active else 4
    table = csv.writer(text)
    table.writerow(("kind", "name", "value", "multiplier", "active")[:width])
    variables, rows = names(qp)
    for kind, labels, *arrays in (
        ("variable", variables, result.x, result.bound_multipliers, result.active_bounds),
        ("row", rows, result.row_values, result.y, result.active_rows),
    ):
        for name, *numbers in zip(labels, *(np.asarray(a).tolist() for a in arrays), strict=True):
            table.writerow((kind, _FORMULA.sub(r"\1'", printable(name)), *numbers)[:width])
    return text.getvalue()


def _as_text(qp: QP, result: Result) -> str:
    lines = [f"# status {result.status}", f"# objective {result.fun!r}"]
    lines += [f"# exact {'yes' if result.exact else 'no'}", f"# active {describe_active(result)}"]
    for name, value in zip(names(qp)[0], result.x.tolist(), strict=True):
        lines.append(re.sub(r"^( *)#", r"\1\\x23", printable(name)) + f" {value!r}")
    return "\n".join([*lines, ""])
