"""What is compiled and when, and the disk cache."""

import os
import py_compile
import shutil
import subprocess
import sys
from pathlib import Path

import llvmlite
import numba
import numpy as np
import pytest
from numba.core.registry import cpu_target

from padmm._kernels.compiler.cache import KernelCache
from padmm._kernels.compiler.jit import kernel
from padmm._kernels.problem.screening import first_not_finite

ROOT = Path(__file__).parents[2]
BARE = """
import sys
from importlib import util
sys.modules["padmm"] = util.module_from_spec(util.find_spec("padmm"))  # and so imports no solver
"""
TINY = """
from padmm._kernels.problem.screening import first_not_finite as kernel
import numpy as np
assert kernel(np.array([0.0, np.nan])) == 1
print(sum(kernel.stats.cache_hits.values()))
"""
COVERAGE = """
import sys
import numpy as np
from numba.core import event
from scipy.sparse.linalg import aslinearoperator
import padmm
from benchmarks.problems import random_sparse
from padmm._kernels.compiler.cache import KernelCache

def signatures():
    modules = [module for name, module in sys.modules.items() if name.startswith("padmm")]
    found = [value for module in modules for value in vars(module).values()]
    kernels = [k for k in found if isinstance(getattr(k, "_cache", None), KernelCache)]
    return {kernel.__qualname__: len(kernel.signatures) for kernel in kernels}

assert set(signatures().values()) == {0}, "the import compiled"
assert not {"cvxpy", "dask", "distributed", "jax", "torch"} & {*sys.modules}
padmm.warmup()
before = signatures()
assert set(before.values()) == {1}, {k: count for k, count in before.items() if count != 1}
with event.install_recorder("numba:compile") as compiles:
    for convex in (False, True):
        data = random_sparse(24, convex=convex).arguments()
        P = data.pop("P")
        dense = P.toarray()
        forms = [dense.astype("f4"), dense.T, dense.round().astype(int), P.tocoo(), P.tocsc()]
        for form in [*forms, aslinearoperator(P)]:
            padmm.solve_qp(form, **data, max_iter=500)
        for options in (
            {"method": "gradient"}, {"method": "barrier"}, {"blocks": [4, 20]}, {"history": True},
            {"threads": 2, "starts": 2}, {"time_limit": 1}, {"steps": padmm.Steps(1, 9, 1, 1, .01)},
        ):
            padmm.Solver(P, **data, max_iter=500).solve(**options)
        padmm.solve_qp(P, **data | {"lb": 5, "ub": 6})
        padmm.solve_qp(P, **data | {"lb": None, "ub": None})
assert not compiles.buffer and signatures() == before
"""


def start(script, **environment):
    command, pipe = [sys.executable, "-c", script], subprocess.PIPE
    variables = os.environ | {name: str(value) for name, value in environment.items()}
    return subprocess.Popen(command, cwd=ROOT, env=variables, stdout=pipe, stderr=pipe, text=True)


def finish(process):
    out, err = process.communicate()
    assert process.returncode == 0, err
    return out.strip(), err


def test_the_import_loads_no_extra_and_nothing_compiles_before_warmup_or_after_it():
    finish(start(COVERAGE))


def hits_of_a_new_kernel():
    new = kernel(first_not_finite.py_func)
    assert new(np.array([0.0, np.nan])) == 1
    return sum(new.stats.cache_hits.values())


def test_the_cache_is_shared_mended_and_pruned(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    (folder := tmp_path / "padmm").mkdir()
    for name in ("stale.nbc", "recent.nbc"):
        (folder / name).touch()
    os.utime(folder / "stale.nbc", (0, 0))
    for process in [start(BARE + TINY) for _ in range(2)]:
        finish(process)
    recent, entry = sorted(folder.iterdir())
    assert recent.name == "recent.nbc"
    assert hits_of_a_new_kernel() == 1 and not capsys.readouterr().err
    entry.write_bytes(entry.read_bytes()[:-9] + b"damaged!!")
    assert hits_of_a_new_kernel() == 0 and "compiling first_not_finite" in capsys.readouterr().err


def test_no_writable_cache(tmp_path, monkeypatch):
    (blocked := tmp_path / "file").touch()
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(blocked))
    assert hits_of_a_new_kernel() == hits_of_a_new_kernel() == 0


