"""What ends a solve from any depth: a limit, a proof that there is no solution, or Ctrl-C."""

from padmm._data.result import Result, Status
from padmm._kernels.arrays import Vector


class LimitReached(Exception):
    def __init__(self, status: Status) -> None:
        self.status = status


class Proven(Exception):
    """The certificate and x are in the caller's units."""

    def __init__(self, status: Status, certificate: Vector, x: Vector | None) -> None:
        self.status, self.certificate, self.x = status, certificate, x


def interrupted(interrupt: KeyboardInterrupt, result: Result) -> KeyboardInterrupt:
    """Ctrl-C must still end the caller's loop, so the best point travels on the exception."""
    interrupt.result = result  # type: ignore[attr-defined]
    return interrupt
