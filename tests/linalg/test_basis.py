"""The choice of a basis, and solves with it, against dense algebra."""

import time

import numpy as np
import pytest
import scipy.sparse as sp

from padmm._data.options import Options
from padmm._linalg.basis import Basis, TooDear
from padmm._run.monitor import Monitor


def basis_of(A, work=np.inf):
    return Basis(sp.csr_array(A), Monitor(Options(), time.perf_counter()), work)


def scattered(rng, m, n, per_row):
    A = rng.standard_normal((m, n)) * (rng.random((m, n)) < per_row / n)
    return A / np.maximum(np.linalg.norm(A, axis=1, keepdims=True), 1e-9)


def assert_solves(basis, A, rng):
    B, v = np.c_[A, np.eye(len(A))][:, basis.columns], rng.standard_normal(len(A))
    for M, x in ((B, basis.solve(v)), (B.T, basis.solve_transposed(v))):
        assert abs(M @ x - v).max() < 1e-10 * abs(x).max()


@pytest.mark.parametrize(("m", "n"), [(300, 300), (300, 400), (300, 200), (5, 7), (4, 0)])
@pytest.mark.parametrize("per_row", [2, 6])
def test_it_takes_as_many_columns_as_the_rank_and_solves_with_them(m, n, per_row):
    rng = np.random.default_rng(m + n)
    A = scattered(rng, m, max(n, 1), per_row)[:, :n]
    A[-1] = 0.5 * (A[0] - A[1])
    basis = basis_of(A)
    assert (basis.columns < n).sum() == (np.linalg.matrix_rank(A) if n else 0)
    assert_solves(basis, A, rng)


def test_it_follows_exchanges():
    rng = np.random.default_rng(0)
    basis = basis_of(A := scattered(rng, 200, 400, 8))
    for column in np.setdiff1d(np.flatnonzero(A.any(0)), basis.columns)[:60]:
        image = basis.solve(A[:, column])
        basis.exchange(int(abs(image).argmax()), column, image)
    assert basis.exchanges == 60
    assert_solves(basis, A, rng)


def test_it_stops_when_the_work_runs_out():
    with pytest.raises(TooDear):
        basis_of(scattered(np.random.default_rng(0), 500, 500, 8), 1e6)
