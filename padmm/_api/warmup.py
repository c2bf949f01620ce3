"""Compile, or load from the cache, every kernel that a solve can need."""

import time
from functools import partial
from typing import Any

import numba
import numpy as np
import scipy.sparse as sp

from padmm._api.batch import solve_batch
from padmm._api.minimize import minimize
from padmm._api.qp import QP, solve_qp
from padmm._api.solver import Solver
from padmm._data.options import Options
from padmm._data.steps import Steps
from padmm._kernels.alignment import aligned_zeros
from padmm._kernels.conjugate.aggregation import aggregate
from padmm._kernels.conjugate.cycle import Levels, refresh, run_passes
from padmm._kernels.conjugate.loop import find_slopes, take_step
from padmm._kernels.conjugate.state import Function, new_path
from padmm._kernels.dense.tableau import Tableau, descend_in_box
from padmm._kernels.face.minres import iterate, new_minres
from padmm._kernels.face.system import multiply_scaled
from padmm._kernels.ldl.branches import inherit, sum_subtrees
from padmm._kernels.ldl.substitution import assist
from padmm._kernels.rendezvous import ALONE, meet
from padmm._kernels.smooth.secants import update_matrix
from padmm._kernels.sparse import multiply
from padmm._kernels.sweep.schedule import _colour, _fill_groups
from padmm._linalg.factorization import analyse, factorize, new_factor, solve_in_place
from padmm._run.helpers import compile_together
from padmm._run.monitor import Monitor
from padmm._strategy.presolve.solve import reductions_of

_INDEFINITE, _ONES = [[1.0, 2.0], [2.0, -1.0]], np.ones(2)


def warmup() -> None:
    """Compile, or load from the cache, every kernel now, so that no later solve has to.

    Compiling is shared with other Python processes, one for each further core.
    """
    compile_together(JOBS, __name__)


def _by_method(method: str) -> None:
    solve_qp(_INDEFINITE, _ONES, [_ONES], 1.0, lb=0.0, ub=1.0, x0=_ONES, method=method)


def _dense_steps() -> None:
    Solver(np.eye(2), 1.0).solve()
    solve_qp(sp.csr_array(np.eye(2)), 1.0, np.ones((1, 2)), 1.0)
    solve_batch(np.eye(2), [_ONES])
    _compile(descend_in_box, Tableau(np.eye(2), np.zeros(2, np.int64), *[_ONES] * 5), 1.0, 1)


def _sweep() -> None:
    solve_qp([[1.0]], 1.0, steps=Steps(1, 1, 1, 1, 0.5), method="sweep", max_iter=1)
    _by_method("sweep")


def _gradient() -> None:
    solve_qp([[1.0]], 1.0, steps=Steps(1, 1, 1, 1, 0.5), method="gradient", max_iter=1)
    solve_qp([[2.0, 1.0], [1.0, 3.0]], _ONES, lb=-1.0, method="gradient")


def _wide() -> None:
    solve_qp(1.0 + np.eye(250), np.ones(250))


def _searches() -> None:
    solve_qp(_INDEFINITE, _ONES, lb=0.0, ub=1.0)
    solve_qp(sp.kron(sp.eye(100), _INDEFINITE), 1.0, lb=0.0, ub=1.0)  # the paths and their parts
    solve_qp(_INDEFINITE, 0.0, [_ONES], 1.0, lb=0.0, starts=2)  # the walk


def _faces() -> None:
    solve_qp([[1.0, 2.0], [2.0, 1.0]], _ONES, [[1.0, -1.0]], 0.0, polish=False)  # its curvature
    solver = Solver(sp.eye(500), 1.0, np.ones((1, 500)), 1.0, lb=0.0)
    solver.solve()
    solver.update(q=np.linspace(-1, 1, 500))
    solver.solve()


def _presolve() -> None:
    given = QP(np.zeros((2, 2)), _ONES, [_ONES], 1.0, lb=0.0)._problem
    for step in reductions_of(given, Monitor(Options(), time.perf_counter())):
        step.multipliers(np.ones(len(step.rows)), None)


def _smooth() -> None:
    for hess in (None, lambda x: np.diag(np.cosh(x))):
        minimize(lambda x: (np.cosh(x).sum(), np.sinh(x)), [1.0, 2.0], jac=True, hess=hess)


def _conjugate() -> None:
    M, x, numbers = QP([[1.0]], 1.0)._problem.P, np.ones(1), np.empty(1, np.int64)
    function, path = Function(M, M, M, *[x] * 7), new_path(1, 1)
    levels = Levels(M, M, M, path.moving, x, path.stuck, x, x, x)
    _compile(find_slopes, function, path, x, True, ALONE, 0)
    _compile(take_step, function, path, 0.0, ALONE, 0)
    _compile(meet, ALONE)
    _compile(aggregate, M, numbers)
    _compile(refresh, levels)
    _compile(run_passes, levels, numbers, x, x, x, ALONE, 0)


def _compile_the_rest() -> None:
    """The kernels that only large problems, operators or threads reach."""
    problem, indices = QP([[1.0]], 1.0)._problem, np.empty(1, np.uint32)
    x = problem.q
    analysis = analyse(problem.P)
    assert analysis is not None
    # A kernel's first call looks up its types, which a short solve would feel.
    aligned_zeros(1)
    multiply_scaled(problem.P, x, x, np.empty(1))
    factorize(factor := new_factor(analysis), x, x, 0.0, Monitor(Options(), 0.0))
    solve_in_place(factor, np.ones(1))
    _compile(update_matrix, np.eye(2), x, x, x, x, True, x)
    _compile(multiply, problem.P, x, x)
    _compile(iterate, new_minres(x, 1.0), x)
    _compile(assist, factor, 1)
    _compile(sum_subtrees, indices, x)
    _compile(inherit, indices, indices, 1)
    _compile(
        _fill_groups, problem.P, problem.P, indices, 1, 1, indices, indices, np.empty(1, np.int64)
    )
    _compile(_colour, problem.P, problem.P, indices, 1, problem.P.starts, indices)


def _compile(kernel: Any, *arguments: object) -> None:
    kernel.compile(tuple(map(numba.typeof, arguments)))


# Long jobs come first, and neighbours share few kernels, since they are compiled side by side.
JOBS = (
    partial(_by_method, "barrier"),
    _dense_steps,
    _wide,
    _sweep,
    _gradient,
    _searches,
    _smooth,
    _faces,
    _presolve,
    _conjugate,
    _compile_the_rest,
)
