"""Whole solves at default options."""

import padmm
from benchmarks import smooth_problems

from .families import FAMILIES, HARD


def solve(qp):
    result = padmm.solve_qp(**qp.arguments(), x0=qp.x0)
    if not result.success:
        raise RuntimeError(f"{qp.name}: {result.message}")
    return result


class Solve:
    params = (list(FAMILIES), [100, 5000])
    param_names = ("family", "n")
    repeat = (5, 10, 2.0)

    def setup(self, family, n):
        self.qp = FAMILIES[family](n)
        solve(self.qp)

    def time_solve(self, family, n):
        solve(self.qp)


class Smooth:
    params = (list(smooth_problems.FAMILIES), [True, False])
    param_names = ("family", "hess")
    repeat = (3, 5, 2.0)

    def setup(self, family, hess):
        self.problem = smooth_problems.FAMILIES[family](200)
        self.time_minimize(family, hess)

    def time_minimize(self, family, hess):
        p = self.problem
        result = padmm.minimize(p.fun, p.x0, jac=p.jac, hess=p.hess if hess else None, **p.limits)
        if not result.success:
            raise RuntimeError(f"{family}: {result.message}")


class Counts:
    """Free of timing noise. Sums over three sizes, since one solve's count can jump by chance."""

    params = (list(FAMILIES),)
    param_names = ("family",)

    def setup(self, family):
        self.results = [solve(FAMILIES[family](n)) for n in (300, 1000, 3000)]

    def track_iterations(self, family):
        return sum(result.nit for result in self.results)

    def track_factorizations(self, family):
        return sum(result.factorizations for result in self.results)

    track_iterations.unit = "iterations"
    track_factorizations.unit = "factorizations"


class HardCounts(Counts):
    params = (list(HARD),)

    def setup(self, family):
        self.results = [solve(HARD[family]())]


class Memory:
    params = (["ncvxqp", "heat-control"],)
    param_names = ("family",)

    def setup_cache(self):
        padmm.warmup()  # in another process, so that the compiler's memory is not counted

    def setup(self, family):
        self.qp = FAMILIES[family](100_000)

    def peakmem_solve(self, family):
        solve(self.qp)
