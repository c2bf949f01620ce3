"""The second-order check at a first-order point of a general f, and the way off a saddle."""

import math
from functools import partial
from typing import Any

import numpy as np

from padmm._checks.saddles import check_curvature
from padmm._data.operators import Product, as_map
from padmm._kernels.arrays import Csr, Flags, Vector
from padmm._kernels.problem.scaling import scale
from padmm._linalg.lanczos import Lanczos
from padmm._smooth.model.newton_system import FREE
from padmm._smooth.model.projection import ByProducts, projection
from padmm._smooth.objective import Sample
from padmm._smooth.probe import Probe
from padmm._smooth.region import top
from padmm._smooth.state import DescentState

FEW = 30  # free variables, up to which differences give the whole Hessian
_LANCZOS_STEPS = 20
_MOST_STEPS, _MOST_ENTRIES = 100, 20_000_000  # of the Lanczos basis
_CHEAP = 5e5  # entries of a basis that costs next to nothing
SHARE = 0.1  # of the descent's steps, which the looks at its end may add
FLAT = 1e-4  # of the largest curvature
# Trial steps. Even upward curvature may be that of x³ beside its inflection.
_CURVING_DOWN, _LEVEL, _CURVING_UP = tuple(10.0**-k for k in range(10)), (0.1, 1e-2), (1e-3,)


class SaddleCheck:
    """Directions only suggest. A point counts as a saddle once f is seen to be lower nearby."""

    def __init__(self, state: DescentState, held: Flags) -> None:
        self._probe, self._region, self._monitor = Probe(state), state.region, state.monitor
        region, point, near = state.region, state.point, math.sqrt(state.monitor.options.tol)
        self._at, self._y, (below, above) = state.at, point.y, region.room(point.x)
        norm = np.concatenate([np.ones(region.n), region.row_norm])
        close = near * np.minimum(norm * (1e-2 + top(point.x)), above - below)
        self._side = (above <= close).astype(np.int8) - (-below <= close)  # outwards, at a limit
        self._held = held

    def run(self, H: Any, probing: bool, settling: bool) -> tuple[str, Sample | None]:
        """What was checked, and a lower point if there is one. H is the Hessian, if it is known.

        Unless it is `probing`, a large Hessian's word is taken without a look at f.
        When `settling`, a slope along the flattest direction counts too, and is "unsettled".
        """
        region, probe, checked = self._region, self._probe, None
        if isinstance(H, Csr) and region.has_entries:
            checked, direction = self._check_matrix(H)
            if direction is not None:
                if (lower := probe.follow(direction, _CURVING_DOWN)) is not None:
                    return "saddle", lower
                checked = "partial"
            if (~self._held[: region.n]).sum() > FEW and not probing:
                return checked, None
        times = probe.difference if H is None else as_map(H, region.n).times
        searched, lower = self._search(times, settling)
        if lower is not None:
            return searched, lower
        if (lower := self._move_inwards()) is not None:
            return "saddle", lower
        return checked or searched, None

    def _check_matrix(self, H: Csr) -> tuple[str, Vector | None]:
        region, n = self._region, self._region.n
        below, above = region.room(self._at.x)
        problem = region.problem._replace(
            P=H, q=self._at.gradient, lb=below[:n], ub=above[:n], row_lb=below[n:], row_ub=above[n:]
        )
        model, tol = scale(problem), self._monitor.options.tol
        y, work = self._y * model.cost_scale / model.row_scale, FREE / 10 + 100 * len(H.values)
        checked, direction = check_curvature(model, np.zeros(n), y, tol, self._monitor, work)
        return checked, None if direction is None else direction * model.column_scale

    def _search(self, times: Product, settling: bool) -> tuple[str, Sample | None]:
        """Try the direction of least curvature. Resting limits that it crosses are held in turn."""
        held, probe, n = self._held.copy(), self._probe, self._region.n
        for turn in range(4):
            steps = FEW if (~held[:n]).sum() <= FEW else _LANCZOS_STEPS
            project = projection(self._region, self._monitor, held)
            lowest, direction = self._least_curvature(times, project, steps)
            if direction is None:
                return "unchecked" if math.isnan(lowest) else "partial" if turn else "vertex", None
            lengths = _CURVING_UP if lowest > FLAT else _CURVING_DOWN if lowest < -FLAT else _LEVEL
            outward = self._region.values(direction) * self._side * ~held
            if outward.sum() > 0:
                direction, outward = -direction, -outward
            for way in (direction, -direction):
                if lower := probe.follow(way * (way * self._side[:n] <= 0), lengths):
                    return "saddle", lower
            if settling and not turn and (lower := self._settle(times, lowest, direction)):
                return "unsettled", lower
            if lowest >= -FLAT or not (outward > 0).any():
                return "partial" if turn else "lanczos", None
            held |= outward > 0 if turn < 2 else self._side != 0
        return "partial", None

    def _settle(self, times: Product, lowest: float, direction: Vector) -> Sample | None:
        """Limits that rest would block the direction, so a very flat one is sought without them."""
        held = self._held | (self._side != 0)
        if lowest < FLAT and (held > self._held).any():
            project = projection(self._region, self._monitor, held)
            if (found := self._least_curvature(times, project, _LANCZOS_STEPS)[1]) is None:
                return None
            direction = found
        return self._probe.settle(direction, float(direction @ times(direction)))

    def _move_inwards(self) -> Sample | None:
        """Leave all the resting limits at once, as -xyz needs at the origin."""
        region, inward = self._region, -self._side * ~self._held
        if not inward.any():
            return None
        rows = inward[region.n :] / region.row_sizes
        project = projection(region, self._monitor, self._held)
        return self._probe.follow(
            project(inward[: region.n] + region.transposed_times(rows)), _LEVEL
        )

    def _least_curvature(
        self, times: Product, project: Product, steps: int
    ) -> tuple[float, Vector | None]:
        """The least Ritz value over the largest in size, and its vector. NaN if a product is.

        It takes `steps` products at a time, until the sign is clear or the budget is spent.
        """

        def lowest() -> float:
            low, high = lanczos.extremes()
            return low / (max(-low, high) or 1.0)

        if isinstance(project, ByProducts):  # what curves up everywhere does so along the rows
            least, direction = self._least_curvature(times, lambda v: v * project.free, steps)
            if direction is None or least >= -FLAT:
                return least, None if direction is None else project(direction)
        n, nit = self._region.n, self._monitor.nit
        wanted = max(_CHEAP / n, SHARE * nit) if nit > 3 else math.inf  # no descent, no hint
        room = max(steps, int(min(wanted, _MOST_STEPS, _MOST_ENTRIES / n)))
        start: Any = partial(np.random.default_rng(0).standard_normal, n)
        lanczos = Lanczos(times, start, room, project, rough=n * _MOST_STEPS > _CHEAP)
        for count, (quotient, _) in enumerate(lanczos, 1):
            if not math.isfinite(quotient):
                return math.nan, None
            if not count % steps and _is_clear(lowest(), n, count):
                break
        return lowest(), lanczos.lowest_vector() if len(lanczos) else None


def _is_clear(lowest: float, n: int, steps: int) -> bool:
    """Kuczyński and Woźniakowski bound a Ritz value's error, here for 99 starts in 100."""
    return lowest < -FLAT or lowest > (math.log(165 * math.sqrt(n)) / (2 * steps - 1)) ** 2
