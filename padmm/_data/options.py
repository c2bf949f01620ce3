"""The options that every solve takes, their defaults and their validation."""

import difflib
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Protocol

from padmm._data.result import Iterate
from padmm._data.scalars import integer, real, switch
from padmm._data.steps import Steps

METHODS = ("auto", "gradient", "sweep", "barrier")


class Cancellation(Protocol):
    """Anything like `threading.Event`."""

    def is_set(self) -> bool: ...


class Options(NamedTuple):
    tol: float = 1e-6
    max_iter: int = 1_000_000
    time_limit: float = math.inf
    method: str = "auto"
    steps: Steps | None = None
    blocks: tuple[int, ...] | None = None
    explore: bool | None = None  # None: on for cold solves
    starts: int = 1
    seed: int = 0
    threads: int = 1
    callback: Callable[[Iterate], Any] | None = None
    verbose: bool = False
    history: bool = False
    report_every: int | None = None  # None: at intervals that grow with the iteration count
    cancel: Cancellation | None = None
    polish: bool | None = None  # None: where the polish is affordable

    @property
    def watched(self) -> bool:
        return self.verbose or self.history or self.callback is not None

    @property
    def automatic(self) -> bool:
        """Whether no primal step is prescribed."""
        return self.method == "auto" and self.steps is None and self.blocks is None

    @property
    def begins_on_a_face(self) -> bool:
        """Whether a cold solve may try the dense face step first."""
        return self.polish is not False and self.automatic

    def explores(self, is_warm: bool) -> bool:
        return not (is_warm or self.method == "barrier") if self.explore is None else self.explore


_DEFAULTS = Options()


def _tolerance(name: str, value: Any) -> float:
    if (tol := real(name, value)) >= 1:
        raise ValueError(f"{name} is {tol}: it is a relative error, so pass a number below 1.")
    return tol


def _method(name: str, value: Any) -> str:
    if not isinstance(value, str) or value not in METHODS:
        raise ValueError(f"{name} is {value!r}: pass one of {', '.join(map(repr, METHODS))}.")
    return value


def _blocks(name: str, value: Any) -> tuple[int, ...]:
    if isinstance(value, str) or not hasattr(value, "__iter__"):
        raise TypeError(f"{name} is {value!r}: pass a list of block sizes.")
    return tuple(integer(f"{name}[{i}]", size, 1) for i, size in enumerate(value))


def _requiring(test: Callable[[Any], bool], wanted: str) -> Callable[[str, Any], Any]:
    def check(name: str, value: Any) -> Any:
        if not test(value):
            raise TypeError(f"{name} is {value!r}: pass {wanted}.")
        return value

    return check


def _count(name: str, value: Any) -> int:
    return integer(name, value, 1)


_CHECKS: dict[str, Callable[[str, Any], Any]] = {
    "tol": _tolerance,
    "max_iter": lambda name, value: min(integer(name, value, 0), 2**62),
    "time_limit": lambda name, value: real(name, value, inf_allowed=True),
    "method": _method,
    "steps": _requiring(lambda value: isinstance(value, Steps), "a padmm.Steps"),
    "blocks": _blocks,
    "explore": switch,
    "polish": switch,
    "starts": _count,
    "seed": lambda name, value: integer(name, value, 0),
    "threads": _count,
    "callback": _requiring(callable, "a function of one argument"),
    "verbose": switch,
    "history": switch,
    "report_every": _count,
    "cancel": _requiring(lambda value: hasattr(value, "is_set"), "a threading.Event"),
}

# What other solvers call them.
_FOREIGN = {
    "eps_abs": "tol",
    "eps_rel": "tol",
    "disp": "verbose",
    "max_wall_time": "time_limit",
    "l": "row_lb",
    "u": "row_ub",
    "bounds": "lb and ub",
}


def _unknown(name: str) -> TypeError:
    guess = _FOREIGN.get(name) or next(iter(difflib.get_close_matches(name, _CHECKS, 1)), None)
    hint = f"Did you mean {guess}? " if guess else ""
    return TypeError(f"Unknown option {name!r}. {hint}The options are {', '.join(_CHECKS)}.")


def check_blocks(blocks: tuple[int, ...], n: int) -> None:
    if sum(blocks) != n:
        raise ValueError(
            f"blocks add up to {sum(blocks)}, but there are {n} variables: "
            "pass the sizes of consecutive blocks that cover x."
        )


def parse_options(given: Mapping[str, Any], n: int | None = None) -> Options:
    """Validate options, for a problem of n variables if that is known. None means the default."""
    if not given:
        return _DEFAULTS
    checked = {}
    for name, value in given.items():
        if name not in _CHECKS:
            raise _unknown(name)
        if value is not None:
            checked[name] = _CHECKS[name](name, value)
    options = Options(**checked)
    if options.blocks is not None:
        if n is not None:
            check_blocks(options.blocks, n)
        if options.method in ("gradient", "barrier"):
            raise ValueError(f"blocks belong to the sweep: leave out method={options.method!r}.")
    if options.steps is not None and (
        options.method == "barrier" or options.explore or options.polish or options.starts > 1
    ):
        raise ValueError(
            "steps runs the paper's iteration exactly: leave out explore, polish, starts and "
            "method='barrier'."
        )
    return options
