"""Which primal step runs, and that none starts what will not fit."""

import numpy as np
import pytest
import scipy.sparse as sp

import padmm
from benchmarks import applications, problems
from benchmarks.suite.families import convex_fit, heat_control
from padmm._data import memory as _memory
from padmm._kernels.arrays import STALLED
from padmm._primal import pricing
from padmm._primal.barrier import Barrier
from padmm._primal.conjugate.step import Conjugate
from tests.oracle import arguments, planted, solve_checked


def steps_taken(qp, **options):
    return list(dict.fromkeys(solve_checked(qp, history=True, **options).history.method[:-1]))


def test_a_cheap_factorization_goes_first():
    assert steps_taken(convex_fit(1000)) == ["barrier"]


def test_a_factorization_that_fills_in_is_never_computed():
    assert solve_checked(problems.random_sparse(5000, convex=True)).factorizations == 0


def test_a_slow_sweep_hands_over():
    qp = heat_control(800)
    qp.P = qp.P - 2e-4 * sp.eye(800)
    result = solve_checked(qp, history=True)
    assert result.history.method[0] == "sweep" and result.factorizations > 0
    assert (
        padmm.solve_qp(**arguments(qp), method="sweep", max_iter=2 * result.nit).status != "solved"
    )


def test_a_slow_tail_is_finished_on_its_face():
    qp = problems.random_sparse(3000, seed=1)
    result = solve_checked(qp, history=True)
    assert result.exact and "barrier" not in result.history.method
    assert result.nit < solve_checked(qp, method="sweep").nit


def test_a_stalled_barrier_step_hands_back(monkeypatch):
    monkeypatch.setattr(Barrier, "advance", lambda *_: (STALLED, 1, 1.0))
    assert steps_taken(planted(0, 800, 100, 0.002)[0])[:2] == ["barrier", "sweep"]


def test_no_factorization_beyond_the_time_limit(monkeypatch):
    monkeypatch.setattr(pricing, "_FASTEST_RATE", 1.0)
    qp = problems.random_sparse(60, convex=True)
    assert solve_checked(qp, time_limit=100, polish=False).factorizations == 0
    result = padmm.solve_qp(**arguments(qp), time_limit=100, method="barrier")
    assert result.status == "time_limit" and result.factorizations == 0


@pytest.fixture
def memory(monkeypatch):
    monkeypatch.setattr(_memory, "_TRIFLE", 0)
    return lambda size: monkeypatch.setattr(_memory, "available_bytes", lambda: size)


def test_no_factorization_beyond_the_memory(memory):
    qp = problems.random_sparse(2000, convex=True)
    memory(2e6)
    assert solve_checked(qp).factorizations == 0
    with pytest.raises(MemoryError, match=r"factorization needs about .* GiB.*method='auto'"):
        solve_checked(qp, method="barrier")


def test_a_problem_that_cannot_fit_is_refused(memory):
    memory(1e5)
    with pytest.raises(MemoryError, match="GiB are available"):
        solve_checked(problems.random_sparse(2000))


def test_an_absurd_declared_size_is_refused_before_any_allocation(memory):
    memory(2**30)
    with pytest.raises(MemoryError, match="P needs about"):
        padmm.solve_qp(sp.coo_array((2 * 10**9, 2 * 10**9)), 0.0)


def test_the_machine_reports_its_memory():
    assert 2**26 < _memory.available_bytes() < 2**50


def test_a_conjugate_step_that_slows_hands_over_soon():
    """The dual of a trend filter, on which multigrid gains little."""
    n = 40_000
    data = np.cumsum(0.01 * np.random.default_rng(0).standard_normal(n))
    D = sp.diags([1.0, -2, 1], [0, 1, 2], (n - 2, n))
    result = padmm.solve_qp(D @ D.T, -D @ data, lb=-100, ub=100, history=True)
    methods, nit = result.history.method, result.history.nit
    assert result.success and "barrier" in methods and nit[methods == "cg"].max() < 50


def test_a_pause_in_the_conjugate_steps_rate_buys_no_factor_that_is_far_dearer(monkeypatch):
    monkeypatch.setattr(Conjugate, "forecast", lambda *_: np.inf)
    qp = applications.heating_3d(30)
    assert solve_checked(qp, tol=1e-11, polish=False).factorizations == 0
