"""Near a vertex, the steps that need no factor of P."""

import numpy as np
import pytest

import padmm
from benchmarks import problems
from padmm._kernels.arrays import SOLVED
from padmm._primal.linearized import Linearized
from tests.oracle import arguments, by_step, solve_checked


@pytest.mark.parametrize(("rows", "convex_share"), [(0.5, 0.25), (0.75, 0.5)])
def test_it_ends_a_wandering_sweep(rows, convex_share):
    qp = problems.ncvxqp(9000, rows, convex_share)
    result = solve_checked(qp, x0=qp.x0, history=True, report_every=1 if rows == 0.5 else 5)
    assert result.exact and "barrier" not in result.history.method
    assert result.nit < 900 and (rows > 0.5 or "linear" in result.history.method)
    alone = padmm.solve_qp(**arguments(qp), x0=qp.x0, method="sweep", max_iter=result.nit)
    assert not alone.success


@pytest.mark.parametrize("seed", [0, 1])
def test_it_ends_a_problem_whose_solution_is_no_vertex_in_few_rounds(seed):
    """Without conjugate gradients each round is a gradient step, and hundreds are needed."""
    qp, values = problems.random_sparse(300, seed, convex=True, rows=0.4), []

    class Watched(Linearized):
        def __init__(self, workspace, monitor):
            super().__init__(workspace, monitor)
            self._inner.pricing.ask(self._inner.model, monitor, np.inf)

        def observe(self):
            values.append((point := super().observe()).objective)
            return point

    signal, point, _ = by_step(Watched, qp)
    assert signal == SOLVED and problems.kkt_error(qp, point.x, point.y) < 1e-6
    assert 1 < len(values) < 12 and np.diff(values).max() < 1e-7 * abs(values[-1])


def test_a_move_along_the_face_that_spoils_the_centre_is_dropped():
    qp, values = problems.random_sparse(300, 0, convex=True, rows=0.4), []

    class Spoilt(Linearized):
        def __init__(self, workspace, monitor):
            super().__init__(workspace, monitor)
            self._inner.pricing.ask(self._inner.model, monitor, np.inf)

        def _along_the_face(self, force, monitor):
            move, change = super()._along_the_face(force, monitor)
            return move + (self._error < 1e-3), change

        def _solve_model(self, centre, y, tracks, monitor):
            values.append((self._error, tracks, abs(centre - self.x).max()))
            return super()._solve_model(centre, y, tracks, monitor)

    by_step(Spoilt, qp)
    late = [(tracks, moved) for error, tracks, moved in values if error < 1e-3]
    assert (True, 0.0) in late and not any(moved for _, moved in late)


def test_a_failure_leaves_the_sweep_to_go_on(monkeypatch):
    calls = []
    monkeypatch.setattr(Linearized, "_round", lambda *_: calls.append(1))
    qp = problems.ncvxqp(10_000, 0.75, 0.25)
    assert "linear" not in solve_checked(qp, x0=qp.x0, history=True).history.method and calls
