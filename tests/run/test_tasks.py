"""The pool of tasks, and the cores that it may use."""

import threading

import numpy as np
import pytest

from padmm._data import control_groups
from padmm._run import cores, tasks
from padmm._run.tasks import Pool, side_by_side


def test_jobs_run_at_once_on_the_cores_and_leave_no_thread(monkeypatch):
    monkeypatch.setattr(tasks, "cores", lambda: 3)
    before, all_three = threading.active_count(), threading.Barrier(3)
    jobs = [lambda k=k: (all_three.wait(30), k, threading.get_ident())[1:] for k in range(6)]
    numbers, threads = zip(*side_by_side(*jobs), strict=True)
    assert numbers == tuple(range(6)) and len(set(threads)) == 3
    assert threading.active_count() == before


@pytest.mark.parametrize("in_caller", [True, False])
def test_a_failure_in_any_thread_reaches_the_caller_and_ends_the_tasks(in_caller):
    caller, both, begun = threading.current_thread(), threading.Barrier(2), []
    before = threading.active_count()

    def task(_):
        begun.append(both.wait(30))
        if (threading.current_thread() is caller) == in_caller:
            raise KeyboardInterrupt
        threading.Event().wait(0.2)

    with pytest.raises(KeyboardInterrupt), Pool(2) as pool:
        list(pool.map(task, range(10)))
    assert len(begun) == 2 and pool.cancel.is_set() and threading.active_count() == before


@pytest.mark.parametrize(
    ("files", "quota"),
    [
        ({"job/cpu.max": "250000 100000", "job/step/cpu.max": "max 100000"}, 2.5),
        ({"cpu/job/cpu.cfs_quota_us": "50000", "cpu/job/cpu.cfs_period_us": "100000"}, 0.5),
        ({"cpu/job/cpu.cfs_quota_us": "-1", "cpu/job/cpu.cfs_period_us": "100000"}, np.inf),
    ],
)
def test_a_containers_quota_counts(monkeypatch, tmp_path, files, quota):
    for name, text in (files | {"own": "0::/job/step\n3:cpu,cpuacct:/job\n"}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(control_groups, "_OWN", tmp_path / "own")
    monkeypatch.setattr(control_groups, "_ROOT", tmp_path)
    monkeypatch.setattr(cores, "_quota", cores._quota.__wrapped__)
    assert cores._quota() == quota and 1 <= cores.cores() <= quota + 0.5
