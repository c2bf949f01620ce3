"""Reading MPS files, beside HiGHS: python -m benchmarks.reading [megabytes]

Each layout is generated at a quarter of the size and in full, so the rate shows whether the time is
linear. The two readers take turns, and each one's best time counts.
"""

import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import highspy
import numpy as np

import padmm

ROUNDS = 3
PER_COLUMN = 8
# The formats of a column's name, of a row's name and of a number, and the entries on a line.
LAYOUTS = {
    "free, 17 digits": ("x{}", "r{}", "{!r}", 1),
    "free, short numbers": ("x{}", "r{}", "{:.0f}", 1),
    "fixed, two a line": ("C{:07}  ", "R{:07}  ", "{:12.5f}  ", 2),
    "fixed, spaces in names": ("C {:06}  ", "R {:06}  ", "{:12.5f}  ", 2),
}


def lines(n: int, column: str, row: str, number: str, per_line: int) -> Iterator[str]:
    """A QP with n variables and n / 2 rows, with every section in use."""
    rng, m = np.random.default_rng(0), n // 2
    columns = [column.format(j).removesuffix(" ") for j in range(n)]
    rows = [row.format(i).removesuffix(" ") for i in range(m)]
    numbers = map(number.format, rng.uniform(1, 9, (PER_COLUMN + 5) * n).tolist())
    yield from ("NAME          reading", "ROWS", " N  COST")
    yield from (f" {'ELG'[i % 3]}  {name}".rstrip() for i, name in enumerate(rows))
    yield "COLUMNS"
    steps = rng.integers(1, m // PER_COLUMN, (n, PER_COLUMN - 1)).cumsum(axis=1).tolist()
    for j, name in enumerate(columns):
        targets = ["COST     ", *(rows[(j + step) % m] for step in steps[j])]
        entries = [f"{target} {next(numbers)}" for target in targets]
        for k in range(0, PER_COLUMN, per_line):
            yield f"    {name} {' '.join(entries[k : k + per_line])}".rstrip()
    for section, chosen in (("RHS", rows), ("RANGES", rows[::4])):
        yield section
        yield from (f"    SET       {name} {next(numbers)}".rstrip() for name in chosen)
    yield "BOUNDS"
    yield from (f" UP SET       {name} {next(numbers)}".rstrip() for name in columns)
    yield "QUADOBJ"
    for j, name in enumerate(columns):
        yield from (f"    {name} {other} {next(numbers)}".rstrip() for other in columns[j : j + 2])
    yield "ENDATA"


def generate(path: Path, megabytes: float, layout: tuple) -> None:
    n = 5000
    for _ in range(2):  # the first file tells the bytes of a variable
        path.write_text("\n".join(lines(n, *layout)) + "\n")
        n = int(n * megabytes * 1e6 / path.stat().st_size)


def read_with_highs(path: Path) -> int:
    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.readModel(str(path))
    return solver.getNumNz()


def read_with_padmm(path: Path) -> int:
    return padmm.read(path).A.nnz


def timed(reader: Callable[[Path], int], path: Path) -> tuple[float, int]:
    started = time.perf_counter()
    nonzeros = reader(path)
    return time.perf_counter() - started, nonzeros


def main(megabytes: float) -> None:
    print(f"{'layout':24} {'MB':>6} {'padmm s':>8} {'MB/s':>6} {'HiGHS s':>8} {'ratio':>6}")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "problem.mps"
        for name, layout in LAYOUTS.items():
            for size in (megabytes / 4, megabytes):
                generate(path, size, layout)
                readers = (read_with_padmm, read_with_highs)
                runs = np.array([[timed(each, path) for each in readers] for _ in range(ROUNDS)])
                assert len(set(runs[:, :, 1].flat)) == 1, "the readers disagree"
                (ours, theirs), held = runs[:, :, 0].min(axis=0), path.stat().st_size / 1e6
                figures = f"{ours:8.2f} {held / ours:6.1f} {theirs:8.2f} {ours / theirs:6.2f}"
                print(f"{name:24} {held:6.1f} {figures}", flush=True)


if __name__ == "__main__":
    main(float(sys.argv[1]) if len(sys.argv) > 1 else 50.0)
