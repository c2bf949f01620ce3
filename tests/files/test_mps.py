"""Reading MPS and QPS, against a file worked out by hand."""

import gzip
import re
from pathlib import Path

import numpy as np
import pytest

import padmm

inf = np.inf
DATA = Path(__file__).parents[1] / "fixtures"
TEXT = (DATA / "plant.qps").read_text()
TRIANGLE = TEXT[TEXT.index("QUADOBJ") : TEXT.index("ENDATA")]
MIRRORED = TRIANGLE + "    zinc      iron               0.5\n"
FREE = "".join(
    " " * line.startswith(" ") + " ".join(line.split()) + "\n" for line in TEXT.split("\n")
)
SPACED = (
    TEXT.replace("iron ", "ir on").replace("labour  ", "la bo ur").replace("labour", "la bo ur")
)


def continued(text):
    """With the first name blanked wherever it repeats the one above."""
    lines = text.split("\n")
    for k in range(len(lines) - 1, 0, -1):
        if lines[k].startswith("    ") and lines[k][:12] == lines[k - 1][:12]:
            lines[k] = " " * 12 + lines[k][12:]
    return "\n".join(lines)


def plant(iron="iron", labour="labour"):
    P, A = np.diag([-2.0, -1, -1, -1, 0, 0]), np.zeros((8, 6))
    P[0, 1] = P[1, 0] = 0.5
    A[0, :2], A[1, 0], A[1, 5], A[3, 0] = (1, -1), 2, 0.25, 0.5
    A[2, 1] = A[4, 1] = A[5, 2] = A[6, 2] = A[7, 3] = 1
    return padmm.QP(
        P,
        [3, 1.5, 0, 0, -1, 0],
        A,
        row_lb=[1, 2, 0.5, -inf, 1, -5, -inf, 0],
        row_ub=[1, 8, 4.5, inf, 3, -2, 7, inf],
        lb=[1, -inf, -inf, -inf, 2, 0],
        ub=[4, inf, -1, 5, 2, inf],
        offset=10,
        maximize=True,
        name="plant",
        variable_names=[iron, "zinc", "lead", "tin", "gold", "salt"],
        row_names=["balance", labour, "demand", "waste", "band", "dip", "cap", "floor"],
    )


def contents(qp):
    """Everything, in a form that compares exactly."""
    held = {key: getattr(qp, key).toarray().tolist() for key in "PA"}
    for key in ("q", "row_lb", "row_ub", "lb", "ub", "x0", "y0"):
        held[key] = None if (array := getattr(qp, key)) is None else array.tolist()
    keys = ("offset", "maximize", "name", "variable_names", "row_names")
    return held | {key: getattr(qp, key) for key in keys}


