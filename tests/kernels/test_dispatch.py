"""The short calls themselves, which all other tests replace by checked ones."""

import numpy as np
import pytest
import scipy.sparse as sp
from numba import njit

from benchmarks import problems
from padmm._data.matrices import matrix
from padmm._kernels.arrays import Csr, Vector
from padmm._kernels.compiler.dispatch import Kernel
from padmm._kernels.compiler.jit import inline, inner, kernel
from padmm._kernels.compiler.lanes import vector_loops
from tests.oracle import solve_checked


@pytest.fixture
def kernels_get_the_types_they_were_compiled_for():
    """Switched off."""


def weighted_sum(M: Csr, weights: Vector) -> float:
    total = 0.0
    for k in range(len(M.values)):
        total += M.values[k] * weights[k]
    return total


def test_another_kind_of_array_is_never_taken_for_the_first():
    compiled, M, weights = kernel(weighted_sum), matrix("M", sp.eye(3))[0], np.arange(6.0)
    assert isinstance(compiled, Kernel) and not isinstance(inner(weighted_sum), Kernel)
    for _ in range(2):
        assert compiled(M, weights) == 3
    assert len(compiled.entry_points) == 1
    assert compiled(M, weights[::2]) == 6 and compiled(M, weights.astype("f4")) == 3


@pytest.mark.parametrize("method", ["auto", "sweep", "barrier", "gradient"])
def test_repeated_solves_agree(method):
    first, second = (solve_checked(problems.ncvxqp(60), method=method) for _ in range(2))
    np.testing.assert_array_equal(first.x, second.x)


@inner
def vectorised(x):
    vector_loops()
    return x + 1.0


@inline
def inlined(x):
    return vectorised(x)


def test_a_callee_does_not_inherit_inlining_from_its_first_caller():
    assert njit(lambda x: inlined(x))(1.0) == 2
