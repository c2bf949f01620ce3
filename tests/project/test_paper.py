"""The paper's experiments at a small size, and the baselines that they compare with."""

import itertools

import numpy as np
import pytest

import padmm
from benchmarks import iteration, problems
from benchmarks.paper import common, double_loop, oscillation, penalty


def convexified(qp):
    qp.P = qp.P + (1 - np.linalg.eigvalsh(qp.P)[0]) * np.eye(len(qp.q))
    return qp, padmm.solve_qp(qp.P, qp.q, qp.A, qp.l, lb=qp.lb, ub=qp.ub, tol=1e-9).x


def test_oscillation(tmp_path, capsys):
    qp = problems.oscillating(0, 50, 10)
    runs = (10, 1), (1, 1), (10, 0.002)
    traces = {run: oscillation.trace(qp, 50, 500, *run, 100_000) for run in runs}
    assert np.median(traces[10, 1][-10:, 2]) > 1e-2 and traces[10, 0.002][-1, 2] < 1e-4
    oscillation.table(traces)
    assert capsys.readouterr().out.count("never") == 2
    pytest.importorskip("matplotlib")
    oscillation.draw(traces, tmp_path)
    assert len(list(tmp_path.glob("*.png"))) == 2


def test_acg_certifies_its_points():
    rng = np.random.default_rng(0)
    B, g, centre = rng.standard_normal((3, 3)), rng.standard_normal(3), rng.random(3)
    H, others = B @ B.T, rng.random((2000, 3)).round(1)

    def psi(x):
        return np.sum(x * (x @ H / 2 + g) + (x - centre) ** 2 / 4, axis=-1)

    steps = penalty.accelerated_gradient(H, g, np.linalg.norm(H, 2), centre, 0.0, 1.0)
    for x, u, eta in itertools.islice(steps, 80):
        assert np.all(psi(others) >= psi(x) + (others - x) @ u - eta - 1e-12)
    assert abs(eta) < 1e-6 and np.linalg.norm(u) < 1e-6


def test_aipp_ends_at_the_solution_of_a_convex_problem():
    qp, expected = convexified(penalty.instance(0, 4, 1))
    *_, x = penalty.aipp(qp, 1e3, 1e-3, qp.x0)
    np.testing.assert_allclose(x, expected, atol=5e-3)


def test_the_penalty_comparison(tmp_path, capsys):
    pytest.importorskip("matplotlib")
    penalty.main(seeds=2, budget=500, folder=tmp_path)
    assert capsys.readouterr().out.count("not reached") == 6
    assert (tmp_path / "penalty.png").exists()
    assert common.proximal_admm(penalty.instance(0), 1e-4, 50_000)[-1, 1] <= 1e-4


@pytest.mark.parametrize("accelerated", [False, True])
def test_the_double_loop_solves_a_convex_problem(accelerated):
    qp, expected = convexified(double_loop.instance(0, 2))
    count, x, _ = double_loop.double_loop(qp, 1e-6, 10**6, accelerated)
    assert count < 10**6
    np.testing.assert_allclose(x, expected, atol=1e-5)


def test_every_method_in_the_table_arrives():
    assert np.isfinite(double_loop.counts(double_loop.instance(0, 2), 1e-4, 10**6)).all()


def test_the_numpy_baseline_is_the_same_iteration():
    qp = iteration.banded(200)
    steps = iteration.safe_steps(qp)
    ours, theirs = iteration.padmm_iteration(qp, steps, 1), iteration.numpy_iteration(qp, steps)
    np.testing.assert_allclose(ours(50), theirs(50), atol=1e-10)
