"""Small files that stand for much are refused before that much is held."""

import gzip
import io
import struct
import tracemalloc
import zipfile
import zlib

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

import padmm
from padmm._files import allowance
from tests.files.test_formats import BLEND, MAT, QPLIB
from tests.files.test_mps import DATA, TEXT, contents, edit, plant

LIMIT = 2**20  # in place of the default's 128 MiB
MUCH = 8 * LIMIT
METHODS = [zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA]


def mat(compress=True, **changes):
    scipy.io.savemat(stream := io.BytesIO(), MAT | changes, do_compression=compress)
    return stream.getvalue()


def npz(method=zipfile.ZIP_DEFLATED, **changes):
    stream = io.BytesIO()
    with np.load(DATA / "version1.npz") as old, zipfile.ZipFile(stream, "w", method) as new:
        for name, array in (dict(old) | changes).items():
            with new.open(f"{name}.npy", "w") as member:
                np.save(member, array)
    return stream.getvalue()


def understated(method):
    content = npz(method, q=np.zeros(4 * MUCH, "u1").view(float))
    return content.replace(struct.pack("<I", 4 * MUCH + 128), struct.pack("<I", 152))


def many_members():
    content = npz()
    entry = content[content.rindex(b"PK\1\2") : -22]
    return content[:-22] + entry * 10_000 + content[-22:]


def many_arrays():
    one, two = mat(False), mat(False, z=0)
    return one + two[len(one) :] * 10_000


SWOLLEN = {
    "blanks.mps": lambda: gzip.compress(b" " * LIMIT) * 8,
    "lines.mps": lambda: gzip.compress(b"\n" * (LIMIT // 2) + "é".encode()),
    "words.mps": lambda: gzip.compress(b"ROWS\n" + b"ab " * (LIMIT // 4) + b"\nENDATA"),
    "sections.mps": lambda: gzip.compress(b"RHS\n" * (LIMIT // 256) + b"ENDATA"),
    "words.qplib": lambda: gzip.compress(b"ab\xa0" * (LIMIT // 16)),
    "variables.qplib": lambda: edit("3 # variables", "1e6", QPLIB).encode(),
    "rows.qplib": lambda: edit("2 # constraints", "1e300", QPLIB).encode(),
    "zeros.mat": lambda: mat(q=np.zeros(LIMIT)),
    "nested.mat": lambda: gzip.compress(mat(q=np.zeros(LIMIT))),
    "narrow.mat": lambda: mat(q=np.zeros(LIMIT // 2, "u1")),
    "sparse.mat": lambda: mat(q=sp.csc_array((2 * 10**9, 1))),
    "empty.mat": lambda: mat(A=np.zeros((2 * 10**9, 0))),
    "arrays.mat": lambda: gzip.compress(many_arrays()),
    "deflate.npz": lambda: npz(q=np.zeros(LIMIT)),
    "bzip2.npz": lambda: npz(zipfile.ZIP_BZIP2, q=np.zeros(LIMIT)),
    "lzma.npz": lambda: npz(zipfile.ZIP_LZMA, q=np.zeros(LIMIT)),
    "nested.npz": lambda: gzip.compress(npz(q=np.zeros(LIMIT))),
    "narrow.npz": lambda: npz(A_indices=np.zeros(LIMIT // 2, "i1")),
    "names.npz": lambda: npz(names=np.frombuffer(b"[" + b"[]," * (LIMIT // 4) + b"0]", "u1")),
    "members.npz": lambda: gzip.compress(many_members()),
}


def peak_of_refusal(path, cause):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=cause):
            padmm.read(path, max_bytes=LIMIT + 200 * path.stat().st_size)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("name", SWOLLEN)
def test_the_refusal_takes_little_memory(tmp_path, name):
    (tmp_path / name).write_bytes(SWOLLEN[name]())
    assert peak_of_refusal(tmp_path / name, f"{name}.*beyond the limit.*max_bytes") < MUCH / 2


@pytest.mark.parametrize("method", METHODS[1:])
def test_a_member_that_is_longer_than_declared(tmp_path, method):
    (tmp_path / "p.npz").write_bytes(understated(method))
    assert peak_of_refusal(tmp_path / "p.npz", "longer than|damaged") < 2 * MUCH


def test_a_mat_array_that_is_longer_than_declared(tmp_path):
    plain = mat(False)
    packed = zlib.compress(plain[128:] + bytes(MUCH))
    (tmp_path / "p.mat").write_bytes(plain[:128] + struct.pack("=II", 15, len(packed)) + packed)
    assert peak_of_refusal(tmp_path / "p.mat", "P is cut off, or longer") < LIMIT


@pytest.mark.parametrize("method", METHODS)
def test_every_method_still_opens(tmp_path, method):
    (tmp_path / "p.npz").write_bytes(npz(method))
    assert contents(padmm.read(tmp_path / "p.npz")) == contents(BLEND)


def test_the_limit_can_be_raised_and_spares_plain_text(tmp_path):
    padded = (TEXT + "\n" * (5 * LIMIT // 2)).encode()
    (tmp_path / "plain.mps").write_bytes(padded)
    (path := tmp_path / "p.mps.gz").write_bytes(gzip.compress(padded))
    with pytest.raises(ValueError, match="its lines"):
        padmm.read(path)
    for qp in (padmm.read(path, max_bytes=2e8), padmm.read(tmp_path / "plain.mps")):
        assert contents(qp) == contents(plant())
    with pytest.raises(ValueError, match="max_bytes is 0"):
        padmm.read(path, max_bytes=0)


def test_other_arrays_of_a_mat_file_cost_nothing(tmp_path):
    (tmp_path / "p.mat").write_bytes(mat(other=np.zeros(LIMIT)))
    assert padmm.read(tmp_path / "p.mat", max_bytes=LIMIT).q.tolist() == [1, 2]


def test_a_very_regular_problem_is_written_so_that_it_opens(tmp_path, monkeypatch):
    monkeypatch.setattr(allowance, "_LEAST", LIMIT)  # or the file would take over 128 MiB
    padmm.write(tmp_path / "p.npz", padmm.QP(None, np.ones(LIMIT // 8)))
    assert padmm.read(tmp_path / "p.npz").n == LIMIT // 8
