"""The layers against `sensitivity`, which is checked against differences, and `gradcheck`."""

import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import padmm
from padmm._api import layer
from tests.derive.test_sensitivity import NAMES, derivatives, random_data


@pytest.fixture
def jax():
    return pytest.importorskip("jax")


@pytest.fixture
def torch():
    return pytest.importorskip("torch")


def stacked(members):
    return {name: np.array([member[name] for member in members]) for name in members[0]}


def test_a_stack_agrees_with_its_members_one_by_one():
    """Convex, nonconvex, linear, with dependent rows, and with a flat direction."""
    members = [random_data(seed, shift) for seed, shift in enumerate([0.1, -0.4, 0, 0.1, 0.1])]
    members[2]["P"] *= 0
    for name in ("A", "row_lb", "row_ub"):
        members[3][name][1] = members[3][name][0]
    flat = members[4]
    flat["P"][0] = flat["P"][:, 0] = flat["A"][:, 0] = flat["q"][0] = 0
    arrays, gradient = stacked(members), np.random.default_rng(0).standard_normal((5, 14))
    solution, report = layer.solve_members(arrays, {})
    adjoint = layer.adjoint_of(arrays["P"], arrays["A"], solution, gradient)
    assert not report
    for i, member in enumerate(members):
        s = derivatives(**member)
        assert s.differentiable == (i < 3)
        for name in NAMES:
            found = layer.derivative(name, adjoint, solution)[i]
            assert_allclose(found, s.backward(gradient[i])[name], atol=1e-9)


@pytest.mark.parametrize(
    "given, words",
    [
        ({"P": np.eye(2), "q": np.ones(3)}, r"q has shape \(3,\): it must end in \(2,\)"),
        ({"P": np.ones((3, 2, 2)), "q": np.ones((4, 2))}, r"P has \(3,\), q has \(4,\)"),
        ({"P": sp.eye_array(2)}, "P is not dense"),
        ({"q": 1.0}, "any variable"),
        ({"q": [1, 1], "b": 1}, "A is None"),
        ({"A": [1, 1]}, "A has no limits"),
        ({"A": [1, 1], "b": 1, "row_lb": 0}, "either b"),
    ],
)
def test_bad_shapes_are_refused(given, words):
    with pytest.raises((ValueError, TypeError), match=words):
        layer.standard_form(given, np.asarray)


def test_importing_padmm_imports_no_extra():
    script = (
        "import sys, padmm; assert not {'jax', 'torch', 'dask', 'distributed'} & {*sys.modules}"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


def test_jax_under_jit_vmap_and_grad_in_float32(jax):
    data, weights = random_data(0, 0.1), np.linspace(-1, 1, 14)
    costs = data.pop("q") + np.random.default_rng(0).standard_normal((2, 3, 14))

    def loss(data, costs):  # one batch axis is the layer's own
        x = jax.vmap(lambda q: padmm.jax.solve_qp(q=q, **data))(costs)
        return (x @ weights).sum()

    by_data, by_costs = jax.jit(jax.grad(loss, (0, 1)))(data, costs)
    expected = stacked([derivatives(q=q, **data).backward(weights) for q in costs.reshape(6, 14)])
    assert by_costs.dtype == np.float32
    assert_allclose(by_costs.reshape(6, 14), expected["q"], atol=1e-4)
    for name in data:
        assert_allclose(by_data[name], expected[name].sum(axis=0), atol=1e-3)


def test_jax_jacobians_and_scalars(jax):
    def x(b):
        return padmm.jax.solve_qp(np.eye(3), [-1, -0.5, 2], [1, 1, 1], b, lb=0, x0=np.ones(3))

    assert_allclose(jax.jit(jax.jacrev(x))(1.0), [0.5, 0.5, 0], atol=1e-6)


def test_jax_gives_nan_and_a_warning_for_a_member_that_is_not_solved(jax):
    @jax.jit
    def both(b):
        x, pull = jax.vjp(lambda b: padmm.jax.solve_qp(np.eye(2), 0, [1, 1], b, lb=0), b)
        return x, pull(np.array([[1, 1], [1, 1], [0, 0]], np.float32))[0]

    with pytest.warns(UserWarning, match=r"2 of 3 .* Member \[1\] ended as infeasible"):
        x, by_b = map(np.asarray, both(np.array([[2], [-1], [np.nan]])))
    assert_allclose(x, [[1, 1], [np.nan] * 2, [np.nan] * 2])
    assert_allclose(by_b, [[1], [np.nan], [0]])


def test_the_example_learns_the_returns(jax):
    from examples import learned_returns as example

    risk, signals, truth = example.market(30, 5, 2)
    error = example.learn(risk, signals, example.portfolios(risk, signals, truth)) - truth
    assert np.ptp(error, axis=1).max() < 1e-3


def test_torch_passes_gradcheck_with_shared_and_stacked_arguments(torch):
    data = random_data(1, 0.1, 5, 3)
    data["q"], data["ub"] = np.array([3 * data["q"], -data["q"]]), 0.4
    data["row_lb"] = data["row_lb"] - 0.1
    tensors = [torch.tensor(np.asarray(data[name]), requires_grad=True) for name in NAMES]

    def solve(*values):
        return padmm.torch.solve_qp(**dict(zip(NAMES, values, strict=True)))

    assert torch.autograd.gradcheck(solve, tensors)


def test_torch_in_float32_with_plain_constants(torch):
    q, b = torch.tensor([-1, -0.5, 2], requires_grad=True), torch.tensor(1.0, requires_grad=True)
    x = padmm.torch.solve_qp(np.eye(3), q, [1, 1, 1], b, lb=0)
    x[0].backward()
    assert x.dtype == torch.float32
    assert_allclose(x.detach(), [0.75, 0.25, 0])
    assert_allclose([*q.grad, b.grad], [-0.5, 0.5, 0, 0.5])


def test_torch_raises_for_a_member_that_is_not_solved(torch):
    with pytest.raises(ValueError, match=r"1 of 2 .* Member \[1\] ended as unbounded"):
        padmm.torch.solve_qp(None, torch.tensor([[1.0], [-1.0]]), lb=0)
    with pytest.raises(ValueError, match=r"The problem ended .* q\[0\] is nan"):
        padmm.torch.solve_qp(torch.eye(1), torch.nan)
