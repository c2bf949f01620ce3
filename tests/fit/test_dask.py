"""Fits on a local cluster of processes, against the same fits in one process."""

import os

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

import padmm
from benchmarks.least_squares import dense_fit
from padmm._fit import blocks

distributed = pytest.importorskip("distributed")
da, dask = pytest.importorskip("dask.array"), pytest.importorskip("dask")
example = pytest.importorskip("examples.cluster_fit")


@pytest.fixture(scope="module")
def client():
    with (
        example.local_cluster() as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def test_total_refuses_bad_input(client):
    total, x = padmm.dask.total, np.ones(2)
    for call, error, words in [
        (lambda: total(None, [1], client), TypeError, "part_fun"),
        (lambda: total(max, [1], None), TypeError, "client"),
        (lambda: total(max, [], client), ValueError, "empty"),
        (lambda: total(max, da.ones(3), client), TypeError, "to_delayed"),
        (lambda: total(lambda x, part: 1.0, [1], client)(x), TypeError, r"\(f, gradient\)"),
        (lambda: total(lambda x, part: (1, 1), [1], client)(x), ValueError, r"shape \(2,\)"),
        (lambda: total(lambda x, part: 1 / part, [0], client)(x), ZeroDivisionError, "zero"),
    ]:
        with pytest.raises(error, match=words):
            call()


def test_solve_ls_keeps_its_accuracy_on_the_cluster(client):
    C, d, x = dense_fit(200, 12, 1e7, 0.0)
    lazy = da.from_array(C, (30, 5)), da.from_array(d, 70)
    with dask.config.set(scheduler=client):
        result = padmm.solve_ls(
            client.persist(lazy[0].rechunk({1: 12})), lazy[1], np.ones(12), x.sum(), lb=0
        )
    assert result.exact and result.fun < 1e-28
    assert_allclose(result.x, x, atol=1e-8)


def dies_once(marker):
    """The first worker process to call it ends at once."""

    def die():
        distributed.get_worker()  # raises in any other process
        try:
            os.close(os.open(marker, os.O_CREAT | os.O_EXCL))
        except FileExistsError:
            return
        os._exit(1)

    return die


def test_total_gives_the_bits_of_one_process_though_a_worker_dies(client, tmp_path):
    data, die = [example.load(k, 100) for k in range(4)], dies_once(str(tmp_path / "died"))

    def in_one_process(x):
        values, gradients = zip(*(example.cauchy_loss(x, part) for part in data), strict=True)
        return np.cumsum(values)[-1], np.cumsum(gradients, axis=0)[-1]

    def loss(x, part):
        if np.ptp(x) > 0.05:  # the solve is under way
            die()
        return example.cauchy_loss(x, part)

    parts = [*data[:2], client.submit(example.load, 2, 100), dask.delayed(example.load)(3, 100)]
    result, expected = (
        example.fit(padmm.dask.total(loss, parts, client)),
        example.fit(in_one_process),
    )
    assert result.success and (tmp_path / "died").exists()
    assert_array_equal(result.x, expected.x)
    assert abs(result.x - example.TRUTH).max() < 0.05


@pytest.mark.parametrize("small, tol", [(99, 1e-13), (0, 1e-5)])
@pytest.mark.parametrize("form", [np.float32, sp.csr_array])
def test_solve_ls_by_triangles_and_by_products(small, tol, form, monkeypatch):
    monkeypatch.setattr(blocks, "_SMALL", small)
    C, d, _ = dense_fit(40, 4, None, 1.0)
    C = C.astype(np.float32)
    with dask.config.set(scheduler="synchronous"):
        result = padmm.solve_ls(da.from_array(C, (15, 4)).map_blocks(form), d, lb=0)
    expected = padmm.solve_ls(C, d, lb=0)
    assert result.success and result.fun == pytest.approx(expected.fun, 1e-9)
    assert_allclose(result.x, expected.x, atol=tol)


def test_solve_ls_refuses_bad_arrays():
    C = da.ones((6, 2), chunks=3)
    for bad, d, words in [
        (C * np.nan, 1, "NaN"),
        (da.ma.masked_equal(C, 1), 1, "masked"),
        (C, da.ones(5), "6 entries"),
        (C[C[:, 0] > 0], 1, "compute_chunk_sizes"),
        (C * 1j, 1, "real numbers"),
        (C[0], 1, "pass a matrix"),
    ]:
        with pytest.raises((ValueError, TypeError), match=words):
            padmm.solve_ls(bad, d)
