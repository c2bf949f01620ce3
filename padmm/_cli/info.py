"""`padmm info`."""

import argparse
from typing import Any

import numpy as np

from padmm import QP
from padmm._cli.console import (
    Exit,
    counted,
    identity,
    print_block,
    read_aloud,
    report_failure,
    to_json,
)
from padmm._cli.convexity import convexity

_VERDICTS = {True: "convex", False: "nonconvex", None: "unknown"}


def run(arguments: argparse.Namespace) -> Exit:
    code = Exit.OK
    for file in arguments.files:
        try:
            record = _record(file, read_aloud(file, arguments.max_bytes))
        except Exception as error:  # the other files still get their turn
            code = report_failure(file, error, arguments.json)
            continue
        if arguments.json:
            print(to_json(record), flush=True)
        else:
            print_block(f"{file}: {record['name']}" if record["name"] else file, _summary(record))
    return code


def _record(file: str, qp: QP) -> dict[str, Any]:
    convex, evidence = convexity(-qp.P if qp.maximize else qp.P)
    return {
        **identity(file, qp),
        "variables": _kinds(qp.lb, qp.ub, "fixed"),
        "rows": _kinds(qp.row_lb, qp.row_ub, "equality"),
        "P": _entries(qp.P),
        "A": _entries(qp.A),
        "convex": convex,
        "evidence": evidence.format("-P" if qp.maximize else "P"),
    }


def _kinds(lower: np.ndarray, upper: np.ndarray, equal: str) -> dict[str, int]:
    sides = np.isfinite(lower).astype(np.intp) + np.isfinite(upper) + (lower == upper)
    counts = np.bincount(sides, minlength=4).tolist()
    return dict(zip(("free", "one_sided", "two_sided", equal), counts, strict=True))


def _entries(matrix: Any) -> dict[str, Any]:
    sizes, (rows, columns) = abs(matrix.data), matrix.shape
    return {
        "nonzeros": len(sizes),
        "density": len(sizes) / max(rows * columns, 1),
        "smallest": float(sizes.min()) if len(sizes) else None,
        "largest": float(sizes.max()) if len(sizes) else None,
    }


def _summary(record: dict[str, Any]) -> list[tuple[str, str]]:
    return [
        ("sense", "maximise" if record["maximize"] else "minimise"),
        ("variables", _describe_kinds(record["variables"])),
        ("rows", _describe_kinds(record["rows"])),
        ("P", _describe_entries(**record["P"])),
        ("A", _describe_entries(**record["A"])),
        ("convexity", f"{_VERDICTS[record['convex']]}: {record['evidence']}"),
    ]


def _describe_kinds(kinds: dict[str, int]) -> str:
    parts = [f"{count:,} {kind.replace('_', '-')}" for kind, count in kinds.items() if count]
    return f"{sum(kinds.values()):,} ({', '.join(parts)})" if parts else "0"


def _describe_entries(nonzeros: int, density: float, smallest: float, largest: float) -> str:
    sizes = f" ({100 * density:.3g}%), sizes {smallest:.3g} to {largest:.3g}" if nonzeros else ""
    return counted(nonzeros, "nonzero") + sizes
