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

from fairclust.base import version
from fairclust.base.clock import Clock
from fairclust.base.compiling import COMPILING
from fairclust.base.errors import InputError
from fairclust.base.jit import load_runtime
from fairclust.distances import Distances
from fairclust.model.executor import TaskReport, Work
from fairclust.storage.places import StoragePath, redact
from fairclust.storage.records import Record, read_record
from fairclust.storage.row_files import RowFiles
from fairclust.storage.tiles import Tiles

COMPILING_TOPIC = "fairclust-compiling"  # of the events that say for how long a worker has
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


@functools.lru_cache(maxsize=3)
def _cached(place: StoragePath) -> Any:
    return read_record(place)


def _load(place: StoragePath) -> Any:
    with _reading:
        return _cached(place)


def guarded(expected_version: str, function: Callable[..., Any], *arguments: Any) -> Any:
    """Every call goes through here, since a worker may have joined after the first check."""
    if fault := _version_fault(expected_version):
        raise OSError(f"the worker {fault}")
    with without_credentials():
        return function(*arguments)


def write_tile(coordinates: StoragePath, tiles: Tiles, number: int) -> None:
    distances: Distances = _load(coordinates)
    tiles.write(number, distances.block(tiles.sites_of(number)))


def run_block(
    function: Work[Any, Any],
    instance: StoragePath,
    tasks_file: StoragePath,
    number: int,
    clock: Clock,
) -> Any:
    return function(_load(instance), _load(tasks_file)[number], clock)


def run_once(function: Work[Any, None], instance: StoragePath, own_task: Any) -> None:
    function(_load(instance), own_task, Clock())


def solve_once(
    function: Work[Any, Any],
    source: StoragePath | RowFiles,
    task_file: StoragePath,
    done: StoragePath,
    clock: Clock,
) -> Any:
    """A task of a round. Dask may run it twice, and a resumed run asks for it again."""
    if done.exists():
        return read_record(done)
    start, (task, part) = time.perf_counter(), read_record(task_file)
    instance = _load(source) if isinstance(source, StoragePath) else source.read(part.unpacked())
    value = function(instance, task, clock)
    report = TaskReport(value, str(get_worker().name), time.perf_counter() - start)
    if not clock.is_out:  # a value that the clock cut short is not the task's value
        Record.of(report).write(done)
    return report


def check(probe: StoragePath, expected_version: str, dask_worker: Worker) -> str:
    """What keeps this worker from the run; nothing if it is ready."""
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
    # All workers load these now, and not one after another as each meets its first task.
    importlib.import_module("fairclust.solver.solve")
    load_runtime()
    return ""


def _version_fault(expected: str) -> str:
    own = version.__version__
    return f"has fairclust {own}, and this run has {expected}" if own != expected else ""
