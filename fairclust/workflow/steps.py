"""The steps of the flows, which the commands and the deployments share."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import TypeVar

from prefect import get_run_logger, task
from prefect.cache_policies import NO_CACHE

from fairclust import wording
from fairclust.clock import Clock
from fairclust.jobs.job import Job
from fairclust.jobs.sweeping import SweepFolder
from fairclust.phases.standing import Listener
from fairclust.reduction import Reduction
from fairclust.request import Request
from fairclust.sweep import sweep
from fairclust.tables.inputs import Staged
from fairclust.tables.publishing import read_stored
from fairclust.tables.results import Stored
from fairclust.tables.storage import Place
from fairclust.workflow import artifacts
from fairclust.workflow.clusters import check_workers, connected
from fairclust.workflow.dask_executor import DaskExecutor
from fairclust.workflow.worker import is_worth_retrying, without_credentials

Value = TypeVar("Value")


def step(name: str, action: Callable[[], Value]) -> Value:
    """A task in the flow's own process. A passing fault is retried, and bad input is not."""

    @task(
        name=name,
        cache_policy=NO_CACHE,
        persist_result=False,
        retries=3,
        retry_delay_seconds=[1, 5, 20],
        retry_condition_fn=is_worth_retrying,
    )
    def attempt() -> Callable[[], Value]:
        with without_credentials():
            value = action()
        return lambda: value  # Prefect would walk through every array of a plain value

    return attempt()()


def cluster_request(request: Request, follows_history: bool = False) -> Stored:
    """With `follows_history`, start from the last result, or repeat it if nothing has changed."""
    job = step("hash-inputs", lambda: Job.of(request))
    stored = step("check-folder", job.existing)
    latest = step("find-last-result", job.latest) if follows_history and not stored else None
    if latest is not None:
        last = step("read-last-result", lambda: read_stored(latest))
        if last.request_key == job.key:
            get_run_logger().info("Nothing has changed since the run %s.", last.run_id)
            result = replace(last.result, seconds=0.0, guesses=(), trials=(), steps=())
            stored = step("publish", lambda: job.publish(result, last.reused_from or last.run_id))
    if stored is not None:
        with artifacts.progress(None):
            return _announce(stored)
    with without_credentials(), job.workspace(is_shared=True) as folder:
        clock = Clock()
        staged = step("read-inputs", lambda: job.stage(folder))
        return cluster_staged(job, staged, folder, clock.elapsed, None, latest)


def cluster_staged(
    job: Job,
    staged: Staged,
    folder: Place,
    seconds_spent: float,
    listener: Listener | None,
    latest: Place | None = None,
) -> Stored:
    """The time limit counts the reading, but not the start of the servers."""
    with artifacts.progress(listener) as show:
        with _executor(job, folder) as executor:
            clock = Clock(Clock().started - seconds_spent, job.request.time_limit)
            problem = staged.finish(executor.map_plain)
            result = job.solve(problem, job.hint(problem, latest), executor, clock, show)
            stored = step("publish", lambda: job.publish(result))
        return _announce(stored)


def sweep_request(request: Request, ks: list[int]) -> list[Stored]:
    target = step("hash-inputs", lambda: SweepFolder.of(request, ks))
    if stored := step("check-folder", target.existing):
        return stored
    with without_credentials(), target.job.workspace(is_shared=True) as folder:
        return sweep_staged(target, step("read-inputs", lambda: target.job.stage(folder)), folder)


def sweep_staged(target: SweepFolder, staged: Staged, folder: Place) -> list[Stored]:
    request = target.job.request
    with artifacts.progress(None), _executor(target.job, folder) as executor:
        reduction = Reduction.of(staged.finish(executor.map_plain), request, Clock())
        results = sweep(reduction, target.ks, request, executor)
        stored = step("publish", lambda: target.publish(results))
    artifacts.attach("sweep", [], wording.sweep_rows(results))
    return stored


@contextmanager
def _executor(job: Job, folder: Place) -> Iterator[DaskExecutor]:
    with without_credentials(), connected(job.request) as client:
        check_workers(client, folder)
        yield DaskExecutor(client, folder)


def _announce(stored: Stored) -> Stored:
    result = stored.result
    for warning in result.warnings:
        get_run_logger().warning("%s", warning)
    artifacts.attach(
        "group-costs", [*wording.sentences(result), *result.warnings], wording.group_rows(result)
    )
    return stored
