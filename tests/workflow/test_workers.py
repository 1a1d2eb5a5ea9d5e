"""Workers whose tasks fail, that are unfit, that join late, or that are set up otherwise."""

import os
import shutil
from concurrent.futures import ThreadPoolExecutor

import certifi
import dask
import pytest
from prefect.settings import (
    PREFECT_API_AUTH_STRING,
    PREFECT_API_SSL_CERT_FILE,
    PREFECT_API_URL,
    temporary_settings,
)

from fairclust import read_result
from fairclust.base.clock import Clock
from fairclust.branching.subtree import load_for_cuts
from fairclust.model.executor import WorkersLostError
from fairclust.storage.places import StoragePath
from fairclust.workflow import Request, cluster, roster
from fairclust.workflow.dask_executor import DaskExecutor
from fairclust.workflow.dispatch import Dispatcher
from fairclust.workflow.roster import Roster
from fairclust.workflow.services.processes import free_port
from tests.support import apart, instance_of
from tests.workflow.clusters import own_cluster
from tests.workflow.processes import command, running, until

FIRST_GUESS_FAILS = """
from fairclust.bounds.mir_cuts import guess

def failing(table, z, *rest, made=guess.CuttingPlanes):
    if z == vars(guess).setdefault("first_guess", z):
        raise MemoryError("injected")
    return made(table, z, *rest)
guess.CuttingPlanes = failing
"""
ALL_TASKS_FAIL = """
from fairclust.workflow import worker

def failing(*_):
    raise RuntimeError("injected")
worker.solve_once = failing
"""
OTHER_VERSION = "import fairclust.base.version as v; v.__version__ = '0.0.1'"
# The first task waits for a file, so that a test can act in the middle of a run.
GATED = """
import os, pathlib, time
from fairclust.workflow import worker

def solve_once(*arguments, solve=worker.solve_once):
    pathlib.Path({folder!r}, "waiting").touch()
    while not os.path.exists(os.path.join({folder!r}, "open")):
        time.sleep(0.02)
    return solve(*arguments)
worker.solve_once = solve_once
"""
# As on another machine, this worker cannot open one of the flow's files.
ELSEWHERE = """
import ssl

def load(context, cafile=None, *rest, load=ssl.SSLContext.load_verify_locations):
    if str(cafile) == {hidden!r}:
        raise FileNotFoundError(cafile)
    return load(context, cafile, *rest)
ssl.SSLContext.load_verify_locations = load
"""


def test_a_guess_that_keeps_failing_is_recorded(cli, run_here, job):
    with own_cluster(1, FIRST_GUESS_FAILS) as own:
        said = run_here(f"run {job.words} --scheduler {own.address} --out r")
    assert "MemoryError: injected" in said
    result = read_result("r")
    assert [each.status for each in result.guesses].count("failed") == 1
    assert 0.98 * job.result.lower_bound < result.lower_bound < job.result.fair_cost
    assert cli("verify r")[0] == 0


def test_a_run_whose_guesses_all_fail_says_so_and_is_solved_again(
    cli, run_here, last_run, stack, job
):
    connection = {PREFECT_API_URL: stack.api, PREFECT_API_AUTH_STRING: ":".join(stack.auth)}
    with own_cluster(1, ALL_TASKS_FAIL) as own, temporary_settings(connection):
        asked = {"points": str(job.points), "group": "g", "k": 6, "gap": 0}
        result = cluster(Request(**asked, out="r", scheduler=own.address))
    assert {each.status for each in result.guesses} == {"failed"}
    assert result.status == read_result("r").status == "tasks_failed"
    assert (last_run()["state_name"], "tasks_failed" in last_run()["state"]["message"]) == (
        "Degraded",
        True,
    )
    assert cli("verify r")[0] == 0
    assert "already" not in run_here(f"run {job.words} --gap 0 --out r")
    again = read_result("r")  # a tree has closed both gaps, so the bounds cannot tell them apart
    assert again.guesses
    assert (again.status, "failed" in {each.status for each in again.guesses}) == (
        "converged",
        False,
    )
    assert last_run()["state_name"] == "Completed"


def test_unfit_workers_are_reported_before_the_work_starts(run_here, job):
    with own_cluster(1) as own:
        words = f"run {job.words} --scheduler {own.address} --out r"
        said = run_here(f"{words} --work-dir memory://mine", 1)
        assert "cannot read and write the work folder" in said
        own.add_worker(OTHER_VERSION)
        assert "has fairclust 0.0.1" in run_here(words, 1)
        for worker in own.workers:
            worker.kill()
        until(lambda: not own.client.nthreads())
        with dask.config.set({"distributed.comm.timeouts.connect": "0.5s"}):
            assert "has no workers" in run_here(words, 1)
            absent = f"run {job.words} --scheduler tcp://127.0.0.1:{free_port()} --out r"
            assert "does not answer" in run_here(absent, 1)
    assert not os.path.exists("r")


