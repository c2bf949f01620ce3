"""padmm beside Ipopt, QPALM, OSQP and PIQP on a folder of problems, judged independently.

    python -m benchmarks.compare run data/convex --solvers padmm,piqp --save convex.json
    python -m benchmarks.compare report convex.json boxqp.json --profile profile.png

The folder holds .mat files in the layout of OSQP's benchmarks. Every solver gets one thread, the
same start and a forked process of its own. An answer counts when kkt_error <= 1e-6. A peer that
misses is tried again at tighter settings, and only its last try is timed. A failure is charged the
whole time limit.
"""

import os

os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
import importlib
import json
import multiprocessing
import re
import time
from multiprocessing.connection import Connection
from pathlib import Path
from typing import NamedTuple

import numpy as np

import padmm
from benchmarks import peers, problems

TOL = 1e-6
MODULES = {"highs": "highspy", "ipopt": "casadi", "qpalm_convex": "qpalm", "piqp_dense": "piqp"}
# Generated problems that join the folders of these names.
GENERATED = {
    "nonconvex": lambda: [problems.random_sparse(2000), problems.oscillating()],
    "large": lambda: [problems.random_sparse(10_000, convex=convex) for convex in (False, True)],
}


class Outcome(NamedTuple):
    seconds: float
    error: float = np.inf
    objective: float = np.nan
    status: str = ""

    @property
    def solved(self) -> bool:
        return self.error <= TOL

    @property
    def false_claim(self) -> bool:
        """Every problem compared has a solution."""
        untrue_success = self.status == "solved" and not self.solved
        return untrue_success or self.status in ("infeasible", "unbounded")


def attempt(qp: problems.QP, solver: str, limit: float, options: dict, pipe: Connection) -> None:
    if solver == "padmm":
        data, began = qp.arguments(), time.perf_counter()
        out = padmm.solve_qp(**data, x0=qp.x0, tol=TOL, time_limit=limit, **options)
        seconds, error = time.perf_counter() - began, problems.kkt_error(qp, out.x, out.y)
        pipe.send(Outcome(seconds, error, qp.objective(out.x), str(out.status)))
        return
    for tol in (TOL, TOL / 10, TOL / 1000):
        x, y, seconds = getattr(peers, solver)(qp, tol, limit)
        pipe.send(outcome := Outcome(seconds, problems.kkt_error(qp, x, y), qp.objective(x)))
        if outcome.solved or seconds > 0.9 * limit:
            return


def solve_in_child(
    qp: problems.QP, solver: str, limit: float, starts: int, **options: str
) -> Outcome:
    """A child process can be ended if its solver overruns the limit."""
    importlib.import_module(MODULES.get(solver, solver))
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    given = {"starts": starts, **options}
    child = context.Process(target=attempt, args=(qp, solver, limit, given, sender))
    child.start()
    sender.close()
    outcome = Outcome(limit)
    try:
        while not outcome.solved and receiver.poll(limit + 2):
            outcome = receiver.recv()
    except EOFError:
        pass
    child.kill()
    child.join()
    return outcome


def run(arguments: argparse.Namespace) -> None:
    folder, rows = arguments.folder.resolve(), []
    qps = [problems.load(path) for path in sorted(folder.glob("*.mat"))]
    padmm.warmup()
    for qp in qps + GENERATED.get(folder.name, list)():
        if re.search(arguments.only, qp.name):
            rows.append({"problem": qp.name, "optimum": qp.optimum, "outcomes": {}})
            for solver in arguments.solvers.split(","):
                out = solve_in_child(qp, solver, arguments.limit, arguments.starts)
                rows[-1]["outcomes"][solver] = out
                figures = f"{out.seconds:9.4f} s  error {out.error:7.0e}  f {out.objective:15.8g}"
                print(f"{qp.name:16} {solver:13}{figures}  {out.status}", flush=True)
    if not rows:
        raise SystemExit(f"No problem in {folder} matches {arguments.only!r}.")
    record = {"set": folder.name, "limit": arguments.limit, "rows": rows}
    if arguments.save:
        arguments.save.write_text(json.dumps(record))
    print_tables([record])


