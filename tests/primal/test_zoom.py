"""Sweeping a compact copy of the unsettled part."""

import numpy as np
import pytest
import scipy.sparse as sp

import padmm
from benchmarks import problems
from padmm._data.matrices import to_scipy
from padmm._primal.sweep import step, zoom
from tests.oracle import arguments, raw, solve_checked

SIZE = 150_000


@pytest.fixture
def zooms(monkeypatch):
    """Checks each copy against the whole problem, as it opens and as it closes."""
    opened = []

    class Checked(zoom.Zoom):
        def __init__(self, model, whole):
            super().__init__(model, whole)
            self.data = (
                to_scipy(model.scaled.P, SIZE),
                to_scipy(model.At, len(whole.y)),
                model.scaled,
            )
            self.pinned = self._rows[self.sweep.rows["pinned"] > 0]
            self.kept = whole.y[self.pinned]
            opened.append(len(self.pinned))

        def close(self):
            (P, At, scaled), whole, own = self.data, self._whole, self.sweep
            super().close()
            np.testing.assert_allclose(whole.gradient, P @ whole.x + scaled.q, atol=1e-9)
            np.testing.assert_array_equal(whole.y[self.pinned], self.kept)
            rows = self._rows
            shifted = (At.T @ whole.x)[rows] + own.y / own.penalty
            w = own.penalty * (shifted - shifted.clip(scaled.row_lb[rows], scaled.row_ub[rows]))
            np.testing.assert_allclose(own.w / own.penalty, w / own.penalty, atol=1e-8)

    monkeypatch.setattr(step, "Zoom", Checked)
    return opened


def with_ranges(qp):
    qp.l, qp.u = qp.l - np.arange(len(qp.l)) % 2, np.where(np.arange(len(qp.l)) % 3, qp.u, np.inf)
    return qp


def test_a_solve_through_copies_with_threads_and_pauses(zooms):
    qp, options = with_ranges(problems.ncvxqp(SIZE, 0.1, 0.5)), {"method": "sweep", "threads": 2}
    plain = solve_checked(qp, polish=False, **options)
    assert max(zooms) > 0
    watched = padmm.solve_qp(**arguments(qp), polish=False, history=True, **options)
    np.testing.assert_array_equal(plain.x, watched.x)


def test_a_sweep_without_rows_goes_on_to_the_second_test(zooms):
    rng, shift = np.random.default_rng(0), 30.0  # which loosens the first test
    ties = 0.1 + 20 * (rng.random(SIZE - 1) < 0.02)  # the few stiff ones settle last
    D = sp.diags([-1.0, 1.0], [0, 1], (SIZE - 1, SIZE))
    P, x = sp.eye(SIZE) + D.T @ sp.diags(ties) @ D, shift + rng.standard_normal(SIZE)
    result = solve_checked(raw(P, -P @ x), method="sweep", polish=False)
    assert zooms and abs(result.x - x).max() < 1e-3
