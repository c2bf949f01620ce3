"""The second-order check at a first-order point of a general f, and the way off a saddle."""

import math
from typing import Any

import numpy as np

from padmm._curvature import check_curvature
from padmm._kernels.arrays import Csr, Flags, Vector
from padmm._kernels.judge import Point
from padmm._kernels.scaling import scale
from padmm._matrices import matrix
from padmm._monitor import Monitor
from padmm._operators import Operator, Product
from padmm._smooth.curvature import diagonal, plain
from padmm._smooth.kkt import FaceSystem
from padmm._smooth.objective import Objective, Sample, top
from padmm._smooth.region import Region

_SMALL = 30  # free variables, up to which differences give the whole Hessian
_LANCZOS_STEPS = 20
_DIFFERENCE = 1e-6  # of a variable's size
_FLAT = 1e-4  # curvature below this share of the largest leaves the question to f itself
_LENGTHS = (1.0, 0.1, 1e-2, 1e-3, 1e-4)  # of trial steps, against the size of x
_WORK = 3e6


class SaddleCheck:
    """Directions only suggest. A point counts as a saddle once f is seen to be lower nearby."""

    def __init__(
        self, objective: Objective, region: Region, monitor: Monitor, at: Sample, point: Point
    ) -> None:
        self._objective, self._region, self._monitor = objective, region, monitor
        self._at, self._y, self._size = at, point.y, 1 + top(at.x)
        below, above = region.room(at.x)
        norm, near = np.r_[np.ones(region.n), region.row_norm], math.sqrt(monitor.options.tol)
        close = near * np.minimum(norm * (1e-2 + top(at.x)), above - below)
        self._side = (above <= close).astype(float) - (-below <= close)
        force = np.r_[point.bound_multipliers, point.y] * norm
        self._held = (force * self._side > near * top(at.gradient)) | (above == below)
        self._near = near

    def run(self, H: Any, at_start: bool) -> tuple[str, Sample | None]:
        """What was checked, and a lower point if there is one. H is the Hessian, if it is known."""
        region, checked = self._region, "lanczos"
        self._release_if_slight()
        if not len(free := np.flatnonzero(~self._held[: region.n])):
            return "vertex", None
        if H is None and len(free) <= _SMALL and (H := self._by_differences(free)) is None:
            return "unchecked", None
        if isinstance(H, Csr) and region.has_entries:
            checked, direction = self._check_matrix(H)
            if direction is not None:
                if (lower := self._follow(direction, _LENGTHS)) is not None:
                    return "saddle", lower
                checked = "partial"
            if len(free) > _SMALL and not at_start:
                return checked, None
        times = (
            self._difference
            if H is None
            else H.times
            if isinstance(H, Operator)
            else plain(H).times
        )
        found, lower = self._search(times)
        return ("saddle" if lower else found if checked == "lanczos" else checked), lower

    def _release_if_slight(self) -> None:
        """Against a gradient that is all but zero, any multiplier looks large."""
        at, region = self._at, self._region
        if (self._held & (region.lower < region.upper)).any():
            change = top(self._difference(np.where(self._side[: region.n] > 0, -1.0, 1.0)))
            if top(at.gradient) < 1e-2 * self._near * change:
                self._held = region.lower == region.upper

    def _check_matrix(self, H: Csr) -> tuple[str, Vector | None]:
        region, n = self._region, self._region.n
        below, above = region.room(self._at.x)
        problem = region.problem._replace(
            P=H, q=self._at.gradient, lb=below[:n], ub=above[:n], row_lb=below[n:], row_ub=above[n:]
        )
        model, tol = scale(problem), self._monitor.options.tol
        y, work = self._y * model.cost_scale / model.row_scale, _WORK + 100 * len(H.values)
        checked, direction = check_curvature(model, np.zeros(n), y, tol, self._monitor, work)
        return checked, None if direction is None else direction * model.column_scale

    def _difference(self, v: Vector) -> Vector:
        """Hv from gradients inside the box: where v would leave it, the near end moves instead."""
        self._monitor.check_clock()
        x, lb, ub = self._at.x, self._region.lb, self._region.ub
        v = v * (lb < ub)
        if not v.any():
            return v
        length = _DIFFERENCE / top(v / np.where(lb < ub, np.minimum(1 + abs(x), ub - lb), 1.0))
        move = length * v
        outside = np.where(v > 0, ub - x, x - lb) < 2 * abs(move)
        ends = x + move * ~outside, x - move * outside
        far, near = (
            self._at.gradient if (end == x).all() else self._objective.gradient(end.clip(lb, ub))
            for end in ends
        )
        return (far - near) / length

    def _by_differences(self, free: np.ndarray) -> Csr | None:
        n = self._region.n
        block = np.array([self._difference(1.0 * (np.arange(n) == j))[free] for j in free])
        if not np.isfinite(block).all():
            return None
        rows, lengths = matrix("H", (block + block.T) / 2)[0], np.zeros(n + 1, np.uint64)
        lengths[free + 1] = np.diff(rows.starts)
        return Csr(lengths.cumsum(), free[rows.columns].astype(np.uint32), rows.values)

    def _search(self, times: Product) -> tuple[str, Sample | None]:
        """Try the direction of least curvature. Resting limits that it crosses are held in turn."""
        held = self._held.copy()
        for turn in range(4):
            lowest, highest, direction = _least_curvature(
                times, self._projection(held), held[: self._region.n]
            )
            if direction is None or lowest > _FLAT * highest:
                return "unchecked" if math.isnan(lowest) else "partial" if turn else "lanczos", None
            lengths = _LENGTHS if lowest < -_FLAT * highest else _LENGTHS[1:3]
            outward = self._region.values(direction) * self._side * ~held
            if outward.sum() > 0:
                direction, outward = -direction, -outward
            for way in (direction, -direction):
                way = way * (way * self._side[: len(way)] <= 0)
                if (lower := self._follow(way, lengths)) is not None:
                    return "saddle", lower
            if not (outward > 0).any():
                return "partial" if turn else "lanczos", None
            held |= outward > 0 if turn < 2 else self._side != 0
        return "partial", None

    def _projection(self, held: Flags) -> Product:
        """Onto the directions that move no held limit."""
        region, n = self._region, self._region.n
        free, rows = ~held[:n], held[n:]
        if not rows.any():
            return lambda v: v * free
        system, ones = FaceSystem(region, self._monitor), np.ones(n)
        if not (
            system.load(plain(diagonal(ones))) and system.factorize(np.r_[free, rows], 0, ones)
        ):
            return lambda v: _project_by_lsqr(region, self._monitor, free, rows, v * free)

        def project(v: Vector) -> Vector:
            v = v * free
            for _ in range(2):
                v = v - system.solve(np.concatenate([0 * v, region.times(v)]))[:n]
            return v

        return project

    def _follow(self, direction: Vector, lengths: tuple[float, ...]) -> Sample | None:
        """A feasible point that lies clearly below the tangent of f."""
        at, region = self._at, self._region
        if not direction.any():
            return None
        direction = direction / top(direction)
        longest = region.longest_step(at.x, direction, 1e-9)
        noise = 1e-12 * (abs(at.value) + float(abs(at.gradient) @ abs(at.x)))
        for length in lengths if longest > 1e-9 * self._size else ():
            self._monitor.check_clock()
            step = length * min(longest, self._size) * direction
            x = region.moved(at.x, step)
            bar = at.value - noise - 2 * abs(at.gradient @ step)
            if -math.inf < (value := self._objective.value(x)) < bar:
                gradient = self._objective.gradient(x)
                if np.isfinite(gradient).all():
                    return Sample(x, value, gradient)
        return None


