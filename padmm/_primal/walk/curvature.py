"""Curvature along the equations, which is all that a feasible point can feel."""

import numpy as np

from padmm._checks.face_convexity import examine_face
from padmm._data.operators import Product
from padmm._kernels.arrays import Problem, Vector
from padmm._kernels.face.curvature import AWAY, HELD
from padmm._linalg.convexity import Convexity
from padmm._linalg.lanczos import Lanczos
from padmm._linalg.products import inner_product, product
from padmm._primal.walk.polytope import Constraints, Projector
from padmm._primal.workspace import Workspace
from padmm._run.monitor import Monitor

_MOST_STEPS = 24
_FLAT = 1e-7  # a curvature this far below the largest may have either sign
_PROOF, _LEAST_WORK = 300, 3e5  # passes, and further work, that a proof of convexity may take
_ACROSS = 20.0  # more than the curvature of a scaled P along a row of unit length
# Up to this work of a pass, a proof of so many passes is quicker than the Python of a first look.
_SMALL, _QUICK_PROOF = 1e5, 50


class CurvatureProbe:
    """Lanczos's method on the directions that `project` leaves of the matrix behind `times`."""

    def __init__(self, constraints: Constraints, times: Product, project: Product) -> None:
        self._n, self._times, self._project = constraints.n, times, project
        self._size, self._largest = len(constraints.polytope.lb), 0.0
        start = project(np.random.default_rng(0).standard_normal(self._size))
        self._lanczos = Lanczos(self._projected_product, lambda: start, _MOST_STEPS, rough=True)

    def _projected_product(self, v: Vector) -> Vector:
        image = np.zeros(self._size)  # slacks are not in f
        image[: self._n] = self._times(v[: self._n])
        self._largest = max(self._largest, inner_product(image, image) ** 0.5)
        return self._project(image)

    def extremes(self, fewest_steps: int) -> tuple[float, float]:
        """Inner estimates, each 0 unless clearly of its sign. A negative one ends the search."""
        for steps, _ in enumerate(self._lanczos, 1):
            if steps >= fewest_steps and self._lanczos.curves_down(_FLAT * self._largest):
                break
        (lowest, highest), flat = self._lanczos.extremes(), _FLAT * self._largest
        return lowest if lowest < -flat else 0.0, highest if highest > flat else 0.0

    def lowest_direction(self) -> Vector:
        return self._lanczos.lowest_vector()


def convexity_along_equations(workspace: Workspace, monitor: Monitor) -> Convexity:
    """The workspace's own, unless the equations and the fixed variables make f convex."""
    whole, model = workspace.convexity, workspace.model
    if not whole.concavity or not (equations := model.scaled.row_lb == model.scaled.row_ub).any():
        return whole
    fixed = model.scaled.lb == model.scaled.ub
    tied = product(model.At._replace(values=abs(model.At.values)), 1.0 * equations) > 0
    if (whole.diagonal[~(fixed | tied)] < 0).any():  # one variable curves down by itself
        return whole
    sides, checked = (
        np.where(np.concatenate([fixed, equations]), np.int8(HELD), np.int8(AWAY)),
        "unchecked",
    )
    if workspace.pass_work < _SMALL:
        work = _QUICK_PROOF * workspace.pass_work + _LEAST_WORK
        checked = examine_face(model, sides, monitor, work, by_pivots=True).checked
    if checked == "unchecked" and not _looks_concave(model.scaled, monitor):
        work = _PROOF * workspace.pass_work + _LEAST_WORK
        checked = examine_face(model, sides, monitor, work).checked
    if checked in ("unchecked", "saddle"):
        return whole
    return whole._replace(concavity=0.0, proven=checked != "lanczos")


def _looks_concave(problem: Problem, monitor: Monitor) -> bool:
    """A few steps show most nonconvex problems for what they are. A false alarm costs only time."""

    def times(v: Vector) -> Vector:
        monitor.work += len(problem.P.values)
        return product(problem.P, v)

    constraints = Constraints(problem)
    project = Projector(constraints.directions(), monitor, rough=True)
    probe = CurvatureProbe(constraints, times, project)
    if not probe.extremes(fewest_steps=2)[0]:
        return False
    # Rough projections leave some of the curvature across the equations, which must not count.
    v = probe.lowest_direction()
    own, across = v[: constraints.n], product(constraints.polytope.A, v)
    return inner_product(times(own), own) + _ACROSS * inner_product(across, across) < 0
