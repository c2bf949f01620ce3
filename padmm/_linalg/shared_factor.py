"""A factor that threads share: its layout, its factorization, and the team for its solves.

The bits depend on the number of branches, and not on the threads that really run.
"""

from collections.abc import Callable
from functools import partial
from typing import TypeVar, cast

import numpy as np

from padmm._kernels.alignment import aligned_zeros
from padmm._kernels.arrays import State
from padmm._kernels.compiler.lanes import LANES
from padmm._kernels.ldl.factor import Factor
from padmm._kernels.ldl.numeric import continue_factorization
from padmm._kernels.ldl.substitution import assist
from padmm._kernels.rendezvous import Rendezvous
from padmm._linalg.branches import Branches
from padmm._run.tasks import side_by_side
from padmm._run.team import FlexibleTeam

Value = TypeVar("Value")


def shared(factor: Factor, branches: Branches) -> Factor:
    """From a new factor that is laid out by `branches.table`."""
    n, count, nodes = len(factor.order), len(branches.thin) - 1, factor.nodes
    state, top = factor.state.repeat(1 + count), branches.panels[-1]
    state["thin_from"][1:], state["thin_to"] = branches.thin[:-1], np.append(0, branches.thin[1:])
    state["panels_from"], state["panels_to"][1:] = np.roll(branches.panels, 1), branches.panels[1:]

    # A panel's last row is stored a little too long, which must not reach another thread's panel.
    begins = np.r_[branches.panels[:-1], top : len(nodes)]
    nodes["values"] += LANES * np.bincount(begins).cumsum()
    # A forward solve collects each branch's terms for the top in a place of their own.
    targets, first = factor.rows.copy(), int(nodes["first"][top])
    for k in range(count):
        for cuts in (branches.thin, branches.panels):
            rows = targets[factor.starts[cuts[k]] : factor.starts[cuts[k + 1]]]
            rows[rows >= first] += (k + 1) * (n - first)
    return factor._replace(
        state=state,
        targets=targets,
        values=np.zeros(len(factor.values) + LANES * len(begins)),
        column=np.zeros(n + count * (n - first) + count * n),
        front=aligned_zeros(count * len(factor.front)),
        slots=np.empty(count * n, np.uint32),
    )


def _views(factor: Factor) -> list[Factor]:
    """The factor as each thread sees it: with its own progress and scratch."""
    count = len(factor.state) - 1
    columns = factor.column[-count * len(factor.order) :]
    scratch = (whole.reshape(count, -1) for whole in (columns, factor.front, factor.slots))
    return [
        factor._replace(state=factor.state[k : k + 1], column=column, front=front, slots=slots)
        for k, (column, front, slots) in enumerate(zip(*scratch, strict=True), 1)
    ]


def _next_wave(state: State, nodes: State) -> None:
    """The top's own record holds the first panel of the wave."""
    top, own = state[0], state[1:]
    begin, end = top["node"] + len(own) if top["node"] else top["panels_from"], top["panels_to"]
    top["node"] = top["stop"] = own["ready"] = min(begin, end)
    top["negative"], top["repaired"] = own["negative"].sum(), own["repaired"].sum()
    own["node"] = np.minimum(begin + np.arange(len(own)), end)
    own["stop"], own["update"] = np.minimum(own["node"] + 1, end), nodes["updates"][own["node"]]


def is_finished(factor: Factor) -> bool:
    return bool(factor.state[0]["node"] == len(factor.nodes) - 1)


def continue_shared(factor: Factor, work: float) -> tuple[bool, float]:
    """`continue_factorization`, by threads. First each takes a branch.

    Then the top goes in waves of one panel for each thread, which take their updates side by side
    as these become ready.
    """
    own, views, spent = factor.state[1:], _views(factor), 0.0
    while not is_finished(factor):
        if not len(busy := np.flatnonzero(own["node"] < own["stop"])):
            _next_wave(factor.state, factor.nodes)
            continue
        own["ready"] = np.maximum(own["ready"], own["node"][busy[0]])
        share = max(work - spent, 0.0) / len(busy)
        jobs = (partial(continue_factorization, views[k], share) for k in busy)
        costs = [cost for _, cost in side_by_side(*jobs)]
        spent += sum(costs)
        if max(costs) > share:
            return False, spent
    return True, spent


def assisted(kernel: Callable[[Factor], Value], factor: Factor) -> Value:
    """kernel(factor), while other threads stand by to take branches of its solves."""

    def take_part(place: Rendezvous, member: int) -> Value | None:
        with_team = factor._replace(place=place)
        return assist(with_team, member) if member else kernel(with_team)

    return cast(Value, FlexibleTeam(max(len(factor.state) - 1, 1)).run(take_part))
