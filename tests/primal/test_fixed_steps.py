"""`steps=` runs the paper's three algorithms exactly."""

import dataclasses
import os
import signal

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import padmm
from benchmarks import problems
from padmm._data.options import Options
from padmm._primal.fixed_steps import PaperIteration
from tests.oracle import arguments, assert_solved, planted, raw, solve_checked


def reference(qp, steps, count, x, y, blocks=None):
    """The algorithms as printed, with b replaced by the best slack for an inequality row."""
    penalty, p, alpha, beta, c = dataclasses.astuple(steps)
    z = x = x.clip(qp.lb, qp.ub)
    edges = np.cumsum([0, *(blocks or [len(x)])])

    def residual(x, y):
        return qp.A @ x - ((qp.A @ x + y / penalty).clip(qp.l, qp.u) if penalty else qp.l)

    for _ in range(count):
        y = y + alpha * residual(x, y)
        for start, stop in zip(edges, edges[1:], strict=False):
            gradient = qp.P @ x + qp.q + qp.A.T @ (y + penalty * residual(x, y)) + p * (x - z)
            x = np.r_[x[:start], (x - c * gradient).clip(qp.lb, qp.ub)[start:stop], x[stop:]]
        z = z + beta * (x - z)
    return x, y


def safe_steps(qp, **changes):
    ones = np.ones(len(qp.q))
    L, norm = max(abs(qp.P) @ ones), np.sqrt(max(abs(qp.A).T @ (abs(qp.A) @ ones)))
    return dataclasses.replace(padmm.Steps.from_theorem(L, -L, norm, smoothing=0.3), **changes)


def assert_matches(qp, steps, count, replaced=(), **options):
    rng = np.random.default_rng(0)
    x0, y0 = rng.standard_normal(len(qp.q)), rng.standard_normal(len(qp.l))
    data = arguments(qp) | {name: aslinearoperator(getattr(qp, name)) for name in replaced}
    result = padmm.solve_qp(**data, x0=x0, y0=y0, steps=steps, max_iter=count, **options)
    blocks = [1] * len(x0) if options.get("method") == "sweep" else options.get("blocks")
    x, y = reference(qp, steps, count, x0, y0, blocks)
    assert (result.status, result.nit) == ("iteration_limit", count)
    np.testing.assert_allclose(result.x, x, rtol=1e-10, atol=1e-10)
    np.testing.assert_allclose(result.y, y, rtol=1e-10, atol=1e-10)
    return result


def ragged():
    """Several tiles, with empty, short and very long rows."""
    qp = problems.random_sparse(2600, rows=0.5)
    long = sp.random(7, 2600, 0.3, random_state=0, format="csr") * 0.01
    A = sp.vstack([qp.A, sp.csr_matrix((2, 2600)), long, np.full((5, 2600), 0.01)]).tocsr()
    return raw(qp.P, qp.q, A, row_lb=-1.0, row_ub=np.linspace(-1, 3, A.shape[0]), lb=0.0, ub=1.0)


CASES = {
    "sparse": lambda: problems.random_sparse(60),
    "dense": lambda: problems.oscillating(0, 60, 15),
    "every limit": lambda: planted(0, 40, 25, density=0.5)[0],
    "no rows": lambda: raw(problems.random_sparse(30).P, np.ones(30), lb=-1.0, ub=1.0),
    "ragged": ragged,
}


@pytest.mark.parametrize("prox", [{}, {"prox": 0.0}], ids=["smoothed", "plain"])
@pytest.mark.parametrize("case", CASES)
def test_single_block_iterates(case, prox):
    qp = CASES[case]()
    for count in (0, 1, 40):
        assert_matches(qp, safe_steps(qp, **prox), count)


@pytest.mark.parametrize("case", ["sparse", "dense", "every limit", "no rows"])
def test_multi_block_iterates(case):
    qp = CASES[case]()
    assert_matches(qp, safe_steps(qp), 30, blocks=[7, 1, len(qp.q) - 8])
    assert_matches(qp, safe_steps(qp), 3, method="sweep")


@pytest.mark.parametrize("replaced", ["P", "A", "PA"])
@pytest.mark.parametrize("case", ["sparse", "dense", "every limit"])
def test_operator_iterates(case, replaced):
    qp = CASES[case]()
    assert_matches(qp, safe_steps(qp), 30, replaced)


def test_no_penalty_suits_equations_only():
    qp = CASES["sparse"]()
    assert_matches(qp, steps := safe_steps(qp, penalty=0.0), 20)
    with pytest.raises(ValueError, match="inequality row"):
        padmm.solve_qp(**arguments(planted(0)[0]), steps=steps)


def test_threads_and_reports_change_no_bit():
    qp = problems.random_sparse(20_000)
    serial = assert_matches(qp, steps := safe_steps(qp), 12)
    for options in ({"threads": 2}, {"threads": 5, "history": True}):
        other = assert_matches(qp, steps, 12, **options)
        assert np.array_equal(other.x, serial.x) and np.array_equal(other.y, serial.y)


