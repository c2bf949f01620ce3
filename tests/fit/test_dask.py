"""Fits on a local cluster of processes, against the same fits in one process."""

import os

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import nnls

import padmm
from benchmarks.least_squares import dense_fit
from tests.oracle import assert_solved, planted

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


def squares(x, part):
    C, d = (part["C"], part["d"][0]) if isinstance(part, dict) else part
    return (C @ x - d) @ (C @ x - d) / 2, (C @ x - d) @ C


def test_total_finds_futures_and_lazy_objects_at_any_depth(client):
    C, d, x = dense_fit(40, 3, None, 1.0)
    X, y = da.from_array(C, (20, 3)), da.from_array(d, 20)
    scattered = [client.scatter(np.split(array, 2), hash=False) for array in (C, d)]
    for parts in (
        zip(*scattered, strict=True),
        zip(X.to_delayed(), y.to_delayed(), strict=True),
        [{"C": X[:9], "d": [d[:9]]}, {"C": C[9:], "d": [client.submit(np.array, d[9:])]}],
    ):
        found = padmm.dask.total(squares, parts, client)(x)
        assert_allclose(np.hstack(found), np.hstack(squares(x, (C, d))))
    sums = padmm.dask.total(lambda x, block: (block.sum(), block.sum(0)), X.to_delayed(), client)
    assert_allclose(sums(x)[1], C.sum(0))


@pytest.mark.parametrize(
    "n, tol, form, persisted, lazy_d, columns, here",
    [
        (3, 1e-13, np.float32, True, False, (), False),
        (3, 1e-13, sp.csr_array, False, True, (), False),
        (3, 1e-13, np.array, False, False, (2,), False),
        (2001, 1e-5, sp.csr_array, False, True, (), False),
        (2001, 1e-5, np.float32, True, False, (2,), True),  # a round on the cluster is slow
    ],
)
def test_solve_ls_by_triangles_and_by_products(
    client, n, tol, form, persisted, lazy_d, columns, here
):
    """Only the first three columns share rows, so the others have a closed form."""
    rng, rows = np.random.default_rng(0), n + 37
    head, d = rng.standard_normal((40, 3)).astype(np.float32), rng.standard_normal((rows, *columns))
    C = np.eye(rows, n, -37, np.float32) * 6
    C[:40, :3] = head
    blocks = [form(block) for block in np.split(C, [rows * 5 // 8])]
    with client.as_current(), dask.config.set(scheduler="sync" if here else client):
        lazy = da.concatenate([da.from_array(b, b.shape, asarray=False) for b in blocks])
        lazy = lazy.persist() if persisted else lazy
        result = padmm.solve_ls(lazy, da.from_array(d, rows // 5) if lazy_d else d, lb=0)
    D = d.reshape(rows, -1).T
    x = np.array([np.r_[nnls(head, own[:40])[0], own[40:].clip(0) / 6] for own in D])
    assert np.all(result.success)
    assert_allclose(result.fun, ((x @ C.T - D) ** 2).sum(axis=1) / 2, 1e-9)
    assert_allclose(result.x.reshape(-1, n), x, atol=tol)


def test_solve_many_makes_up_for_a_worker_that_dies(client, tmp_path):
    raw, die = [planted(seed)[0] for seed in range(4)], dies_once(str(tmp_path / "died"))
    qps = [padmm.QP(**qp.arguments()) for qp in raw]
    results = padmm.solve_many(qps, executor=client.get_executor(), callback=lambda _: die())
    assert (tmp_path / "died").exists()
    for qp, result in zip(raw, results, strict=True):
        assert_solved(qp, result)


def test_solve_ls_refuses_bad_arrays():
    C = da.ones((6, 2), chunks=3)
    for bad, d, words in [
        (C * np.nan, 1, "NaN"),
        (da.ma.masked_equal(C, 1), 1, "masked"),
        (C, da.ones(5), "6 entries"),
        (C, np.ones((5, 2)), "6 entries"),
        (C * np.nan, np.ones((6, 2)), "NaN"),
        (C[C[:, 0] > 0], 1, "compute_chunk_sizes"),
        (C * 1j, 1, "real numbers"),
        (C[0], 1, "pass a matrix"),
    ]:
        with pytest.raises((ValueError, TypeError), match=words):
            padmm.solve_ls(bad, d)
