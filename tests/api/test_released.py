"""Programs and stored files from each release keep working. Its fixtures' folder names it."""

import copy
import functools
import inspect
import json
import pickle
import pickletools
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest

import padmm
from padmm._cli import main
from padmm._data.options import parse_options

FIXTURES = Path(__file__).parents[1] / "fixtures"
RELEASES = sorted(path.parent for path in FIXTURES.glob("*/signatures.json"))
EXTRAS = {"cvxpy": "cvxpy", "dask": "distributed", "jax": "jax", "torch": "torch"}
KINDS = ["qp", "result", "iterate", "steps", "solver"]
X, FUN = [0, 4 / 15, 11 / 15], 7 - 83 / 75
OPTIONS = {"tol": 1e-6, "max_iter": 1_000_000, "time_limit": np.inf, "method": "auto"}
OPTIONS |= {"starts": 1, "seed": 0, "threads": 1, "verbose": False, "history": False}
OPTIONS |= dict.fromkeys(["steps", "blocks", "explore", "callback", "report_every", "cancel"])
OPTIONS |= {"polish": None}
FLAGS = "--json -o --output --plot -v --verbose --tol --max-iter --time-limit --method --explore"
FLAGS += " --no-explore --starts --seed --threads --active --polish --no-polish --max-bytes"


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request):
    return request.param


class AnyNumpy(pickle.Unpickler):
    """The fixtures come from NumPy 2, which moved some of the modules that a pickle names."""

    def find_class(self, module, name):
        if np.__version__.startswith("1."):
            module = module.replace("numpy._core", "numpy.core").replace("numpy.rec", "numpy")
        return super().find_class(module, name)


def stored(release, kind):
    with (release / f"{kind}.pickle").open("rb") as stream:
        return AnyNumpy(stream).load()


def check_qp(qp):
    assert (qp.name, qp.variable_names[2], qp.row_names[1]) == ("mix", "étain", "spread")
    np.testing.assert_array_equal(qp.x0, [0.2, 0.3, 0.5])
    check_result(qp.solve())


def check_result(result):
    assert result.status is padmm.Status.SOLVED and "solved" in str(result)
    np.testing.assert_allclose([*result.x, result.fun], [*X, FUN], atol=1e-5)


def test_there_is_a_release():
    assert RELEASES


@pytest.mark.parametrize("again", [lambda kept: kept, copy.deepcopy], ids=["loaded", "saved anew"])
def test_stored_files_open_whole(release, again):
    kept = {kind: again(stored(release, kind)) for kind in KINDS}
    check_qp(kept["qp"])
    check_qp(padmm.read(release / "problem.npz"))
    check_result(kept["result"])
    check_result(kept["solver"].solve())
    assert kept["result"].history.nit[-1] == kept["result"].nit and len(kept["iterate"].x) == 3
    assert kept["steps"] == padmm.Steps(5, 8, 2, 0.3, 0.015)


@pytest.mark.parametrize("again", [lambda kept: kept, copy.deepcopy], ids=["loaded", "saved anew"])
def test_what_the_second_release_added_opens_whole(again):
    result, batch = (again(stored(FIXTURES / "3d06067", kind)) for kind in ("result", "batch"))
    A = stored(FIXTURES / "3d06067", "qp").A
    assert result.exact and result.active_bounds.tolist() == [-1, 0, 0]
    np.testing.assert_allclose(result.row_values, A @ result.x)
    np.testing.assert_allclose([batch.x, [member.x for member in batch]], [[[1, 0], [2, 0]]] * 2)
    assert batch.success.all() and batch[1].exact and "2 solved" in repr(batch)


@pytest.mark.parametrize("path", sorted(FIXTURES.glob("*/*.pickle")), ids=lambda path: path.stem)
def test_a_pickle_has_a_version_and_only_public_names(path):
    kept = stored(path.parent, path.stem)
    words = [word for _, word, _ in pickletools.genops(pickle.dumps(kept)) if isinstance(word, str)]
    assert "version" in words and {word for word in words if "padmm" in word} == {"padmm"}
    with pytest.raises(ValueError, match="newer padmm"):
        kept.__setstate__(kept.__getstate__() | {"version": 99})


def test_a_qp_keeps_its_sense_and_what_was_attached_to_it():
    qp = padmm.QP([[-2.0]], 2.0, offset=3.0, maximize=True, y0=[])
    qp.source = "ledger"
    again = pickle.loads(pickle.dumps(qp))
    assert again.source == "ledger" and again.solve().fun == pytest.approx(4.0)


def test_released_signatures_still_hold(release):
    """A later release may only append parameters, and only with defaults."""
    for name, old in json.loads((release / "signatures.json").read_text()).items():
        if (extra := name.partition(".")[0]) in EXTRAS and not find_spec(EXTRAS[extra]):
            continue
        found = functools.reduce(getattr, name.split("."), padmm)
        if old is None:  # an attribute
            continue
        now = [
            [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
            for p in inspect.signature(found).parameters.values()
        ]
        positional = [p for p in old if "POSITIONAL" in p[1]]
        assert now[: len(positional)] == positional, name
        assert all(p in now for p in old) and all(p[2] for p in now if p not in old), name


def test_released_options_keep_their_names_and_defaults():
    assert parse_options(dict.fromkeys(OPTIONS))._asdict().items() >= OPTIONS.items()


def test_released_flags_are_still_offered(capsys):
    assert main(["solve", "--help"]) == 0
    assert set(FLAGS.split()) <= set(capsys.readouterr().out.replace(",", " ").split())
