"""What the memory check takes to be available."""

import sys

import pytest
import scipy.sparse as sp

import padmm
from padmm._data import control_groups, memory

# Of each, 500 bytes are caches. `file` and `cache` include shared memory, which cannot be dropped.
STAT_1 = "cache 900\nactive_file 7\ntotal_shmem 400\ntotal_inactive_file 20\ntotal_active_file 480"
STAT_2 = "file 800\nshmem 400\ninactive_file 20\nactive_file 380\nslab_reclaimable 100\nslab 150"
VERSION_1 = ("memory", "memory.limit_in_bytes", "memory.usage_in_bytes", STAT_1)
VERSION_2 = ("", "memory.max", "memory.current", STAT_2)


@pytest.mark.parametrize("layout", [VERSION_1, VERSION_2])
@pytest.mark.parametrize("limited", ["", "slurm/job_7", "slurm/job_7/step_0"])
def test_a_limit_on_any_group_above_the_process(tmp_path, monkeypatch, layout, limited):
    controller, limit, usage, stat = layout
    monkeypatch.setattr(memory, "_PROC", tmp_path)
    monkeypatch.setattr(control_groups, "_OWN", tmp_path / "self/cgroup")
    monkeypatch.setattr(control_groups, "_ROOT", tmp_path)
    (tmp_path / "self").mkdir()
    (tmp_path / "self/cgroup").write_text(f"3:cpu,cpuacct:/\n0:{controller}:/slurm/job_7/step_0\n")
    unlimited = str(2**63 - 4096) if controller else "max"
    groups = dict.fromkeys(["", "slurm", "slurm/job_7", "slurm/job_7/step_0"], unlimited)
    for group, most in (groups | {limited: "9000", "slurm/job_8": "4000"}).items():
        (folder := tmp_path / controller / group).mkdir(exist_ok=True)
        (folder / limit).write_text(f"{most}\n")
        (folder / usage).write_text("3000\n")
        (folder / "memory.stat").write_text(stat)
    assert memory.available_bytes() == 6500


@pytest.mark.skipif(sys.platform != "linux", reason="the limits are read from /proc")
@pytest.mark.parametrize(("kind", "field"), [("RLIMIT_AS", 0), ("RLIMIT_DATA", 5)])
def test_the_limits_of_the_process(kind, field):
    import resource

    which, room = getattr(resource, kind), 2**28
    used = int((memory._PROC / "self/statm").read_text().split()[field]) * resource.getpagesize()
    before = resource.getrlimit(which)
    resource.setrlimit(which, (used + room, before[1]))
    try:
        assert memory.available_bytes() == pytest.approx(room, rel=0.1)
        with pytest.raises(MemoryError, match="A copy of P needs about"):
            padmm.solve_qp(sp.coo_array((10**7, 10**7)), None)
    finally:
        resource.setrlimit(which, before)
