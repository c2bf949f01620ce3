"""Derivatives against differences of solves, and their stand-ins against pseudo-inverses."""

import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.sparse.linalg import aslinearoperator

import padmm

NAMES = ("P", "q", "A", "row_lb", "row_ub", "lb", "ub")


class Padded:
    """The derivatives of a problem with further variables, on which nothing depends."""

    def __init__(self, count, lb, /, *data, maximize=False, **limits):
        qp, self._count = padmm.QP(*data, **limits), count
        whole = {name: self._grown(name, getattr(qp, name)) for name in NAMES}
        added, sign = np.arange(count) + qp.n, -1 if maximize else 1
        whole["P"][added, added] = whole["q"][added] = sign * (abs(whole["P"]).max() or 1)
        whole["lb"][added], whole["ub"][added] = lb, np.inf
        self._n, self._s = qp.n, derivatives(**whole, maximize=maximize)
        self.reasons, self.differentiable = self._s.reasons, self._s.differentiable

    def _grown(self, name, value):
        value = value.toarray() if sp.issparse(value) else value
        widths = {"P": (0, self._count), "A": [(0, 0), (0, self._count)]}
        widths |= dict.fromkeys(("q", "lb", "ub"), (0, self._count))
        return np.pad(value, widths[name]) if name in widths else value

    def forward(self, **changes):
        return self._s.forward(**{k: self._grown(k, v) for k, v in changes.items()})[: self._n]

    def backward(self, gradient):
        found, own = self._s.backward(self._grown("q", gradient)), slice(self._n)
        found |= {"P": found["P"][own, own], "A": found["A"][:, own]}
        return found | {name: found[name][own] for name in ("q", "lb", "ub")}


@pytest.fixture(params=[(0, 0), (200, 0), (200, -np.inf)], ids=["small", "held", "free"])
def at_any_size(request):
    """A small problem has the dense step's basis, a small face LAPACK, a large one sparse LDL'."""
    return partial(Padded, *request.param)


def random_data(seed, shift, n=14, m=6):
    """Two equations, ranges and a box. A negative shift makes P indefinite."""
    rng = np.random.default_rng(seed)
    B, A = rng.standard_normal((n, n)), rng.standard_normal((m, n))
    centre, width = A @ rng.uniform(-0.3, 0.3, n), np.r_[0, 0, rng.uniform(0.2, 1, m - 2)]
    P, q = B @ B.T / n + shift * np.eye(n), rng.standard_normal(n)
    box = {"lb": -rng.uniform(0.5, 1, n), "ub": rng.uniform(0.5, 1, n)}
    return {"P": P, "q": q, "A": A, "row_lb": centre - width, "row_ub": centre + width} | box


def random_changes(data, rng):
    changes = {name: rng.standard_normal(np.shape(data[name])) for name in NAMES}
    changes["P"] += changes["P"].T
    equal = data["row_lb"] == data["row_ub"]
    changes["row_ub"][equal] = changes["row_lb"][equal]
    return changes


def differenced(data, changes, result, step=1e-6, **fixed):
    def moved(t):
        qp = padmm.QP(**{k: v + t * changes.get(k, 0 * t) for k, v in data.items()}, **fixed)
        return qp.solve(x0=result.x, y0=result.y, polish=True).x

    return (moved(step) - moved(-step)) / (2 * step)


def derivatives(*data, **limits):
    qp = padmm.QP(*data, **limits)
    return padmm.sensitivity(qp, qp.solve())


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("shift, maximize", [(0.1, False), (-0.4, False), (0.1, True)])
def test_both_modes_agree_with_differences(seed, shift, maximize, at_any_size):
    data, rng = random_data(seed, shift), np.random.default_rng(seed)
    data["P"] = -data["P"] if maximize else data["P"]
    qp = padmm.QP(**data, maximize=maximize)
    s, result = at_any_size(**data, maximize=maximize), qp.solve()
    assert s.differentiable and result.active_bounds.any()
    changes, gradient = random_changes(data, rng), rng.standard_normal(qp.n)
    expected = differenced(data, changes, result, maximize=maximize)
    assert_allclose(s.forward(**changes), expected, atol=1e-6 * abs(expected).max())
    backward = s.backward(gradient)
    for name, change in changes.items():
        alone = gradient @ s.forward(**{name: change})
        assert (backward[name] * change).sum() == pytest.approx(alone, abs=1e-9)
    assert_allclose(backward["b"], backward["row_lb"] + backward["row_ub"])