@pytest.mark.parametrize("frozen", [False, True])
def test_the_cache_works_without_source_files(tmp_path, frozen):
    """From a zip file, and from bytecode alone. It still notices a changed import."""
    shutil.copytree(ROOT / "padmm", tmp_path / "app/padmm", ignore=shutil.ignore_patterns("__pyc*"))
    place = str(tmp_path / ("bundle" if frozen else "bundle.zip"))
    script = f"import sys; sys.frozen = {frozen}; sys.path.insert(0, {place!r})"
    check = f"assert sys.modules['padmm'].__file__.startswith({place!r})"

    def hits(changed, package=BARE):
        for source in changed if frozen else []:
            name = source.relative_to(tmp_path / "app").with_suffix(".pyc")
            py_compile.compile(source, Path(place, name))
        if not frozen:
            shutil.make_archive(tmp_path / "bundle", "zip", tmp_path / "app")
        whole = script + package + TINY + check
        return finish(start(whole, NUMBA_CACHE_DIR="", XDG_CACHE_HOME=tmp_path))[0]

    assert [hits(tmp_path.rglob("*.py"), package=""), hits([])] == ["0", "1"]
    assert len(list(tmp_path.glob("padmm/*.nbc"))) == 1
    imported = tmp_path / "app/padmm/_kernels/arrays.py"
    imported.write_bytes(imported.read_bytes() + b"CHANGED = 1\n")
    assert hits([imported]) == "0"


def test_other_settings_of_the_compiler_get_their_own_entries(monkeypatch):
    cache, context = KernelCache(finish), cpu_target.target_context
    names = {cache._file_name("signature", context)}
    for owner, setting, other in ((llvmlite, "__version__", "0.0"), (numba.config, "OPT", 1)):
        monkeypatch.setattr(owner, setting, other)
        names.add(cache._file_name("signature", context))
    assert len(names) == 3


def test_disabling_the_compiler_is_refused_by_name():
    _, err = start("import padmm", NUMBA_DISABLE_JIT=1).communicate()
    assert "ImportError" in err and "unset that variable" in err and "NUMBA_DISABLE_JIT" in err


FIRST = """
import time
import numpy as np
import padmm
from padmm._kernels.compiler.stopwatch import spans
from padmm._kernels.dense.solve import solve_dense

result = padmm.solve_qp(np.eye(2), np.ones(2), np.ones((1, 2)), row_lb=1.0)
assert result.exact and np.allclose(result.x, 0.5, rtol=1e-15) and not spans
before = time.perf_counter()
result = padmm.solve_qp(np.eye(2), [1, 1])  # a list is screened by kernels
waited = time.perf_counter() - before
assert result.exact and not solve_dense.signatures
assert spans and 0 < result.seconds <= waited - sum(end - start for start, end in spans)
"""
SHARED = """
import os, pathlib, time
import numpy as np
from padmm._kernels.problem.screening import first_not_finite
from padmm._run import helpers

HERE = pathlib.Path(__file__).parent

def first():
    first_not_finite(np.zeros(1))
    deadline = time.time() + 200
    while not list(HERE.glob("*.pid")) and time.time() < deadline:
        time.sleep(0.05)

def second():
    (HERE / f"{os.getpid()}.pid").touch()

JOBS = (first, second)
helpers.cores = lambda: 2
"""


def test_a_first_tiny_solve_is_not_compiled_and_compiling_is_not_timed(tmp_path):
    finish(start(FIRST, NUMBA_CACHE_DIR=tmp_path))


def test_a_helper_takes_jobs_only_if_something_compiles(tmp_path):
    (tmp_path / "jobs.py").write_text(BARE + SHARED)
    script = f"import sys; sys.path.append({str(tmp_path)!r}); import jobs; "
    script += "jobs.helpers.compile_together(jobs.JOBS, 'jobs')"
    for processes in (2, 3):
        finish(start(script, NUMBA_CACHE_DIR=tmp_path))
        assert len(list(tmp_path.glob("*.pid"))) == processes