def test_workers_that_join_late_are_checked_and_only_the_fit_get_tasks(run_here, tmp_path, job):
    def replace_the_worker():
        until((tmp_path / "waiting").exists)
        unfit = own.add_worker(OTHER_VERSION)
        own.workers[0].kill()
        return unfit, own.add_worker()

    with own_cluster(1, GATED.format(folder=str(tmp_path))) as own, ThreadPoolExecutor() as pool:
        joining = pool.submit(replace_the_worker)
        said = run_here(f"run {job.words} --scheduler {own.address} --out r")
        unfit, fit = joining.result()
    assert f"The worker {unfit} has fairclust 0.0.1" in said
    result = read_result("r")
    assert (result.centers.tolist(), result.status) == (job.centers, job.result.status)
    assert {each.worker for each in result.guesses} == {fit}


def test_paused_and_killed_workers_are_lost_and_named(tmp_path, monkeypatch):
    monkeypatch.setattr(roster, "_PAUSE_SECONDS", 0)
    monkeypatch.setattr(roster, "_LOOK_SECONDS", 0.1)
    notes, pausing = [], "import dask; dask.config.set({'distributed.worker.memory.pause': 1e-5})"
    with (
        own_cluster(1, pausing) as own,
        dask.config.set({"distributed.comm.timeouts.connect": "1s"}),
    ):
        workers = Roster(own.client, StoragePath.of(tmp_path), notes.append)
        dispatcher = Dispatcher(own.client, workers, lambda: None)
        dispatcher.start()
        until(lambda: not workers.fit())
        with pytest.raises(WorkersLostError, match="paused by Dask for lack of memory"):
            dispatcher.run([(os.getpid,)], Clock())
        own.workers[0].kill()
        until(lambda: not workers.fit() and len(notes) > 1)
    assert ("is paused" in notes[0], "was killed" in notes[1]) == (True, True)


def test_a_worker_needs_neither_prefects_server_nor_the_flows_files(
    run_here, last_run, api, tmp_path, job
):
    certificates = shutil.copy(certifi.where(), tmp_path / "flow.pem")
    (tmp_path / "elsewhere.py").write_text(ELSEWHERE.format(hidden=str(certificates)))
    env = os.environ | {
        "PREFECT_HOME": str(tmp_path / "home"),
        "PREFECT_API_URL": f"http://127.0.0.1:{free_port()}/api",
        "PREFECT_API_AUTH_STRING": "another:server",
    }
    local = "--host 127.0.0.1 --no-dashboard --dashboard-address 127.0.0.1:0 --no-nanny"
    with own_cluster(0) as own:
        words = f"worker {own.address} {local} --nthreads 1 --preload elsewhere.py"
        with (
            running(command("dask", words), env=env, cwd=tmp_path),
            temporary_settings({PREFECT_API_SSL_CERT_FILE: str(certificates)}),
        ):
            run_here(f"run {job.words} --scheduler {own.address} --out r")
            of_run = {"flow_runs": {"id": {"any_": [last_run()["id"]]}}}
            until(
                lambda: "round-trials" in api.post("/task_runs/filter", json=of_run).text, 60, 0.3
            )
    result = read_result("r")
    assert (result.centers.tolist(), result.status) == (job.centers, job.result.status)


def test_every_worker_warms_up(tmp_path):
    def warm_up(instance, guess, clock):
        load_for_cuts(instance, guess, clock)
        (tmp_path / f"warm-{os.getpid()}").touch()

    folder = StoragePath.of(tmp_path)
    with own_cluster(2) as own:
        dispatcher = Dispatcher(own.client, Roster(own.client, folder, print), lambda: None)
        executor = DaskExecutor(dispatcher, folder, Clock())
        executor.warm_up(warm_up, instance_of(apart()), 1.0)
        until(lambda: all((tmp_path / f"warm-{each.pid}").exists() for each in own.workers))


def test_narrow_rounds_keep_to_one_worker_for_as_long_as_it_lives(tmp_path):
    folder = StoragePath.of(tmp_path)
    with own_cluster(3) as own:
        dispatcher = Dispatcher(own.client, Roster(own.client, folder, print), lambda: None)
        (pid,) = {dispatcher.run([(os.getpid,)], Clock())[0] for _ in range(8)}
        next(each for each in own.workers if each.pid == pid).kill()
        (other,) = dispatcher.run([(os.getpid,)], Clock())
        assert other in {each.pid for each in own.workers} - {pid}
