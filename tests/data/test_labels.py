"""Labelled input in any order gives the answer of the plain arrays in the order of P."""

import pickle

import numpy as np
import pandas as pd
import pytest

import padmm

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
ASSETS, LIMITS = list("ABCD"), ["budget", "risk", "tilt"]
VECTORS = ["q", "lb", "ub", "row_lb", "row_ub"]


def tables(seed=0, assets=ASSETS, limits=LIMITS):
    rng = np.random.default_rng(seed)
    root, A, inside = rng.normal(size=(4, 4)), rng.normal(size=(3, 4)), rng.normal(size=4)
    data = {
        "P": pd.DataFrame(root @ root.T + np.eye(4), assets, assets),
        "A": pd.DataFrame(A, limits, assets),
        "q": pd.Series(5 * rng.normal(size=4), assets),
        "x0": pd.Series(inside, assets),
        "y0": pd.Series(rng.normal(size=3), limits),
    }
    for side, sign in (("lb", -1), ("ub", 1)):
        data[side] = pd.Series(inside + sign * rng.random(4), assets)
        data[f"row_{side}"] = pd.Series(A @ inside + sign * rng.random(3), limits)
    return data


def plain(data):
    return {name: value.to_numpy() for name, value in data.items()}


def rolled(value, axis=0):
    """A cycle, which unlike a swap is not its own inverse."""
    return value.take(np.roll(np.arange(value.shape[axis]), 1), axis=axis)


def assert_holds(qp, data):
    for name, expected in plain(data).items():
        held = getattr(qp, name)
        np.testing.assert_array_equal(held.toarray() if name in "PA" else held, expected, name)


def test_a_portfolio_whose_returns_come_in_another_order():
    C = pd.DataFrame(np.diag([0.04, 0.09, 0.16]), list("ABC"), list("ABC"))
    mu = pd.Series({"C": 0.12, "B": 0.05, "A": 0.02})
    x = padmm.solve_qp(C, -mu, np.ones(3), 1, lb=0).x
    np.testing.assert_allclose(x, np.array([3, 42, 77]) / 122, atol=1e-5)


@pytest.mark.parametrize("name", ["P", "q", "lb", "ub", "row_lb", "row_ub", "x0", "y0"])
@pytest.mark.parametrize(
    "assets", [ASSETS, [0, 1, 2, 3], [7, 3, 5, 1], pd.date_range("2020", periods=4)]
)
def test_each_argument_is_aligned(name, assets):
    data = tables(assets=assets)
    qp = padmm.QP(**data | {name: rolled(data[name])})
    assert_holds(qp, data)
    assert qp.variable_names == tuple(map(str, assets)) and qp.row_names == tuple(LIMITS)


def test_other_shapes_are_aligned():
    data = tables()
    A = rolled(data["A"], 1)
    assert_holds(padmm.QP(**data | {"A": A}), data)
    assert_holds(padmm.QP(**data | {"A": [A.iloc[0], data["A"].iloc[1], A.iloc[2]]}), data)
    assert_holds(padmm.QP(**data | {"q": rolled(data["q"]).to_frame()}), data)
    assert_holds(padmm.QP(**data | {"q": rolled(data["q"]).to_frame().T}), data)
    one_row = padmm.QP(data["P"], None, A.iloc[0], 1)
    np.testing.assert_array_equal(one_row.A.toarray(), data["A"].iloc[:1])
    equations = padmm.QP(data["P"], None, A, rolled(data["row_ub"]))
    np.testing.assert_array_equal(equations.b, data["row_ub"])


def test_the_order_is_that_of_the_names_or_P_or_else_A():
    data = tables()
    assert_holds(padmm.QP(**data | {"P": data["P"].to_numpy(), "q": rolled(data["q"])}), data)
    unlabelled = plain(data) | {"q": rolled(data["q"])}
    assert_holds(padmm.QP(**unlabelled, variable_names=ASSETS), data)
    renamed = padmm.QP(**data | {"q": rolled(data["q"])}, variable_names=list("wxyz"))
    assert_holds(renamed, data)
    assert renamed.variable_names == tuple("wxyz")


@pytest.mark.parametrize(
    ("index", "told"),
    [
        (list("DCBE"), "'E' in q but not in P's columns; 'A' in P's columns but not in q"),
        (list("DCBB"), "'B' more than once in q"),
    ],
)
def test_labels_that_differ_or_repeat_stay_in_place_with_a_warning(index, told):
    data = tables()
    with pytest.warns(UserWarning, match=told) as seen:
        qp = padmm.QP(**data | {"q": data["q"].set_axis(index)})
    assert_holds(qp, data)
    assert [warning.filename for warning in seen] == [__file__]


