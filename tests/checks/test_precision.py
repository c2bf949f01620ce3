"""Rows that agree to their precision are consistent, and every call draws that line alike."""

import numpy as np
import pytest

import padmm
from padmm._checks.precision import precision

CALLS = {
    "solve_qp": lambda n, **rest: padmm.solve_qp(np.eye(n), 0.0, **rest),
    "barrier": lambda n, **rest: padmm.solve_qp(np.eye(n), 0.0, **rest, method="barrier"),
    "linear": lambda n, **rest: padmm.solve_qp(None, np.cos(np.arange(n)), **rest),
    "Solver": lambda n, **rest: padmm.Solver(np.eye(n), 0.0, **rest).solve(),
    "batch": lambda n, **rest: padmm.solve_batch(np.eye(n), np.zeros((2, n)), **rest)[1],
    "fit": lambda n, **rest: padmm.solve_ls(np.eye(n), np.zeros(n), **rest),
    "minimize": lambda n, **rest: padmm.minimize(
        lambda x: np.cosh(x).sum(), np.full(n, 1 / n), jac=np.sinh, **rest
    ),
}
calls = pytest.mark.parametrize("call", CALLS)


def transport(k, seed):
    A = np.vstack([np.kron(np.eye(k), np.ones(k)), np.kron(np.ones(k), np.eye(k))])
    return A, np.random.default_rng(seed).dirichlet(np.full(k, 2.0), 2)


@pytest.mark.parametrize("tol", [1e-6, 1e-9])
@pytest.mark.parametrize("call", CALLS)
def test_margins_in_single_precision(call, tol):
    for seed in range(4):
        A, margins = transport(4, seed)
        b = margins.astype(np.float32).ravel()
        result = CALLS[call](16, A=A, b=b, lb=0, tol=tol)
        assert result.success and abs(A @ result.x - b).max() < 3e-7
        assert max(result.primal_residual, result.dual_residual, result.gap) <= tol


@calls
@pytest.mark.parametrize("total", [1.0, 1e6])
@pytest.mark.parametrize("excess, status", [(1e-7, "solved"), (1e-4, "infeasible")])
def test_both_sides_of_the_line(call, total, excess, status):
    A, (rows, columns) = transport(8, 0)
    b = total * np.r_[rows, columns * (1 + excess)]
    if call == "minimize" and total > 1:
        result = padmm.minimize(lambda x: x @ x, np.ones(64), jac=lambda x: 2 * x, A=A, b=b, lb=0)
    else:
        result = CALLS[call](64, A=A, b=b, lb=0)
    assert result.status == status
    assert not result.success or abs(A @ result.x - b).max() < 1e-6 * total


def test_a_slight_contradiction_hides_no_gross_one():
    A, (rows, columns) = transport(3, 0)
    b = np.r_[rows, columns * (1 + 1e-7), 2.0]
    assert padmm.solve_qp(np.eye(9), 0.0, np.r_[A, np.eye(1, 9)], b, lb=0).status == "infeasible"


def test_precision_goes_by_the_value():
    values = np.array([3e7, np.float32(0.1), 0.1, np.inf])
    np.testing.assert_allclose(precision(values), [0, 1.2e-8, 5e-13, 0], rtol=1e-6)
