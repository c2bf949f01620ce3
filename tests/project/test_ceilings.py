import json
import sys

import pytest

from benchmarks import ceilings


def run(monkeypatch, tmp_path, counts, *flags):
    monkeypatch.setattr(ceilings, "RECORD", tmp_path / "ceilings.json")
    monkeypatch.setattr(ceilings, "measure", lambda: counts)
    monkeypatch.setattr(sys, "argv", ["ceilings", *flags])
    ceilings.main()


def test_a_count_above_its_ceiling_or_without_one_fails(monkeypatch, tmp_path):
    run(monkeypatch, tmp_path, {"a": 100, "b": 100}, "--record")
    assert json.loads(ceilings.RECORD.read_text()) == {"a": 140, "b": 140}
    run(monkeypatch, tmp_path, {"a": 140, "b": 1})
    with pytest.raises(SystemExit, match="Above the ceiling: b, c\\."):
        run(monkeypatch, tmp_path, {"a": 100, "b": 141, "c": 0})
