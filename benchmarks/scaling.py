"""What more workers would gain, from the times of a run's tasks on one thread."""

import heapq
import time
from collections import defaultdict
from collections.abc import Sequence

from fairclust.base.clock import Clock
from fairclust.model.executor import LocalExecutor, Task, Value, Work
from fairclust.model.instance import Instance
from fairclust.model.part import Part, part_of


class TimingExecutor(LocalExecutor):
    def __init__(self) -> None:
        super().__init__(1)
        self.batches: list[tuple[str, list[float]]] = []

    def map_blocks(
        self, function: Work[Task, Value], instance: Instance, tasks: Sequence[Task], clock: Clock
    ) -> list[Value]:
        values, seconds = [], []
        for task in tasks:
            start = time.perf_counter()
            values.append(function(instance, task, clock))
            seconds.append(time.perf_counter() - start)
        self.batches.append((function.__name__, seconds))
        return values

    def map_round(
        self,
        function: Work[Task, Value],
        instance: Instance,
        tasks: Sequence[Task],
        clock: Clock,
        parts: Sequence[Part] | None = None,
    ) -> list[Value]:
        def work(instance: Instance, i: int, clock: Clock) -> Value:
            own = instance if parts is None else part_of(instance, parts[i])
            return function(own, tasks[i], clock)

        work.__name__ = function.__name__
        return self.map_blocks(work, instance, range(len(tasks)), clock)

    def seconds_on(self, num_workers: int) -> dict[str, float]:
        """By kind of task, if each went to the first free worker at no cost."""
        total = defaultdict[str, float](float)
        for name, seconds in self.batches:
            ends = [0.0] * num_workers
            for each in seconds:
                heapq.heapreplace(ends, ends[0] + each)
            total[name] += max(ends)
        return total
