"""Whole solves at default options."""

from dataclasses import replace
from statistics import geometric_mean

import padmm
from benchmarks import objectives, smooth_problems

from .families import FAMILIES, FITS, HARD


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


def minimize(problem):
    result = padmm.minimize(**problem.arguments())
    if not result.success:
        raise RuntimeError(f"{problem.limits.name}: {result.message}")
    return result


class Applications:
    """`minimize` on those of benchmarks.smooth_large, at a smaller size. Means over seeds.

    Quasi-Newton steps amplify rounding. On the mixture, whose Hessian is all but singular, the last
    bit of x0 moves one solve's counts by a third, and now and then tenfold. So it has the most
    seeds, and the means are geometric.
    """

    params = ([family.__name__ for family in objectives.FAMILIES],)
    param_names = ("family",)
    repeat = (3, 5, 2.0)

    def setup(self, family):
        scale, seeds = (0.4, 24) if family == "mixture" else (0.1, 3)
        given = [objectives.scaled(getattr(objectives, family), scale, k) for k in range(seeds)]
        self.problems = given + [replace(problem, hess=None) for problem in given if problem.hess]
        self.results = [minimize(problem) for problem in self.problems]

    def time_minimize(self, family):
        for problem in self.problems:
            minimize(problem)

    def track_gradients(self, family):
        return round(geometric_mean(result.njev for result in self.results))

    def track_factorizations(self, family):
        return round(geometric_mean(1 + result.factorizations for result in self.results)) - 1

    track_gradients.unit = "gradients"
    track_factorizations.unit = "factorizations"


class Fits(Counts):
    params = (list(FITS),)
    repeat = (3, 5, 2.0)

    def setup(self, family):
        self.fit = FITS[family]()
        self.results = [self.time_solve_ls(family)]

    def time_solve_ls(self, family):
        result = padmm.solve_ls(**self.fit)
        if not result.success:
            raise RuntimeError(f"{family}: {result.message}")
        return result


class Memory:
    params = (["ncvxqp", "heat-control"],)
    param_names = ("family",)

    def setup_cache(self):
        padmm.warmup()  # in another process, so that the compiler's memory is not counted

    def setup(self, family):
        self.qp = FAMILIES[family](100_000)

    def peakmem_solve(self, family):
        solve(self.qp)
