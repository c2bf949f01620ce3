"""Re-solve latency, batch throughput and start-up."""

import numpy as np

import padmm
from benchmarks import problems

_FIRST_ANSWER = "import padmm; padmm.solve_qp([[2.0, 1], [1, 2]], [1, 1], [[1, 1]], 1, lb=0)"
_EMPTY_CACHE = (
    "import os, tempfile; global folder; folder = tempfile.TemporaryDirectory(); "
    "os.environ['NUMBA_CACHE_DIR'] = folder.name; import padmm"
)


class Resolve:
    params = ([20, 2000], [True, False])
    param_names = ("n", "convex")

    def setup(self, n, convex):
        qp = problems.random_sparse(n, convex=True) if convex else problems.ncvxqp(n, 0.25, 0.5)
        self.solver = padmm.Solver(**qp.arguments())
        drift = 0.01 * np.random.default_rng(0).standard_normal((10, n))
        self.costs = list(qp.q + abs(qp.P).max() * drift / 10)
        self.time_ten_updates_and_solves(n, convex)

    def time_ten_updates_and_solves(self, n, convex):
        for q in self.costs:
            self.solver.update(q=q)
            self.solver.solve()


class Batch:
    params = ([1, 2],)
    param_names = ("workers",)

    def setup(self, workers):
        qps = (problems.random_sparse(100, seed, convex=True) for seed in range(10))
        self.qps = [padmm.QP(**qp.arguments()) for qp in qps] * 10
        self.time_hundred_problems(workers)

    def time_hundred_problems(self, workers):
        padmm.solve_many(self.qps, workers=workers)


class Start:
    """Each runs in a new process."""

    repeat = 4

    def setup_cache(self):
        padmm.warmup()

    def timeraw_import(self):
        return "import padmm"

    def timeraw_first_answer(self):
        return _FIRST_ANSWER


class Compile:
    rounds = repeat = number = 1
    warmup_time = 0

    def timeraw_compile(self):
        return "padmm.warmup()", _EMPTY_CACHE

    def timeraw_first_answer(self):
        return _FIRST_ANSWER, _EMPTY_CACHE
