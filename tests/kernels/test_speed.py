"""The asv suite's kernels under pytest-benchmark. Times are shown on request, and never judged:

pytest tests/kernels/test_speed.py --benchmark-enable
"""

import numpy as np
import pytest

from benchmarks import problems
from benchmarks.suite.families import heat_control
from benchmarks.suite.kernels import Factorization, Sparse
from padmm._data.matrices import to_scipy
from padmm._primal.sweep.step import kept_sweep


def timed(suite):
    return [name for name in dir(suite) if name.startswith("time_")]


@pytest.mark.parametrize("name", timed(Sparse))
def test_sparse(benchmark, name):
    suite = Sparse()
    suite.setup(10_000)
    benchmark(getattr(suite, name), 10_000)
    A = to_scipy(suite.model.scaled.A, 10_000)
    np.testing.assert_allclose(suite.rows, A @ suite.x, atol=1e-12)
    np.testing.assert_allclose(suite.columns, A.T @ suite.y, atol=1e-12)
    for stepper in (suite.gradient, suite.blocks, kept_sweep(suite.workspace)):
        assert np.isfinite(stepper.x).all() and (stepper.x != suite.x).any()


@pytest.mark.parametrize("name", timed(Factorization))
def test_factorization(benchmark, name):
    suite, qp = Factorization(), heat_control(5000)
    suite.setup("mesh")
    benchmark(getattr(suite, name), "mesh")
    assert suite.plan.factor.state[0].negative == len(qp.l)
    point = suite.barrier.observe()
    assert problems.kkt_error(qp, point.x, point.y) < 0.1 * problems.kkt_error(qp, qp.x0, 0 * qp.l)
