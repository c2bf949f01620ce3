"""What reports, a failing gradient and a Hessian do to the steps."""

import numpy as np
import pytest

import padmm
from benchmarks import smooth_dense
from benchmarks.smooth_problems import rosenbrock


def solve(problem, **options):
    return padmm.minimize(problem.fun, problem.x0, jac=problem.jac, **problem.limits, **options)


def iterates(problem, **options):
    seen = []
    return solve(problem, callback=seen.append, report_every=1, **options), seen


def test_reports_change_no_step():
    problem = rosenbrock(10)
    quiet, (watched, _) = solve(problem), iterates(problem)
    assert quiet.nit == watched.nit and np.array_equal(quiet.x, watched.x)


def test_a_gradient_that_fails_now_and_then_shortens_the_step():
    problem, calls = rosenbrock(10), iter(range(1, 10**6))
    failing = problem._replace(jac=lambda x: problem.jac(x) * (1 if next(calls) % 9 else np.nan))
    result = solve(failing)
    assert result.success and problem.kkt_error(result.x, result.y) < 1e-6


@pytest.mark.parametrize("factor", [1, 5, -1], ids=["right", "too stiff", "concave"])
def test_a_hessian_waits_under_dense_equations(factor):
    """One is for the finish. One that does not help costs few more."""
    problem, asked = smooth_dense.soft_maximum(160), []
    result = solve(problem, hess=lambda x: asked.append(1) or factor * problem.hess(x))
    assert result.success and problem.kkt_error(result.x, result.y) < 1e-6
    assert len(asked) <= (2 if factor == 1 else 8) and result.njev < solve(problem).njev


def test_a_hessian_leads_to_no_higher_minima_on_a_long_chain():
    results = [solve(p, hess=p.hess) for p in (rosenbrock(300, seed) for seed in range(5))]
    assert all(r.success for r in results)
    assert np.mean([r.fun for r in results]) < 513.1  # the first release's
