"""The sparse LDL' against dense NumPy."""

import math
import pickle
import threading
import time

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.problems import random_sparse
from padmm._data.options import parse_options
from padmm._kernels.arrays import Csr
from padmm._linalg import factorization as ldl
from padmm._run.endings import LimitReached
from padmm._run.monitor import Monitor


def pattern_of(M, seed=0):
    """The whole diagonal stored, and each row's columns shuffled."""
    M = sp.coo_array(M)
    n, every = M.shape[0], np.arange(M.shape[0])
    where = (np.r_[M.row, every], np.r_[M.col, every])
    M = sp.csr_array((np.r_[M.data, np.zeros(n)], where), shape=M.shape)
    keys = (np.random.default_rng(seed).random(M.nnz), np.repeat(every, np.diff(M.indptr)))
    order = np.lexsort(keys)
    return Csr(M.indptr.astype(np.uint64), M.indices[order].astype(np.uint32), M.data[order])


def dominant(off_diagonal, rng):
    """A symmetric matrix that factors stably in any order, and the signs of its pivots."""
    M = sp.csr_array(off_diagonal + off_diagonal.T)
    signs = rng.choice([-1.0, 1.0], M.shape[0])
    return sp.csr_array(M + sp.diags_array(signs * (1 + 2 * abs(M).sum(axis=1)))), signs


def scattered(n, per_row, rng):
    size = int(n * per_row)
    return sp.coo_array((rng.standard_normal(size), rng.integers(n, size=(2, size))), shape=(n, n))


def grid(side):
    line = sp.eye_array(side, k=1)
    return sp.kronsum(line, line)


def bordered(n, rows, length, rng):
    """A diagonal with a few long rows."""
    columns = np.concatenate([rng.choice(n, length, replace=False) for _ in range(rows)])
    where = (np.repeat(np.arange(rows), length), columns)
    return sp.coo_array((rng.standard_normal(len(columns)), where), shape=(n, n))


def factorize(M, signs, floor=0.0):
    pattern = pattern_of(M)
    factor = ldl.new_factor(ldl.analyse(pattern))
    ldl.begin_factorization(factor, pattern.values, np.asarray(signs, float), floor)
    assert ldl.continue_factorization(factor, math.inf)[0]
    return factor


def solve(factor, rhs):
    x = np.array(rhs, float)
    ldl.solve_in_place(factor, x)
    return x


def eliminated_entries(M, order):
    """The entries of L, by playing the elimination out."""
    graph = (M.toarray() != 0)[order][:, order]
    for j in range(len(graph)):
        below = j + np.flatnonzero(graph[j:, j])
        graph[np.ix_(below, below)] = True
    return np.tril(graph).sum()


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.integers(1, 200), st.sampled_from([0, 0.5, 1, 2, 4, 30]), st.integers(0, 10**6))
def test_solution_inertia_and_count_match_numpy(n, per_row, seed):
    rng = np.random.default_rng(seed)
    M, signs = dominant(scattered(n, per_row, rng), rng)
    factor, rhs = factorize(M, signs, 1e-9), rng.standard_normal(n)
    np.testing.assert_allclose(solve(factor, rhs), np.linalg.solve(M.toarray(), rhs), atol=1e-12)
    assert factor.state[0].negative == (np.linalg.eigvalsh(M.toarray()) < 0).sum()
    assert factor.state[0].repaired == 0
    assert ldl.analyse(pattern_of(M)).nonzeros == eliminated_entries(M, factor.order)


