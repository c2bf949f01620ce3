"""Each hot kernel alone, on a fixed amount of work. tests/kernels/test_speed.py runs these too."""

import time

import numpy as np

import padmm
from benchmarks import problems
from padmm._data.options import Options
from padmm._kernels.problem.scaling import scale
from padmm._kernels.sparse import multiply
from padmm._linalg import factorization as ldl
from padmm._linalg.convexity import examine
from padmm._linalg.kkt import plan_kkt
from padmm._primal.barrier import Barrier
from padmm._primal.fixed_steps import PaperIteration
from padmm._primal.protocol import Start
from padmm._primal.sweep.step import kept_sweep
from padmm._primal.workspace import Workspace
from padmm._run.monitor import Monitor

from .families import heat_control


def workspace_for(qp):
    """Its tolerance cannot be met, so no loop ends early."""
    return Workspace(padmm.QP(**qp.arguments())._problem, 1e-30)


def iterate(stepper, count):
    while count > 0:
        count -= stepper.advance(1e15, count)[1]


class _Warm:
    def warm_up(self, *params):
        for name in dir(self):
            if name.startswith("time_"):
                getattr(self, name)(*params)


class Sparse(_Warm):
    params = ([1000, 100_000],)
    param_names = ("n",)

    def setup(self, n):
        self.workspace = workspace_for(problems.random_sparse(n))
        self.model, self.problem = self.workspace.model, self.workspace.problem
        self.x, self.y = np.full(n, 0.5), np.ones(n // 4)
        self.columns, self.rows = np.empty(n), np.empty(n // 4)
        steps = padmm.Steps.from_theorem(20.0, -20.0, 10.0)
        self.gradient, self.blocks = (
            PaperIteration(self.problem, self.x, None, steps, Options(tol=1e-30, blocks=blocks))
            for blocks in (None, (n // 10,) * 10)
        )
        self.warm_up(n)

    def time_product(self, n):
        multiply(self.model.scaled.A, self.x, self.rows)

    def time_transposed_product(self, n):
        multiply(self.model.At, self.y, self.columns)

    def time_ten_gradient_steps(self, n):
        iterate(self.gradient, 10)

    def time_ten_block_sweeps(self, n):
        iterate(self.blocks, 10)

    def time_ten_coordinate_sweeps(self, n):
        sweep = kept_sweep(self.workspace)
        sweep.start(Start(self.x, self.y))
        iterate(sweep, 10)

    def time_residuals(self, n):
        self.workspace.measure(self.x, self.y)

    def time_scaling(self, n):
        scale(self.problem)

    def time_convexity(self, n):
        examine(self.problem.P)


class Factorization(_Warm):
    params = (["mesh", "random"],)
    param_names = ("pattern",)

    def setup(self, pattern):
        qp = heat_control(5000) if pattern == "mesh" else problems.random_sparse(1000, convex=True)
        self.workspace, monitor = workspace_for(qp), Monitor(Options(), time.perf_counter())
        self.plan = self.workspace.pricing.plan = plan_kkt(self.workspace.model, monitor)
        self.barrier = Barrier(self.workspace, monitor)
        self.signs = np.r_[np.ones(len(qp.q)), -np.ones(len(qp.l))]
        self.time_five_barrier_steps(pattern)  # leaves values in the matrix, and a factor
        self.warm_up(pattern)

    def time_analysis(self, pattern):
        ldl.analyse(self.plan.matrix)

    def time_factorization(self, pattern):
        ldl.begin_factorization(self.plan.factor, self.plan.matrix.values, self.signs, 1e-30)
        ldl.continue_factorization(self.plan.factor, np.inf)

    def time_substitution(self, pattern):
        ldl.solve_in_place(self.plan.factor, self.signs.copy())

    def time_five_barrier_steps(self, pattern):
        self.barrier.start(self.workspace.start_at(None, None))
        iterate(self.barrier, 5)
