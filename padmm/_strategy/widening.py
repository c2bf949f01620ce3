"""Rows that contradict each other by less than their precision, or than `tol`, are widened."""

import numpy as np

from padmm._checks.certificates import Checker
from padmm._checks.kkt_check import KKTCheck
from padmm._checks.precision import row_slack, widened
from padmm._data.point import Point
from padmm._data.result import Status
from padmm._kernels.arrays import Problem, Vector
from padmm._run.endings import Proven


def is_clear(given: Problem, weights: Vector, tol: float) -> bool:
    """Whether the rows contradict each other, however far they may be widened."""
    return Checker(widened(given, row_slack(given, tol / 3))).proves_infeasible(weights)


def widening(given: Problem, proof: Proven, tol: float, again: bool) -> Problem | None:
    """None if the proof stands.

    At first only its own rows are, by twice what they need. If that fails, all are in full.
    """
    if proof.status is not Status.INFEASIBLE or is_clear(given, proof.certificate, tol):
        return None
    y, slack = proof.certificate, row_slack(given, tol / 3)
    share = 2 * Checker(given).contradiction(y) / (abs(y) @ np.where(y > 0, slack[1], slack[0]))
    return widened(given, slack if again else min(share, 1.0) * slack * (y != 0))


def narrowed(point: Point, kkt: KKTCheck) -> Point:
    """A solution of the widened problem, as an answer to that KKT check's own."""
    measured, given, units = kkt.measure(point.x, point.y), kkt.problem, kkt.units
    miss = abs(point.row_values - point.row_values.clip(given.row_lb, given.row_ub))
    doubt = max(point.doubt, float((miss / units.length[len(point.x) :]).max()) / units.one)
    active = np.where(point.active, point.active, measured.active)
    # With a tolerance below the data's precision, only the widened rows can be met.
    point = measured if measured.error <= kkt.tol else point
    return point._replace(active=active, exact=False, doubt=doubt)