def test_smoothing_cures_oscillation():
    qp = problems.oscillating(0, 50, 10)
    step = 0.99 / (
        np.linalg.norm(qp.P.toarray(), 2) + 500 + 50 * np.linalg.norm(qp.A.toarray(), 2) ** 2
    )
    options = {"max_iter": 200_000, "history": True, "report_every": 1000}
    plain = padmm.solve_qp(**arguments(qp), steps=padmm.Steps(50, 500, 10, 1, step), **options)
    assert plain.status == "iteration_limit"
    assert np.median(plain.history.primal_residual[-50:]) > 1e-3
    solve_checked(qp, steps=padmm.Steps(50, 500, 10, 0.002, step), **options)


def test_a_nonconvex_qp_converges_linearly():
    qp = problems.random_sparse(20, seed=1)
    iterates = []
    result = solve_checked(
        qp,
        steps=safe_steps(qp, smoothing=0.02),
        tol=1e-13,
        report_every=50,
        callback=iterates.append,
    )
    errors = np.array([np.linalg.norm(iterate.x - result.x) for iterate in iterates])
    # Each further pair of digits takes about as many iterations as the last.
    spans = np.diff([np.flatnonzero(errors > level)[-1] for level in (1e-3, 1e-5, 1e-7, 1e-9)])
    assert spans.min() > 0 and spans.max() < 1.5 * spans.min()


@pytest.mark.parametrize("blocks", [None, [10, 20]])
def test_the_theorems_steps_meet_its_conditions_and_converge(blocks):
    qp, x, _ = planted(1)
    curvature, *_, L = np.linalg.eigvalsh(qp.P.toarray())
    norm = np.linalg.norm(qp.A.toarray(), 2)
    steps = padmm.Steps.from_theorem(L, -L, norm, smoothing=0.5, blocks=len(blocks or [30]))
    c, p = steps.primal_step, steps.prox
    assert p > L > -curvature and c < 1 / (L + p + steps.penalty * norm**2)
    assert steps.dual_step < (c * (p - L)) ** 2 / (4 * c * norm**2)
    np.testing.assert_allclose(solve_checked(qp, steps=steps, blocks=blocks).x, x, atol=1e-3)


@pytest.mark.parametrize(
    ("given", "message"),
    [((-1, 0, 1), "lipschitz"), ((1, 2, 1), "curvature"), ((1, 0, np.nan), "norm")],
)
def test_the_theorem_refuses_impossible_constants(given, message):
    with pytest.raises(ValueError, match=message):
        padmm.Steps.from_theorem(*given)


@pytest.mark.parametrize("options", [{}, {"blocks": [1, 1]}])
@pytest.mark.parametrize("steps", [padmm.Steps(1, 0, 1, 1, 50), padmm.Steps(1, 0, 1e308, 1, 1e300)])
def test_overflow_is_a_numerical_error(steps, options):
    result = padmm.solve_qp(np.eye(2), [1, 2], [[1, 1]], 5, steps=steps, **options)
    assert result.status == "numerical_error" and "primal_step" in result.message
    assert np.isfinite(result.x).all() and np.isfinite(result.y).all()


@pytest.mark.parametrize("options", [Options(), Options(method="sweep")])
def test_nothing_decays_into_denormal_numbers(options):
    qp = padmm.QP(np.eye(2), [1, 0], [[1, 1]], row_ub=9, lb=[0, -1], x0=[1, 1], y0=1)
    iteration = PaperIteration(qp._problem, qp.x0, qp.y0, padmm.Steps(1, 1, 0.3, 0.3, 0.2), options)
    for _ in range(450):
        iteration._trigger = 0.0
        iteration._run(20)  # too few steps to fall from 1e-150 to zero
        sizes = abs(np.r_[iteration.x, iteration.y, iteration.z])
        assert sizes[sizes > 0].min(initial=1) > 1e-150
    assert not sizes.any()


@pytest.mark.skipif(os.name != "posix", reason="needs an interval timer")
def test_ctrl_c_carries_the_last_iterate():
    qp = problems.random_sparse(20_000)
    padmm.solve_qp(**arguments(qp), steps=(steps := safe_steps(qp, primal_step=1e-9)), max_iter=1)
    previous = signal.signal(signal.SIGALRM, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt) as caught:
            padmm.solve_qp(
                **arguments(qp),
                steps=steps,
                threads=2,
                report_every=1000,
                callback=lambda _: signal.setitimer(signal.ITIMER_REAL, 0.01),
            )
    finally:
        signal.signal(signal.SIGALRM, previous)
    assert caught.value.result.status == "stopped" and caught.value.result.x.any()


def test_a_solved_status_is_the_judges():
    qp = planted(2)[0]
    result = padmm.solve_qp(**arguments(qp), steps=safe_steps(qp), tol=1e-9)
    assert_solved(qp, result, 1e-9)
