"""What the entries of an MPS file mean."""

import re
from fractions import Fraction
from itertools import compress

import numpy as np
import scipy.sparse as sp

from padmm._api.qp import QP
from padmm._data.warn import warn
from padmm._files.fault import SPACE, Fault, check_limits, quoted, refuse, repeated
from padmm._kernels.problem.screening import ABSENT

_INDEX = np.int64
N, E, L, G = range(4)
ROW_TYPES = {b"N": N, b"E": E, b"L": L, b"G": G}
LO, UP, FX, FR, MI, PL = range(6)
BOUND_TYPES = {b"LO": LO, b"UP": UP, b"FX": FX, b"FR": FR, b"MI": MI, b"PL": PL}
VALUED_BOUNDS = 3  # the types below this take a number
# Some pairs of doubles are no double apart. Their range has 19 digits, and is added unrounded.
EXACT_RANGE = re.compile(rb"[1-9]\.\d{18}e[-+]\d{1,3}")


class Entries:
    """Parallel arrays that grow by blocks. The last one holds the lines."""

    def __init__(self, *types: type) -> None:
        self._blocks: list[tuple[np.ndarray, ...]] = [tuple(np.empty(0, kind) for kind in types)]

    def add(self, *arrays: np.ndarray) -> None:
        self._blocks.append(arrays)

    def arrays(self) -> tuple[np.ndarray, ...]:
        self._blocks = [tuple(map(np.concatenate, zip(*self._blocks, strict=True)))]
        return self._blocks[0]


