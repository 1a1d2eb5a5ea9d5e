"""Where there are no process groups, as on Windows, no server may be left behind either."""

import subprocess
import sys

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
        family = descendants(script, 3)
    assert_gone(family)


@pytest.mark.servers
def test_its_own_workers_run_without_the_profiler(monkeypatch):
    monkeypatch.delenv("DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED")
    with temporary_dask(1) as address, connected(address()) as client:
        asked = client.submit(dask.config.get, "distributed.worker.profile.enabled")
        assert asked.result() is False
