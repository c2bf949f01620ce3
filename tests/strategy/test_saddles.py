"""A solve does not end on a saddle or a maximum."""

import numpy as np
import pytest
import scipy.sparse as sp

import padmm
from padmm._strategy import local_minimum
from tests.oracle import arguments, raw, solve_checked

CASES = {
    "-x² on [-1, 1]": (raw([[-2]], [0], lb=-1, ub=1), 0, -1),
    "-x² on [0, 1]": (raw([[-2]], [0], lb=0, ub=1), 0, -1),
    "xy on a square": (raw([[0, 1], [1, 0]], [0, 0], lb=-1, ub=1), 0, -1),
    "xy in rows": (raw([[0, 1], [1, 0]], [0, 0], np.eye(2), row_lb=-1, row_ub=1), 0, -1),
    "simplex": (raw(-2 * np.eye(5), np.zeros(5), np.ones((1, 5)), 1, lb=0), 0.2, -1),
    "behind a row": (raw([[1, 2], [2, 1]], [0, 0], [[1, 1]], 0, lb=-1, ub=1), 0, -1),
    "slight": (raw(np.diag([2, -2e-4]), [0, 0], lb=-100, ub=100), 0, -1),
    "many at once": (raw(-2 * sp.eye(3000), np.zeros(3000), lb=-1, ub=1), 0, -3000),
}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize(
    "options",
    [{}, {"explore": False}, {"method": "barrier"}, {"method": "gradient"}, {"y0": 0}],
    ids=str,
)
def test_from_a_stationary_start(case, options):
    qp, x0, lowest = CASES[case]
    result = solve_checked(qp, x0=x0, **options)
    assert result.fun == pytest.approx(lowest, rel=1e-4)
    assert result.second_order in ("vertex", "convex", "inertia")


def test_a_degenerate_minimum_is_kept():
    result = solve_checked(raw([[0, 1], [1, 0]], [0, 0], lb=0, ub=1), x0=0, explore=False)
    assert result.x.tolist() == [0, 0] and result.second_order in ("convex", "inertia")


def test_a_saddle_with_no_floor_is_unbounded():
    qp = raw(np.diag([1.0, -1.0]), [0, 0])
    result = padmm.solve_qp(**arguments(qp), explore=False)
    assert result.status == "unbounded"
    assert result.certificate @ qp.P @ result.certificate < 0


@pytest.mark.parametrize("tilt", [1e-8, 1e-10, 1e-12])
def test_a_row_that_blocks_far_away_is_not_overlooked(tilt):
    """-x² with tilt * x + y <= 1 and x, y >= 0 has its minimum at x = 1 / tilt."""
    qp = raw(np.diag([-2.0, 2.0]), [0, 0], [[tilt, 1]], row_ub=1, lb=0)
    result = solve_checked(qp, x0=0, explore=False)
    assert result.x[0] == pytest.approx(1 / tilt, rel=1e-5)


def test_a_saddle_that_cannot_be_left_is_not_solved(monkeypatch):
    monkeypatch.setattr(local_minimum, "_MOST_SADDLES", 0)
    result = padmm.solve_qp([[-2]], 0, lb=-1, ub=1, explore=False)
    assert result.status == "numerical_error" and "saddle" in result.message


def test_exploring_can_be_turned_off_for_the_gradient_step():
    qp = raw([[-2]], [0.5], lb=-1, ub=1)
    assert solve_checked(qp, x0=0.9, method="gradient", explore=False).x == 1
