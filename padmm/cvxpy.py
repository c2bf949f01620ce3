"""padmm as a solver for CVXPY: `problem.solve(solver=padmm.cvxpy.PADMM())`."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from padmm._api.solver import Solver
from padmm._data.options import Options, parse_options
from padmm._data.result import Result, Status
from padmm._data.singletons import Folded
from padmm._kernels.arrays import Vector

try:
    from cvxpy import settings
    from cvxpy.error import SolverError
    from cvxpy.reductions.solution import Solution, failure_solution
    from cvxpy.reductions.solvers.qp_solvers.qp_solver import QpSolver
    from cvxpy.reductions.solvers.utilities import extract_dual_value, get_dual_values
except ModuleNotFoundError as error:
    raise ModuleNotFoundError("padmm.cvxpy needs CVXPY: pip install 'padmm[cvxpy]'.") from error

__all__ = ["PADMM"]

_STATUSES = {
    Status.SOLVED: settings.OPTIMAL,
    Status.INFEASIBLE: settings.INFEASIBLE,
    Status.UNBOUNDED: settings.UNBOUNDED,
    Status.ITERATION_LIMIT: settings.USER_LIMIT,
    Status.TIME_LIMIT: settings.USER_LIMIT,
    Status.STOPPED: settings.USER_LIMIT,
}


class _Kept(NamedTuple):
    solver: Solver
    P: sp.csr_array
    folded: Folded


def _same(one: sp.csr_array, other: sp.csr_array) -> bool:
    parts = ("indptr", "indices", "data")
    return all(np.array_equal(getattr(one, part), getattr(other, part)) for part in parts)


def _folded(data: dict[str, Any]) -> Folded:
    """CVXPY states Ax = b and Fx <= g."""
    b, g, free = data[settings.B], data[settings.G], np.full(len(data[settings.Q]), np.inf)
    lb, ub = data.get(settings.LOWER_BOUNDS), data.get(settings.UPPER_BOUNDS)
    return Folded(
        sp.csr_array(sp.vstack([data[settings.A], data[settings.F]])),
        np.r_[b, np.full(len(g), -np.inf)],
        np.r_[b, g],
        -free if lb is None else lb,
        free if ub is None else ub,
    )


class PADMM(QpSolver):
    """It takes padmm's options. So does `problem.solve`, but for `method`, which CVXPY keeps."""

    BOUNDED_VARIABLES = True
    _given: dict[str, Any] = {}
    _parsed = Options()

    def __init__(self, **options: Any) -> None:
        super().__init__()
        self._given, self._parsed = options, parse_options(options)

    def name(self) -> str:
        return "PADMM"

    def import_solver(self) -> None:
        """It is imported already."""

    def cite(self, data: Any) -> str:
        return (
            "@misc{zhang_luo, author = {Jiawei Zhang and Zhi-Quan Luo}, title = {A Proximal "
            "Alternating Direction Method of Multiplier for Linearly Constrained Nonconvex "
            "Minimization}}"
        )

    # CVXPY keeps a problem's compiled form and warm start only while the solver compares equal.
    # It then goes on using the earlier object, so that must have the same options.
    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and other._parsed == self._parsed

    def __hash__(self) -> int:
        return hash(type(self))

    def solve_via_data(
        self,
        data: dict[str, Any],
        warm_start: bool,
        verbose: bool,
        solver_opts: dict[str, Any],
        solver_cache: dict[str, Any] | None = None,
    ) -> tuple[Result, Vector]:
        cache = {} if solver_cache is None else solver_cache
        P, q, folded = sp.csr_array(data[settings.P]), data[settings.Q], _folded(data)
        P = (P + P.T) / 2  # a wrapped quad_form is not checked for symmetry
        kept = cache.pop(self.name(), None)
        if warm_start and kept is not None and np.array_equal(kept.folded.rows, folded.rows):
            solver = kept.solver
            solver.update(
                P=None if _same(P, kept.P) else P,
                A=None if _same(folded.A, kept.folded.A) else folded.A,
                q=q,
                **folded.limits,
            )
        else:
            solver = Solver(P, q, folded.A, **folded.limits)
        cache[self.name()] = _Kept(solver, P, folded)
        options = self._given | solver_opts
        options.pop("use_quad_obj", None)
        result = solver.solve(**(options | {"verbose": True} if verbose else options))
        if result.status is Status.INFEASIBLE and result.certificate is not None:
            return result, folded.certificate(result.certificate)
        return result, folded.multipliers(result.y, result.bound_multipliers)

    def invert(self, solution: tuple[Result, Vector], inverse_data: Any) -> Solution:
        result, y = solution
        if result.status is Status.NUMERICAL_ERROR:  # CVXPY's own error would not say why
            raise SolverError(f"Solver '{self.name()}' failed. {result.message}")
        status = _STATUSES[result.status]
        attributes = {
            settings.SOLVE_TIME: result.seconds,
            settings.NUM_ITERS: result.nit,
            settings.EXTRA_STATS: result,
        }
        if result.status is Status.UNBOUNDED:
            return failure_solution(status, attributes)
        if self.EQ_CONSTR in inverse_data:
            rows = inverse_data[self.EQ_CONSTR] + inverse_data[self.NEQ_CONSTR]
            duals = get_dual_values(y, extract_dual_value, rows)
        else:  # CVXPY 1.7 splits them itself
            duals = {self.DUAL_VAR_ID: y}
        if result.status is Status.INFEASIBLE:
            return Solution(status, np.inf, {}, duals, attributes)
        value, primal = result.fun + inverse_data[settings.OFFSET], {self.VAR_ID: result.x.copy()}
        return Solution(status, value, primal, duals, attributes)
