"""The airspeed velocity suite. It generates all its problems.

Every `setup` runs what is timed once, so no compile or cache load falls into a timing.
"""

import os
import sys
from pathlib import Path

# Last on the path, so that `benchmarks.problems` is found but the installed padmm wins.
sys.path.append(str(Path(__file__).resolve().parents[2]))

# asv installs one commit after another into the same environment. Each gets a cache of its own.
if os.environ.get("ASV_COMMIT") and os.environ.get("ASV_ENV_DIR"):
    _cache = Path(os.environ["ASV_ENV_DIR"], "kernels", os.environ["ASV_COMMIT"])
    os.environ["NUMBA_CACHE_DIR"] = str(_cache)