class MpsModel:
    """A file's entries. Rows are numbered as in ROWS, with the objective among them."""

    def __init__(self) -> None:
        self.name = b""
        self.maximize: bool | None = None
        self.objective_name: tuple[bytes, int] | None = None  # with its line
        self.rows: dict[bytes, int] = {}
        self.columns: dict[bytes, int] = {}
        self.row_types = Entries(_INDEX, _INDEX)
        self.linear = Entries(_INDEX, _INDEX, float, _INDEX)  # row, column, value
        self.right_sides = Entries(_INDEX, float, _INDEX)  # row, value
        self.ranges = Entries(_INDEX, float, _INDEX)
        self.exact_ranges: dict[int, str] = {}
        self.bounds = Entries(_INDEX, _INDEX, float, _INDEX)  # type, column, value
        self.quadratic = Entries(_INDEX, _INDEX, float, _INDEX)  # column, column, value
        self.quadratic_section = ""

    def objective(self) -> int:
        """Its row; one past the last if there is none."""
        candidates = np.flatnonzero(self.row_types.arrays()[0] == N)
        if self.objective_name is None:
            return int(candidates[0]) if len(candidates) else len(self.rows)
        name, line = self.objective_name
        if self.rows.get(name, -1) not in candidates:
            raise Fault(f"OBJNAME is {quoted(name)}, but ROWS has no such N row.", line)
        return self.rows[name]

    def to_qp(self) -> QP:
        if not self.columns:
            raise Fault("there are no variables: the COLUMNS section is missing or empty.")
        objective = self.objective()
        kept = np.arange(len(self.rows)) != objective
        q, A = self._linear_terms(objective, int(kept.sum()))
        row_lb, row_ub, offset = self._row_limits(objective)
        lb, ub = self._variable_limits()
        return QP(
            self._quadratic_term(),
            q,
            A,
            row_lb=row_lb[kept],
            row_ub=row_ub[kept],
            lb=lb,
            ub=ub,
            offset=offset,
            maximize=bool(self.maximize),
            name=self.name.decode(),
            variable_names=_decoded(self.columns),
            row_names=list(compress(_decoded(self.rows), kept.tolist())),
        )

    def _row(self, i: int) -> str:
        return f"row {quoted(list(self.rows)[i])}"

    def _column(self, j: int) -> str:
        return f"column {quoted(list(self.columns)[j])}"

    def _linear_terms(self, objective: int, m: int) -> tuple[np.ndarray, sp.csr_array]:
        (i, j, values, lines), n = self.linear.arrays(), len(self.columns)
        refuse(
            repeated(j * len(self.rows) + i),
            lines,
            lambda k: f"{self._column(j[k])} has a second entry in {self._row(i[k])}: keep one.",
        )
        q, cost = np.zeros(n), i == objective
        q[j[cost]] = values[cost]
        rows = i[~cost]
        return q, sp.csr_array((values[~cost], (rows - (rows > objective), j[~cost])), (m, n))

    def _by_row(self, entries: Entries, what: str, absent: float, at: np.ndarray) -> np.ndarray:
        """A value for each row. `at` gets their lines."""
        rows, values, lines = entries.arrays()
        refuse(repeated(rows), lines, lambda k: f"{self._row(rows[k])} has a second {what}.")
        spread = np.full(len(self.rows), absent)
        spread[rows], at[rows] = values, lines
        return spread

    def _row_limits(self, objective: int) -> tuple[np.ndarray, np.ndarray, float]:
        types, lines = (array.copy() for array in self.row_types.arrays())
        rhs = self._by_row(self.right_sides, "right-hand side", 0.0, lines)
        is_objective = np.arange(len(rhs)) == objective
        refuse(
            is_objective & np.isinf(rhs), lines, lambda _: "the objective's constant is infinite."
        )
        ranges = self._by_row(self.ranges, "range", np.nan, lines)
        upward = (types == G) | ((types == E) & (ranges > 0))
        width = np.where(np.isnan(ranges), np.where(types == E, 0.0, np.inf), abs(ranges))
        width[types == N] = np.inf
        far = np.where(upward, np.inf, -np.inf)
        finite = np.isfinite(width)
        with np.errstate(over="ignore"):
            far[finite] = rhs[finite] + np.where(upward, width, -width)[finite]
        for i, digits in self.exact_ranges.items():
            if abs(far[i]) < ABSENT:
                far[i] = float(Fraction(rhs[i]) + (1 if upward[i] else -1) * Fraction(digits))
        lower, upper = np.where(upward, rhs, far), np.where(upward, far, rhs)
        upper[types == N] = np.inf
        check_limits(lower, upper, lines, self._row)
        return lower, upper, 0.0 - float(rhs[is_objective].sum())

    def _variable_limits(self) -> tuple[np.ndarray, np.ndarray]:
        (types, j, values, lines), n = self.bounds.arrays(), len(self.columns)
        if (again := np.flatnonzero(repeated(j * len(BOUND_TYPES) + types))).size:
            place = f"Line {lines[again[0]]} repeats a bound of {self._column(j[again[0]])}"
            warn(f"{place}. The later one holds.")
        valued = types < VALUED_BOUNDS
        sets_lower, sets_upper = ~np.isin(types, (UP, PL)), ~np.isin(types, (LO, MI))
        lower = _last(j[sets_lower], np.where(valued, values, -np.inf)[sets_lower], n, np.nan)
        upper = _last(j[sets_upper], np.where(valued, values, np.inf)[sets_upper], n, np.inf)
        lower = np.where(np.isnan(lower), np.where(upper < 0, -np.inf, 0.0), lower)
        check_limits(lower, upper, _last(j, lines, n, 0), self._column)
        return lower, upper

    def _quadratic_term(self) -> sp.csr_array:
        (i, j, values, lines), n = self.quadratic.arrays(), len(self.columns)

        def pair(k: int) -> str:
            return f"the entry of {self._column(i[k])} and {self._column(j[k])}"

        refuse(repeated(i * n + j), lines, lambda k: f"{pair(k)} is given twice: keep one.")
        mirrored = repeated(np.minimum(i, j) * n + np.maximum(i, j))
        if self.quadratic_section == "QUADOBJ":
            mend = "QUADOBJ lists one triangle, and QMATRIX both"
            refuse(mirrored, lines, lambda k: f"{pair(k)} is given in both orders. {mend}.")
        if self.quadratic_section != "QMATRIX" and not mirrored.any():
            off = i != j
            where = np.r_[i, j[off]], np.r_[j, i[off]]
            return sp.csr_array((np.r_[values, values[off]], where), (n, n))
        P = sp.csr_array((values, (i, j)), (n, n))
        if (P != P.T).nnz:
            mend = "List both triangles alike, or one triangle under QUADOBJ"
            unlike = ~np.isclose(P[j, i], values, rtol=1e-9, atol=0.0)
            refuse(unlike, lines, lambda k: f"{pair(k)} has no equal symmetric entry. {mend}.")
            P = 0.5 * P + 0.5 * P.T
        return P


def _decoded(names: dict[bytes, int]) -> list[str]:
    return b"\n".join(names).replace(SPACE, b" ").decode().split("\n")


def _last(indices: np.ndarray, values: np.ndarray, size: int, default: float) -> np.ndarray:
    """For each index the last of its values, which NumPy's assignment does not promise."""
    places = np.full(size, -1)
    np.maximum.at(places, indices, np.arange(len(indices)))
    return np.append(values, default)[places]
