"""solve_batch gives each member what solve_qp would, and one member's trouble stays its own."""

import itertools
import pickle
import threading

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.linalg import null_space
from scipy.sparse.linalg import aslinearoperator

import padmm
from tests.oracle import assert_solved, planted, raw


def stacked(k, **shape):
    qps, xs, ys = zip(*(planted(seed, 9, 5, 0.6, **shape) for seed in range(k)), strict=True)
    members = [qp.arguments() | {"P": qp.P.toarray(), "A": qp.A.toarray()} for qp in qps]
    data = {name: np.array([member[name] for member in members]) for name in members[0]}
    return qps, data, np.array(xs), np.array(ys)


@pytest.mark.parametrize("threads", [1, 3])
def test_members_get_the_bits_of_solves_alone(threads):
    qps, data, x, _ = stacked(20)
    data = {name: np.concatenate([value] * 50) for name, value in data.items()}  # several tasks
    data["P"].flags.writeable = False
    batch = padmm.solve_batch(**data, threads=threads)
    assert batch.success.all() and batch.exact.all() and not batch._alone
    np.testing.assert_allclose(batch.x, np.tile(x, (50, 1)), atol=1e-12)
    for qp, result in zip(qps, list(batch)[-20:], strict=True):
        alone = padmm.solve_qp(**qp.arguments())
        for name in vars(alone).keys() - {"seconds"}:
            assert np.array_equal(getattr(result, name), getattr(alone, name)), name


@pytest.mark.parametrize("rank", [None, 4, 0])
@pytest.mark.parametrize("form", [np.array, sp.csc_array, aslinearoperator])
def test_shared_matrices(form, rank):
    qp, x, _ = planted(0, 9, 5, 0.6, rank)
    rng, P, A = np.random.default_rng(0), qp.P.toarray(), qp.A.toarray()
    q, offset = qp.q + rng.standard_normal((4, 9)), rng.random(4)
    limits = {"row_lb": qp.l, "row_ub": qp.u, "lb": x - 1}
    ub = x + rng.random((4, 9))
    batch = padmm.solve_batch(form(P), q, form(A), **limits, ub=ub, offset=offset)
    for i in range(4):
        assert_solved(raw(P, q[i], A, **limits, ub=ub[i], offset=offset[i]), batch[i])
        assert batch.fun[i] == batch[i].fun
    if form is not aslinearoperator and rank is None:
        assert not batch.factorizations.any()


def test_trouble_stays_with_its_member():
    qps, data, x, _ = stacked(8)
    data["P"][1, 0, 1] = np.nan
    data["A"][2, 0], data["row_lb"][2, 0], data["row_ub"][2, 0] = 0, 1, 2
    data["P"][3], data["lb"][3], data["ub"][3] = -data["P"][3], x[3] - 1, x[3] + 1
    data["lb"][4, 2], data["ub"][4, 2] = 1, 0
    data["offset"] = np.where(np.arange(8) == 5, np.inf, 0)
    batch = pickle.loads(pickle.dumps(padmm.solve_batch(**data, threads=2)))
    error = "numerical_error"
    assert list(batch.status) == ["solved", error, "infeasible", "solved", error, error] + 2 * [
        "solved"
    ]
    assert "P[0, 1] is nan" in batch[1].message and "lb[2] = 1.0 is above" in batch[4].message
    assert batch[2].certificate is not None and np.isfinite(batch.x).all()
    assert_solved(raw(**{name: value[3] for name, value in data.items()}), batch[3])
    for i in (0, 6, -1):
        assert_solved(qps[i], batch[i])


def nonconvex(k, n, m):
    rng = np.random.default_rng(n)
    B, A = rng.standard_normal((k, n, n)), rng.standard_normal((k, m, n))
    data = {"P": B + B.swapaxes(1, 2), "q": rng.standard_normal((k, n)), "A": A}
    data["row_ub"] = rng.random((k, m))
    data["row_lb"] = np.where(np.arange(m) == 0, data["row_ub"] / 10, -np.inf)
    data["row_ub"][:, :1] /= 10
    return data | {"lb": -np.ones((k, n)), "ub": np.ones((k, n))}