def outcomes_by_solver(record: dict) -> dict[str, list[Outcome]]:
    rows = [row["outcomes"] for row in record["rows"]]
    return {solver: [Outcome(*row[solver]) for row in rows] for solver in rows[0]}


def lowest_known(row: dict) -> float:
    solved = [out.objective for out in map(Outcome._make, row["outcomes"].values()) if out.solved]
    return min(solved, default=np.nan) if row["optimum"] is None else row["optimum"]


def print_tables(records: list[dict], shift: float = 0.01) -> None:
    print("\n| set | solver | solved | mean time, s | fastest on | lowest on | false claims |")
    print("|---|---|--:|--:|--:|--:|--:|")
    for record in records:
        table, best = outcomes_by_solver(record), np.array([*map(lowest_known, record["rows"])])
        times = seconds_if_solved(table)
        for (solver, outcomes), seconds in zip(table.items(), times, strict=True):
            solved = np.isfinite(seconds)
            mean = np.exp(np.log(np.where(solved, seconds, record["limit"]) + shift).mean()) - shift
            low = np.array([out.objective for out in outcomes]) <= best + 1e-5 * (1 + abs(best))
            claims = sum(out.false_claim for out in outcomes) if solver == "padmm" else "-"
            fastest = np.sum(solved & (seconds == times.min(0)))
            print(
                f"| {record['set']} | {solver} | {solved.sum()} of {len(solved)} | {mean:.3g} | "
                f"{fastest} | {np.sum(solved & low)} | {claims} |"
            )


def seconds_if_solved(table: dict[str, list[Outcome]]) -> np.ndarray:
    return np.array([[o.seconds if o.solved else np.inf for o in row] for row in table.values()])


def draw_profiles(records: list[dict], path: Path) -> None:
    """Dolan and Moré's profile: the share of problems solved within a factor of the fastest."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(3.1 * len(records), 3.2), layout="constrained")
    panels = figure.subplots(1, len(records), sharey=True, squeeze=False)[0]
    factors = np.logspace(0, 4, 400)
    colours = {"padmm": "C0", "ipopt": "C1", "qpalm": "C2", "piqp": "C3", "osqp": "C4"}
    for panel, record in zip(panels, records, strict=True):
        table = outcomes_by_solver(record)
        times = seconds_if_solved(table)
        ratios = times / times.min(0).clip(max=record["limit"])
        for solver, ratio in zip(table, ratios, strict=True):
            name, share = solver.split("_")[0], (ratio[:, None] <= factors).mean(0)
            panel.semilogx(factors, share, label=name, color=colours[name])
        panel.set(title=record["set"], xlabel="time over the fastest solver's", ylim=(0, 1.03))
        panel.legend(loc="best")
    panels[0].set_ylabel("share of problems solved")
    figure.savefig(path, dpi=90)


def report(arguments: argparse.Namespace) -> None:
    records = [json.loads(path.read_text()) for path in arguments.records]
    print_tables(records)
    if arguments.profile:
        draw_profiles(records, arguments.profile)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    commands = parser.add_subparsers(required=True)
    runner = commands.add_parser("run", help="solve a folder of problems")
    runner.add_argument("folder", type=Path)
    runner.add_argument(
        "--solvers", default="padmm,ipopt,qpalm", help="or qpalm_convex, osqp, piqp"
    )
    runner.add_argument("--limit", type=float, default=10.0, help="seconds for one solve")
    runner.add_argument("--only", default="", help="a regular expression on problem names")
    runner.add_argument("--starts", type=int, default=1, help="padmm's option")
    runner.add_argument("--save", type=Path, help="a JSON file for `report`")
    runner.set_defaults(command=run)
    reporter = commands.add_parser("report", help="tabulate and draw saved runs")
    reporter.add_argument("records", type=Path, nargs="+")
    reporter.add_argument("--profile", type=Path, help="a picture file")
    reporter.set_defaults(command=report)
    arguments = parser.parse_args()
    arguments.command(arguments)


if __name__ == "__main__":
    main()
