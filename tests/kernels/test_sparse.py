"""Products, the transpose, scaling and the curvature estimate against NumPy and SciPy."""

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st
from numpy.lib.stride_tricks import as_strided

import padmm
from padmm._data.matrices import matrix, to_scipy
from padmm._kernels.arrays import Csr
from padmm._kernels.problem.scaling import scale
from padmm._kernels.sparse import multiply, transpose
from padmm._linalg.convexity import examine
from tests.oracle import arguments, planted

seeds = st.integers(0, 10**6)


def random_dense(seed, rows, columns, density):
    rng = np.random.default_rng(seed)
    return rng.standard_normal((rows, columns)) * (rng.random((rows, columns)) < density)


@given(seeds, st.integers(1, 40), st.integers(1, 40), st.sampled_from([0, 0.1, 0.9, 1]))
def test_products_with_a_matrix_and_its_transpose(seed, rows, columns, density):
    dense = random_dense(seed, rows, columns, density)
    M, _ = matrix("M", dense)
    for own, expected in ((M, dense), (transpose(M, columns), dense.T)):
        x, out = np.cos(np.arange(expected.shape[1])), np.full(len(expected), np.nan)
        multiply(own, x, out)
        np.testing.assert_allclose(out, expected @ x, atol=1e-12)


@pytest.mark.parametrize("first", [2**31 - 5, 2**32 - 5, 2**33])
def test_offsets_past_32_bits(first):
    """The arrays are views that begin `first` entries before their data, so they cost nothing."""
    dense = random_dense(0, 6, 20, 0.5)
    dense[3] = 1.0  # takes the dense loop
    M, _ = matrix("M", dense)

    def preceded(array):
        back = as_strided(array, (2,), (-first * array.itemsize,))[1:]
        return as_strided(back, (first + len(array),), (array.itemsize,))

    wide, out = (
        Csr(M.starts + np.uint64(first), preceded(M.columns), preceded(M.values)),
        np.ones(6),
    )
    multiply(wide, np.arange(20.0), out)
    np.testing.assert_allclose(out, dense @ np.arange(20.0))


@given(seeds)
def test_scaling_is_a_change_of_units(seed):
    qp = planted(seed)[0]
    qp.A = qp.A.multiply(10.0 ** np.random.default_rng(seed).uniform(-3, 3, 30)).tocsr()
    model = scale(padmm.QP(**arguments(qp))._problem)
    scaled, rows, columns = model.scaled, model.row_scale, model.column_scale
    A = to_scipy(scaled.A, 30).toarray()
    np.testing.assert_allclose(A, rows[:, None] * qp.A.toarray() * columns)
    np.testing.assert_array_equal(to_scipy(model.At, 15).toarray(), A.T)
    np.testing.assert_allclose(np.linalg.norm(A[A.any(axis=1)], axis=1), 1)
    expected = model.cost_scale * columns[:, None] * qp.P.toarray() * columns
    np.testing.assert_allclose(to_scipy(scaled.P, 30).toarray(), expected)
    np.testing.assert_allclose(scaled.q, model.cost_scale * columns * qp.q)
    np.testing.assert_allclose(scaled.ub * columns, qp.ub)
    np.testing.assert_allclose(scaled.row_lb, rows * qp.l)


def test_a_tiny_column_of_a_is_not_stretched_until_it_swamps_p():
    model = scale(padmm.QP(np.eye(3), 0, [[1, 1, 1e-6]], 1)._problem)
    np.testing.assert_allclose(model.scaled.P.values, 1)


@given(seeds, st.integers(2, 60))
def test_concavity_is_close_below_the_true_value(seed, n):
    B = random_dense(seed, n, n, 1)
    P = B + B.T
    lowest = scipy.linalg.eigvalsh(P, np.diag(abs(P).sum(axis=1)))[0]
    assert -0.7 * lowest <= examine(matrix("P", P)[0]).concavity <= max(-lowest, 0) + 1e-6


@given(seeds, st.integers(2, 60))
def test_a_singular_convex_matrix_is_never_called_concave(seed, n):
    B = random_dense(seed, n // 2, n, 0.4)
    assert examine(matrix("P", B.T @ B)[0]).concavity == 0