def test_default_labels_stay_in_place_silently():
    data = tables()
    assert_holds(padmm.QP(**data | {"q": data["q"].reset_index(drop=True)}), data)
    assert_holds(padmm.QP(**data | {"q": data["q"].set_axis([0, 1, 2, 3])}), data)
    nameless = padmm.QP(**tables(assets=None, limits=None))
    assert nameless.variable_names is None and nameless.row_names is None


def test_default_labels_beside_shuffled_ones_are_ambiguous():
    data = tables(assets=None)
    data["q"] = rolled(data["q"])
    with pytest.warns(UserWarning, match="by default in P's columns"):
        assert_holds(padmm.QP(**data), data)


def test_a_wrong_length_is_still_an_error():
    data = tables()
    with pytest.raises(ValueError, match="q has length 3"):
        padmm.QP(**data | {"q": data["q"][1:]})


@pytest.mark.parametrize("stored", [False, True])
def test_updates_follow_the_solvers_labels(stored):
    solver, data = padmm.Solver(**tables(), tol=1e-9), tables(seed=1)
    solver = pickle.loads(pickle.dumps(solver)) if stored else solver
    del data["x0"], data["y0"]
    changes = {name: rolled(value) for name, value in data.items()}
    solver.update(**changes | {name: rolled(changes[name], 1) for name in "PA"})
    expected = padmm.solve_qp(**plain(data), tol=1e-9)
    result = solver.solve()
    np.testing.assert_allclose(result.x, expected.x, atol=1e-6)
    np.testing.assert_allclose(result.y, expected.y, atol=1e-6)


def test_a_solver_without_labels_takes_those_of_the_first_update_that_it_accepts():
    data = tables()
    solver = padmm.Solver(np.eye(4), None)
    with pytest.raises(ValueError, match="finite"):
        solver.update(q=rolled(data["q"]) * np.inf)
    solver.update(q=data["q"] + 1)
    solver.update(q=rolled(data["q"]))
    np.testing.assert_allclose(solver.solve().x, -data["q"], atol=1e-5)


@pytest.mark.parametrize("kind", [padmm.QP, padmm.Solver])
def test_a_later_start_is_aligned(kind):
    data = tables()
    options = {"steps": padmm.Steps(1e-3, 1e-3, 0.5, 1.0, 1.0), "max_iter": 1}
    x0, y0 = data.pop("x0"), data.pop("y0")
    found = kind(**data).solve(x0=rolled(x0), y0=rolled(y0), **options)
    expected = padmm.solve_qp(**plain(data), x0=x0.to_numpy(), y0=y0.to_numpy(), **options)
    np.testing.assert_array_equal(found.x, expected.x)


def test_minimize_keeps_the_order_of_x0():
    data = tables()
    limits = {name: rolled(data[name]) for name in ("lb", "ub", "row_lb", "row_ub")}
    q = data["q"].to_numpy()
    A = rolled(data["A"], 1)
    found = padmm.minimize(
        lambda x: (x @ x / 2 + q @ x, x + q), data["x0"], jac=True, A=A, **limits
    )
    expected = padmm.solve_qp(**plain(data) | {"P": np.eye(4)})
    np.testing.assert_allclose(found.x, expected.x, atol=1e-4)


def test_labels_that_mps_cannot_hold_do_not_stop_the_writing(tmp_path):
    data = tables(assets=pd.date_range("2020", periods=4))
    del data["x0"], data["y0"]
    with pytest.warns(UserWarning, match="Plain names are written"):
        padmm.write(tmp_path / "a.mps", padmm.QP(**data))
    back = padmm.read(tmp_path / "a.mps")
    assert back.variable_names[0] == "x1" and back.row_names == tuple(LIMITS)
    np.testing.assert_array_equal(back.q, data["q"])


def test_xarray_is_aligned_like_pandas():
    xarray, data = pytest.importorskip("xarray"), tables()
    changes = {name: rolled(data[name]) for name in ("q", "row_ub")} | {"A": rolled(data["A"], 1)}
    given = {name: xarray.DataArray(value) for name, value in (data | changes).items()}
    assert_holds(padmm.QP(**given | {"lb": xarray.DataArray(data["lb"].to_numpy())}), data)


