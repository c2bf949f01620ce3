"""On any platform and from any buffer, the kernels get the types that they were compiled for."""

import pickle
import sys

import numba
import numpy as np
import pytest
import scipy.sparse as sp
from numba.core.registry import CPUDispatcher
from scipy.optimize import rosen, rosen_der, rosen_hess
from scipy.sparse.linalg import LinearOperator

import padmm
from benchmarks.problems import random_sparse
from padmm._kernels.sweep import schedule

MAKERS = {"arange", "array", "asarray", "cumsum", "empty", "full", "ones", "where", "zeros"}
STEPS = padmm.Steps(1, 9, 1, 1, 0.01)
OPTIONS = [
    *({"method": method} for method in ("auto", "sweep", "gradient", "barrier")),
    {"blocks": [4, 20]},
    {"threads": 2, "starts": 2},
    {"threads": 2, "method": "gradient"},
    {"steps": STEPS},
    {"steps": STEPS, "method": "sweep"},
    {"steps": STEPS, "blocks": [4, 20]},
]


class Recompiled(BaseException):
    """Not an Exception, so that nothing in the library catches it."""


@pytest.fixture(autouse=True)
def nothing_more_may_compile(monkeypatch):
    def refuse(kernel, *arguments):
        raise Recompiled(kernel.__name__, *map(numba.typeof, arguments))

    padmm.warmup()
    minimize_in_every_way(lambda array: array)
    monkeypatch.setattr(CPUDispatcher, "_compile_for_args", refuse)


def minimize_in_every_way(form):
    limits = {"A": form(np.ones((1, 3))), "row_ub": form(np.ones(1)), "lb": form(np.zeros(3))}
    for extra in ({}, {"hess": lambda x: form(rosen_hess(x))}, {"steps": STEPS, "blocks": [1, 2]}):
        start, jac = form(np.full(3, 0.2)), lambda x: form(rosen_der(x))
        padmm.minimize(rosen, start, jac=jac, **limits, **extra, max_iter=50)


class NarrowNumpy:
    """NumPy 1.26 on Windows, where an integer is 32 bits wide unless it is told otherwise."""

    def __getattr__(self, name):
        function = getattr(np, name)
        if name not in MAKERS:
            return function

        def narrowed(*arguments, **keywords):
            result = function(*arguments, **keywords)
            told = any(map(is_wide, (*arguments, *keywords.values())))
            return result.astype(np.int32) if is_wide(result) and not told else result

        return narrowed


def is_wide(value):
    if isinstance(value, np.dtype | np.ndarray | np.generic):
        return getattr(value, "dtype", value) == np.int64
    return value is np.int64 or value is np.intp


@pytest.fixture
def narrow_integers(monkeypatch):
    for name, module in list(sys.modules.items()):
        if name.startswith("padmm._") and getattr(module, "np", None) is np:
            monkeypatch.setattr(module, "np", NarrowNumpy())


def test_integers_that_are_narrow_by_default(narrow_integers):
    padmm.warmup()
    minimize_in_every_way(lambda array: array)
    for convex in (False, True):
        for options in OPTIONS:
            padmm.solve_qp(**random_sparse(24, convex=convex).arguments(), **options, max_iter=200)


def test_a_missing_dtype_is_noticed(narrow_integers, monkeypatch):
    monkeypatch.setattr(schedule.np, "int64", int, raising=False)
    with pytest.raises(Recompiled, match="int32"):
        padmm.solve_qp(**random_sparse(24).arguments(), method="sweep")


def frozen(array):
    return np.frombuffer(array.tobytes(), array.dtype).reshape(array.shape)


def delivered(value):
    """As joblib, Ray and Dask hand it to a worker."""
    buffers = []
    stored = pickle.dumps(value, 5, buffer_callback=buffers.append)
    return pickle.loads(stored, buffers=[bytes(buffer.raw()) for buffer in buffers])


def test_objects_that_arrive_in_read_only_buffers():
    data = random_sparse(24, convex=True).arguments()
    qp, solver = padmm.QP(**data), padmm.Solver(**data)
    result = delivered(solver.solve())
    assert not result.x.flags.writeable
    solver = delivered(solver)
    solver.update(q=2 * qp.q)
    solver.solve()
    solver.update(q=qp.q, P=qp.P, A=qp.A)
    for problem in (delivered(qp), solver):
        for start in ({}, {"x0": result.x, "y0": result.y}):
            assert problem.solve(**start).fun == pytest.approx(result.fun, rel=1e-5)


@pytest.mark.parametrize("kind", ["read-only", "mapped", "unaligned", "big-endian"])
def test_arrays_in_unusual_buffers(tmp_path, kind):
    def form(value):
        if sp.issparse(value):
            value = sp.csr_array(value, copy=True)
            value.indices, value.indptr = frozen(value.indices), frozen(value.indptr)
            value.data = frozen(value.data) if kind == "big-endian" else form(value.data)
            return value
        value = np.asarray(value, float)
        if kind == "mapped":
            np.save(path := tmp_path / f"{len(list(tmp_path.iterdir()))}.npy", value)
            return np.load(path, mmap_mode="r")
        if kind == "unaligned":
            return np.frombuffer(b"." + value.tobytes(), offset=1).reshape(value.shape)
        return frozen(value.astype(">f8" if kind == "big-endian" else float))

    data = random_sparse(24, convex=True).arguments()
    P, expected = data["P"], padmm.solve_qp(**data)
    data = {name: form(value) for name, value in data.items() if name != "offset"}
    products = LinearOperator(P.shape, lambda v: form(P @ v), dtype=float)
    dense = {name: form(getattr(padmm.QP(**data), name).toarray()) for name in "PA"}
    for changes in ({}, dense, {"P": products}, {"x0": form(expected.x), "y0": form(expected.y)}):
        np.testing.assert_allclose(padmm.solve_qp(**data | changes).x, expected.x, atol=1e-3)
    solver = padmm.Solver(**data | dense)
    solver.solve()
    solver.update(**data | {"q": form(2 * data["q"])})
    assert solver.solve().success
    stacked = {name: form(np.stack([data[name]] * 2)) for name in ("q", "lb")}
    for matrices in ({}, dense, {"P": form(np.stack([dense["P"]] * 2))}):
        assert padmm.solve_batch(**data | stacked | matrices).success.all()
    minimize_in_every_way(form)
