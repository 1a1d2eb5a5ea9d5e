"""The executor of `run`: Prefect tasks and plain futures on Dask, over a shared work folder."""

import uuid
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from tenacity import retry, retry_if_exception, stop_after_attempt, wait_exponential

from fairclust.base.arrays import digest
from fairclust.base.clock import Clock
from fairclust.base.errors import InputError
from fairclust.base.machine import num_cores
from fairclust.distances import Coordinates, Distances
from fairclust.model.executor import Task, TaskReport, TasksFailedError, Value, Work
from fairclust.model.instance import Instance
from fairclust.storage.places import Place, redact
from fairclust.storage.records import Record, read_record
from fairclust.storage.tiles import Tiles
from fairclust.workflow import worker
from fairclust.workflow.context import FlowLink
from fairclust.workflow.dispatch import Call, Dispatcher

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

    def __init__(
        self, dispatcher: Dispatcher, link: FlowLink, folder: Place, deadline: Clock
    ) -> None:
        self._dispatcher, self._link = dispatcher, link
        self.folder, self.deadline = folder, deadline
        self.num_threads = num_cores()
        self._instances: dict[str, Place] = {}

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
        finished = {place.name for place in self.folder.children()}
        reports: dict[int, TaskReport[Value]] = {}
        calls: dict[int, Call] = {}
        for i, task in enumerate(tasks):
            record = Record.of(task)
            key = digest(function.__name__, instance.key, record.key)
            if (done := self.folder / f"done-{key}.parquet").name in finished:
                reports[i] = read_record(done)
            else:
                place = _store(record, self.folder / f"task-{key}.parquet")
                calls[i] = worker.run_task, self._link, function, staged, place, done, clock
        # Prefect retries these, so that its UI shows each attempt.
        outcomes = self._dispatcher.run(list(calls.values()), self.deadline, 0, spread=True)
        for i, outcome in zip(calls, outcomes, strict=True):
            if isinstance(outcome, InputError):
                raise outcome
            has_failed = isinstance(outcome, Exception)
            reports[i] = TaskReport(None, "", 0.0, _described(outcome)) if has_failed else outcome
        return [reports[i] for i in range(len(tasks))]

    def _map(self, function: Callable[..., Any], arguments: list[Call]) -> list[Any]:
        calls = [(function, *each) for each in arguments]
        outcomes = self._dispatcher.run(calls, self.deadline, _RETRIES, spread=False)
        for outcome in outcomes:
            if isinstance(outcome, InputError | MemoryError):
                raise outcome
            if isinstance(outcome, Exception):
                raise TasksFailedError(
                    f"A step kept failing on the workers ({_described(outcome)})."
                )
        return outcomes

    def _stage(self, instance: Instance) -> Place:
        if instance.key not in self._instances:
            distances = self._stored(instance.distances, instance.params.passes.stored_pairs)
            among = (
                distances if instance.among_points is instance.distances else instance.among_points
            )
            record = Record.of(replace(instance, distances=distances, among_points=among))
            self._instances[instance.key] = _store(
                record, self.folder / f"instance-{record.key}.parquet"
            )
        return self._instances[instance.key]

    def _stored(self, distances: Distances, most_pairs: int) -> Distances:
        """Computed distances as tiles, which the workers build, unless there are too many."""
        if (
            not isinstance(distances, Coordinates)
            or distances.num_points * distances.num_sites > most_pairs
        ):
            return distances
        source = _store(Record.of(distances), self.folder / f"instance-{distances.key}.parquet")
        tiles = Tiles(self.folder, distances.key, distances.num_points, distances.num_sites)
        self._map(worker.write_tile, [(source, tiles, i) for i in tiles.missing()])
        return tiles


def _described(error: Exception) -> str:
    return redact(f"{type(error).__name__}: {error}")
