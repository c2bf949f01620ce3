"""The lean LLVM code computes what Python does, and leaves other people's functions alone."""

from typing import NamedTuple

import numpy as np
import pytest
from numba import njit, typeof
from numba.core import datamodel

from padmm._kernels.arrays import Csr, empty_csr
from padmm._kernels.compiler.jit import exact_kernel
from padmm._kernels.compiler.versions import SHORTCUTS


@pytest.fixture
def kernels_get_the_types_they_were_compiled_for():
    """Switched off."""


def shuffle(parts, flags, records, narrow, k):
    (table, values), total = parts, 0.0
    for i in range(-len(values), len(values)):
        if flags[i]:
            last = values[i]  # assigned once, and not on every way to its use
        else:
            narrow[i] = values[narrow[i] % 3] * 4
        total += last + table[1, i] + records[i].weight
        flags[i] = values[i] > k
    values[-1] = narrow[np.uint32(k)]
    return total


def test_entries_of_any_type_from_either_end():
    def arguments():
        records = np.rec.fromarrays([np.arange(4), np.arange(4.0) ** 2], names="count,weight")
        parts = np.arange(24.0).reshape(4, 6)[::2, 1:5], np.array([0.5, 2.0, 1.25, 3.0])
        return parts, np.array([True, False, True, False]), records, np.arange(4, dtype="i1"), 1

    ours, theirs = arguments(), arguments()
    assert exact_kernel(shuffle)(*ours) == shuffle(*theirs)
    np.testing.assert_equal(ours, theirs)


class Foreign(NamedTuple):
    size: int
    values: np.ndarray


@pytest.mark.skipif(not SHORTCUTS, reason="plain Numba")
def test_only_our_own_tuples_are_passed_whole():
    def argument(value):
        return datamodel.default_manager.lookup(typeof(value)).get_argument_type()

    foreign = Foreign(2, np.ones(2))
    assert isinstance(argument(foreign), tuple) and not isinstance(argument(empty_csr(1)), tuple)
    size = njit(lambda M: len(M.starts))
    both = njit(lambda M, other: size(Csr(M.starts[1:], M.columns, other.values)) + other.size)
    assert both(empty_csr(3), foreign) == 5
