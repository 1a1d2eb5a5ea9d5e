"""The executor of `run`: Prefect tasks and plain futures on Dask, over a shared work folder."""

import functools
import uuid
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

from distributed import Future
from prefect_dask.client import PrefectDaskClient
from tenacity import retry, retry_if_not_exception_type, stop_after_attempt, wait_exponential

from fairclust.arrays import digest
from fairclust.clock import Clock
from fairclust.distances import Coordinates, Distances
from fairclust.distances.base import MAX_STORED_PAIRS
from fairclust.errors import InputError
from fairclust.executor import Job, Outcome, Value, Work, num_cores
from fairclust.instance import Instance
from fairclust.tables.storage import Place, redact
from fairclust.tables.tiles import Tiles
from fairclust.workflow import worker
from fairclust.workflow.records import Record, read_record

Item = TypeVar("Item")
_RETRIES = 2


@retry(
    retry=retry_if_not_exception_type((InputError, KeyboardInterrupt)),
    stop=stop_after_attempt(4),
    wait=wait_exponential(0.5),
    reraise=True,
)
def _store(record: Record, place: Place) -> Place:
    if not place.exists():
        record.write(place)
    return place


class DaskExecutor:
    """Use within a flow. Workers share nothing with this process but the folder."""

    def __init__(self, client: PrefectDaskClient, folder: Place) -> None:
        self.client, self.folder = client, folder
        self.num_threads = num_cores()
        self._instances: dict[str, Place] = {}

    def map_plain(self, function: Callable[[Item], Value], items: Sequence[Item]) -> list[Value]:
        def guarded(item: Item) -> Value:
            with worker.without_credentials():
                return function(item)

        return self._gather([self._submit(guarded, item) for item in items])

    def map_blocks(
        self, function: Work[Job, Value], instance: Instance, jobs: Sequence[Job], clock: Clock
    ) -> list[Value]:
        staged = self._stage(instance)
        place = _store(Record.of(tuple(jobs)), self.folder / f"jobs-{uuid.uuid4().hex}.parquet")
        try:
            return self._gather(
                [
                    self._submit(worker.run_block, function, staged, place, i, clock)
                    for i in range(len(jobs))
                ]
            )
        finally:
            place.remove()

    def map_tasks(
        self, function: Work[Job, Value], instance: Instance, jobs: Sequence[Job], clock: Clock
    ) -> list[Outcome[Value]]:
        staged = self._stage(instance)
        task = worker.run_task.with_options(name=function.__name__.replace("_", "-"))
        finished = {place.name for place in self.folder.children()}
        idle = sorted(self.client.nthreads())
        pending: list[Future[Any] | Outcome[Value]] = []
        for job in jobs:
            record = Record.of(job)
            key = digest(function.__name__, instance.key, record.key)
            done = self.folder / f"done-{key}.parquet"
            if done.name in finished:
                pending.append(read_record(done))
                continue
            place = _store(record, self.folder / f"task-{key}.parquet")
            call = functools.partial(worker.solve_once, function, staged, place, done, clock)
            # Each worker is offered one task before any gets a second.
            placing = {"workers": [idle.pop()], "allow_other_workers": True} if idle else {}
            pending.append(
                self.client.submit(
                    task, parameters={"call": call}, return_type="state", pure=False, **placing
                )
            )
        return [each if isinstance(each, Outcome) else _outcome(each) for each in pending]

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
        self._gather([self._submit(worker.write_tile, source, tiles, i) for i in tiles.missing()])
        return tiles

    def _submit(self, function: Callable[..., Any], *arguments: Any) -> "Future[Any]":
        future: Future[Any] = self.client.submit(function, *arguments, pure=False, retries=_RETRIES)
        return future

    def _gather(self, futures: "list[Future[Any]]") -> list[Any]:
        return list(self.client.gather(futures))


def _outcome(future: "Future[Any]") -> Outcome[Any]:
    """Only `result` raises for a task that killed its workers; Prefect's `wait` stays silent."""
    try:
        outcome: Outcome[Any] = future.result().result()()
    except InputError:
        raise
    except Exception as error:
        return Outcome(None, "", 0.0, redact(f"{type(error).__name__}: {error}"))
    return outcome
