"""Where the threads of a team (padmm/_run/team.py) wait for each other, inside one kernel."""

import ctypes
import sys

import numpy as np
from numpy.typing import NDArray

from padmm._kernels.compiler.foreign import atomic_increment, atomic_read, call_with_int
from padmm._kernels.compiler.jit import inline, kernel

Rendezvous = NDArray[np.int64]

# Waiting threads read _ROUND, so the counter that arrivals write is two cache lines away.
_SIZE, _YIELD, _SLEEP, _NAP, _ABANDONED, _ROUND = range(6)
_ARRIVED, _CLAIMED = 24, 25
_SPINS = 4000  # a few microseconds
_YIELDS = 2000  # then about a millisecond, and after that the thread sleeps between looks


def new_rendezvous(size: int) -> Rendezvous:
    place = np.zeros(32, np.int64)
    place[_SIZE] = size
    if size > 1:
        if sys.platform == "win32":  # its shortest real sleep can last 15 ms
            system = ctypes.WinDLL("kernel32")
            routines, place[_NAP] = (system.SwitchToThread, system.Sleep), 0
        else:
            system = ctypes.CDLL(None)
            routines, place[_NAP] = (system.sched_yield, system.usleep), 50
        for slot, routine in zip((_YIELD, _SLEEP), routines, strict=True):
            place[slot] = ctypes.cast(routine, ctypes.c_void_p).value or 0
    return place


ALONE = new_rendezvous(1)  # serves any number of callers, unless they `claim`


def abandon(place: Rendezvous) -> None:
    """Release the threads that wait for a member who will never come."""
    place[_ABANDONED] = 1


@kernel
def meet(place: Rendezvous) -> bool:
    """Wait for the whole team. Every write before the meeting is visible to all after it.

    False means that a member failed to enter the kernel, so only a kernel's first meeting needs
    the test: begin with `if not meet(place): return`.
    """
    if place[_SIZE] == 1:
        place[_CLAIMED] = 0
        return True
    if atomic_read(place, _ABANDONED):  # a further arrival could complete a round by mistake
        return False
    this_round = atomic_read(place, _ROUND)
    if atomic_increment(place, _ARRIVED) == place[_SIZE] - 1:
        place[_ARRIVED] = place[_CLAIMED] = 0
        atomic_increment(place, _ROUND)
        return True
    looks = 0
    while atomic_read(place, _ROUND) == this_round:
        looks += 1
        if looks > _SPINS:
            if atomic_read(place, _ABANDONED):
                return atomic_read(place, _ROUND) != this_round
            call_with_int(place[_YIELD if looks < _SPINS + _YIELDS else _SLEEP], place[_NAP])
    return True


@inline
def claim(place: Rendezvous) -> int:
    """0, 1, 2, ... since the last meeting, each to whichever member asks first."""
    return atomic_increment(place, _CLAIMED)


@inline
def team_size(place: Rendezvous) -> int:
    return place[_SIZE]
