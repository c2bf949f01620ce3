"""The walk's projection, its curvature along the equations, and its steps."""

import itertools
import time

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp

import padmm
from benchmarks import problems
from padmm._data.options import Options
from padmm._primal.walk.curvature import CurvatureProbe
from padmm._primal.walk.polytope import Constraints, Projector, is_easy_to_project
from padmm._primal.walk.surface import function_surface, quadratic_surface
from padmm._run.monitor import Monitor
from padmm._strategy.terrain import Terrain
from tests.oracle import arguments, planted, raw, solve_checked


def new_monitor():
    return Monitor(Options(), time.perf_counter())


def validated(qp):
    return padmm.QP(**arguments(qp))._problem


@pytest.mark.parametrize("seed", range(10))
def test_the_projection_is_the_nearest_point(seed):
    region = Constraints(validated(planted(seed, 30, 8)[0])).polytope
    size = len(region.lb)
    A = sp.csr_array((region.A.values, region.A.columns, region.A.starts), (8, size))
    point = 3 * np.random.default_rng(seed).standard_normal(size)
    nearest = raw(np.eye(size), -point, A, region.b, lb=region.lb, ub=region.ub)
    project = Projector(region, new_monitor())
    expected = solve_checked(nearest, method="barrier", tol=1e-11).x
    np.testing.assert_allclose(project(point), expected, atol=1e-6)
    assert not project.failed


def test_a_projection_onto_nothing_fails():
    qp = raw(None, np.zeros(5), np.ones((1, 5)), 6, lb=0, ub=1)
    project = Projector(Constraints(validated(qp)).polytope, new_monitor())
    project(np.zeros(5))
    assert project.failed


def test_rows_are_easy_if_few_or_apart():
    apart = raw(None, np.zeros(600), sp.kron(sp.eye(300), [[1, 1]]), 1)
    few = problems.assignment(np.eye(20), np.eye(20))
    assert is_easy_to_project(validated(apart)) and is_easy_to_project(validated(few))
    assert not is_easy_to_project(validated(problems.ncvxqp(600)))


def test_curvature_across_dependent_equations_is_not_seen():
    rng = np.random.default_rng(0)
    qp = problems.assignment(*rng.random((2, 5, 5)))
    basis, P = scipy.linalg.null_space(qp.A.toarray()), qp.P.toarray()
    constraints = Constraints(validated(qp))
    probe = CurvatureProbe(constraints, P.dot, Projector(constraints.directions(), new_monitor()))
    expected = np.linalg.eigvalsh(basis.T @ P @ basis)[[0, -1]]
    np.testing.assert_allclose(probe.extremes(16), expected, rtol=1e-6)
    assert np.linalg.eigvalsh(P)[-1] > 5 * expected[1]


@pytest.mark.parametrize("density", [0.1, 1.0])
def test_the_kernels_products_agree_with_a_function(density):
    rng = np.random.default_rng(0)
    B = rng.standard_normal((40, 40)) * (rng.random((40, 40)) < density)
    qp = raw(B + B.T, rng.standard_normal(40), rng.random((3, 40)), row_ub=4, lb=0, ub=1)
    problem, ends = validated(qp), []
    function = function_surface(lambda x: (qp.objective(x), qp.P @ x + qp.q), 40)
    for surface in (quadratic_surface(problem), function._replace(times=qp.P.dot)):
        terrain = Terrain(problem, surface, 0)
        assert terrain.survey(np.zeros(40), monitor := new_monitor())
        walker = terrain.first_path(monitor)
        assert walker.descend(1e-10, 1000)
        assert problems.kkt_error(qp, walker.x, walker.y) < 1e-7
        assert walker.level == pytest.approx(qp.objective(walker.x))
        ends.append(walker.x)
    np.testing.assert_allclose(*ends, atol=1e-6)


def test_where_a_chunk_ends_changes_nothing(monkeypatch):
    qp = problems.assignment(*np.random.default_rng(1).random((2, 6, 6)))
    whole, sizes = solve_checked(qp, starts=2), itertools.cycle([1.0, 3e3, 2e4])
    monkeypatch.setattr(Monitor, "chunk", lambda self: next(sizes))
    cut = solve_checked(qp, starts=2)
    np.testing.assert_array_equal(cut.x, whole.x)
    assert cut.nit == whole.nit
