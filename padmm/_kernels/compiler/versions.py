"""Whether the shortcuts through Numba's private parts may be taken."""

import os

import numba

# An untested Numba could differ in ways that only a crash would show.
OLDEST, NEWEST = (0, 61), (0, 68)

SHORTCUTS = OLDEST <= numba.version_info[:2] <= NEWEST and not os.environ.get("PADMM_PLAIN_NUMBA")

if numba.config.DISABLE_JIT:
    raise ImportError(
        "padmm's kernels use vector instructions that have no form in Python, so it cannot run "
        "with NUMBA_DISABLE_JIT set: unset that variable for this process."
    )