def _least_curvature(
    times: Product, project: Product, held: Flags
) -> tuple[float, float, Vector | None]:
    """The least Ritz value of a Lanczos run, the largest in size, and the first one's vector."""
    rng, basis, images = np.random.default_rng(0), np.empty((0, len(held))), []
    v = rng.standard_normal(len(held))
    for _ in range(_SMALL if (~held).sum() <= _SMALL else _LANCZOS_STEPS):
        size = np.linalg.norm(v)
        for _ in range(2):
            v = project(v - (basis @ v) @ basis)
        if not np.linalg.norm(v) > 1e-8 * size:
            break
        basis = np.vstack([basis, v / np.linalg.norm(v)])
        images.append(v := times(basis[-1]))
        if not np.isfinite(v).all():
            return math.nan, math.nan, None
    if not images:
        return 0.0, 0.0, None
    small = basis @ np.transpose(images)
    values, vectors = np.linalg.eigh((small + small.T) / 2)
    return values[0], top(values), vectors[:, 0] @ basis


def _project_by_lsqr(
    region: Region, monitor: Monitor, free: Flags, rows: Flags, v: Vector
) -> Vector:
    from scipy.sparse.linalg import LinearOperator, lsqr

    weights = rows / np.where(region.row_norm > 0, region.row_norm, 1.0)

    def rates(u: Vector) -> Vector:
        monitor.check_clock()
        return weights * region.times(free * u)

    face = LinearOperator(
        (region.m, region.n),
        rates,
        lambda w: free * region.transposed_times(weights * w),
        dtype=float,
    )
    return v - lsqr(face, rates(v), atol=1e-12, btol=1e-12, iter_lim=500)[0]
