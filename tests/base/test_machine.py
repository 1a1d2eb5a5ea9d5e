import os

import dask.system
import pytest

from fairclust.base.machine import available_memory, num_cores, require_memory


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({}, 64),
        ({"cpu.max": "max 100000"}, 64),
        ({"cpu.max": "250000 100000"}, 3),
        ({"pod/job/cpu.max": "max 100000", "pod/cpu.max": "50000 100000"}, 1),
        ({"cpu,cpuacct/cpu.cfs_quota_us": "400000", "cpu,cpuacct/cpu.cfs_period_us": "100000"}, 4),
        ({"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 64),
    ],
)
def test_a_containers_quota_limits_the_cores(tmp_path, monkeypatch, files, expected):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | {"proc/self/cgroup": "0::/pod/job"}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert num_cores(tmp_path) == expected


def test_dask_counts_the_same_cores():
    assert num_cores() == dask.system.cpu_count()


def test_more_memory_than_is_free_is_refused_before_it_is_touched():
    require_memory(available_memory() // 4)
    with pytest.raises(MemoryError, match="GiB is free"):
        require_memory(4 * available_memory())
