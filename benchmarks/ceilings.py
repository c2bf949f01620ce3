"""Fail if a work count of the asv suite passes its recorded ceiling.

    python -m benchmarks.ceilings [--record]

Counts are the same on every run, but rounding differs between processors and a nonconvex solve
amplifies that. So a ceiling is recorded with headroom.
"""

import argparse
import json
import math
from pathlib import Path

from benchmarks.suite.solves import Applications, Counts, Fits, HardCounts

RECORD = Path(__file__).with_suffix(".json")
HEADROOM = 1.3


def measure() -> dict[str, int]:
    counts = {}
    for suite in (Counts(), HardCounts(), Fits(), Applications()):
        for family in suite.params[0]:
            suite.setup(family)
            for count in ("iterations", "gradients", "factorizations"):
                if track := getattr(suite, f"track_{count}", None):
                    counts[f"{family} {count}"] = track(family)
    return counts


def excesses(counts: dict[str, int], ceilings: dict[str, int]) -> list[str]:
    """A count with no recorded ceiling is one too."""
    return [name for name, count in counts.items() if count > ceilings.get(name, -1)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--record", action="store_true", help="write new ceilings")
    record, counts = parser.parse_args().record, measure()
    if record:
        # A handover that just happens or just does not moves a count by some factorizations.
        ceilings = {name: math.ceil(HEADROOM * count) + 10 for name, count in counts.items()}
        RECORD.write_text(json.dumps(ceilings, indent=2) + "\n")
    ceilings = json.loads(RECORD.read_text())
    for name, count in counts.items():
        print(f"{name:40}{count:8}   ceiling {ceilings.get(name)}")
    if over := excesses(counts, ceilings):
        raise SystemExit(f"Above the ceiling: {', '.join(over)}. If that is intended, --record.")


if __name__ == "__main__":
    main()
