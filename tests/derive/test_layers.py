"""The layers against `sensitivity`, which is checked against differences, and `gradcheck`."""

import re
from collections import namedtuple
from functools import partial

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import padmm
from padmm._api import layer
from padmm._data.vectors import real_array
from tests.derive.test_sensitivity import NAMES, derivatives, random_data

Framework = namedtuple("Framework", "solve_qp transforms array jit")


@pytest.fixture
def jax():
    """Compiling takes nearly all of these tests' time."""
    (jax := pytest.importorskip("jax")).config.update("jax_disable_most_optimizations", True)
    yield jax
    jax.config.update("jax_disable_most_optimizations", False)


@pytest.fixture
def torch():
    return pytest.importorskip("torch")


def stacked(members):
    return {name: np.array([member[name] for member in members]) for name in members[0]}


@pytest.fixture(params=["jax", "torch"])
def framework(request):
    """What the two have in common, in double precision."""
    module = request.getfixturevalue(request.param)
    if request.param == "torch":
        yield Framework(padmm.torch.solve_qp, module.func, module.as_tensor, lambda f: f)
    else:
        module.config.update("jax_enable_x64", True)
        yield Framework(padmm.jax.solve_qp, module, module.numpy.asarray, module.jit)
        module.config.update("jax_enable_x64", False)


def test_a_stack_agrees_with_its_members_one_by_one(framework):
    """Convex, nonconvex, linear, with dependent rows, and with a flat direction."""
    members = [random_data(seed, shift) for seed, shift in enumerate([0.1, -0.4, 0, 0.1, 0.1])]
    members[2]["P"] *= 0
    for name in ("A", "row_lb", "row_ub"):
        members[3][name][1] = members[3][name][0]
    flat = members[4]
    flat["P"][0] = flat["P"][:, 0] = flat["A"][:, 0] = flat["q"][0] = 0
    rng, (solve_qp, transforms, array, jit) = np.random.default_rng(0), framework
    arrays = {name: array(value) for name, value in stacked(members).items()}
    gradient = rng.standard_normal((5, 14))
    changes = {name: rng.standard_normal(value.shape) for name, value in arrays.items()}
    tangents = {name: array(value) for name, value in changes.items()}

    @jit
    def both(arrays):
        (backward,) = transforms.vjp(lambda data: solve_qp(**data), arrays)[1](array(gradient))
        return backward, transforms.jvp(lambda data: solve_qp(**data), (arrays,), (tangents,))[1]

    backward, forward = both(arrays)
    backward, forward = {k: np.asarray(v) for k, v in backward.items()}, np.asarray(forward)
    for i, member in enumerate(members):
        s = derivatives(**member)
        assert s.differentiable == (i < 3)
        assert_allclose(forward[i], s.forward(**{k: v[i] for k, v in changes.items()}), atol=1e-9)
        for name in NAMES:
            assert_allclose(backward[name][i], s.backward(gradient[i])[name], atol=1e-9)


@pytest.mark.parametrize("outer", ["jacfwd", "jacrev"])
@pytest.mark.parametrize("inner", ["jacfwd", "jacrev"])
def test_second_derivatives_agree_with_differences_of_solves(framework, outer, inner):
    (solve_qp, transforms, array, jit), data = framework, random_data(0, 0.1)
    rng = np.random.default_rng(0)
    moves = {name: rng.standard_normal((*value.shape, 2)) for name, value in data.items()}
    moves["P"], moves["row_lb"] = moves["P"] + moves["P"].swapaxes(0, 1), moves["row_ub"]
    at_zero = padmm.solve_qp(**data)
    assert at_zero.active_bounds.any() and at_zero.active_rows.any()

    def plain(t):
        return padmm.solve_qp(**{name: data[name] + moves[name] @ t for name in data}).x

    def x(t):
        return solve_qp(**{name: array(data[name]) + array(moves[name]) @ t for name in data})

    found = jit(getattr(transforms, outer)(getattr(transforms, inner)(x)))(array(np.zeros(2)))
    steps = 2e-5 * np.eye(2)
    expected = [
        [plain(a + b) - plain(a - b) - plain(b - a) + plain(-a - b) for a in steps] for b in steps
    ]
    expected = np.transpose(expected) / 4e-5**2
    assert abs(expected).max() > 0.1
    assert_allclose(found, expected, atol=1e-4 * abs(expected).max())


def test_a_third_derivative_under_vmap(framework):
    solve_qp, transforms, array, jit = framework

    def x(p):  # 1 / p
        return solve_qp(p.reshape(1, 1), [-1.0])[0]

    third = transforms.jacfwd(transforms.jacfwd(transforms.grad(x)))
    assert_allclose(jit(transforms.vmap(third))(array(np.array([1.0, 2]))), [-6, -6 / 16])


