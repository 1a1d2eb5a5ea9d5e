"""Runs that are stopped, or lose their workers or servers, while a guess is being solved."""

import subprocess
import sys
from contextlib import contextmanager

import psutil
import pytest

from fairclust import read_result
from tests.terminal import Terminal
from tests.workflow.processes import assert_gone, call, own_cluster, without_dask

HOLD = """
import pathlib, threading
from fairclust.workflow import worker

def solve_once(*_):
    pathlib.Path({mark!r}).touch()
    threading.Event().wait()
worker.solve_once = solve_once
"""
HASTY = {"DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "2s"}


@contextmanager
def held(folder, stack, words, **settings):
    """A command at a terminal, whose only worker never finishes its first task."""
    (folder / "hold.py").write_text(HOLD.format(mark=str(folder / "held")))
    env = without_dask(stack.env)
    with (
        own_cluster(env, 1, "--preload", folder / "hold.py") as (address, workers, scheduler),
        Terminal(f"{words} --scheduler {address} --out r", env | settings, folder) as terminal,
    ):
        terminal.wait_until((folder / "held").exists)
        yield terminal, workers[0], scheduler


@pytest.mark.parametrize(
    ("victim", "flags", "settings", "cause"),
    [
        (0, "", HASTY, "has no workers, and none came within 4 s"),
        (0, "--time-limit 9", {}, "no workers at the time limit"),
        (1, "", HASTY, "The Dask scheduler at"),
    ],
)
def test_a_run_that_loses_its_cluster_publishes_what_it_has(
    cli, tmp_path, stack, job, victim, flags, settings, cause
):
    with held(tmp_path, stack, f"run {job.words} {flags}", **settings) as (terminal, *cluster):
        cluster[victim].kill()
        assert cause in terminal.finish()
    result = read_result(tmp_path / "r")
    assert result.status == "workers_lost"
    assert 0 < result.lower_bound <= job.result.fair_cost <= result.fair_cost
    assert cli("verify r")[0] == 0
    # Such a result is no answer to keep: the same request solves again.
    assert cli(f"solve {job.words} {flags} --out r")[0] == 0
    assert read_result(tmp_path / "r").status != "workers_lost"


def test_a_sweep_that_loses_its_workers_fails_clearly(tmp_path, stack, job):
    with held(tmp_path, stack, f"sweep {job.points} --k 2:3", **HASTY) as (terminal, worker, _):
        worker.kill()
        assert "error: The Dask scheduler at" in terminal.finish(1)
    assert not (tmp_path / "r").exists()


def last_state(api):
    (run,) = api.post(
        "/flow_runs/filter",
        json={
            "sort": "START_TIME_DESC",
            "limit": 1,
            "flow_runs": {"deployment_id": {"is_null_": True}},
        },
    ).json()
    return run["id"], run["state_type"]


def test_cancelling_in_prefect_stops_the_run(tmp_path, stack, api, job):
    with held(tmp_path, stack, f"run {job.words}") as (terminal, _, _):
        run_id, _ = last_state(api)
        call("prefect", f"flow-run cancel {run_id}", stack.env)
        assert "cancelled in Prefect" in terminal.finish(130)
    assert last_state(api) == (run_id, "CANCELLED")
    assert not (tmp_path / "r").exists()


def test_ctrl_c_stops_a_sweep(tmp_path, stack, api, job):
    with held(tmp_path, stack, f"sweep {job.points} --k 2:3") as (terminal, _, _):
        assert terminal.interrupt().endswith("fairclust: interrupted\n")
    assert last_state(api)[1] == "CRASHED"


def test_ctrl_c_stops_a_run_with_its_own_servers(tmp_path, job):
    with Terminal(f"run {job.words} --workers 1 --out r", cwd=tmp_path) as terminal:
        terminal.wait_for("cost")
        family = psutil.Process(terminal.pid).children(recursive=True)
        assert terminal.interrupt().endswith("fairclust: interrupted\n")
    assert_gone(family)
    assert not (tmp_path / "r").exists()


def test_a_run_outlives_its_own_prefect_server_and_worker(tmp_path, job, monkeypatch):
    monkeypatch.setenv("PREFECT_CLIENT_MAX_RETRIES", "0")
    with Terminal(f"run {job.words} --workers 1 --out r", cwd=tmp_path) as terminal:
        terminal.wait_for("cost")
        family = psutil.Process(terminal.pid).children(recursive=True)
        (server,) = (each for each in family if "prefect_server" in "".join(each.cmdline()[:3]))
        forks = [each for each in family if "dask_cluster" in "".join(each.cmdline()[:3])]
        server.kill()
        forks[-1].kill()  # the only worker, which is started again
        assert "The Prefect server failed during the run" in terminal.finish()
    assert read_result(tmp_path / "r").centers.tolist() == job.centers


TERMINATED = """
import os, signal, sys
from fairclust.cli import main
from fairclust.storage.places import Place

write = Place.write_bytes

def write_bytes(place, *arguments):
    if place.name.startswith("batch-"):
        Place.write_bytes = write
        os.kill(os.getpid(), signal.SIGTERM)
    write(place, *arguments)

Place.write_bytes = write_bytes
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
    assert (done.returncode, done.stderr) == (130, "fairclust: interrupted\n")
    assert not (tmp_path / "r").exists()
