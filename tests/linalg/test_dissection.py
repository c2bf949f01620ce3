"""Nested dissection: a valid order, taken only where it is cheaper, and never required."""

import importlib.util
import math
import threading
import time

import numpy as np
import pytest
import scipy.sparse as sp

import padmm
from padmm._data.options import Options
from padmm._linalg import dissection
from padmm._linalg.kkt import kkt_matrix
from padmm._primal.workspace import Workspace
from padmm._run.endings import LimitReached
from padmm._run.monitor import Monitor
from tests.families import laplacian
from tests.oracle import raw, solve_checked

pytest.importorskip("pymetis")


def flows(nodes):
    """On a grid in three dimensions, with convex costs."""
    A, rng = sp.csr_matrix(laplacian(nodes, 3).T), np.random.default_rng(0)
    n = A.shape[1]
    return raw(sp.diags(rng.random(n)), rng.random(n), A, A @ rng.random(n), lb=0.0)


def watch(**options):
    return Monitor(Options(**options), time.perf_counter())


def graph(qp):
    model = Workspace(padmm.QP(**qp.arguments())._problem, 1e-6).model
    return dissection.graph_of(
        kkt_matrix(model.scaled.P, model.scaled.A, model.At).matrix, len(qp.q)
    )


def test_a_diagonal_p_leaves_the_graph_of_the_rows():
    qp = flows(216)
    found = graph(qp)
    np.testing.assert_array_equal(found.edges.toarray(), (abs(qp.A) @ abs(qp.A.T)).toarray() > 0)
    order = dissection.nested_order(found, watch())
    assert sorted(order) == list(range(sum(qp.A.shape))) and (order[: len(qp.q)] < len(qp.q)).all()


def test_the_cheaper_order_is_kept():
    workspace = Workspace(padmm.QP(**flows(8000).arguments())._problem, 1e-6)
    pricing, monitor = workspace.pricing, watch()
    pricing.ask(workspace.model, monitor, math.inf)
    first = pricing.plan
    pricing.dissect(workspace.model, monitor, 1e6)
    assert pricing.plan is first
    pricing.dissect(workspace.model, monitor, math.inf)
    assert pricing.price < first.work


def test_a_process_of_its_own_gives_the_same_order_and_can_be_stopped(monkeypatch):
    found = graph(flows(1000))
    inside = dissection.nested_order(found, watch())
    monkeypatch.setattr(dissection.ReducedGraph, "price", 1e10)
    np.testing.assert_array_equal(dissection.nested_order(found, watch()), inside)
    looks, cancel = iter([False, False]), threading.Event()
    monkeypatch.setattr(cancel, "is_set", lambda: next(looks, True))
    with pytest.raises(LimitReached):
        dissection.nested_order(found, watch(cancel=cancel))


def test_without_metis_a_solve_works_and_says_so(monkeypatch):
    qp = flows(8000)
    with_it = solve_checked(qp, method="barrier")
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    without = solve_checked(qp, method="barrier")
    assert "padmm[metis]" in without.message and "metis" not in with_it.message
    assert without.fun == pytest.approx(with_it.fun, rel=1e-6)
    assert "metis" not in solve_checked(flows(216), method="barrier").message
