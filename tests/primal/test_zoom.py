"""Sweeping a compact copy of the unsettled part, forced on at small sizes."""

from dataclasses import replace

import numpy as np
import pytest

import padmm
from benchmarks import problems
from benchmarks.suite.families import without_rows
from padmm._primal.sweep import step, zoom
from tests.oracle import arguments, planted, solve_checked


@pytest.fixture
def zooms(monkeypatch):
    """Checks each copy against the whole problem, as it opens and as it closes."""
    opened = []

    class Checked(zoom.Zoom):
        def __init__(self, model, whole, source):
            super().__init__(model, whole, source)
            self.data = source.P, source.At, model.scaled
            self.pinned = self._rows[self.sweep.rows["pinned"] > 0]
            self.kept = whole.y[self.pinned]
            opened.append(len(self.pinned))

        def close(self):
            (P, At, scaled), whole, own = self.data, self._whole, self.sweep
            super().close()
            np.testing.assert_allclose(whole.gradient, P @ whole.x + scaled.q, atol=1e-9)
            np.testing.assert_array_equal(whole.y[self.pinned], self.kept)
            if whole.state[0]["local"]:  # all that the copy has changed is marked for the survey
                moved, touched = np.zeros((2, len(whole.x)))
                moved[self._variables] = own.x != self._first_x
                touched[self._variables] = 1.0
                rows = abs(At.T) @ touched
                changed = np.r_[abs(P) @ moved + abs(At) @ rows, rows] > 0
                assert whole.marks[changed].all()
            rows = self._rows
            shifted = (At.T @ whole.x)[rows] + own.y / own.penalty
            w = own.penalty * (shifted - shifted.clip(scaled.row_lb[rows], scaled.row_ub[rows]))
            np.testing.assert_allclose(own.w / own.penalty, w / own.penalty, atol=1e-8)

    monkeypatch.setattr(step, "Zoom", Checked)
    monkeypatch.setattr(step, "_ZOOM_FROM", 0)
    monkeypatch.setattr(step, "_ZOOM_SHARE", 0.6)
    monkeypatch.setattr(zoom, "_LOCAL", 0.3)
    return opened


def with_ranges(qp):
    qp.l, qp.u = qp.l - np.arange(len(qp.l)) % 2, np.where(np.arange(len(qp.l)) % 3, qp.u, np.inf)
    return qp


@pytest.mark.parametrize(
    "qp",
    [
        problems.ncvxqp(4000, 0.25, 0.5),
        with_ranges(problems.ncvxqp(4000, 0.25, 0.5)),
        problems.random_sparse(4000, convex=True),
        with_ranges(problems.random_sparse(4000, convex=True)),
        without_rows(problems.random_sparse(4000, convex=True)),
    ],
)
def test_a_solve_through_copies(zooms, qp):
    solve_checked(qp, method="sweep")
    assert zooms and (max(zooms) > 0) == (len(qp.l) > 0)


def test_a_planted_solution_is_found(zooms):
    qp, x, _ = planted(0, n=1500, m=400, density=0.0015)
    np.testing.assert_allclose(solve_checked(qp, method="sweep", tol=1e-9).x, x, atol=1e-5)
    assert zooms


def test_a_sweep_that_has_freed_its_epoch_goes_on_to_the_second_test(zooms, monkeypatch):
    arrivals, real = [], step.CoordinateSweep._forget_epoch
    monkeypatch.setattr(step.CoordinateSweep, "_forget_epoch", lambda s: arrivals.append(real(s)))
    for seed in range(3):
        qp, x, _ = planted(seed, n=300, m=80, density=0.01)
        shift = np.full(300, 30.0)  # which loosens the first test
        qp = replace(qp, q=qp.q - qp.P @ shift, lb=qp.lb + shift, ub=qp.ub + shift)
        qp = replace(qp, l=qp.l + qp.A @ shift, u=qp.u + qp.A @ shift)
        found = solve_checked(qp, method="sweep", polish=False).x
        np.testing.assert_allclose(found, x + shift, atol=1e-3)
    assert len(arrivals) > 3


def test_pauses_inside_a_copy_change_nothing(zooms):
    qp = problems.ncvxqp(2000, 0.25, 0.5)
    plain = solve_checked(qp, method="sweep")
    watched = solve_checked(qp, method="sweep", history=True, report_every=7)
    np.testing.assert_array_equal(plain.x, watched.x)
    assert zooms and plain.nit == watched.nit


def test_local_surveys_find_what_whole_ones_do(zooms, monkeypatch):
    qp, options = problems.random_sparse(4000, convex=True), {"method": "sweep", "polish": False}
    local = solve_checked(qp, **options)
    monkeypatch.setattr(zoom, "_LOCAL", 0.0)
    whole = solve_checked(qp, **options)
    assert zooms and abs(local.nit - whole.nit) <= 0.2 * whole.nit
    np.testing.assert_allclose(local.x, whole.x, atol=1e-4)


def test_threads_share_a_copy(zooms):
    qp = problems.ncvxqp(60_000, 0.25, 0.5)
    one, two = (padmm.solve_qp(**arguments(qp), method="sweep", threads=2) for _ in range(2))
    assert zooms and one.success and problems.kkt_error(qp, one.x, one.y) <= 1e-6
    np.testing.assert_array_equal(one.x, two.x)
