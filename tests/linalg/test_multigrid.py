"""The multigrid cycle as a preconditioner, on the dense matrix of its free set."""

import numpy as np
import pytest
import scipy.sparse as sp

from padmm._data.matrices import canonical
from padmm._linalg.multigrid import Multigrid, is_like_laplacian
from padmm._run.team import Team


def laplacian(side, along=1.0):
    line = sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(side, side))
    return sp.csr_array(sp.kronsum(along * line, line))


def multigrid_of(M):
    return Multigrid(canonical(M))


def cycle(multigrid, rhs, free, threads=1):
    multigrid.solve(rhs, free, out := np.full(len(rhs), np.nan), Team(threads).run)
    return out


def cycle_matrix(multigrid, free):
    return np.array([cycle(multigrid, unit, free)[free] for unit in np.eye(len(free))[free]])


def outside_a_disc(side, radius):
    i, j = np.indices((side, side)).reshape(2, -1)
    return np.hypot(i - side / 3, j - side / 2) > radius


@pytest.mark.parametrize("along", [1.0, 1e-3])
def test_it_is_symmetric_and_leaves_a_small_condition_number(along):
    M, free = laplacian(34, along), outside_a_disc(34, 7)
    multigrid = multigrid_of(M)
    C = cycle_matrix(multigrid, free)
    np.testing.assert_allclose(C, C.T, atol=1e-9)
    root = np.linalg.cholesky(M[free][:, free].toarray())
    values = np.linalg.eigvalsh(root.T @ C @ root)
    assert 0 < values[-1] < 8 * values[0]


def test_it_does_not_depend_on_the_free_sets_before():
    M, free = laplacian(40), outside_a_disc(40, 6)
    direct, roundabout = multigrid_of(M), multigrid_of(M)
    for other in (outside_a_disc(40, 15), ~free, free):
        cycle(roundabout, 1.0 * other, other)
    rhs = np.random.default_rng(0).standard_normal(len(free)) * free
    expected = cycle(direct, rhs, free)
    np.testing.assert_allclose(cycle(roundabout, rhs, free), expected, atol=1e-9)
    assert not expected[~free].any()


def test_threads_change_no_bit():
    M, free = laplacian(100), outside_a_disc(100, 20)
    alone, shared = (cycle(multigrid_of(M), 1.0 * free, free, threads) for threads in (1, 3))
    np.testing.assert_array_equal(shared, alone)


def test_it_refuses_what_is_no_mesh():
    rng, M = np.random.default_rng(0), laplacian(100)
    assert is_like_laplacian(canonical(M), M.diagonal())
    assert not is_like_laplacian(canonical(abs(M)), M.diagonal())
    links = sp.csr_array((np.ones(9000), rng.integers(3000, size=(2, 9000))), (3000, 3000))
    with pytest.raises(np.linalg.LinAlgError):
        multigrid_of(sp.csgraph.laplacian(links + links.T))


def test_coarsening_ends_on_many_separate_singular_parts():
    path = sp.csgraph.laplacian(sp.diags([1.0, 1.0], [-1, 1], shape=(9, 9)))
    with pytest.raises(np.linalg.LinAlgError):
        multigrid_of(sp.kron(sp.eye(200), path))
