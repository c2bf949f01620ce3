"""The `padmm` command."""

import csv
import dataclasses
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp

import padmm
from benchmarks.problems import random_sparse
from padmm._cli import convexity, main
from padmm._kernels.compiler import versions
from tests.files.test_mps import DATA

PLANT, BLEND = str(DATA / "plant.qps"), str(DATA / "blend.qplib")


@pytest.fixture
def run(capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    padmm.write("hard.npz", padmm.QP(**random_sparse(60).arguments()))
    rows = {"A": np.eye(2), "b": [0.5, 3], "row_names": ["fine", "greedy"]}
    padmm.write("infeasible.npz", padmm.QP(None, [1, 1], **rows, lb=0, ub=1))
    padmm.write("unbounded.npz", padmm.QP(np.diag([1.0, 0]), [1, 1]))
    return lambda *arguments: (main(arguments), *capsys.readouterr())


def records(out):
    return [json.loads(line, parse_constant=pytest.fail) for line in out.splitlines()]


def test_summary(run):
    code, out, err = run("solve", PLANT, "--tol", "1e-11")
    assert (code, err) == (0, "")
    assert out.startswith(f"{PLANT}: solved\n") and "10.25 (maximised)" in out


@pytest.mark.parametrize(
    "arguments, code, shown",
    [
        (["infeasible.npz"], 3, "in conflict greedy"),
        (["unbounded.npz"], 4, "growing     x2"),
        (["hard.npz", "--max-iter", "2"], 5, "Raise --max-iter"),
        (["hard.npz", "--time-limit", "1e-9"], 5, "Raise --time-limit"),
        (["unbounded.npz", "--seed", "1", PLANT, "infeasible.npz"], 3, "solved"),
    ],
)
def test_exit_codes(run, arguments, code, shown):
    got, out, _ = run("solve", *arguments)
    assert got == code and shown in out


def test_options_reach_the_solver(run):
    flags = "--method sweep --no-explore --starts 2 --seed 3 --tol 1e-4 --threads 1 -v --json"
    _, out, err = run("solve", "hard.npz", *flags.split())
    result = padmm.read("hard.npz").solve(method="sweep", explore=False, starts=2, seed=3, tol=1e-4)
    (record,) = records(out)
    assert (record["fun"], record["nit"]) == (result.fun, result.nit) and "objective" in err


def test_a_bad_file_does_not_stop_the_others(run):
    Path("bad.mps").write_text("ROWS\n Q c\nENDATA")
    for command in ("solve", "info"):
        code, out, err = run(command, "bad.mps", "absent.mps", BLEND, "--json")
        assert code == 1 and ["error" in record for record in records(out)] == [True, True, False]
        first, second = err.splitlines()
        assert first.startswith("padmm: error: bad.mps, line 2: ") and "absent.mps" in second


def test_json_is_strict(run, monkeypatch):
    failed = {"fun": np.nan, "gap": np.inf, "status": padmm.Status.NUMERICAL_ERROR}
    result = dataclasses.replace(padmm.read(BLEND).solve(), y=np.array([np.inf, 0]), **failed)
    monkeypatch.setattr(padmm.QP, "solve", lambda *_, **__: result)
    code, out, _ = run("solve", BLEND, "--json", "-o", "s.json")
    assert (code, records(out)[0]["fun"], records(out)[0]["gap"]) == (6, None, None)
    assert records(Path("s.json").read_text())[0]["y"] == [None, 0]


def test_outputs(run):
    for pattern in ("{}.json", "{}.CSV", "{}.sol"):
        assert run("solve", PLANT, BLEND, "--output", pattern)[0] == 0
    qp = padmm.read(BLEND)
    result = qp.solve()
    (saved,) = records(Path("blend.json").read_text())
    assert (saved["x"], saved["y"]) == (result.x.tolist(), result.y.tolist())
    assert (saved["variable_names"], saved["row_names"]) == (["flour", "x2", "x3"], ["c1", "salt"])
    table = list(csv.reader(Path("blend.CSV").read_text().splitlines()))
    assert table[1] == ["variable", "flour", str(result.x[0]), str(result.bound_multipliers[0])]
    assert table[5] == ["row", "salt", str((qp.A @ result.x)[1]), str(result.y[1])]
    assert "gold 2.0" in Path("plant.sol").read_text().splitlines()


def test_plot(run):
    assert run("solve", "hard.npz", "--plot", "history.png")[0] == 0
    assert Path("history.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    "arguments, code, cause",
    [
        ([], 2, "required"),
        (["solve"], 2, "FILE"),
        (["solve", PLANT, "--tol", "3"], 2, "--tol is 3.0"),
        (["solve", PLANT, "--max-iter", "many"], 2, "--max-iter"),
        (["solve", PLANT, "--fast"], 2, "--fast"),
        (["solve", PLANT, BLEND, "-o", "one.csv"], 2, "written twice"),
        (["solve", "hard.npz", "-o", "./hard.npz"], 2, "is a problem file"),
        (["solve", PLANT, "-o", "absent/s.csv"], 1, "cannot be written"),
        (["solve", PLANT, "-o", "."], 1, "is a folder"),
        (["solve", PLANT, "--plot", "absent/p.png"], 1, "cannot be written"),
        (["solve", PLANT, "--plot", "p.doc"], 2, ".png"),
    ],
)
def test_mistakes_get_one_line_before_any_solve(run, monkeypatch, arguments, code, cause):
    monkeypatch.setattr(padmm.QP, "solve", lambda *_, **__: pytest.fail("solved"))
    got, out, err = run(*arguments)
    assert (got, out, err.count("\n")) == (code, "", 1) and cause in err


def test_plot_without_matplotlib(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    code, out, err = run("solve", PLANT, "--plot", "p.png")
    assert (code, out) == (1, "") and "pip install 'padmm[plot]'" in err


def test_progress_and_ctrl_c_on_a_terminal(run, monkeypatch):
    draw = sys.stderr.write

    def draw_and_interrupt(text):
        draw(text)
        if "objective" in text:
            raise KeyboardInterrupt

    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setattr(sys.stderr, "write", draw_and_interrupt)
    code, out, err = run("solve", "hard.npz", PLANT, "--json", "-o", "{}.json")
    (record,), (saved,) = records(out), records(Path("hard.json").read_text())
    assert (code, record["status"], len(saved["x"])) == (130, "stopped", 60)
    assert "iter" in err and "\n" not in err and err.endswith("  \r")


def test_info(run):
    code, out, _ = run("info", PLANT)
    assert code == 0 and "convex: -P is diagonally dominant" in out
    (record,) = records(run("info", PLANT, "--json")[1])
    assert record["variables"] == {"free": 1, "one_sided": 3, "two_sided": 1, "fixed": 1}
    assert record["rows"] == {"free": 1, "one_sided": 2, "two_sided": 4, "equality": 1}
    assert record["A"] == {"nonzeros": 10, "density": 10 / 48, "smallest": 0.25, "largest": 2}


@pytest.mark.parametrize("more", [0, 1000])
def test_convexity_agrees_with_the_eigenvalues(more):
    B = np.random.default_rng(0).standard_normal((40, 60))
    singular, scale = B.T @ B, np.logspace(-6, 6, 60)
    barely = singular - 1e-5 * np.eye(60)
    small = ([[0.0]], [[-1.0]], [[0, 1.0], [1, 5]], [[1, 2.0], [2, 1]])
    cases = [singular, barely, singular - 20 * np.eye(60), *map(np.array, small)]
    for P in cases:
        expected = np.linalg.eigvalsh(P)[0] > -1e-10
        scaled = P * np.outer(scale[: len(P)], scale[: len(P)])
        whole = sp.block_diag([sp.csr_array(scaled), sp.eye_array(more)], format="csr")
        assert convexity.convexity(whole)[0] == expected


def test_convexity_is_unknown_where_the_factor_fills_in():
    rng, n = np.random.default_rng(0), 20_000
    B = sp.csr_array(
        (rng.normal(size=4 * n), (np.arange(n).repeat(4), rng.integers(n, size=4 * n)))
    )
    assert convexity.convexity(sp.csr_array(B.T @ B))[0] is None


def test_warmup(run):
    code, out, _ = run("warmup")
    assert code == 0 and "ready" in out


@pytest.mark.parametrize("command", ["warmup", "--version"])
def test_it_is_told_when_the_shortcuts_are_off(run, command, monkeypatch):
    monkeypatch.setattr(padmm, "warmup", lambda: None)
    _, _, usual = run(command)
    monkeypatch.setattr(versions, "SHORTCUTS", False)
    _, _, by_choice = run(command)
    monkeypatch.setattr(versions, "NEWEST", (0, 60))
    code, out, untested = run(command)
    assert code == 0 and out and not usual and "PADMM_PLAIN_NUMBA is set" in by_choice
    assert "shortcuts are off" in untested and "install Numba 0.60" in untested


def test_version(run):
    assert run("--version") == (0, f"padmm {padmm.__version__}\n", "")


@pytest.mark.skipif(not Path("/dev/stdout").exists(), reason="no /dev/stdout")
def test_output_to_a_redirected_stdout(tmp_path):
    with (tmp_path / "log").open("w") as log:
        command = [sys.executable, "-m", "padmm", "solve", PLANT, "-o", "/dev/stdout"]
        subprocess.run(command, cwd=DATA.parent.parent, stdout=log, check=True)
    text = (tmp_path / "log").read_text()
    assert "gold 2.0" in text and "residuals" in text


def test_a_warning_is_one_line_with_the_file(run):
    Path("twice.mps").write_text("ROWS\n N c\nCOLUMNS\n x c 1\nBOUNDS\n UP x 1\n UP x 2\nENDATA")
    code, _, err = run("solve", "twice.mps")
    assert (code, err.count("\n")) == (0, 1) and err.startswith("padmm: warning: twice.mps: Line 7")


@pytest.mark.parametrize(("exact", "word"), [(True, "yes"), (False, "no")])
def test_the_active_limits_and_the_exact_finish(run, monkeypatch, exact, word):
    sides = {"active_bounds": np.int8([1, -1, 0]), "active_rows": np.int8([0, 1])}
    qp = padmm.read(BLEND)
    result = dataclasses.replace(qp.solve(), exact=exact, **sides)
    monkeypatch.setattr(padmm.QP, "solve", lambda *_, **__: result)
    out = run("solve", BLEND, "-o", "s.json")[1]
    assert f"exact       {word}\n  active      2 bounds, 1 row\n" in out
    (saved,) = records(Path("s.json").read_text())
    assert (saved["exact"], saved["active"]) == (exact, {"bounds": 2, "rows": 1})
    assert (saved["active_bounds"], saved["active_rows"]) == ([1, -1, 0], [0, 1])
    np.testing.assert_allclose(saved["row_values"], qp.A @ result.x)
    run("solve", BLEND, "-o", "s.csv", "--active")
    table = csv.DictReader(Path("s.csv").read_text().splitlines())
    assert [row["active"] for row in table] == ["1", "-1", "0", "0", "1"]
    run("solve", BLEND, "-o", "s.txt")
    assert f"# exact {word}\n# active 2 bounds, 1 row\nflour " in Path("s.txt").read_text()


@pytest.mark.parametrize("flags, polish", [([], None), (["--polish"], 1), (["--no-polish"], 0)])
def test_polish_reaches_the_solver(run, monkeypatch, flags, polish):
    result, seen = padmm.read(BLEND).solve(), {}
    monkeypatch.setattr(padmm.QP, "solve", lambda _, **options: seen.update(options) or result)
    assert run("solve", BLEND, *flags)[0] == 0 and seen["polish"] == polish


def test_names_stay_text(run):
    names = ["=1+1", " -x", "@A1", "a;+1", "\x1b[31m\r\n", "#x", "x#-1", 'a,"b"']
    padmm.write("p.npz", padmm.QP(np.eye(8), None, variable_names=names))
    for path in ("s.csv", "s.txt"):
        assert run("solve", "p.npz", "-o", path)[0] == 0
    cells = [row["name"] for row in csv.DictReader(Path("s.csv").read_text().splitlines())]
    assert cells == ["'=1+1", "' -x", "'@A1", "a;'+1", r"\x1b[31m\r\n", *names[5:]]
    lines = [line for line in Path("s.txt").read_text().splitlines() if line[0] != "#"]
    written = [line.rpartition(" ")[0] for line in lines]
    assert written == [*names[:4], r"\x1b[31m\r\n", r"\x23x", *names[6:]]


@pytest.mark.parametrize("command", ["info", "solve"])
def test_the_limit_on_a_file_can_be_set(run, command):
    code, _, err = run(command, "hard.npz", "--max-bytes", "1e3")
    assert code == 1 and "limit of 1,000 bytes" in err and "--max-bytes" in err
    assert run(command, "hard.npz", "--max-bytes", "inf")[0] == 0
    assert run(command, "hard.npz", "--max-bytes", "4GB")[0] == 2
