"""`padmm solve`."""

import argparse
import contextlib
import re
import sys
from typing import Any

import numpy as np

import padmm
from padmm import QP, Result, Status
from padmm._cli import outputs
from padmm._cli.console import (
    Exit,
    StatusLine,
    UsageError,
    complain,
    counted,
    explain,
    identity,
    print_block,
    read_aloud,
    report_failure,
    to_json,
)
from padmm._data.options import METHODS, parse_options

_PASSED_ON = (
    *("tol", "max_iter", "time_limit", "method", "polish"),
    *("explore", "starts", "seed", "threads"),
)
_EXITS = {
    Status.SOLVED: Exit.OK,
    Status.INFEASIBLE: Exit.INFEASIBLE,
    Status.UNBOUNDED: Exit.UNBOUNDED,
    Status.ITERATION_LIMIT: Exit.LIMIT,
    Status.TIME_LIMIT: Exit.LIMIT,
    Status.NUMERICAL_ERROR: Exit.NUMERICAL_ERROR,
    Status.STOPPED: Exit.INTERRUPTED,
}
# The library's messages for these speak of Python.
_MESSAGES = {
    Status.INFEASIBLE: "No point meets the constraints.",
    Status.UNBOUNDED: "The objective improves without limit. A bound or a row is probably missing.",
    Status.ITERATION_LIMIT: "This is the best point seen. Raise --max-iter to go further.",
    Status.TIME_LIMIT: "This is the best point seen. Raise --time-limit to go further.",
    Status.STOPPED: "Interrupted. This is the best point seen.",
}
_SHOWN_NAMES = 5


def add_options(parser: argparse.ArgumentParser) -> None:
    add, switch = parser.add_argument, argparse.BooleanOptionalAction
    add("-o", "--output", metavar="PATH", help="write the solution: .json, .csv, or else text")
    add("--active", action="store_true", help="add the column 'active' to a .csv solution")
    add("--plot", metavar="PATH", help="draw the convergence: .png, .svg, .pdf")
    add("-v", "--verbose", action="store_true", help="print a table of iterations")
    add = parser.add_argument_group("solver options").add_argument
    add("--tol", type=float, help="largest relative residual (default: 1e-6)")
    add("--max-iter", type=int, metavar="N", help="most iterations for each file")
    add("--time-limit", type=float, metavar="SECONDS", help="longest solve for each file")
    add("--method", choices=METHODS, help="the primal step")
    add("--polish", action=switch, help="finish exactly (default: where that is affordable)")
    add("--explore", action=switch, help="look for a lower local minimum (on for cold starts)")
    add("--starts", type=int, metavar="N", help="starting points to try (default: 1)")
    add("--seed", type=int, metavar="N", help="seed of those starts (default: 0)")
    add("--threads", type=int, metavar="N", help="threads (default: 1)")
    parser.description = (
        "Solve problem files. In the paths of --output and --plot, {} stands for each\n"
        "problem file's name without its extension."
    )


def run(arguments: argparse.Namespace) -> Exit:
    options = _options(arguments)
    destinations = outputs.plan(arguments.files, arguments.output, arguments.plot)
    codes = []
    for file, destination in zip(arguments.files, destinations, strict=True):
        try:
            codes.append(_solve_file(file, destination, options, arguments))
        except BrokenPipeError:
            raise
        except Exception as error:  # the other files still get their turn
            codes.append(report_failure(file, error, arguments.json))
        if codes[-1] is Exit.INTERRUPTED:
            return Exit.INTERRUPTED
    return min(filter(None, codes), default=Exit.OK)


def _options(arguments: argparse.Namespace) -> dict[str, Any]:
    options = {name: getattr(arguments, name) for name in _PASSED_ON}
    try:
        parse_options(options)
    except (TypeError, ValueError) as error:
        flagged = re.sub(r"^\w+", lambda name: "--" + name[0].replace("_", "-"), str(error))
        raise UsageError(flagged) from None
    return options | {"verbose": arguments.verbose, "history": arguments.plot is not None}


def _solve_file(
    file: str,
    destination: outputs.Destination,
    options: dict[str, Any],
    arguments: argparse.Namespace,
) -> Exit:
    line = StatusLine()
    try:
        line.show(f"reading {file}")
        qp = read_aloud(file, arguments.max_bytes)
        line.show(f"solving {file}")
        result = _solve(qp, options, line, arguments.json)
    finally:
        line.clear()
    record, code = _record(file, qp, result), _EXITS[result.status]
    try:  # before the summary, so that a closed pipe does not lose the solution
        outputs.save(destination, record, qp, result, arguments.active)
    except Exception as error:
        record["error"] = explain(error)
        complain(record["error"])
        code = code if code is Exit.INTERRUPTED else Exit.ERROR
    if arguments.json:
        print(to_json(record), flush=True)
    else:
        print_block(f"{file}: {result.status}", _summary(qp, result))
    return code


def _solve(qp: QP, options: dict[str, Any], line: StatusLine, as_json: bool) -> Result:
    if options["time_limit"] is not None:
        padmm.warmup()  # or loading and compiling would use up the limit
    if options["verbose"]:
        line.clear()
    callback = line.show_iterate if line.visible and not options["verbose"] else None
    try:
        with contextlib.redirect_stdout(sys.stderr if as_json else sys.stdout):
            return qp.solve(**options, callback=callback)
    except KeyboardInterrupt as interrupt:
        if (best := getattr(interrupt, "result", None)) is None:
            raise
        return best


def _record(file: str, qp: QP, result: Result) -> dict[str, Any]:
    figures = ("fun", "primal_residual", "dual_residual", "gap", "nit", "seconds", "second_order")
    return {
        **identity(file, qp),
        "status": str(result.status),
        "success": result.success,
        "message": _MESSAGES.get(result.status, result.message),
        **{name: getattr(result, name) for name in figures},
        "exact": bool(result.exact),
        "active": outputs.active_counts(result),
    }


def _summary(qp: QP, result: Result) -> list[tuple[str, str]]:
    residuals = f"primal {result.primal_residual:.1e}, dual {result.dual_residual:.1e}"
    rows = [("problem", f"{counted(qp.n, 'variable')}, {counted(qp.m, 'row')}")]
    if result.certificate is None:
        rows.append(("objective", f"{result.fun:.10g}{' (maximised)' if qp.maximize else ''}"))
        rows.append(("residuals", f"{residuals}, gap {result.gap:.1e}"))
        rows.append(("exact", "yes" if result.exact else "no"))
        rows.append(("active", outputs.describe_active(result)))
    else:
        variables, constraints = outputs.names(qp)
        infeasible = result.status is Status.INFEASIBLE
        heaviest = _heaviest(result.certificate, constraints if infeasible else variables)
        rows.append(("in conflict" if infeasible else "growing", heaviest))
    rows.append(("work", f"{counted(result.nit, 'iteration')} in {result.seconds:.3g} s"))
    if not result.success:
        rows.append(("note", _MESSAGES.get(result.status, result.message)))
    return rows


def _heaviest(weights: np.ndarray, names: list[str]) -> str:
    sizes = abs(weights)
    order = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes > 1e-9 * sizes.max())]
    more = f" and {len(order) - _SHOWN_NAMES:,} more" if len(order) > _SHOWN_NAMES else ""
    return ", ".join(names[k] for k in order[:_SHOWN_NAMES]) + more
