"""QPLIB, .mat and .npz."""

import io
import struct
import zipfile

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

import padmm
from tests.files.test_mps import DATA, contents, edit

inf = np.inf
QPLIB = (DATA / "blend.qplib").read_text()
BLEND = padmm.QP(
    [[-2, 0.5, 0], [0.5, -2, 0], [0, 0, -1]],
    [1, -2, 1],
    [[1, 1, 0], [0, 1, -1]],
    row_lb=[1, -inf],
    row_ub=[1, 0.5],
    lb=[0, 0, -inf],
    ub=[3, inf, inf],
    offset=7,
    x0=0.5,
    y0=[2, 0],
    maximize=True,
    name="blend",
    variable_names=["flour", "x2", "x3"],
    row_names=["c1", "salt"],
)
MAT = {
    "P": sp.csc_array([[2.0, 1], [1, 4]]),
    "q": np.array([[1], [2]], np.uint8),
    "r": -3,
    "A": sp.csc_array([[1.0, 1], [1, 0], [0, 1]]),
    "l": [1, -1e20, 0],
    "u": [1, 5, 9.9e19],
    "note": {"other": "things"},
}


def read_qplib(tmp_path, text, encoding="utf-8"):
    (tmp_path / "p.QPLIB").write_bytes(text.encode(encoding))
    return padmm.read(tmp_path / "p.QPLIB")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "latin-1"])
def test_qplib(tmp_path, encoding):
    untidy = "% é\n" + QPLIB.lower().replace(" # ", "\t").replace("\n", "\r\n\r\n").rstrip()
    for text in (QPLIB, untidy):
        assert contents(read_qplib(tmp_path, text, encoding)) == contents(BLEND)


def test_qplib_leaves_out_what_the_type_excludes(tmp_path):
    items = ["box", "LCB", "minimize", 2, -1, 0, 0, 1e20, 0, 0, 4, 0, 0, 0, 0, 0, 0]
    for ending in ("", "\n0"):
        qp = read_qplib(tmp_path, "\n".join(map(str, items)) + ending)
        assert (qp.m, qp.P.nnz, qp.x0, qp.y0) == (0, 0, None, None)
        assert (qp.q.tolist(), qp.ub.tolist()) == ([-1, -1], [4, 4])


def test_qplib_multipliers_change_sign_for_a_minimum(tmp_path):
    assert read_qplib(tmp_path, edit("maximize", "minimize", QPLIB)).y0.tolist() == [-2, 0]


@pytest.mark.parametrize(
    "old, new, line, cause",
    [
        ("QCL", "QML", 3, "integer variables"),
        ("QCL", "QCQ", 3, "quadratic constraints"),
        ("QCL", "QP", 3, "problem type"),
        ("maximize", "most", 4, "sense"),
        ("3 # variables", "2000000000", 5, "2,000,000,000 variables.* max_bytes"),
        ("2 # constraints", "-2", 6, "cannot be '-2'"),
        ("4 # quadratic", "99999999999999 #", 7, "more than the 37 lines"),
        ("4 # quadratic", "3 #", 11, "count too low"),
        ("4 # quadratic", "5 #", 12, "take 3 fields"),
        ("2 1 1.0", "4 1 1.0", 9, "index '4'"),
        ("2 1 1.0", "1 1 1.0", 9, "repeats"),
        ("2 1 1.0", "2 1 1,0", 9, "not a number"),
        ("1 3.0", "1 -3.0", 33, "variable 1 lies between"),
        ("2 salt", "2 salt\n0", 45, "end of the file"),
    ],
)
def test_qplib_faults(tmp_path, old, new, line, cause):
    with pytest.raises(ValueError, match=rf"p\.QPLIB, line {line}: .*{cause}"):
        read_qplib(tmp_path, edit(old, new, QPLIB))


def test_qplib_cut_at_any_line(tmp_path):
    lines = QPLIB.splitlines()
    for count in range(2, len(lines)):
        with pytest.raises(ValueError, match="line .*cut off"):
            read_qplib(tmp_path, "\n".join(lines[:count]))


def read_mat(tmp_path, compress=False, **changes):
    arrays = {key: value for key, value in (MAT | changes).items() if value is not None}
    scipy.io.savemat(tmp_path / "p.mat", arrays, do_compression=compress)
    return padmm.read(tmp_path / "p.mat")


