"""Near a vertex, the steps that need no factor of P."""

import numpy as np
import pytest

import padmm
from benchmarks import problems
from padmm._primal.linearized import Linearized
from tests.oracle import arguments, solve_checked


@pytest.mark.parametrize(("rows", "convex_share"), [(0.5, 0.25), (0.75, 0.5)])
def test_it_ends_a_wandering_sweep(rows, convex_share):
    qp = problems.ncvxqp(9000, rows, convex_share)
    result = solve_checked(qp, x0=qp.x0, history=True, report_every=1 if rows == 0.5 else 5)
    assert result.exact and "barrier" not in result.history.method
    assert result.nit < 900 and (rows > 0.5 or "linear" in result.history.method)
    alone = padmm.solve_qp(**arguments(qp), x0=qp.x0, method="sweep", max_iter=result.nit)
    assert not alone.success


def test_f_falls_from_its_first_feasible_point_on():
    qp = problems.ncvxqp(9000, 0.5, 0.5)
    history = solve_checked(qp, x0=qp.x0, history=True, report_every=1).history
    rounds = history[history.method == "linear"]
    assert len(rounds) > 1 and rounds.primal_residual.max() < 1e-5
    assert (np.diff(rounds.fun) < 1e-7 * abs(rounds.fun[1:])).all()


def test_a_failure_leaves_the_sweep_to_go_on(monkeypatch):
    calls = []
    monkeypatch.setattr(Linearized, "_round", lambda *_: calls.append(1))
    qp = problems.ncvxqp(10_000, 0.75, 0.25)
    assert "linear" not in solve_checked(qp, x0=qp.x0, history=True).history.method and calls
