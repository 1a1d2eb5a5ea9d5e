"""The executor of `run`: Prefect tasks and plain futures on Dask, over a shared work folder."""

import uuid
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from prefect import task as prefect_task
from prefect.cache_policies import NO_CACHE
from tenacity import retry, retry_if_exception, stop_after_attempt, wait_exponential

from fairclust.base.arrays import digest
from fairclust.base.clock import Clock
from fairclust.base.errors import InputError
from fairclust.base.machine import num_cores
from fairclust.distances import Coordinates, Distances
from fairclust.model.executor import RoundReporter, Task, TaskReport, TasksFailedError, Value, Work
from fairclust.model.instance import Instance
from fairclust.model.log import Listener
from fairclust.model.part import Part
from fairclust.storage.places import Place, redact
from fairclust.storage.records import Record, read_record
from fairclust.storage.row_files import PackedPart, RowFiles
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
    """Workers share nothing with this process but the folder.

    `deadline` is the whole run's clock: past it, nothing is waited for. Outside a flow there is no
    `link`, and no Prefect server is asked: blocks and rounds run, and `map_tasks` does not.
    """

    def __init__(
        self,
        dispatcher: Dispatcher,
        link: FlowLink | None,
        folder: Place,
        deadline: Clock,
        listener: Listener | None = None,
    ) -> None:
        self._dispatcher, self._link, self._listener = dispatcher, link, listener
        self.folder, self.deadline = folder, deadline
        self.num_threads = num_cores()
        self._instances: dict[str, Place] = {}
        self._row_files: dict[str, RowFiles] = {}
        self._num_rounds = Counter[str]()

    def map_blocks(
        self, function: Work[Task, Value], instance: Instance, tasks: Sequence[Task], clock: Clock
    ) -> list[Value]:
        staged = self._stage(instance)
        place = _store(Record.of(tuple(tasks)), self.folder / f"batch-{uuid.uuid4().hex}.parquet")
        try:
            return self._map(
                (worker.run_block, function, staged, place, i, clock) for i in range(len(tasks))
            )
        finally:
            place.remove()

    def map_tasks(
        self, function: Work[Task, Value], instance: Instance, tasks: Sequence[Task], clock: Clock
    ) -> list[TaskReport[Value]]:
        assert self._link is not None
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
        outcomes = self._dispatcher.run(calls.values(), self.deadline, 0, spread=True)
        for i, outcome in zip(calls, outcomes, strict=True):
            if isinstance(outcome, InputError):
                raise outcome
            has_failed = isinstance(outcome, Exception)
            reports[i] = TaskReport(None, "", 0.0, _described(outcome)) if has_failed else outcome
        return [reports[i] for i in range(len(tasks))]

    def map_round(
        self,
        function: Work[Task, Value],
        instance: Instance,
        tasks: Sequence[Task],
        clock: Clock,
        parts: Sequence[Part] | None = None,
    ) -> list[Value]:
        source = self._stage(instance) if parts is None else self._stage_rows(instance)
        report, files = RoundReporter(function, len(tasks), self._listener), []

        def call(i: int) -> Call:
            record = Record.of((tasks[i], parts and PackedPart.of(parts[i])))
            key = digest(function.__name__, instance.key, record.key)
            files.append(_store(record, self.folder / f"task-{key}.parquet"))
            done = self.folder / f"done-{key}.parquet"
            return worker.run_in_round, function, source, files[-1], done, clock

        self._num_rounds[report.name] += 1
        run_name = f"{report.name}, round {self._num_rounds[report.name]}: {len(tasks)} tasks"
        # The first tasks are under way while the others are still being written.
        run_all = partial(self._map, map(call, range(len(tasks))), report)
        values = _shown(report.name, run_name, run_all) if self._link else run_all()
        for file in files:
            file.remove()
        return values

    def warm_up(self, function: Work[Task, None], instance: Instance, task: Task) -> None:
        self._dispatcher.offer_to_all((worker.run_once, function, self._stage(instance), task))

    def _map(self, calls: Iterable[Call], report: Callable[[int], None] | None = None) -> list[Any]:
        outcomes = self._dispatcher.run(calls, self.deadline, _RETRIES, False, report)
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
        self._map((worker.write_tile, source, tiles, i) for i in tiles.missing())
        return tiles


def _shown(name: str, run_name: str, action: Callable[[], Value]) -> Value:
    """One Prefect task for a whole round: one for each of its tasks would cost as much as they."""

    @prefect_task(name=name, task_run_name=run_name, cache_policy=NO_CACHE, persist_result=False)
    def show() -> Callable[[], Value]:
        value = action()
        return lambda: value  # Prefect would walk through every array of a plain value

    return show()()


def _described(error: Exception) -> str:
    return redact(f"{type(error).__name__}: {error}")
