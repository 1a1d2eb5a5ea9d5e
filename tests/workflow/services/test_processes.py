"""Where there are no process groups, as on Windows, no server may be left behind either."""

import os
import subprocess
import sys
from pathlib import Path

import dask
import psutil
import pytest

from fairclust.workflow.services.clusters import connected
from fairclust.workflow.services.temporary import temporary_dask
from tests.workflow.processes import ROOT, assert_gone, running, until

SERVICES = ROOT / "fairclust/workflow/services"
WITHOUT_GROUPS = f"""
import os, runpy
vars(os).pop("killpg", None)
runpy.run_path({str(SERVICES / "supervisor.py")!r}, run_name="__main__")
"""
FAMILY = (
    "import subprocess, sys; subprocess.run([sys.executable, '-c', 'import time; time.sleep(99)'])"
)


def descendants(process, count):
    return until(
        lambda: (found := psutil.Process(process.pid).children(True))[count - 1 :] and found
    )


def test_the_supervisor_ends_the_children_of_its_command():
    words = [sys.executable, "-c", WITHOUT_GROUPS, "", sys.executable, "-c", FAMILY]
    with running(words, stdin=subprocess.PIPE) as supervisor:
        family = descendants(supervisor, 2)
        supervisor.communicate()
    assert_gone(family)


@pytest.mark.servers
def test_the_scheduler_and_the_workers_end_with_their_script(tmp_path):
    files = tmp_path / "address", tmp_path / "key"
    with running([sys.executable, "-P", SERVICES / "dask_cluster.py", "2", *files]) as script:
        until(files[0].exists)
        family = descendants(script, 2)
    assert_gone(family)


@pytest.mark.servers
def test_its_own_workers_have_our_settings_and_the_callers(monkeypatch):
    monkeypatch.delenv("DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED")
    monkeypatch.delenv("OMP_NUM_THREADS")
    monkeypatch.delenv("MALLOC_TRIM_THRESHOLD_", raising=False)  # which a plain cluster leaves set
    with (
        dask.config.set({"distributed.comm.retry.count": 7}),
        temporary_dask(1) as address,
        connected(address()) as client,
    ):
        for name, value in ("worker.profile.enabled", False), ("comm.retry.count", 7):
            assert client.submit(dask.config.get, f"distributed.{name}").result() == value
        for name, value in ("OMP_NUM_THREADS", "1"), ("MALLOC_TRIM_THRESHOLD_", None):
            assert client.submit(os.getenv, name).result() == value
        (worker,) = client.scheduler_info()["workers"].values()
        assert (worker["nthreads"], worker["memory_limit"] or None) == (1, None)


@pytest.mark.servers
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux shows semaphores as files")
def test_its_own_cluster_leaves_no_semaphores():
    with temporary_dask(1) as address:
        address()
        family = psutil.Process().children(recursive=True)
        # A semaphore is mapped before it gets its name, so only its inode tells which it is.
        maps = "".join(Path(f"/proc/{each.pid}/maps").read_text() for each in family)
        inodes = {int(line.split()[4]) for line in maps.splitlines() if "/dev/shm/sem." in line}
        own = [each.path for each in os.scandir("/dev/shm") if each.inode() in inodes]
    assert own
    assert not any(map(os.path.exists, own))
