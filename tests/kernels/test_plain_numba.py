"""On a Numba that has not been tested, every shortcut through its private parts is off."""

import re
from pathlib import Path

from tests.api.test_startup import finish, start

PACKAGE = Path(__file__).parents[2] / "padmm"
SOLVES = """
import sys
import numba
numba.version_info = (0, 999, 0)
import padmm

# All kernels would take minutes, so .ci/lowest tries the others.
result = padmm.solve_qp([[0, 1], [1, 0]], [0.1, 0], lb=-1, ub=1)
assert result.exact and list(result.x) == [-1, 1]
private = ("cache", "dispatch", "lowering", "pipeline", "shortcuts")
assert not [name for name in private if f"padmm._kernels.compiler.{name}" in sys.modules]
"""


def test_solves_need_no_shortcut(tmp_path):
    finish(start(SOLVES, NUMBA_CACHE_DIR=tmp_path, NUMBA_OPT=0))
    assert list(tmp_path.rglob("*.nbi")), "Numba's own cache was not used"


def test_only_the_shortcuts_reach_into_numba():
    private = re.compile(
        r"numba\.core(?! import event$)|_nrt\b|\._cache\b", re.M
    )  # events are public
    users = {
        path.relative_to(PACKAGE / "_kernels" / "compiler").stem
        for path in PACKAGE.rglob("*.py")
        if private.search(path.read_text(encoding="utf-8"))
    }
    assert users == {"cache", "dispatch", "interpreter", "lowering", "pipeline", "shortcuts"}
