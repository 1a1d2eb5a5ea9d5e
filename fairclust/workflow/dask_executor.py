"""The executor of `run`: futures on Dask, over a shared work folder."""

import uuid
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from tenacity import retry, retry_if_exception, stop_after_attempt, wait_exponential

from fairclust.base.arrays import digest
from fairclust.base.clock import Clock
from fairclust.base.errors import InputError
from fairclust.base.machine import num_cores
from fairclust.distances import Coordinates, Distances
from fairclust.model.executor import (
    RoundReporter,
    Task,
    TaskFailure,
    TaskReport,
    Value,
    Work,
    unless_failed,
)
from fairclust.model.instance import Instance
from fairclust.model.log import Listener
from fairclust.model.part import Part
from fairclust.storage.places import StoragePath, redact
from fairclust.storage.records import Record
from fairclust.storage.row_files import PackedPart, RowFiles
from fairclust.storage.tiles import Tiles
from fairclust.workflow import worker
from fairclust.workflow.dispatch import Call, Dispatcher


def _is_passing(error: BaseException) -> bool:
    """Ctrl-C and Prefect's SIGTERM are no `Exception`, and must get through."""
    return isinstance(error, Exception) and not isinstance(error, InputError)


@retry(
    retry=retry_if_exception(_is_passing),
    stop=stop_after_attempt(4),
    wait=wait_exponential(0.5),
    reraise=True,
)
def _store(record: Record, place: StoragePath) -> StoragePath:
    if not place.exists():
        record.write(place)
    return place


class DaskExecutor:
    """Workers share nothing with this process but the folder.

    `deadline` is the whole run's clock: past it, nothing is waited for. `showing` takes a round's
    name, its title and its work, and lets Prefect show that work as one task.
    """

    def __init__(
        self,
        dispatcher: Dispatcher,
        folder: StoragePath,
        deadline: Clock,
        listener: Listener | None = None,
        showing: Callable[[str, str, Callable[[], Any]], Any] | None = None,
    ) -> None:
        self._dispatcher, self._listener, self._showing = dispatcher, listener, showing
        self.folder, self.deadline = folder, deadline
        self.num_threads = num_cores()
        self._instances: dict[str, StoragePath] = {}
        self._row_files: dict[str, RowFiles] = {}
        self._num_rounds = Counter[str]()

    def map_blocks(
        self, function: Work[Task, Value], instance: Instance, tasks: Sequence[Task], clock: Clock
    ) -> list[Value]:
        staged = self._stage(instance)
        place = _store(Record.of(tuple(tasks)), self.folder / f"batch-{uuid.uuid4().hex}.parquet")
        try:
            calls = (
                (worker.run_block, function, staged, place, i, clock) for i in range(len(tasks))
            )
            return unless_failed(self._map(calls))
        finally:
            place.remove()

    def map_round(
        self,
        function: Work[Task, Value],
        instance: Instance,
        tasks: Sequence[Task],
        clock: Clock,
        parts: Sequence[Part] | None = None,
    ) -> list[TaskReport[Value] | TaskFailure]:
        source = self._stage(instance) if parts is None else self._stage_rows(instance)
        report = RoundReporter(function, len(tasks), self._listener, instance.params.report_seconds)
        files = []

        def call(i: int) -> Call:
            record = Record.of((tasks[i], parts and PackedPart.of(parts[i])))
            key = digest(function.__name__, instance.key, record.key)
            files.append(_store(record, self.folder / f"task-{key}.parquet"))
            done = self.folder / f"done-{key}.parquet"
            return worker.solve_once, function, source, files[-1], done, clock

        self._num_rounds[report.name] += 1
        run_name = f"{report.name}, round {self._num_rounds[report.name]}: {len(tasks)} tasks"
        # The first tasks are under way while the others are still being written.
        run_all = partial(self._map, map(call, range(len(tasks))), report)
        outcomes = self._showing(report.name, run_name, run_all) if self._showing else run_all()
        for file in files:
            file.remove()
        return list(outcomes)

    def warm_up(self, function: Work[Task, None], instance: Instance, task: Task) -> None:
        self._dispatcher.offer_to_all((worker.run_once, function, self._stage(instance), task))

    def _map(self, calls: Iterable[Call], report: Callable[[int], None] | None = None) -> list[Any]:
        """Each call's value, or its `TaskFailure`."""
        outcomes = self._dispatcher.run(calls, self.deadline, report)
        for i, outcome in enumerate(outcomes):
            if isinstance(outcome, InputError):
                raise outcome
            if isinstance(outcome, Exception):
                error = redact(f"{type(outcome).__name__}: {outcome}")
                outcomes[i] = TaskFailure(error, isinstance(outcome, MemoryError))
        return outcomes

    def _stage(self, instance: Instance) -> StoragePath:
        if instance.key not in self._instances:
            distances = self._stored(instance.distances, instance.params.stored_pairs)
            among = (
                distances if instance.among_points is instance.distances else instance.among_points
            )
            record = Record.of(replace(instance, distances=distances, among_points=among))
            self._instances[instance.key] = _store(
                record, self.folder / f"instance-{record.key}.parquet"
            )
        return self._instances[instance.key]

    def _stage_rows(self, instance: Instance) -> RowFiles:
        if instance.key not in self._row_files:
            files = RowFiles(self.folder, instance.key)
            for record, place in files.records(instance):
                _store(record, place)
            self._row_files[instance.key] = files
        return self._row_files[instance.key]

    def _stored(self, distances: Distances, most_pairs: int) -> Distances:
        """Computed distances as tiles, which the workers build, unless there are too many."""
        if (
            not isinstance(distances, Coordinates)
            or distances.num_points * distances.num_sites > most_pairs
        ):
            return distances
        source = _store(Record.of(distances), self.folder / f"instance-{distances.key}.parquet")
        tiles = Tiles(self.folder, distances.key, distances.num_points, distances.num_sites)
        unless_failed(self._map((worker.write_tile, source, tiles, i) for i in tiles.missing()))
        return tiles
