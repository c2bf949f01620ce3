"""The face's Newton system and the problem's own units, against dense NumPy."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

import padmm
from padmm._data.matrices import canonical
from padmm._data.options import Options
from padmm._kernels.problem.scaling import scale
from padmm._kernels.problem.units import find_units
from padmm._linalg.face_system import FaceSystem, PlannedSystem
from padmm._linalg.kkt import plan_kkt
from padmm._linalg.krylov import minres
from padmm._linalg.projected_system import ProjectedSystem
from padmm._run.monitor import Monitor

seeds = st.integers(0, 10**6)


def matrices(rng, n=40, m=10, density=0.6):
    B, A = (rng.standard_normal((k, n)) * (rng.random((k, n)) < density) for k in (n, m))
    return B.T @ B / n + np.eye(n), A


def compressed(*dense):
    return tuple(canonical(sp.csr_array(M)) for M in dense)


@pytest.mark.parametrize("factored", [True, False])
@given(seeds)
def test_it_solves_the_system_of_the_live_unknowns(factored, seed):
    rng, monitor = np.random.default_rng(seed), Monitor(Options(), 0.0)
    P, A = matrices(rng)
    support = rng.random(50) < 0.9
    live, rhs, out = support & (rng.random(50) < 0.9), rng.standard_normal(50), np.empty(50)
    system = FaceSystem(compressed(P, A, A.T), support)
    system.load(live, rng.uniform(0.5, 2, 50), 1e-12)
    if factored:
        assert system.order(monitor, 1e9, 1e9) and system.factorize(monitor, True) == 0
    assert system.solve(rhs * live, np.ones(50), 1e-12, out, monitor, 1e9).error < 1e-10
    K = np.block([[P, A.T], [A, np.zeros((10, 10))]])[np.ix_(live, live)]
    np.testing.assert_allclose(out[live], np.linalg.solve(K, rhs[live]), atol=1e-8)
    assert not out[~live].any()


@given(seeds)
def test_a_plans_scaled_matrix_serves_any_face_and_any_values(seed):
    rng, monitor = np.random.default_rng(seed), Monitor(Options(), 0.0)
    P, A = matrices(rng)
    plan = plan_kkt(scale(padmm.QP(P, 0.0, A, 0.0)._problem), monitor)
    P, A = 300 * P, A * rng.uniform(0.1, 10, A.shape)
    plan.load(scale(padmm.QP(P, 0.0, A, 0.0)._problem))
    system, live, rhs, out = PlannedSystem(plan), rng.random(50) < 0.8, rng.random(50), np.empty(50)
    system.load(live, np.r_[np.full(40, 0.05), np.full(10, 2.0)], 1e-10)
    assert system.factorize(monitor, True) == 0
    assert system.solve(rhs * live, np.ones(50), 1e-12, out, monitor, 1e9).error < 1e-10
    K = np.block([[P, A.T], [A, np.zeros((10, 10))]])[np.ix_(live, live)]
    np.testing.assert_allclose(out[live], np.linalg.solve(K, rhs[live]), atol=1e-8)
    assert abs(out[~live]).max(initial=0) < 1e-25


@given(seeds)
def test_conjugate_gradients_keep_the_rows_and_need_few_steps_near_a_vertex(seed):
    rng, monitor = np.random.default_rng(seed), Monitor(Options(), 0.0)
    (P, A), everything = matrices(rng, m=36), np.ones(76, bool)
    P -= 50 * A.T @ A  # indefinite, but not along the rows
    system, products = ProjectedSystem(compressed(P, A, A.T), everything), []
    system.load(everything, np.ones(76), 1e-13)
    times = system._times
    system._times = lambda *vectors: products.append(1) or times(*vectors)
    rhs, out = rng.standard_normal(76), np.empty(76)
    system.solve(rhs, np.ones(76), 1e-5, out, monitor, 1e9)
    right = np.linalg.solve(np.block([[P, A.T], [A, np.zeros((36, 36))]]), rhs)
    np.testing.assert_allclose(out, right, atol=1e-4 * abs(right).max())
    assert len(products) <= 8


@given(seeds)
def test_the_factor_counts_the_directions_that_curve_down(seed):
    rng, monitor, everything = (
        np.random.default_rng(seed),
        Monitor(Options(), 0.0),
        np.ones(50, bool),
    )
    P, A = matrices(rng)
    P -= 1.3 * np.eye(40)
    system = FaceSystem(compressed(P, A, A.T), everything)
    system.load(everything, np.ones(50), 1e-9)
    assert system.order(monitor, 1e9, 1e9)
    Z = np.linalg.svd(A)[2][10:].T
    assert system.factorize(monitor, False) == (np.linalg.eigvalsh(Z.T @ P @ Z) < 0).sum()


def test_minres_gives_up_early_on_what_it_cannot_finish():
    values, monitor = np.geomspace(1e-9, 1, 3000), Monitor(Options(), 0.0)
    _, left = minres(lambda v: values * v, 3000.0, np.ones(3000), 1e-12, monitor, 2e7)
    assert left > 0.1 and monitor.work < 2e6


@given(seeds)
def test_lengths_follow_the_callers_units(seed):
    rng = np.random.default_rng(seed)
    P, A = matrices(rng, density=0.3)
    unit, row = 10 ** rng.uniform(-6, 6, 40), 10 ** rng.uniform(-6, 6, 10)
    plain = find_units(*compressed(P, A))
    other = find_units(*compressed(P / np.outer(unit, unit), row[:, None] * A / unit))
    np.testing.assert_allclose(other.length, plain.length * np.r_[unit, row], rtol=1e-12)
    np.testing.assert_allclose(other.curvature, plain.curvature / unit**2, rtol=1e-12)
