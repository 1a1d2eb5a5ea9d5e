"""The executor of `run`: Prefect tasks and plain futures on Dask, over a shared work folder."""

import functools
import uuid
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from distributed import Future
from tenacity import retry, retry_if_exception, stop_after_attempt, wait_exponential

from fairclust.base.arrays import digest
from fairclust.base.clock import Clock
from fairclust.base.errors import InputError
from fairclust.base.machine import num_cores
from fairclust.base.version import __version__
from fairclust.distances import Coordinates, Distances
from fairclust.distances.base import MAX_STORED_PAIRS
from fairclust.model.executor import Task, TaskReport, Value, Work, WorkersLostError
from fairclust.model.instance import Instance
from fairclust.storage.places import Place, redact
from fairclust.storage.records import Record, read_record
from fairclust.storage.tiles import Tiles
from fairclust.workflow import worker
from fairclust.workflow.context import travelling_context
from fairclust.workflow.services.clusters import DaskCluster

_RETRIES = 2


def _is_passing(error: BaseException) -> bool:
    """Ctrl-C and Prefect's SIGTERM are no `Exception`, and must get through."""
    return isinstance(error, Exception) and not isinstance(error, InputError)


@retry(
    retry=retry_if_exception(_is_passing),
    stop=stop_after_attempt(4),
    wait=wait_exponential(0.5),
    reraise=True,
)
def _store(record: Record, place: Place) -> Place:
    if not place.exists():
        record.write(place)
    return place


class DaskExecutor:
    """Use within a flow. Workers share nothing with this process but the folder.

    `deadline` is the whole run's clock: past it, nothing is waited for.
    """

    def __init__(self, cluster: DaskCluster, folder: Place, deadline: Clock) -> None:
        self.cluster, self.folder, self.deadline = cluster, folder, deadline
        self.num_threads = num_cores()
        self._instances: dict[str, Place] = {}
        self._context = travelling_context()

    def map_blocks(
        self, function: Work[Task, Value], instance: Instance, tasks: Sequence[Task], clock: Clock
    ) -> list[Value]:
        staged = self._stage(instance)
        place = _store(Record.of(tuple(tasks)), self.folder / f"batch-{uuid.uuid4().hex}.parquet")
        try:
            calls = [(function, staged, place, i, clock) for i in range(len(tasks))]
            return self._map(worker.run_block, calls)
        finally:
            place.remove()

    def map_tasks(
        self, function: Work[Task, Value], instance: Instance, tasks: Sequence[Task], clock: Clock
    ) -> list[TaskReport[Value]]:
        staged = self._stage(instance)
        prefect_task = worker.run_task.with_options(name=function.__name__.replace("_", "-"))
        finished = {place.name for place in self.folder.children()}
        idle = self.cluster.workers()
        pending: list[Future[Any] | TaskReport[Value]] = []
        for task in tasks:
            record = Record.of(task)
            key = digest(function.__name__, instance.key, record.key)
            done = self.folder / f"done-{key}.parquet"
            if done.name in finished:
                pending.append(read_record(done))
                continue
            place = _store(record, self.folder / f"task-{key}.parquet")
            call = functools.partial(
                worker.guarded, __version__, worker.solve_once, function, staged, place, done, clock
            )
            # Each worker is offered one task before any gets a second.
            placing = {"workers": [idle.pop()], "allow_other_workers": True} if idle else {}
            options = {"parameters": {"call": call}, "return_type": "state", **placing}
            pending.append(self._context.run(self.cluster.submit, prefect_task, **options))
        self.cluster.wait([each for each in pending if isinstance(each, Future)], self.deadline)
        return [each if isinstance(each, TaskReport) else self._report(each) for each in pending]

    def _report(self, future: "Future[Any]") -> TaskReport[Any]:
        try:
            report: TaskReport[Any] = self._result(future).result()()
        except InputError:
            raise
        except Exception as error:
            return TaskReport(None, "", 0.0, _described(error))
        return report

    def _map(self, function: Callable[..., Any], calls: list[tuple[Any, ...]]) -> list[Any]:
        futures = [
            self.cluster.submit(worker.guarded, __version__, function, *call, retries=_RETRIES)
            for call in calls
        ]
        self.cluster.wait(futures, self.deadline)
        try:
            return list(map(self._result, futures))
        except (InputError, WorkersLostError):
            raise
        except Exception as error:
            fault = f"A step kept failing on the workers ({_described(error)})."
            raise WorkersLostError(fault) from None

    def _result(self, future: "Future[Any]") -> Any:
        """Only `result` raises for a task that killed its workers; `wait` stays silent."""
        while True:
            try:
                return future.result(timeout=5)
            except TimeoutError:
                if future.status == "error":
                    raise
                self.cluster.wait([future], self.deadline)  # its worker left with the value

    def _stage(self, instance: Instance) -> Place:
        if instance.key not in self._instances:
            distances = self._stored(instance.distances)
            among = (
                distances if instance.among_points is instance.distances else instance.among_points
            )
            record = Record.of(replace(instance, distances=distances, among_points=among))
            self._instances[instance.key] = _store(
                record, self.folder / f"instance-{record.key}.parquet"
            )
        return self._instances[instance.key]

    def _stored(self, distances: Distances) -> Distances:
        """Computed distances as tiles, which the workers build, unless there are too many."""
        if (
            not isinstance(distances, Coordinates)
            or distances.num_points * distances.num_sites > MAX_STORED_PAIRS
        ):
            return distances
        source = _store(Record.of(distances), self.folder / f"instance-{distances.key}.parquet")
        tiles = Tiles(self.folder, distances.key, distances.num_points, distances.num_sites)
        self._map(worker.write_tile, [(source, tiles, i) for i in tiles.missing()])
        return tiles


def _described(error: Exception) -> str:
    return redact(f"{type(error).__name__}: {error}")