def test_labels_masks_and_lists_of_arrays(framework):
    solve_qp, transforms, array, jit = framework
    P = pd.DataFrame(np.diag([1.0, 2, 4]), list("abc"), list("abc"))
    q = pd.DataFrame([[-4.0, -1, -2], [-8, -2, -4]], ["mon", "tue"], list("cab"))
    ub = pd.DataFrame([[9, 1.5, 9], [9, 9, 0.5]], ["tue", "mon"], list("bca"))
    assert_allclose(solve_qp(P, q, lb=array(np.zeros(3)), ub=ub), [[0.5, 1, 1], [2, 2, 1.5]])
    masked = np.ma.array([1.0, 999], mask=[0, 1])
    for q in (masked, [array(np.ones(2)), masked]):
        with pytest.raises(ValueError, match="has masked entries"):
            solve_qp(array(np.eye(2)), q)
    slopes = jit(transforms.jacfwd(lambda t: solve_qp(np.eye(2), [t, 1.0])))
    assert_allclose(slopes(array(np.array(1.0))), [-1, 0])


@pytest.mark.parametrize("kind", ["float32", "float16", "bfloat16"])
@pytest.mark.parametrize("name", ["jax", "torch"])
def test_constants_are_not_rounded(name, kind, request):
    module, rng = request.getfixturevalue(name), np.random.default_rng(0)
    xp, func = (module, module.func) if name == "torch" else (module.numpy, module)
    U = np.linalg.qr(rng.normal(size=(6, 6)))[0]
    P, q = (
        U * np.logspace(0, -4, 6) @ U.T,
        xp.asarray([1, 0.5, -1, 2, 0, 1], dtype=getattr(xp, kind)),
    )
    x, pull = func.vjp(partial(getattr(padmm, name).solve_qp, P.tolist()), q)
    expected = -np.linalg.solve(P, np.array(q.tolist(), float))
    for found in (x, pull(q)[0]):
        assert found.dtype == q.dtype
        assert_allclose(np.array(found.tolist(), float), expected, float(xp.finfo(q.dtype).eps))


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
        layer.standard_form(given, real_array)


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


def test_jax_keeps_a_failed_member_from_shared_derivatives_if_the_loss_leaves_it_out(jax):
    def x(shared):
        P = np.array([np.eye(2), np.full((2, 2), np.nan)])
        return padmm.jax.solve_qp(jax.numpy.asarray(P), shared[:2], lb=shared[2:])

    at = np.array([-1.0, 1, 0, 0], np.float32)
    with pytest.warns(UserWarning, match="1 of 2"):
        assert_allclose(jax.jit(jax.grad(lambda shared: x(shared)[0].sum()))(at), [-1, 0, 0, 1])
        moved = jax.jit(lambda at: jax.jvp(x, (at,), (1 + 0 * at,))[1])(at)
        assert_allclose(moved, [[-1, 1], [np.nan] * 2])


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

    assert torch.autograd.gradcheck(solve, tensors, check_forward_ad=True)
    assert torch.autograd.gradgradcheck(solve, tensors, check_fwd_over_rev=True, fast_mode=True)


def test_torch_by_double_backward(torch):
    def x(q):
        return padmm.torch.solve_qp(torch.eye(3), q, torch.ones(3), 1, lb=0)

    q, functional = torch.tensor([-1, -0.5, 2]), torch.autograd.functional
    assert_allclose(functional.jvp(x, q, torch.eye(3)[0])[1], [-0.5, 0.5, 0], atol=1e-7)
    hessian = functional.hessian(lambda q: x(q).square().sum() / 2, q)
    assert_allclose(hessian[0], [0.5, -0.5, 0], atol=1e-7)
    with pytest.raises(RuntimeError, match="cannot be traced"):
        torch.func.linearize(x, q)


def test_torch_compile_leaves_out_the_solver_in_both_passes(torch):
    traced = []

    def backend(graph, inputs):
        traced.extend(node.stack_trace or "" for node in graph.graph.nodes)
        assert not re.search(r"padmm.(_data|_kernels|_api|_derive.stack)", "".join(traced))
        return graph.forward

    def step(q):
        (2 * padmm.torch.solve_qp(torch.eye(3), q, torch.ones(3), 1, lb=0)[0]).backward()

    q = torch.tensor([-1, -0.5, 2], requires_grad=True)
    torch.compile(step, backend=backend)(q)
    assert traced
    assert_allclose(q.grad, [-1, 1, 0], atol=1e-7)
    q = q.detach()
    assert_allclose(torch.compile(padmm.torch.solve_qp, backend=backend)(torch.eye(3), q), -q)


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
