"""What is written reads back to the same bits, here and in HiGHS, or is refused."""

import os
import stat

import highspy
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import padmm
from tests.files.test_mps import contents, plant

inf = np.inf


def random_problem(seed, n=30, m=40):
    rng = np.random.default_rng(seed)

    def numbers(*shape):
        return rng.choice([-1, 1], shape) * 10 ** rng.uniform(-4, 4, shape)

    def limits(size):
        lower, upper = np.sort(numbers(2, size) * (rng.random((2, size)) < 0.9) + 0.0, axis=0)
        kind = rng.integers(6, size=size)
        upper = np.where(kind == 0, lower, upper)
        lower[np.isin(kind, (1, 3))], upper[np.isin(kind, (2, 3))] = -inf, inf
        return lower, upper

    half, A = (numbers(rows, n) * (rng.random((rows, n)) < 0.05) for rows in (n, m))
    (row_lb, row_ub), (lb, ub) = limits(m), limits(n)
    return padmm.QP(
        half + half.T,
        numbers(n) * (rng.random(n) < 0.5),
        A,
        row_lb=row_lb,
        row_ub=row_ub,
        lb=lb,
        ub=ub,
        offset=numbers(1)[0],
        maximize=bool(seed % 2),
        name="a random one",
        variable_names=[f"flöw[{j},long_name]" for j in range(n)],
        row_names=["OBJ", "SET", "RHS", *(f"{i}" for i in range(m - 3))][:m],
    )


def in_highs(path):
    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    assert solver.readModel(str(path)) != highspy.HighsStatus.kError
    model = solver.getModel()
    lp, a, h = model.lp_, model.lp_.a_matrix_, model.hessian_
    lower = sp.csc_array((h.value_, h.index_, h.start_), (h.dim_, h.dim_))
    qp = padmm.QP(
        lower + sp.tril(lower, -1).T,
        lp.col_cost_,
        sp.csc_array((a.value_, a.index_, a.start_), (lp.num_row_, lp.num_col_)),
        row_lb=lp.row_lower_,
        row_ub=lp.row_upper_,
        lb=lp.col_lower_,
        ub=lp.col_upper_,
        offset=lp.offset_,
        maximize=lp.sense_ == highspy.ObjSense.kMaximize,
        variable_names=lp.col_names_,
        row_names=lp.row_names_,
    )
    return solver, qp


@pytest.mark.parametrize("name", ["p.mps", "p.QPS.gz", "p.npz", "p.npz.gz"])
@pytest.mark.parametrize("seed, m", [(0, 40), (1, 300), (2, 0)])
def test_round_trip(tmp_path, name, seed, m):
    padmm.write(tmp_path / name, qp := random_problem(seed, m=m))
    back = padmm.read(tmp_path / name)
    assert contents(back) == contents(qp) and back.q.tobytes() == qp.q.tobytes()
    assert (tmp_path / name).read_bytes().startswith(b"\x1f\x8b") == name.endswith(".gz")


@pytest.mark.parametrize("qp", [plant(), plant("ir on"), plant("RHS", "a b c"), random_problem(4)])
def test_highs_reads_the_same(tmp_path, qp):
    padmm.write(tmp_path / "p.mps", qp)
    assert contents(in_highs(tmp_path / "p.mps")[1]) == contents(qp) | {"name": ""}
    assert contents(padmm.read(tmp_path / "p.mps")) == contents(qp)


def test_a_file_written_by_highs(tmp_path):
    padmm.write(tmp_path / "ours.mps", plant())
    in_highs(tmp_path / "ours.mps")[0].writeModel(str(tmp_path / "theirs.mps"))
    assert contents(padmm.read(tmp_path / "theirs.mps")) == contents(plant()) | {"name": "ours"}


def test_limits_that_are_no_double_apart(tmp_path):
    rng = np.random.default_rng(0)
    lower, upper = np.r_[-1 - 2**-52, -rng.random(500)], np.r_[1.0, rng.random(500)]
    qp = padmm.QP([[1.0]], 0.0, np.ones((501, 1)), row_lb=lower, row_ub=upper)
    padmm.write(tmp_path / "p.mps", qp)
    ours, theirs = padmm.read(tmp_path / "p.mps"), in_highs(tmp_path / "p.mps")[1]
    assert np.array_equal([ours.row_lb, ours.row_ub], [lower, upper])
    np.testing.assert_array_max_ulp([theirs.row_lb, theirs.row_ub], [lower, upper], 1)
    widths = [np.nextafter(upper - lower, way) for way in (0, upper - lower, 9)]
    possible = np.any([(lower + w == upper) | (upper - w == lower) for w in widths], axis=0)
    assert not possible[0]
    assert np.array_equal((theirs.row_lb == lower) & (theirs.row_ub == upper), possible)


@pytest.mark.parametrize(
    "name, flaw",
    [
        ("", "is empty"),
        ("zinc", "used twice"),
        ("x" * 256, "longer than 255"),
        ("a\nb", "unprintable"),
        ("a\0", "unprintable"),
        ("a ", "space at one end"),
        ("pig iron ore", "holds a space"),
        ("$a", "comment"),
        ("*", "comment"),
        ("name", "keyword"),
    ],
)
def test_names_that_only_npz_holds(tmp_path, name, flaw):
    with pytest.raises(ValueError, match=rf"p\.mps: .*variable_names\[0\].*{flaw}.*\.npz"):
        padmm.write(tmp_path / "p.mps", plant(name))
    assert not list(tmp_path.iterdir())
    padmm.write(tmp_path / "p.npz", plant(name))
    assert contents(padmm.read(tmp_path / "p.npz")) == contents(plant(name))


def test_a_refusal_halfway_leaves_the_old_file(tmp_path):
    (path := tmp_path / "p.mps").write_text("old")
    with pytest.raises(ValueError, match="no room for the number 0.333"):
        padmm.write(path, padmm.QP([[1 / 3]], 1.0, variable_names=["a b"]))
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


def test_plain_names_and_a_lost_start(tmp_path):
    with pytest.warns(UserWarning, match="x0 and y0") as caught:
        padmm.write(tmp_path / "p.mps", padmm.QP(None, [0, 0], [[1, 0]], 1, x0=[1, 2]))
    back = padmm.read(tmp_path / "p.mps")
    assert (back.variable_names, back.row_names) == (("x1", "x2"), ("c1",))
    assert caught[0].filename == __file__


@pytest.mark.skipif(os.name != "posix", reason="links and modes")
def test_a_link_and_the_mode_survive(tmp_path):
    (target := tmp_path / "target.npz").touch(0o600)
    (link := tmp_path / "link.npz").symlink_to(target)
    padmm.write(link, plant())
    assert link.is_symlink() and stat.S_IMODE(target.stat().st_mode) == 0o600
    assert padmm.read(target).name == "plant"


def test_bad_calls(tmp_path):
    with pytest.raises(ValueError, match=r"writes \.npz, \.mps and \.qps"):
        padmm.write(tmp_path / "p.qplib", plant())
    with pytest.raises(TypeError, match=r"write\(path, qp\)"):
        padmm.write(plant(), tmp_path / "p.mps")
    with pytest.raises(TypeError, match="P is an operator"):
        padmm.write(tmp_path / "p.npz", padmm.QP(aslinearoperator(np.eye(2)), 0.0))
    with pytest.raises(FileNotFoundError, match=r"p\.npz"):
        padmm.write(tmp_path / "absent" / "p.npz", plant())
    (qp := plant()).row_names = ["one"]
    with pytest.raises(ValueError, match="row_names has length 1"):
        padmm.write(tmp_path / "p.npz", qp)
