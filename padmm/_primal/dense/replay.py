"""Shows a watcher the steps of a dense solve, which is one compiled call when nobody watches.

The solve is run again on a copy, with a pause after each step. So watching cannot change it, and
a try that the general method has to take over shows nothing.
"""

import numpy as np

from padmm._checks.kkt_check import KKTCheck
from padmm._data.matrices import constraint_matrix, quadratic_term
from padmm._data.result import Result, Status
from padmm._kernels.arrays import Problem, Vector
from padmm._kernels.dense.room import Parts, new_room
from padmm._kernels.dense.solve import UNFINISHED, solve_dense
from padmm._run.endings import LimitReached
from padmm._run.monitor import Monitor


class Replay:
    """From a room and the kernel's `out`, as they are before the solve."""

    def __init__(self, room: Parts, out: Vector) -> None:
        self._room, self._out = new_room(*room.A.shape[::-1]), out.copy()
        self._room.memory[:] = room.memory

    def shown(self, vectors: list[Vector], result: Result, monitor: Monitor) -> Result:
        """The result with its history, or the point at which the callback has stopped."""
        room, (q, lb, row_lb, ub, row_ub), options = self._room, vectors, monitor.options
        P, A = quadratic_term(room.P)[0], constraint_matrix(room.A, None)[0]
        kkt = KKTCheck(Problem(P, q, A, row_lb, row_ub, lb, ub), options.tol)
        arguments = np.concatenate(vectors), self._out, np.empty(len(room.side), np.int8)
        while True:
            signal, steps = solve_dense(room.memory, *arguments, kkt.tol, 1.0, result.nit)[:2]
            if signal != UNFINISHED or steps >= result.nit:
                return monitor.present(result)
            monitor.nit = steps
            if monitor.report_due():
                x, y = (room.x + room.move).clip(lb, ub), room.multiplier[len(q) :].copy()
                try:
                    monitor.report(point := kkt.measure(x, y), "face")
                    if options.cancel is not None and options.cancel.is_set():
                        raise LimitReached(Status.STOPPED)
                except LimitReached:
                    return monitor.result(point, Status.STOPPED)
