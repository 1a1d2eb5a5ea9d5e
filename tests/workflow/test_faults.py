"""Runs that are stopped, or lose their workers or servers, while a guess is being solved."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import dask
import psutil
import pytest

from fairclust import read_result
from tests.terminal import Terminal
from tests.workflow.clusters import own_cluster
from tests.workflow.processes import assert_gone, call, until, without_dask

HOLD = """
import pathlib, threading
from fairclust.workflow import worker

def solve_once(*_):
    pathlib.Path({mark!r}).touch()
    threading.Event().wait()
worker.solve_once = solve_once
"""
HASTY = {"distributed.comm.timeouts.connect": "1s"}


@contextmanager
def held(folder, action):
    """A cluster whose only worker never finishes its first task. The action follows its start."""

    def watch():
        until((folder / "held").exists)
        action(cluster)

    with own_cluster(1, HOLD.format(mark=str(folder / "held"))) as cluster:
        with ThreadPoolExecutor() as pool:
            watching = pool.submit(watch)
            yield f"--scheduler {cluster.address} --out r"
        watching.result()


def kill_the_worker(cluster):
    cluster.workers[0].kill()


@pytest.mark.parametrize(
    ("action", "flags", "settings", "cause"),
    [
        (kill_the_worker, "", HASTY, "has no workers, and none came within 2 s"),
        (kill_the_worker, "--time-limit 6", {}, "no workers at the time limit"),
        (lambda cluster: cluster.scheduler.kill(), "", HASTY, "The Dask scheduler at"),
    ],
)
def test_a_run_that_loses_its_cluster_publishes_what_it_has(
    cli, run_here, last_run, tmp_path, job, action, flags, settings, cause
):
    with held(tmp_path, action) as where, dask.config.set(settings):
        assert cause in run_here(f"run {job.words} {flags} {where}")
    result = read_result("r")
    assert (result.status, last_run()["state_name"]) == ("workers_lost", "Degraded")
    assert 0 < result.lower_bound <= job.result.fair_cost <= result.fair_cost
    assert cli("verify r")[0] == 0
    # Such a result is no answer to keep: the same request solves again.
    assert cli(f"solve {job.words} {flags} --out r")[0] == 0
    assert read_result("r").status != "workers_lost"


def test_a_sweep_that_loses_its_workers_fails_clearly(run_here, tmp_path, job):
    with held(tmp_path, kill_the_worker) as where, dask.config.set(HASTY):
        assert "error: The Dask scheduler at" in run_here(f"sweep {job.points} --k 2:3 {where}", 1)
    assert not (tmp_path / "r").exists()


def test_cancelling_in_prefect_stops_the_run(run_here, last_run, tmp_path, stack, job):
    def cancel(_):
        call("prefect", f"flow-run cancel {last_run()['id']}", stack.env)

    with held(tmp_path, cancel) as where:
        assert "cancelled in Prefect" in run_here(f"run {job.words} {where}", 130)
    assert last_run()["state_type"] == "CANCELLED"
    assert not (tmp_path / "r").exists()


def test_ctrl_c_stops_a_sweep(last_run, tmp_path, stack, job):
    with (
        held(tmp_path, lambda _: None) as where,
        Terminal(f"sweep {job.points} --k 2:3 {where}", without_dask(stack.env), tmp_path) as run,
    ):
        run.wait_until((tmp_path / "held").exists)
        assert run.interrupt().endswith("fairclust: interrupted\n")
    assert last_run()["state_type"] == "CRASHED"


def test_ctrl_c_stops_a_run_with_its_own_servers(tmp_path, job):
    with Terminal(f"run {job.words} --workers 1 --out r", cwd=tmp_path) as terminal:
        terminal.wait_for("Drafting")
        family = psutil.Process(terminal.pid).children(recursive=True)
        assert terminal.interrupt().endswith("fairclust: interrupted\n")
    assert_gone(family)
    assert not (tmp_path / "r").exists()


def test_a_run_outlives_its_own_prefect_server_and_worker(tmp_path, job, monkeypatch):
    monkeypatch.setenv("PREFECT_CLIENT_MAX_RETRIES", "0")
    with Terminal(f"run {job.words} --workers 1 --out r", cwd=tmp_path) as terminal:
        terminal.wait_for("Drafting")
        family = psutil.Process(terminal.pid).children(recursive=True)
        (server,) = (each for each in family if each.cmdline()[2:5] == ["-m", "prefect", "server"])
        (script,) = (each for each in family if "dask_cluster" in "".join(each.cmdline()[:3]))
        (worker,) = (each for each in script.children() if each.net_connections())
        server.kill()
        worker.kill()  # it is started again
        assert "The Prefect server failed during the run" in terminal.finish()
    assert read_result(tmp_path / "r").centers.tolist() == job.centers


TERMINATED = """
import os, signal, sys
from fairclust.cli import main
from fairclust.storage.places import StoragePath

write = StoragePath.write_bytes

def write_bytes(place, *arguments):
    if place.name.startswith("batch-"):
        StoragePath.write_bytes = write
        os.kill(os.getpid(), signal.SIGTERM)
    write(place, *arguments)

StoragePath.write_bytes = write_bytes
main()
"""


def test_sigterm_during_a_write_to_the_work_folder_is_not_retried(tmp_path, stack, job):
    done = subprocess.run(
        [sys.executable, "-c", TERMINATED, "run", *job.words.split(), "--out", "r"],
        env=stack.env,
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    said = [line for line in done.stderr.splitlines() if " s  " not in line]  # without the log
    assert said[0].startswith("fairclust: Read 100 points")
    assert "The features are" in said[-2]  # the last of what it says before the work
    assert (done.returncode, said[-1]) == (130, "fairclust: interrupted")
    assert not (tmp_path / "r").exists()
