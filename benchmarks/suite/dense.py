"""Problems that are given as dense arrays."""

import numpy as np

import padmm
from benchmarks import applications

_CASES = {
    "rows-5": (applications.dense_rows, 5),
    "rows-50": (applications.dense_rows, 50),
    "rows-200": (applications.dense_rows, 200),
    "envelope": (applications.envelope, 10_000),
    "markowitz": (applications.markowitz, 500),
    "kernel-svm": (applications.kernel_svm, 1000),
}


def _as_arrays(qp):
    return qp.arguments() | {"P": qp.P.toarray(), "A": qp.A.toarray()}


class Cold:
    params = (list(_CASES),)
    param_names = ("case",)

    def setup(self, case):
        family, size = _CASES[case]
        self.arguments = _as_arrays(family(size))
        padmm.Solver(np.eye(2), 1.0).solve()  # so that nothing is interpreted
        self.result = padmm.solve_qp(**self.arguments)
        if not self.result.success:
            raise RuntimeError(f"{case}: {self.result.message}")

    def time_solve(self, case):
        padmm.solve_qp(**self.arguments)

    def track_iterations(self, case):
        return self.result.nit

    track_iterations.unit = "iterations"


class Stacked:
    params = ([5, 20], [1, 2])
    param_names = ("n", "threads")

    def setup(self, n, threads):
        if not hasattr(padmm, "solve_batch"):
            raise NotImplementedError  # asv skips the commit
        members = [_as_arrays(applications.dense_rows(n, seed)) for seed in range(50)] * 20
        self.arguments = {name: np.array([one[name] for one in members]) for name in members[0]}
        self.time_thousand_problems(n, threads)

    def time_thousand_problems(self, n, threads):
        padmm.solve_batch(**self.arguments, threads=threads)
