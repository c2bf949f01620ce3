"""Conjugate gradients that stop at limits, on the problem itself and on its dual."""

import numpy as np
import pytest
import scipy.sparse as sp

import padmm
from benchmarks import applications, problems
from padmm._kernels.arrays import SOLVED
from padmm._primal.conjugate.forms import Dual, Primal, form_for
from padmm._primal.conjugate.step import Conjugate
from padmm._primal.workspace import Workspace
from padmm._run import team
from tests.oracle import arguments, by_step, planted, raw, solve_checked


def form_of(qp):
    return form_for(Workspace(padmm.QP(**arguments(qp))._problem, 1e-6))


def separable(seed, n=40, m=15, linear=0):
    """P is diagonal. The last variables have no curvature, and a row each."""
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((m, n)) * (rng.random((m, n)) < 0.4)
    A[:, n - linear :] = np.eye(m)[:, :linear] * rng.choice([-2.0, 0.5], linear)
    P = np.diag(rng.uniform(0.2, 5, n) * (np.arange(n) < n - linear))
    return planted(seed, n, m, P=P, A=A)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("rows", [0, 1, 6])
def test_the_primal_form_finds_a_planted_solution(seed, rows):
    qp, x, _ = planted(seed, 40, rows)
    signal, point, _ = by_step(Conjugate, qp, tol=1e-9)
    assert form_of(qp) is Primal and signal == SOLVED
    np.testing.assert_allclose(point.x, x, atol=1e-6)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("linear", [0, 10])
def test_the_dual_form_finds_a_planted_solution(seed, linear):
    qp, x, _ = separable(seed, linear=linear)
    signal, point, _ = by_step(Conjugate, qp, tol=1e-9)
    assert form_of(qp) is Dual and signal == SOLVED
    assert problems.kkt_error(qp, point.x, point.y) < 1e-9
    np.testing.assert_allclose(point.x[:30], x[:30], atol=1e-6)


def test_it_has_no_form_for_many_rows_unless_the_dual_is_explicit():
    assert form_of(problems.ncvxqp(200)) is None
    assert form_of(applications.lasso(200)) is None  # variables with no curvature share rows
    assert form_of(applications.bulk_discount(30)) is None  # concave, so it needs the smoothing


def test_on_a_quadratic_it_is_the_linear_method():
    """Which ends after as many steps as there are distinct eigenvalues."""
    rng = np.random.default_rng(0)
    P = sp.kron(sp.eye(50), [[1.0, 0.999], [0.999, 1.0]])
    signal, point, monitor = by_step(Conjugate, qp := raw(P, rng.standard_normal(100)))
    assert signal == SOLVED and monitor.nit <= 11
    np.testing.assert_allclose(point.x, np.linalg.solve(P.toarray(), -qp.q), rtol=1e-8)


@pytest.mark.parametrize(
    "qp",
    [
        lambda: applications.obstacle_3d(32, 1),
        lambda: applications.heating_3d(22, 1),
        lambda: applications.linear_svm(10_000, 1),
        lambda: applications.phase_field(160, 1),
    ],
)
def test_it_stands_in_for_the_sweep_on_large_problems(qp):
    methods = set(solve_checked(qp(), history=True).history.method)
    assert "cg" in methods and not methods & {"sweep", "barrier"}


def test_its_path_does_not_depend_on_pauses():
    qp = applications.obstacle_3d(32)
    watched = solve_checked(qp, history=True, report_every=7)
    np.testing.assert_array_equal(watched.x, solve_checked(qp).x)


@pytest.mark.parametrize(
    "make", [lambda: applications.obstacle(370), lambda: applications.heating_3d(31)]
)
def test_threads_change_no_bit(make, monkeypatch):
    monkeypatch.setattr(team, "cores", lambda: 3)
    monkeypatch.setattr(team.FlexibleTeam, "_resting_until", 0.0)
    alone, shared = (by_step(Conjugate, make(), threads=threads)[1] for threads in (1, 3))
    np.testing.assert_array_equal(shared.x, alone.x)


def test_a_large_problem_with_no_solution_is_still_proved_so():
    qp = applications.obstacle_3d(32)
    n = len(qp.q)
    infeasible = dict(arguments(qp), A=np.ones((1, n)), row_lb=None, row_ub=qp.lb.sum() - 100)
    assert padmm.solve_qp(**infeasible).status == "infeasible"
    assert padmm.solve_qp(qp.P - 0.1 * sp.eye(n), qp.q).status == "unbounded"


def test_with_multigrid_a_finer_mesh_takes_few_more_iterations_and_ends_exactly():
    ends = [by_step(Conjugate, applications.obstacle(side, 2)) for side in (50, 200)]
    assert all(signal == SOLVED and point.exact for signal, point, _ in ends)
    assert ends[1][2].nit < 1.6 * ends[0][2].nit


def test_multigrid_bears_a_singular_matrix_and_uneven_coefficients():
    rng, side = np.random.default_rng(0), 60
    step = sp.diags([-1.0, 1.0], [0, 1], shape=(side - 1, side))
    D = sp.vstack([sp.kron(sp.eye(side), step), sp.kron(step, sp.eye(side))])
    P = D.T @ sp.diags(10 ** rng.uniform(-1, 1, D.shape[0])) @ D
    qp = raw(P, 1e-3 * rng.standard_normal(side**2) + 1e-4, lb=-rng.random(side**2), ub=1.0)
    signal, point, monitor = by_step(Conjugate, qp)
    assert signal == SOLVED and monitor.nit < 150
    assert problems.kkt_error(qp, point.x, point.y) < 1e-9
