"""The dual ascent for many points and few centers, where no place is far from the others.

Every n-th point of the spatial order goes to one shard, so each is a systematic sample. A shard
starts from the true gains and costs, and works alone for an iteration, as if all others changed
theirs as it changes its own.

A shard keeps about its share of each site's gain, so the first levels must be fair to all shards.
Those that come from cells are.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from fairclust.base.arrays import Floats, Floats32, Indices
from fairclust.base.clock import Clock
from fairclust.bounds.lagrangian.ascent import DividedAscent
from fairclust.bounds.lagrangian.iteration import Iteration, Outside, StepSizes
from fairclust.bounds.lagrangian.levels import Levels
from fairclust.model.executor import values_of
from fairclust.model.instance import Instance


@dataclass(frozen=True, eq=False)
class Shard:
    number: int
    centers: Indices  # of a plan
    cost: float  # of that plan
    sizes: StepSizes
    sites: Indices
    levels: Floats32  # (its points,)


@dataclass(frozen=True, eq=False)
class ShardTask:
    shard: Shard
    openings: Floats  # (sites,)
    multipliers: Floats
    lack: Floats  # the mean of all shards' measures, less its own


@dataclass(frozen=True, eq=False)
class ShardValue:
    levels: Floats32
    openings: Floats
    multipliers: Floats


def measure_shard(instance: Instance, shard: Shard, clock: Clock) -> Floats:
    """(sites + 1, groups) what each group gains from each site, and last its prices."""
    with _holding(instance, shard) as (own, levels):
        prices = levels.by_point(levels.values) @ own.weights / shard.cost
        return np.vstack([levels.group_gains().toarray(), prices])


def ascend_shard(instance: Instance, task: ShardTask, clock: Clock) -> ShardValue:
    shard, y = task.shard, task.openings.copy()
    with _holding(instance, shard) as (own, levels):
        steps = Iteration(own, levels, shard.sites, y, task.multipliers, instance.num_free)
        steps.run(shard.sizes, clock, Outside(by_group=task.lack))
    means = levels.by_point(steps.mean_levels) / instance.unit(shard.cost)
    return ShardValue(means.astype(np.float32), steps.mean_openings, steps.mean_multipliers)


@contextmanager
def _holding(instance: Instance, shard: Shard) -> Iterator[tuple[Instance, Levels]]:
    own, unit = instance.shard(shard.number), instance.unit(shard.cost)
    levels = Levels(own, shard.centers, unit, shard.cost)
    levels.set(shard.levels.astype(float) * unit)
    with levels.facing(shard.sites, shard.sizes.of_levels):
        yield own, levels


class ShardedAscent(DividedAscent):
    """Each iteration is a round of shards. It must be resumed from a warm start."""

    def iterate(self, is_warm_up: bool, clock: Clock) -> None:
        instance, count, levels = self.instance, self.instance.strategy.num_shards, self._levels
        assert levels is not None
        shared = self._plan.centers, self._scale, StepSizes.of(instance, is_warm_up), self.sites
        shards = [Shard(i, *shared, levels[i::count].copy()) for i in range(count)]
        measures = np.array(self._executor.map_blocks(measure_shard, instance, shards, clock))
        tasks = [
            ShardTask(shard, self._openings, self._multipliers, lack)
            for shard, lack in zip(shards, measures.mean(axis=0) - measures, strict=True)
        ]
        values = values_of(self._executor.map_round(ascend_shard, instance, tasks, clock))
        for i, value in enumerate(values):
            levels[i::count] = value.levels
        self._openings = np.mean([value.openings for value in values], axis=0)
        multipliers = np.sum([value.multipliers for value in values], axis=0)
        self._multipliers = multipliers / multipliers.sum()
        self._keep(self._multipliers, self._in_users_units(levels), self._openings)
