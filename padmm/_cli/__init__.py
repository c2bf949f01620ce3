"""The `padmm` command. docs/guide/command-line.md describes it."""

import argparse
import contextlib
import io
import os
import sys
import time
import warnings
from collections.abc import Sequence
from typing import NoReturn

import numba

import padmm
from padmm._cli import info, solve
from padmm._cli.console import Exit, UsageError, complain, explain
from padmm._kernels.compiler import versions

_EXIT_CODES = """exit codes:
  0 solved        1 a file or another error     2 bad arguments     3 infeasible
  4 unbounded     5 iteration or time limit     6 numerical error   130 Ctrl-C"""


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit code."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # names may be beyond the terminal's encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: complain(str(message), "warning")
            arguments = _parse(sys.argv[1:] if argv is None else list(argv))
            return int(arguments.run(arguments))
    except SystemExit as request:  # after --help and --version
        return int(request.code or 0)
    except UsageError as error:
        complain(str(error))
        return Exit.USAGE
    except KeyboardInterrupt:
        complain("interrupted", "")
        return Exit.INTERRUPTED
    except BrokenPipeError:  # the reader has left, as `head` does; Python's last flush must pass
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return Exit.ERROR
    except Exception as error:
        complain(explain(error))
        return Exit.ERROR


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message}. See '{self.prog} --help'.")


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        print(f"padmm {padmm.__version__}", flush=True)
        _tell_of_shortcuts()
        parser.exit()


def _tell_of_shortcuts() -> None:
    if versions.SHORTCUTS:
        return
    cause, mend = "PADMM_PLAIN_NUMBA is set", "Unset it"
    if not versions.OLDEST <= numba.version_info[:2] <= versions.NEWEST:
        cause = f"Numba {numba.__version__} is untested"
        mend = "Upgrade padmm, or install Numba {}.{}".format(*versions.NEWEST)
    cost = "compiling is slower, and sparse solves can take ten times as long"
    complain(f"{cause}, so padmm's compiler shortcuts are off: {cost}. {mend}.", "warning")


def _parse(argv: list[str]) -> argparse.Namespace:
    parser = _Parser(
        prog="padmm",
        description="Solve quadratic programs, convex or not, from files.",
        epilog=_EXIT_CODES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(title="commands", required=True)
    for name, run, purpose in (
        ("solve", solve.run, "solve problem files"),
        ("info", info.run, "show the size, sparsity and convexity of problem files"),
        ("warmup", _warmup, "compile the solver now, so that no solve has to"),
    ):
        command = commands.add_parser(
            name,
            help=purpose,
            description=f"{purpose.capitalize()}.",
            epilog=_EXIT_CODES if name == "solve" else None,
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,  # a script's abbreviation would break with the next new option
        )
        command.set_defaults(run=run)
        if name != "warmup":
            formats = ".mps, .qps, .qplib, .mat or .npz, plain or gzipped"
            command.add_argument("files", nargs="+", metavar="FILE", help=formats)
            command.add_argument("--json", action="store_true", help="print one JSON line per file")
            limit = "what a file may expand to (default: 128 MiB plus 200 times its size)"
            command.add_argument("--max-bytes", type=_byte_count, metavar="N", help=limit)
    solve.add_options(commands.choices["solve"])
    if argv and argv[0] in commands.choices:  # only so may options stand between the files
        return commands.choices[argv[0]].parse_intermixed_args(argv[1:])
    return parser.parse_args(argv)


def _byte_count(text: str) -> float:
    with contextlib.suppress(ValueError):
        if (count := float(text)) > 0:
            return count
    raise argparse.ArgumentTypeError(f"{text!r} is no positive number, such as 4e9")


def _warmup(_: argparse.Namespace) -> Exit:
    _tell_of_shortcuts()
    started = time.perf_counter()
    padmm.warmup()
    print(f"The solver is compiled and ready ({time.perf_counter() - started:.1f} s).", flush=True)
    return Exit.OK