def test_other_solves_in_between_change_no_bit():
    qp, other = (padmm.QP(**random_data(seed, 0.1)) for seed in (0, 1))
    result, gradient = qp.solve(), np.arange(14.0)
    expected = padmm.sensitivity(qp, result).backward(gradient)
    plain = random_data(0, 0.1) | {"P": 2 * qp.P.toarray(), "q": 2 * qp.q}  # the same x
    warm = {"x0": result.x, "y0": result.y}
    for between in (other.solve, lambda: padmm.solve_qp(**plain), lambda: qp.solve(**warm)):
        between()
        s = padmm.sensitivity(qp, result)
        assert all(np.array_equal(value, expected[k]) for k, value in s.backward(gradient).items())


def test_units_change_nothing(at_any_size):
    data, rng = random_data(0, 0.1), np.random.default_rng(1)
    c, r, f = 10 ** rng.uniform(-4, 4, 14), 10 ** rng.uniform(-4, 4, 6), 1e-7
    factors = {"P": f * np.outer(c, c), "q": f * c, "A": np.outer(r, c)}
    factors |= {"row_lb": r, "row_ub": r, "lb": 1 / c, "ub": 1 / c}
    changes = random_changes(data, rng)
    s = at_any_size(**{name: data[name] * factors[name] for name in NAMES})
    scaled = s.forward(**{name: changes[name] * factors[name] for name in NAMES})
    assert s.differentiable
    assert_allclose(scaled * c, derivatives(**data).forward(**changes), atol=1e-8)


