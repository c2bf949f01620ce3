"""Imports run one way, from the top of LAYERS down, and folders stay small enough to take in."""

import ast
import functools
import graphlib
from collections import Counter
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[2] / "padmm"
ENTRANCES = [
    "__main__",
    "_cli",
    "cvxpy",
    "dask",
    "jax",
    "torch",
    "__init__",
    "_released",
    "_files",
    "_fit",
]
STAGES = ["_api", "_derive", "_smooth", "_strategy", "_primal", "_checks", "_linalg"]
STAGES += ["_run", "_data"]
STEP_KERNELS = [
    "_kernels.smooth",
    "_kernels.quasi_newton",
    "_kernels.dense",
    "_kernels.face",
    "_kernels.barrier",
    "_kernels.sweep",
    "_kernels.gradient",
    "_kernels.walk",
    "_kernels.paths",
    "_kernels.conjugate",
]
SHARED_KERNELS = ["_kernels.ldl", "_kernels.problem", "_kernels", "_kernels.compiler"]
LAYERS = ENTRANCES + STAGES + STEP_KERNELS + SHARED_KERNELS


def name_of(path):
    return ".".join(path.relative_to(PACKAGE).with_suffix("").parts)


@functools.cache
def imports_of(source, modules):
    """The package's modules that the source imports anywhere, in functions and for types too."""
    names = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names += [[alias.name] for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "a relative import hides its layer"
            names += [[f"{node.module}.{alias.name}", node.module] for alias in node.names]
    found = set()
    for guesses in names:
        if guesses[0].split(".")[0] == "padmm":
            files = (f"{guess}{end}"[6:] for guess in guesses for end in ("", ".__init__"))
            found.add(next(name for name in files if name in modules))
    return found


def depth(module):
    return LAYERS.index(max((k for k in LAYERS if f"{module}.".startswith(f"{k}.")), key=len))


def check(sources):
    modules = frozenset(sources)
    graph = {module: imports_of(source, modules) - {module} for module, source in sources.items()}
    upward = [(user, used) for user in graph for used in graph[user] if depth(used) < depth(user)]
    assert not upward
    graphlib.TopologicalSorter(graph).prepare()


@pytest.fixture
def sources():
    return {name_of(path): path.read_text(encoding="utf-8") for path in PACKAGE.rglob("*.py")}


def test_imports_run_downwards_and_never_in_a_circle(sources):
    check(sources)


def test_an_upward_import_is_noticed(sources):
    sources["_linalg.convexity"] += "def late():\n    from padmm._checks import snapping\n"
    with pytest.raises(AssertionError, match="_linalg.convexity"):
        check(sources)


def test_a_circle_is_noticed(sources):
    sources["_data.display"] += "from padmm._data.result import Result\n"
    with pytest.raises(graphlib.CycleError):
        check(sources)


def test_folders_are_small_and_say_what_they_hold():
    sizes = Counter(path.parent for path in PACKAGE.rglob("*.py"))
    assert sizes[PACKAGE] <= 12 and max(sizes.values()) <= 20
    for folder in sizes:
        assert ast.get_docstring(ast.parse((folder / "__init__.py").read_text(encoding="utf-8")))
