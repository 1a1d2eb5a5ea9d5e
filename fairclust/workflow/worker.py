"""What runs on a Dask worker. It is handed places and hashes, and reads the rest from storage."""

import functools
import importlib
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from distributed import Worker, get_worker
from prefect import get_client, task
from prefect.cache_policies import NO_CACHE
from prefect.settings import PREFECT_CLIENT_MAX_RETRIES, temporary_settings

from fairclust.base import version
from fairclust.base.clock import Clock
from fairclust.base.compiling import COMPILING
from fairclust.base.errors import InputError
from fairclust.base.jit import load_runtime
from fairclust.distances import Distances
from fairclust.model.executor import TaskReport, Work
from fairclust.storage.places import Place, redact
from fairclust.storage.records import Record, read_record
from fairclust.storage.row_files import RowFiles
from fairclust.storage.tiles import Tiles
from fairclust.workflow.context import FlowLink

COMPILING_TOPIC = "fairclust-compiling"  # of the events that say for how long a worker has
_CHECK_SECONDS = 10
_reading = threading.Lock()  # the threads of a worker share one copy of an instance


@contextmanager
def without_credentials() -> Iterator[None]:
    """Prefect and Dask log the errors that reach them, so those must not hold a secret."""
    try:
        yield
    except Exception as error:
        trace = "".join(traceback.format_exception(error))
        if redact(trace) == trace:
            raise
        kind = InputError if isinstance(error, InputError) else OSError
        failure = kind(redact(str(error)))
    else:
        return
    try:
        raise failure
    finally:
        failure.__context__ = None


def is_worth_retrying(_task: Any, _run: Any, state: Any) -> bool:
    return not isinstance(state.data, InputError)


@functools.lru_cache(maxsize=3)
def _cached(place: Place) -> Any:
    return read_record(place)


def _load(place: Place) -> Any:
    with _reading:
        return _cached(place)


def guarded(expected_version: str, function: Callable[..., Any], *arguments: Any) -> Any:
    """Every call goes through here, since a worker may have joined after the first check."""
    if fault := _version_fault(expected_version):
        raise OSError(f"the worker {fault}")
    with without_credentials():
        return function(*arguments)


def write_tile(coordinates: Place, tiles: Tiles, number: int) -> None:
    distances: Distances = _load(coordinates)
    tiles.write(number, distances.block(tiles.sites_of(number)))


def run_block(
    function: Work[Any, Any], instance: Place, tasks_file: Place, number: int, clock: Clock
) -> Any:
    return function(_load(instance), _load(tasks_file)[number], clock)


def run_once(function: Work[Any, None], instance: Place, own_task: Any) -> None:
    function(_load(instance), own_task, Clock())


def run_in_round(
    function: Work[Any, Any], source: Place | RowFiles, task_file: Place, done: Place, clock: Clock
) -> Any:
    """Dask may run it twice, and a resumed run asks for it again; it is solved once."""
    if done.exists():
        return read_record(done)
    own_task, part = read_record(task_file)
    instance = _load(source) if isinstance(source, Place) else source.read(part.unpacked())
    value = function(instance, own_task, clock)
    if not clock.is_out:  # a value that the clock cut short is not the task's value
        Record.of(value).write(done)
    return value


# Prefect's cache would miss a change of content or code, so finished tasks are kept by our own key.
@task(
    cache_policy=NO_CACHE,
    persist_result=False,
    retries=2,
    retry_delay_seconds=1,
    retry_condition_fn=is_worth_retrying,
)
def _attempt(call: Callable[[], None]) -> None:
    """Prefect takes plain arguments and values apart, and leaves calls alone."""
    with without_credentials():
        call()


def run_task(link: FlowLink, function: Work[Any, Any], *arguments: Any) -> TaskReport[Any]:
    """`solve_once` as a Prefect task, which is named after the function."""
    reports: list[TaskReport[Any]] = []
    with link.joined():
        named = _attempt.with_options(name=function.__name__.replace("_", "-"))
        named(lambda: reports.append(solve_once(function, *arguments)))
    return reports[-1]


def solve_once(
    function: Work[Any, Any], instance: Place, task_file: Place, done: Place, clock: Clock
) -> TaskReport[Any]:
    """A guess or a batch of trials. Dask may run it twice; it is solved once."""
    if done.exists():
        finished: TaskReport[Any] = read_record(done)
        return finished
    start = time.perf_counter()
    value = function(_load(instance), read_record(task_file), clock)
    report = TaskReport(value, str(get_worker().name), time.perf_counter() - start)
    if not clock.is_out:  # a value that the clock cut short is not the task's value
        Record.of(report).write(done)
    return report


def check(
    probe: Place, expected_version: str, link: FlowLink | None, is_late: bool, dask_worker: Worker
) -> str:
    """What keeps this worker from the run; nothing if it is ready.

    A run outlives its Prefect server, so a worker that joins late need not reach that.
    """
    if fault := _version_fault(expected_version):
        return fault
    COMPILING.report = functools.partial(dask_worker.log_event, COMPILING_TOPIC)
    try:
        probe.write_bytes(probe.read_bytes())
    except Exception as error:
        return redact(
            f"cannot read and write the work folder {probe.parent} ({error}); name one that "
            "all share with --work-dir, and for workers under other accounts make it first, so "
            "that their group may write it"
        )
    if link is None:
        return ""
    try:
        with link.joined(), temporary_settings({PREFECT_CLIENT_MAX_RETRIES: 0}):
            if not is_late:
                with get_client({"timeout": _CHECK_SECONDS}, sync_client=True) as client:
                    client.hello()
    except Exception as error:
        return redact(
            f"cannot reach Prefect at {link.api_url} ({error!r}); set the flow's PREFECT_API_URL "
            "to an address that it can, and check the worker's own certificates"
        )
    # All workers load these now, and not one after another as each meets its first task.
    importlib.import_module("fairclust.solver.solve")
    load_runtime()
    return ""


def _version_fault(expected: str) -> str:
    own = version.__version__
    return f"has fairclust {own}, and this run has {expected}" if own != expected else ""