@pytest.mark.parametrize("as_lists", [False, True])
def test_a_batch_is_aligned_in_variables_rows_and_members(as_lists):
    days, members = ["mon", "tue", "wed", "thu"], [tables(seed) for seed in range(4)]
    given = {name: pd.DataFrame([one[name] for one in members], days) for name in VECTORS}
    given |= {name: rolled(rolled(given[name]), 1) for name in VECTORS[1:]}
    given["offset"] = rolled(pd.Series([1.0, 2, 3, 4], days))
    given["P"] = [members[0]["P"], *(rolled(rolled(one["P"]), 1) for one in members[1:])]
    given["A"] = [members[0]["A"], *(rolled(rolled(one["A"]), 1) for one in members[1:])]
    if as_lists:
        given["lb"] = [rolled(one["lb"]) for one in members]
    batch = padmm.solve_batch(**given)
    for k, one in enumerate(members):
        expected = padmm.solve_qp(**plain(one), offset=k + 1.0)
        np.testing.assert_allclose(batch.x[k], expected.x, atol=1e-6)
        np.testing.assert_allclose(batch.y[k], expected.y, atol=1e-6)
        assert batch.fun[k] == pytest.approx(expected.fun)


def test_a_batch_follows_a_shared_P():
    data = tables()
    returns = pd.DataFrame([k * data["q"] for k in range(6)], range(6))
    batch = padmm.solve_batch(data["P"], rolled(returns, 1))
    np.testing.assert_allclose(batch.x, np.linalg.solve(data["P"], -returns.T).T, atol=1e-9)


def test_keep_feasible_follows_the_rows():
    def fun(x):
        assert x[0] <= 1 + 1e-12
        return (x - 3) @ (x - 3), 2 * (x - 3)

    A, flags = pd.DataFrame(np.eye(2), ["kept", "free"]), pd.Series({"free": False, "kept": True})
    assert padmm.minimize(fun, [2, 2], jac=True, A=A, row_ub=1, keep_feasible=flags).success


DATES = pd.date_range("2024", periods=6, tz="UTC")
PANEL = pd.MultiIndex.from_product([DATES[:3], list("ab")])


def fit_table(index):
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(6, 3)), index, list("aby"))
    return table[["a", "b"]], table["y"]


@pytest.mark.parametrize("index", [DATES, PANEL, DATES.tz_convert(None).to_period("D")])
def test_the_rows_of_a_fit_are_matched_without_turning_dates_into_text(index, monkeypatch):
    C, d = fit_table(index)
    expected = np.linalg.lstsq(C, d, rcond=None)[0]
    monkeypatch.setattr(type(index), "tolist", None)
    for given in (d, rolled(d), d.reset_index(drop=True), d.to_numpy()):
        np.testing.assert_allclose(padmm.solve_ls(C, given).x, expected)


def test_labels_that_repeat_in_the_same_places_agree():
    C, d = fit_table(DATES[[0, 0, 1, 2, 2, 3]])
    np.testing.assert_allclose(padmm.solve_ls(C, d).x, np.linalg.lstsq(C, d, rcond=None)[0])
    data = tables(assets=list("ABBC"), limits=["x", "x", "y"])
    assert_holds(padmm.QP(**data), data)


@pytest.mark.parametrize(
    ("of_C", "of_d", "told"),
    [
        (DATES[[0, 0, 1, 2, 2, 3]], DATES[[0, 1, 0, 2, 2, 3]], "more than once in d"),
        (DATES[[0, 0, 1, 2, 2, 3]], DATES, "in d but not in C's rows"),
        (DATES, DATES.tz_convert(None), "in d but not in C's rows"),
        (PANEL, list("abcdef"), "in d but not in C's rows"),
        (list("abcdef"), PANEL, "in d but not in C's rows"),
        (DATES, DATES.shift(1), "in d but not in C's rows"),
        ([1, 0, 2, 3, 4, 5], None, "by default in d"),
    ],
)
def test_rows_of_a_fit_that_differ_stay_in_place_with_a_warning(of_C, of_d, told):
    C, d = fit_table(of_C)[0], fit_table(of_d)[1]
    with pytest.warns(UserWarning, match=told):
        np.testing.assert_allclose(padmm.solve_ls(C, d).x, np.linalg.lstsq(C, d, rcond=None)[0])