def test_a_large_sparse_problem_keeps_its_patterns():
    n, rng = 600, np.random.default_rng(0)
    P = sp.diags_array([-1.0, 2.1, -1.0], offsets=[-1, 0, 1], shape=(n, n)).tocsr()
    A = sp.kron(sp.eye_array(n // 10), np.ones((1, 10))).tocsr()
    data, g = {"P": P, "q": rng.standard_normal(n), "A": A, "b": 5.0}, rng.standard_normal(n)
    qp = padmm.QP(**data, lb=0)
    s = padmm.sensitivity(pickle.loads(pickle.dumps(qp)), result := qp.solve())
    backward, change = s.backward(g), {"P": P.multiply(P), "A": A * rng.random(n)}
    for name, M in change.items():
        assert np.array_equal(backward[name].indices, data[name].indices)
        expected = differenced(data, {name: M}, result, 1e-7, lb=0)
        assert_allclose(s.forward(**{name: M}), expected, atol=1e-5)
        assert backward[name].multiply(M).sum() == pytest.approx(g @ expected, abs=1e-4)


def test_a_dense_matrix_has_derivatives_at_its_zeros():
    backward = pickle.loads(pickle.dumps(derivatives(np.eye(2), [-1, -2]))).backward([1, 0])
    assert_allclose(backward["P"], [[-1, -1], [-1, 0]])
    assert backward["A"].shape == (0, 2)


def test_dependent_rows_share_their_derivative(at_any_size):
    s = at_any_size(np.eye(3), [1, 2, 3], np.ones((2, 3)), 1)
    assert s.reasons == ("dependent limits",) and not s.differentiable
    assert_allclose(s.forward(q=[3, 0, 0]), [-2, 1, 1], atol=1e-7)
    assert_allclose(s.forward(b=[6, 0]), [1, 1, 1], atol=1e-7)
    assert_allclose(s.backward([6, 0, 0])["b"], [1, 1], atol=1e-7)


def test_a_flat_direction_gets_the_pseudo_inverse(at_any_size):
    P = np.array([[1.0, -1, 0], [-1, 1, 0], [0, 0, 1]])
    s = at_any_size(P, [1, -1, 1])
    assert s.reasons == ("flat direction",)
    assert_allclose(s.forward(q=[1, 2, 3]), -np.linalg.pinv(P) @ [1, 2, 3], atol=1e-7)


@pytest.mark.parametrize("limit", [{"lb": [0, -9]}, {"A": [1, 0], "row_lb": 0}])
def test_a_zero_multiplier_is_flagged_and_its_limit_held(limit):
    s = derivatives(np.eye(2), [0, 1], **limit)
    assert s.reasons == ("zero multiplier",)
    assert_allclose(s.forward(q=1), [0, -1], atol=1e-15)


def test_a_vertex_moves_with_its_limits_alone(at_any_size):
    s = at_any_size(None, [-1, -2], [1, 1], row_ub=3, lb=0, ub=2)
    assert s.differentiable
    assert_allclose(s.forward(q=[5, 7], row_ub=1, ub=[9, 0.25]), [0.75, 0.25])
    assert_allclose(at_any_size(None, [1, 1], lb=0).backward([2, 3])["lb"], [2, 3])


def test_an_ill_conditioned_face_is_not_taken_for_singular(at_any_size):
    Q = np.linalg.qr(np.random.default_rng(0).standard_normal((8, 8)))[0]
    s = at_any_size(Q * np.logspace(0, -10, 8) @ Q.T, 0)
    assert s.differentiable
    assert_allclose(s.forward(q=-1e-10 * Q[:, -1]), Q[:, -1], atol=1e-5)


def test_a_curvature_near_the_factors_shift_loses_no_digit(at_any_size):
    least = 2.0**-31
    s = at_any_size([[1 + least, -1], [-1, 1 + least]], 0)
    assert_allclose(s.forward(q=[-least, -least]), [1, 1], 2e-6)


def test_a_rough_result_is_finished_first():
    qp = padmm.QP(**random_data(0, 0.1))
    rough, g = qp.solve(method="sweep", tol=1e-3, polish=False), np.arange(14.0)
    assert not rough.exact
    expected = padmm.sensitivity(qp, qp.solve()).backward(g)["A"]
    assert_allclose(padmm.sensitivity(qp, rough).backward(g)["A"], expected, atol=1e-9)


def test_labelled_changes_are_aligned():
    s = derivatives(pd.DataFrame(np.diag([1.0, 2]), ["a", "b"], ["a", "b"]), [1, 1])
    change = pd.Series({"b": 4.0, "a": 1.0})
    assert_allclose(s.forward(q=change), [-1, -2])
    assert_allclose(s.backward(change)["q"], [-1, -2])


def test_bad_input_is_refused():
    qp = padmm.QP(np.eye(2), [1, 1], [1, 1], 1)
    result, infeasible = qp.solve(), padmm.QP(np.eye(2), 0, [1, 1], 1, ub=0)
    s = padmm.sensitivity(qp, result)
    for call, error, words in [
        (lambda: padmm.sensitivity(infeasible, infeasible.solve()), ValueError, "infeasible"),
        (lambda: padmm.sensitivity(padmm.QP(np.eye(3), 0), result), ValueError, "2 variables"),
        (lambda: padmm.sensitivity(padmm.QP(qp.P, [1, 5], qp.A, 1), result), ValueError, "this qp"),
        (lambda: padmm.sensitivity(result, qp), TypeError, "padmm.QP"),
        (lambda: derivatives(aslinearoperator(np.eye(2)), 1), TypeError, "operators"),
        (lambda: s.forward(q=[1, 2, 3]), ValueError, "q has length 3"),
        (lambda: s.forward(A=np.eye(2)), ValueError, r"pass \(1, 2\)"),
        (lambda: s.forward(b=1, row_ub=1), ValueError, "either b"),
        (lambda: s.backward([np.nan, 0]), ValueError, r"gradient\[0\]"),
    ]:
        with pytest.raises(error, match=words):
            call()