SHAPES = {
    "grid": lambda rng: grid(40),
    "band": lambda rng: sp.diags_array([1.0] * 30, offsets=range(1, 31), shape=(400, 400)),
    "chain": lambda rng: sp.eye_array(500, k=1),
    "dense": lambda rng: sp.csr_array(rng.standard_normal((203, 203))),
    "blocks": lambda rng: sp.block_diag([sp.coo_array(np.ones((k, k))) for k in range(1, 75, 3)]),
    "dense rows": lambda rng: bordered(2000, 30, 1500, rng),
    "long rows": lambda rng: bordered(2000, 60, 300, rng),
    "heavy fill": lambda rng: scattered(1500, 3, rng),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_any_chunks_give_the_same_bits(shape):
    rng = np.random.default_rng(1)
    M, signs = dominant(SHAPES[shape](rng), rng)
    planted, pattern = rng.standard_normal(len(signs)), pattern_of(M)
    factor = factorize(M, signs)
    whole = solve(factor, M @ planted)
    np.testing.assert_allclose(whole, planted, atol=1e-11)
    for work in (0.0, 3000.0):
        ldl.begin_factorization(factor, np.full_like(pattern.values, np.nan), signs, 0.0)
        ldl.continue_factorization(factor, 1e5)  # what a failed attempt leaves must not matter
        ldl.begin_factorization(factor, pattern.values, signs, 0.0)
        assert not ldl.continue_factorization(factor, work)[0]
        factor = pickle.loads(pickle.dumps(factor))
        while not ldl.continue_factorization(factor, work)[0]:
            pass
        assert solve(factor, M @ planted).tobytes() == whole.tobytes()
        assert factor.state[0].negative == (signs < 0).sum()


@pytest.mark.parametrize("shape", SHAPES)
def test_prices_match_what_is_spent(shape):
    rng = np.random.default_rng(2)
    M, signs = dominant(SHAPES[shape](rng), rng)
    pattern = pattern_of(M)
    analysis = ldl.analyse(pattern)
    factor = ldl.new_factor(analysis)
    ldl.begin_factorization(factor, pattern.values, signs, 0.0)
    assert 0.5 < ldl.continue_factorization(factor, math.inf)[1] / analysis.work < 2
    assert 0.5 < sum({id(array): array.nbytes for array in factor}.values()) / analysis.bytes <= 1
    assert ldl.analyse(pattern, most_work=analysis.work).work == analysis.work
    assert ldl.analyse(pattern, most_work=0.5 * analysis.work) is None


@pytest.mark.parametrize("seed", range(10))
def test_inertia_of_an_indefinite_kkt_matrix(seed):
    qp = random_sparse(120, seed)
    H = qp.P + sp.diags_array(np.random.default_rng(seed).standard_normal(120))
    M = sp.block_array([[H, qp.A.T], [qp.A, -1e-3 * sp.eye_array(30)]])
    factor = factorize(M, np.r_[np.ones(120), -np.ones(30)])
    assert factor.state[0].negative == (np.linalg.eigvalsh(M.toarray()) < 0).sum() > 30
    assert factor.state[0].repaired == 0


def test_a_floor_repairs_small_and_wrong_pivots():
    factor = factorize(np.diag([2.0, -4.0, 1e-9, 0.0, 8.0, -2.0]), [1, 1, 1, -1, -1, -1], 0.5)
    assert solve(factor, np.ones(6)).tolist() == [0.5, 0.25, 2.0, -2.0, -0.125, -0.5]
    assert (factor.state[0].negative, factor.state[0].repaired) == (2, 4)


def test_without_a_floor_only_zeros_are_repaired():
    factor = factorize(np.diag([-4.0, 2.0**-100, 0.0]), [1, 1, -1])
    assert solve(factor, np.ones(3)).tolist() == [-0.25, 2.0**100, -1e8]
    assert (factor.state[0].negative, factor.state[0].repaired) == (1, 1)


def test_an_empty_matrix_factors():
    assert factorize(sp.csr_array((0, 0)), []).state[0].negative == 0


def test_the_ordering_keeps_fill_low():
    rng = np.random.default_rng(3)
    n = 3000
    tree = sp.coo_array((np.ones(n - 1), (np.arange(1, n), rng.integers(np.arange(1, n)))), (n, n))
    for forest in (tree, bordered(n, 1, n, rng)):
        assert ldl.analyse(pattern_of(forest + forest.T)).nonzeros == 2 * n - 1
    # Row by row, a 60 x 60 grid fills its band of 216,000 entries.
    assert ldl.analyse(pattern_of(grid(60) + grid(60).T)).nonzeros < 65_000


class ShortChunks:
    calls = 0

    options = parse_options({})

    def chunk(self):
        self.calls += 1
        return 1000.0


def test_the_analysis_runs_in_chunks_and_gives_up_early():
    M = scattered(3000, 3, np.random.default_rng(4))
    pattern, full, hopeless = pattern_of(M + M.T), ShortChunks(), ShortChunks()
    analysis = ldl.analyse(pattern, full)
    assert (ldl.new_factor(analysis).order == ldl.new_factor(ldl.analyse(pattern)).order).all()
    assert ldl.analyse(pattern, hopeless, analysis.work / 100) is None
    assert 0 < hopeless.calls < full.calls
    assert ldl.analyse(pattern, most_ordering_work=analysis.analysis_work / 10) is None


@pytest.mark.parametrize("shape", ["chain", "tree", "grid"])
def test_a_large_cheap_matrix_is_not_refused(shape):
    n, rng = 40_000, np.random.default_rng(6)
    parents = rng.integers(np.arange(1, n)) if shape == "tree" else np.arange(n - 1)
    M = sp.coo_array((np.ones(n - 1), (np.arange(1, n), parents)), (n, n))
    M = grid(200) if shape == "grid" else M
    pattern = pattern_of(M + M.T)
    work = ldl.analyse(pattern).work
    assert ldl.analyse(pattern, most_work=work).work == work


def test_a_cancelled_solve_ends_the_analysis():
    cancel = threading.Event()
    cancel.set()
    monitor = Monitor(parse_options({"cancel": cancel}, 4), time.perf_counter())
    with pytest.raises(LimitReached):
        ldl.analyse(pattern_of(np.eye(4)), monitor)