@pytest.mark.parametrize("n, m", [(1, 0), (6, 0), (5, 3), (17, 6)])
def test_nonconvex_members_end_at_strict_minima_in_compiled_code(n, m):
    batch = padmm.solve_batch(**(data := nonconvex(12, n, m)))
    assert batch.exact.all() and not batch._alone
    for i, result in enumerate(batch):
        member = {name: value[i] for name, value in data.items()}
        assert_solved(raw(**member), result, 1e-12)
        normals = np.vstack([np.eye(n), member["A"]])
        pushes = abs(np.r_[result.bound_multipliers, result.y]) > 1e-9
        Z = null_space(np.vstack([normals[pushes], np.zeros(n)]))
        assert (np.linalg.eigvalsh(Z.T @ member["P"] @ Z) > 0).all()
        assert (result.second_order == "convex") == (np.linalg.eigvalsh(member["P"])[0] > 0)
    many = {name: np.concatenate([value] * 30) for name, value in data.items()}  # several tasks
    assert np.array_equal(padmm.solve_batch(**many, threads=3).x, padmm.solve_batch(**many).x)


def test_the_search_finds_the_lowest_vertex_and_a_warm_start_stays():
    data, corners = nonconvex(20, 6, 0), np.array(list(itertools.product([-1.0, 1.0], repeat=6)))
    data["P"] -= 10 * np.eye(6)
    values = np.einsum("ci,kij,cj->kc", corners, data["P"], corners) / 2 + data["q"] @ corners.T
    np.testing.assert_allclose(padmm.solve_batch(**data, starts=1000).fun, values.min(axis=1))
    local = padmm.solve_batch(**data, x0=corners[5], explore=False)
    assert (local.fun <= values[:, 5] + 1e-12).all() and (local.fun > values.min(axis=1) + 1).any()
    assert np.array_equal(padmm.solve_batch(**data, x0=local.x, y0=local.y).x, local.x)


def test_nonconvex_members_at_a_saddle_or_with_no_minimum():
    P, ub = np.diag([1.0, -1.0]), [[1, 1], [1, np.inf], [1, 0]]
    batch = padmm.solve_batch(P, np.zeros(2), lb=[-1, 0], ub=ub)
    assert list(batch.status) == ["solved", "unbounded", "solved"]
    np.testing.assert_allclose(batch.x[[0, 2]], [[0, 1], [0, 0]], atol=1e-12)


def test_warm_starts():
    _, data, x, y = stacked(5)
    batch = padmm.solve_batch(**data, x0=x, y0=y)
    assert batch.success.all() and (batch.nit == 1).all()


def test_limits_reach_every_member():
    (_, data, _, _), event = stacked(3), threading.Event()
    event.set()
    for limit, status in (({"time_limit": 1e-9}, "time_limit"), ({"cancel": event}, "stopped")):
        batch = padmm.solve_batch(**data, **limit)
        assert [result.status for result in batch] == 3 * [status] and not batch.success.any()
        assert (batch.x >= data["lb"]).all() and (batch.x <= data["ub"]).all()
    assert (padmm.solve_batch(**data, max_iter=0).status == "iteration_limit").all()


def test_an_empty_batch():
    batch = padmm.solve_batch(np.eye(2), np.zeros((0, 2)))
    assert batch.x.shape == (0, 2) and list(batch) == []


@pytest.mark.parametrize(
    "change, message",
    [
        ({"q": np.ones(2)}, "No argument has a leading axis"),
        ({"lb": np.zeros((4, 2))}, "q has 3 members but lb has 4"),
        ({"q": np.ones((3, 5))}, r"q has shape \(3, 5\): pass \(3, 2\)"),
        ({"P": np.ones((3, 1, 2))}, r"P has shape \(3, 1, 2\)"),
        ({"P": [[1, np.nan], [0, 1]]}, r"P\[0, 1\] is nan"),
        ({"A": np.ones((3, 1, 4)), "b": 1}, r"A has shape \(3, 1, 4\)"),
        ({"A": np.ones((1, 2))}, "A has no limits"),
        ({"A": np.ones((1, 2)), "b": np.ones(3)}, "b has length 3"),
        ({"b": 1}, "A is None"),
        ({"lb": 1, "ub": 0}, "is above"),
        ({"lb": np.nan, "ub": np.ones((3, 2))}, r"lb\[0\] is nan"),
    ],
)
def test_bad_shapes_and_bad_shared_data_raise(change, message):
    with pytest.raises(ValueError, match=message):
        padmm.solve_batch(**{"P": np.eye(2), "q": np.ones((3, 2))} | change)


@pytest.mark.parametrize("q", [None, 2.0])
def test_only_a_stacked_argument_shows_the_variables(q):
    lb = np.arange(6.0).reshape(2, 3)
    for P in (None, np.stack([np.eye(3)] * 2)):
        np.testing.assert_array_equal(padmm.solve_batch(P, q, lb=lb, ub=9).x, lb)