@pytest.fixture
def read(tmp_path):
    def read(content, name="model.mps"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return padmm.read(tmp_path / name)

    return read


def edit(old, new, text=TEXT):
    assert old in text
    return text.replace(old, new, 1)


def without(*words):
    text = TEXT
    for word in words:
        text = text.replace(f" {word} ", " " * (len(word) + 2))
    return text


SAME = {
    "as it is": TEXT,
    "free": FREE,
    "CRLF": TEXT.replace("\n", "\r\n"),
    "CR": TEXT.replace("\n", "\r"),
    "byte-order mark": TEXT.encode("utf-8-sig"),
    "UTF-16": TEXT.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 big-endian": ("\ufeff" + TEXT).encode("utf-16-be"),
    "UTF-16 unmarked": TEXT.encode("utf-16-le"),
    "UTF-32": TEXT.encode("utf-32"),
    "Latin-1 comment": ("* Größe\x85\x81 x\n" + TEXT).encode("latin-1"),
    "tabs": FREE.replace(" ", "\t"),
    "no-break spaces": FREE.replace(" ", "\xa0"),
    "lower case": TEXT.lower(),
    "blank lines": TEXT.replace("\n", "\n \t\n\n"),
    "padded": TEXT.replace("\n", "    \n"),
    "no final newline": TEXT.rstrip(),
    "DOS end mark": TEXT + "\x1a",
    "gzip": gzip.compress(TEXT.encode("utf-16")),
    "all indented": FREE.replace("\n", "\n  "),
    "none indented": FREE.replace("\n ", "\n"),
    "blank set names": without("rhs", "rng", "bnd"),
    "comments": edit("RHS\n", "*\n  * aside\nRHS\n").replace("2.5d-1", "2.5d-1 $ trace"),
    "fixed comment": edit("2.5d-1", "2.5d-1   $trace"),
    "free comments": re.sub(r"(?m)^( \S+ .*)", r"\1 $cost 5 $", FREE),
    "blank column names": continued(TEXT),
    "blank names and comments": continued(edit("2.5d-1", "2.5d-1   $trace\n" + " " * 14 + "$more")),
    "sense on one line": edit("OBJSENSE\n    MAX", "OBJSENSE MAXIMIZE"),
    "sense first": "OBJSENSE\nMAX\n" + edit("OBJSENSE\n    MAX\n", ""),
    "OBJNAME": edit("ROWS", "OBJNAME\n profit\nROWS"),
    "FR with a number": edit("FR bnd       zinc", "FR bnd zinc 0"),
    "FR with a number and no set": edit("zinc\n", "zinc 0\n", without("bnd")),
    "UP before MI": edit(" MI bnd       tin\n", "").replace(" FX", " MI bnd tin\n FX"),
    "a column in two places": edit("   waste              0.5", "").replace(
        "RHS\n", " iron waste .5\nRHS\n"
    ),
    "empty markers": edit("RHS\n", " m 'MARKER' 'INTORG'\n m 'MARKER' 'INTEND'\nRHS\n"),
    "the other triangle": edit("iron      zinc", "zinc      iron"),
    "reversed": edit(TRIANGLE, "QUADOBJ\n" + "".join(TRIANGLE.splitlines(True)[:0:-1])),
    "QMATRIX": edit(TRIANGLE, MIRRORED.replace("QUADOBJ", "QMATRIX")),
    "QSECTION": edit("QUADOBJ", "QSECTION      profit"),
    "full QSECTION": edit(TRIANGLE, MIRRORED.replace("QUADOBJ", "QSECTION")),
}


@pytest.mark.parametrize("form", SAME)
def test_every_form_reads_the_same(read, form):
    assert contents(read(SAME[form])) == contents(plant())


@pytest.mark.parametrize("name", ["A.MPS", "a.Qps.GZ", "AFIRO", "model.txt"])
def test_file_names(read, name):
    assert contents(read(TEXT, name)) == contents(plant())


def in_blocks(text, lines):
    """Long files are read by blocks. With these blanks, one ends after every so many lines."""
    ends = ["\n"] * (lines - 1) + [" " * 2**17 + "\n"]
    return "".join(line + ends[k % lines] for k, line in enumerate(text.splitlines()))


@pytest.mark.parametrize("encoding", ["utf-8", "latin-1", "utf-16"])
@pytest.mark.parametrize("lines", [3, 999])
def test_names_with_spaces_and_accents(read, encoding, lines):
    text = in_blocks(SPACED.replace("ir on", "ér ön").replace("rhs  ", "rhs 1"), lines)
    assert contents(read(text.encode(encoding))) == contents(plant("ér ön", "la bo ur"))


@pytest.mark.parametrize("lines", [1, 3, 999])
def test_blank_names_beside_names_with_spaces(read, lines):
    assert continued(SPACED).count("ir on") == SPACED.count("ir on") - 2
    text = in_blocks(continued(SPACED), lines)
    assert contents(read(text)) == contents(plant("ir on", "la bo ur"))


def test_a_name_may_begin_with_a_dollar(read):
    text = FREE.replace("iron", "$iron").replace("labour", "$labour").replace("d-1", "d-1 $note")
    assert contents(read(text)) == contents(plant("$iron", "$labour"))


def test_names_spelled_like_keywords(read):
    text = FREE.replace("iron", "NAME").replace("labour", "rhs")
    assert contents(read(text)) == contents(plant("NAME", "rhs"))


def test_a_maximum_has_its_own_sign(read):
    # zinc = iron - 1 leaves -iron^2 + 5 iron + 8 with iron in [2, 4]; gold and lead cost 2 each.
    result = read(TEXT).solve(tol=1e-9)
    assert result.fun == pytest.approx(10.25) and result.x[0] == pytest.approx(2.5)


def test_objname_chooses_among_the_free_rows(read):
    qp = read(edit("ROWS", "OBJNAME waste\nROWS"))
    assert qp.q.tolist() == [0.5, 0, 0, 0, 0, 0] and qp.offset == 0
    assert (qp.row_names[1], qp.row_lb[1], qp.row_ub[1]) == ("profit", -inf, inf)


def test_the_least_files(read):
    qp = read("ROWS\n N c\nCOLUMNS\n x c 1\nBOUNDS\n UP x 0\nENDATA")
    assert (qp.n, qp.m, qp.q[0], qp.lb[0], qp.ub[0], qp.maximize) == (1, 0, 1, 0, 0, False)
    qp = read("ROWS\n G r\nCOLUMNS\n x r 2\nBOUNDS\n LO x -1e30\n UP x Inf\nENDATA")
    assert (qp.A[0, 0], qp.q[0], qp.lb[0], qp.ub[0], qp.row_lb[0]) == (2, 0, -inf, inf, 0)


def test_what_is_overruled_gets_a_warning(read):
    with pytest.warns(UserWarning, match="Line 36 repeats a bound of column 'iron'"):
        assert read(edit(" FR", " UP bnd iron 3\n FR")).ub[0] == 3
    with pytest.warns(UserWarning, match="add OBJSENSE MAX"):
        assert not read("*SENSE:Maximize\n" + edit("OBJSENSE\n    MAX\n", "")).maximize


# The faulty line ends in @.
FAULTS = [
    (edit("    tin ", "    M1 'MARKER' 'INTORG'@\n    tin "), "integer variables"),
    (edit("    tin ", " " * 14 + "'MARKER'  'INTORG'@\n    tin "), "integer variables"),
    (edit("COLUMNS\n", "COLUMNS\n" + " " * 14 + "cap 1@\n"), "no column name"),
    (edit("QUADOBJ\n", "QUADOBJ\n" + " " * 14 + "tin 1@\n"), "no column name"),
    (edit("PL bnd       salt", "BV bnd salt@"), "integer variable"),
    (edit("PL bnd       salt", "ui bnd salt 3@"), "integer variable"),
    (edit("PL bnd       salt", "SC bnd salt 3@"), "semi-continuous"),
    (edit("PL bnd       salt", "XX bnd salt@"), "bound type 'XX'"),
    (edit("QUADOBJ", "QCMATRIX cap@"), "quadratic constraints"),
    (edit("QUADOBJ", "QSECTION cap@"), "quadratic constraints"),
    (edit("QUADOBJ", "QSECTION cup@"), "unknown row 'cup'"),
    (edit("QUADOBJ", "SOS@"), "special ordered sets"),
    (edit("QUADOBJ", "QUADRATIC@"), "'QUADRATIC' is no known section"),
    (edit("floor              1.0", "flour 1@"), "unknown row 'flour'"),
    (edit("cap                7.0", "cup 7@"), "unknown row 'cup'"),
    (edit("cap                7.0", "cap@"), "number is missing"),
    (edit("floor              1.0", "floor@"), "expected a column, a row and a number"),
    (edit("bnd       zinc", "bnd zink@"), "unknown column 'zink'"),
    (edit("tin               -1.0", "tan 1@"), "unknown column 'tan'"),
    *((edit("2.5d-1", f"{bad}@"), f"'{bad}' is not a") for bad in ("2,5", "1_0", "nan", "1.0.")),
    (edit("2.5d-1", "1e999@"), "infinite"),
    (edit("2.5d-1", "2.5x@", SPACED), "'2.5x' is not a number"),
    (edit("    tin       floor              1.0", " tin floor 1@", SPACED), "columns of fixed"),
    (edit("2.5d-1", "1\n salt labour 2@"), "'salt' has a second entry in row 'labour'"),
    (edit("2.5d-1", "1 1@").replace("    gold      profit", " gold profit"), "expected a column"),
    (edit("RANGES", " rhs cap 1@\nRANGES"), "second right-hand side"),
    (edit("RANGES", " other floor 1@\nRANGES"), "'other' is a second RHS set"),
    (edit(" G  floor", " G  cap@"), "'cap' is listed twice"),
    (edit(" G  floor", " X  floor@"), "row type 'X'"),
    (edit("MAX", "HIGH@"), "write MIN or MAX"),
    (edit("ROWS", "OBJNAME cap@\nROWS"), "no such N row"),
    (edit("iron               4.0", "iron 0.5@"), "column 'iron' lies between .* 1.0 and 0.5"),
    (edit("cap                7.0", "cap -1e30@"), "row 'cap' lies between"),
    (edit(TRIANGLE, MIRRORED[:-1] + "@\n"), "both orders"),
    (edit("ENDATA", " tin tin 1@\nENDATA"), "given twice"),
    (edit("QUADOBJ", "QMATRIX").replace("zinc               0.5", "zinc .5@"), "symmetric"),
    (edit("ENDATA", "QMATRIX@\n tin tin 1\nENDATA"), "second quadratic objective"),
    (TEXT[: TEXT.index("RANGES") - 3] + "@", "cut off"),
    (TEXT + "\nNAME second@", "nothing after ENDATA"),
    ("\nMinimize@\n x + y\nEnd\n", "expected NAME or ROWS"),
]


@pytest.mark.parametrize("text, cause", FAULTS, ids=[cause for _, cause in FAULTS])
@pytest.mark.parametrize("begins_a_block", [False, True])
def test_a_fault_names_the_file_the_line_and_the_cause(read, text, cause, begins_a_block):
    line = 1 + text[: text.index("@")].count("\n")
    text = in_blocks(text, line - 1) if begins_a_block and line > 1 else text
    with pytest.raises(ValueError, match=rf"model\.mps, line {line}: .*{cause}"):
        read(text.replace("@", "").replace("\n", "\r\n"))


@pytest.mark.parametrize(
    "content, name, cause",
    [
        (b"", "a.mps", "empty"),
        (b"ROWS\n N c\nENDATA", "a.mps", "no variables"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "a.mps", "binary data"),
        (gzip.compress(TEXT.encode())[:-20], "a.mps.gz", "cut off"),
        (TEXT.encode("utf-16")[:-1], "a.mps", "cut off"),
        (b"Minimize\n x", "a.lp", "format is unknown"),
    ],
)
def test_files_that_are_no_problem(read, content, name, cause):
    with pytest.raises(ValueError, match=f"{name}.*{cause}"):
        read(content, name)


def test_every_cut_is_noticed(read):
    for size in range(0, len(TEXT) - 1, 7):
        with pytest.raises(ValueError, match=r"model\.mps"):
            read(TEXT[:size])
