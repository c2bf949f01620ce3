"""`steps=` runs the paper's three algorithms exactly for a general f too."""

import dataclasses

import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator

import padmm

rng = np.random.default_rng(0)
B, A, X0, Y0 = (rng.standard_normal(shape) for shape in ((9, 7), (3, 7), 7, 3))
LIMITS = {"equations": (np.ones(3), np.ones(3)), "mixed": ([1, -np.inf, 0], [1, -0.5, 0.3])}
STEPS = padmm.Steps(penalty=2, prox=5, dual_step=0.5, smoothing=0.3, primal_step=0.02)


def fun(x):
    return np.cos(B @ x).sum()


def jac(x):
    assert abs(x).max() <= 1
    return -B.T @ np.sin(B @ x)


def reference(steps, count, blocks, lower, upper):
    """The algorithms as printed, with b replaced by the best slack for an inequality row."""
    penalty, p, alpha, beta, c = dataclasses.astuple(steps)
    x, y, z = X0.clip(-1, 1), Y0, X0.clip(-1, 1)

    def residual(x, y):
        return A @ x - (A @ x + y / penalty).clip(lower, upper)

    for _ in range(count):
        y = y + alpha * residual(x, y)
        for block in np.split(np.arange(7), np.cumsum(blocks)[:-1]):
            gradient = jac(x) + A.T @ (y + penalty * residual(x, y)) + p * (x - z)
            x[block] = (x - c * gradient).clip(-1, 1)[block]
        z = z + beta * (x - z)
    return x, y


def run(rows="equations", **options):
    lower, upper = LIMITS[rows]
    data = {"jac": jac, "A": A, "row_lb": lower, "row_ub": upper, "lb": -1, "ub": 1, "y0": Y0}
    return padmm.minimize(fun, X0, **data | {"steps": STEPS} | options)


@pytest.mark.parametrize("rows", LIMITS)
@pytest.mark.parametrize("prox", [0.0, 5.0])
@pytest.mark.parametrize(
    ("blocks", "options"),
    [
        ([7], {}),
        ([7], {"A": aslinearoperator(A), "history": True}),
        ([3, 1, 3], {"blocks": [3, 1, 3]}),
        ([3, 4], {"blocks": [3, 4], "block_jac": lambda x, k: np.split(jac(x), [3])[k]}),
        ([1] * 7, {"method": "sweep"}),
    ],
)
def test_iterates(blocks, options, prox, rows):
    steps = dataclasses.replace(STEPS, prox=prox)
    for count in (0, 1, 35):
        result = run(rows, steps=steps, max_iter=count, **options)
        x, y = reference(steps, count, blocks, *LIMITS[rows])
        assert (result.status, result.nit, result.fun) == ("iteration_limit", count, fun(result.x))
        np.testing.assert_allclose(np.r_[result.x, result.y], np.r_[x, y], rtol=0, atol=1e-10)


def test_a_block_gradient_spares_whole_ones():
    parts = run(blocks=[3, 4], block_jac=lambda x, k: np.split(jac(x), [3])[k], max_iter=50)
    assert parts.njev < 0.6 * run(blocks=[3, 4], max_iter=50).njev


def test_it_converges():
    result = run()
    assert result.success and abs(A @ result.x - 1).max() < 1e-5
    assert abs(result.x - (result.x - jac(result.x) - A.T @ result.y).clip(-1, 1)).max() < 1e-5


def test_overflow_is_a_numerical_error():
    steps = padmm.Steps(1, 0, 1, 1, 50)
    result = padmm.minimize(lambda x: (x**4).sum(), [1, 2], jac=lambda x: 4 * x**3, steps=steps)
    assert result.status == "numerical_error" and "primal_step" in result.message
    assert np.isfinite(result.x).all()


def test_no_penalty_suits_equations_only():
    with pytest.raises(ValueError, match="inequality row"):
        run("mixed", steps=dataclasses.replace(STEPS, penalty=0))