@pytest.mark.parametrize("compress", [False, True])
@pytest.mark.parametrize("P", [MAT["P"], MAT["P"].toarray(), sp.triu(MAT["P"])])
def test_mat_holds_bounds_as_its_last_rows(tmp_path, compress, P):
    data = {"lb": [-inf, 0], "ub": [5, inf], "offset": -3, "x0": [1, 0]}
    expected = padmm.QP(MAT["P"], [1, 2], [[1, 1]], 1, **data)
    assert contents(read_mat(tmp_path, compress, P=P, x0=[1, 0])) == contents(expected)


def test_mat_without_those_rows(tmp_path):
    qp = read_mat(tmp_path, A=2 * MAT["A"], r=None)
    assert (qp.m, qp.offset, qp.lb.tolist()) == (3, 0, [-inf, -inf])
    assert qp.row_ub.tolist() == [1, 5, inf]


@pytest.mark.parametrize(
    "changes, cause",
    [
        ({"l": None}, "l not found"),
        ({"u": [1, 2]}, "u has 2"),
        ({"q": "text"}, "q is not an array of real numbers"),
        ({"q": [1j, 2]}, "q is not an array of real numbers"),
        ({"q": [np.nan, 2]}, r"q\[0\] is nan"),
        ({"P": np.eye(3)}, r"P has shape \(3, 3\)"),
        ({"A": sp.csc_array((2 * 10**9, 2))}, "shape .* of A.* max_bytes"),
    ],
)
def test_mat_faults(tmp_path, changes, cause):
    with pytest.raises(ValueError, match=rf"p\.mat: .*{cause}"):
        read_mat(tmp_path, **changes)


def test_damaged_mat(tmp_path):
    read_mat(tmp_path, note=None)
    whole = (path := tmp_path / "p.mat").read_bytes()
    for content, cause in [
        (whole[:-5], "cut off"),
        (whole.replace(struct.pack("2i", 2, 1), struct.pack("2i", 2**30, 2**30)), "cannot hold"),
        (whole.replace(struct.pack("2i", 9, 24), struct.pack("2i", 99, 24)), "real numbers"),
        (whole.replace(b"\0\1IM", b"\0\2IM"), "-v7"),
    ]:
        path.write_bytes(content)
        with pytest.raises(ValueError, match=cause):
            padmm.read(path)


def test_version_1_opens_whole():
    """The fixture stands for the files that people hold. Never write it again."""
    assert contents(padmm.read(DATA / "version1.npz")) == contents(BLEND)


def test_npz_keeps_what_is_absent(tmp_path):
    padmm.write(tmp_path / "p.npz", qp := padmm.QP(None, [1.0]))
    assert contents(padmm.read(tmp_path / "p.npz")) == contents(qp)


@pytest.mark.parametrize(
    "changes, cause",
    [
        ({"format_version": 2, "cones": [1]}, "version is 2.*Upgrade padmm"),
        ({"format_version": None}, "no format_version"),
        ({"q": np.array([1, "a", None], object)}, "pickled"),
        ({"lb": None}, "'lb' is missing"),
        ({"integers": [1]}, "'integers' is no part"),
        ({"maximize": "no"}, "maximize has dtype"),
        ({"A_indices": [0, 1, 1, 7]}, "corrupt"),
        ({"A_indptr": [0, 1, 2]}, "do not fit together"),
        ({"names": np.frombuffer(b"[]", np.uint8)}, "names is not"),
    ],
)
def test_npz_faults(tmp_path, changes, cause):
    with np.load(DATA / "version1.npz", allow_pickle=False) as archive:
        arrays = dict(archive) | changes
    np.savez(tmp_path / "p.npz", **{k: v for k, v in arrays.items() if v is not None})
    with pytest.raises(ValueError, match=rf"p\.npz: .*{cause}"):
        padmm.read(tmp_path / "p.npz")


def test_damaged_npz(tmp_path):
    (path := tmp_path / "p.npz").write_bytes((DATA / "version1.npz").read_bytes()[:-30])
    with pytest.raises(ValueError, match="cut off"):
        padmm.read(path)
    header, claim = io.BytesIO(), {"descr": "<f8", "fortran_order": False, "shape": (10**12,)}
    np.lib.format.write_array_header_1_0(header, claim)
    with zipfile.ZipFile(DATA / "version1.npz") as old, zipfile.ZipFile(path, "w") as new:
        for name in old.namelist():
            new.writestr(name, header.getvalue() if name == "q.npy" else old.read(name))
    with pytest.raises(ValueError, match="q declares the shape .* cannot hold"):
        padmm.read(path)
