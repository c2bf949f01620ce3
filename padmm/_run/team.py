"""One compiled kernel run on several threads at once, with no Python between its iterations."""

import threading
import time
from collections.abc import Callable
from typing import Any, TypeVar

from padmm._kernels.rendezvous import Rendezvous, abandon, meet, new_rendezvous
from padmm._run.cores import cores, seconds_queued

Value = TypeVar("Value")
Run = Callable[..., Any]  # like `Team.run`

_LEAST_SHARE = 50_000  # work between two meetings that pays for a thread
_CROWDED = 0.2  # of a call's time; a member that was queued for longer has held up the others
# The caller works alone for this many times a call's length, after so many such calls in a row.
# A single one says little: any host has its moments.
_RESTS = (0, 0, 8, 30)
_LONGEST_REST = 5.0  # seconds
_TRIAL = 3e6  # work of a call, unless one within the last _TRUST seconds found its cores free
_TRUST = 0.2


def useful_threads(threads: int, work: float, share: float = _LEAST_SHARE) -> int:
    """How many of the threads asked for are worth having, for this much work in an iteration."""
    return max(1, min(threads, int(work // share)))


class Team:
    """Threads live for one call of `run`. So there is nothing to close, and a fork finds none."""

    def __init__(self, size: int) -> None:
        self.size = size
        self._alone = new_rendezvous(1)

    def run(self, kernel: Callable[..., Value], *arguments: Any) -> Value:
        """Call kernel(*arguments, rendezvous, member) for each member. Returns member 0's value.

        Member 0 is the calling thread. The kernel starts with `if not meet(rendezvous): return`,
        so after Ctrl-C or an exception it has either run in full or changed nothing. Where no
        thread can be started, the caller is the only member.
        """
        if self.size == 1:
            return kernel(*arguments, self._alone, 0)
        place = new_rendezvous(self.size)
        failures: list[BaseException] = []

        def serve(member: int) -> None:
            try:
                kernel(*arguments, place, member)
            except BaseException as failure:
                failures.append(failure)
                abandon(place)

        others = [threading.Thread(target=serve, args=(k,)) for k in range(1, self.size)]
        try:
            try:
                for thread in others:
                    thread.start()
                meeting = place
            except RuntimeError:  # Python is shutting down, or the system is out of threads
                abandon(place)
                meeting = self._alone
            value = kernel(*arguments, meeting, 0)
        finally:
            abandon(place)
            for thread in others:
                if thread.is_alive():
                    thread.join()
            if failures:
                raise failures[0]
        return value


class FlexibleTeam:
    """For a kernel that computes the same bits with any divisor of `size` members.

    It has no more members than there are cores. On a busy host each meeting waits for whoever is
    off its core, and one thread alone is quicker. What one team learns of the host, all know.
    """

    _resting_until, _trusted_until, _crowded_calls = 0.0, 0.0, 0

    def __init__(self, size: int) -> None:
        most = cores() if size > 1 else 1
        self._whole = Team(max(k for k in range(1, min(size, most) + 1) if size % k == 0))
        self._alone = Team(1)

    def allowance(self, work: float) -> float:
        """For the next call, since a crowded one can take several times as long as one thread."""
        is_safe = self._whole.size == 1 or time.perf_counter() < self._trusted_until
        return work if is_safe else min(work, _TRIAL)

    def run(self, kernel: Callable[..., Value], *arguments: Any) -> Value:
        """See `Team.run`."""
        if self._whole.size == 1 or (began := time.perf_counter()) < self._resting_until:
            return self._alone.run(kernel, *arguments)
        queued = []

        def watched(*arguments: Any) -> Value:
            before = seconds_queued()
            value = kernel(*arguments)
            queued.append(seconds_queued() - before)
            return value

        value = self._whole.run(watched, *arguments)
        length = time.perf_counter() - began
        crowded = max(queued) > _CROWDED * length
        calls = min(self._crowded_calls + 1, len(_RESTS) - 1) if crowded else 0
        FlexibleTeam._crowded_calls = calls
        FlexibleTeam._trusted_until = 0.0 if crowded else began + length + _TRUST
        FlexibleTeam._resting_until = began + min(_RESTS[calls] * length, _LONGEST_REST)
        return value

    def lead(self, job: Callable[[Run], Value]) -> Value:
        """job(run), with the other members standing by between its calls of `run`.

        A new thread can take a millisecond to get a core, which short kernels would feel.
        Each kernel must end with a meeting, as well as begin with one.
        """
        call: list[Any] = []

        def take_part(place: Rendezvous, member: int) -> Any:
            def run(*kernel_and_arguments: Any) -> Any:
                call[:] = kernel_and_arguments
                if not meet(place):
                    raise RuntimeError("A member of the team has failed.")
                return call[0](*call[1:], place, 0)

            if member == 0:
                return job(run)
            while meet(place):  # until `Team.run` abandons the place
                call[0](*call[1:], place, member)
            return None

        return self.run(take_part)
