"""Times on roads as a table in a folder, as far as a question needs them. Tasks fill it in.

Its files go by content, so a later question computes only those that are not there.
"""

import uuid
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from fairclust.base.arrays import Indices, digest
from fairclust.base.clock import Clock
from fairclust.base.errors import InputError
from fairclust.distances import Distances
from fairclust.distances.roads.graph import SEARCHES_FOR_A_HIERARCHY
from fairclust.distances.roads.times import RoadTimes
from fairclust.distances.trips import TripRule, lengths_of, rule_of
from fairclust.model.executor import Executor, values_of
from fairclust.model.instance import Instance
from fairclust.params import DEFAULT_PARAMS, SolverParams
from fairclust.storage.pair_files import PairFiles
from fairclust.storage.places import StoragePath
from fairclust.storage.records import Record, read_record
from fairclust.storage.tiles import Tiles

_MOST_LISTED = 2e9  # pairs, where sweeps are out of reach; they take 12 bytes each
_SAMPLE_SITES = 16  # whose lists show how long all will be
_FILE_PAIRS = 1 << 20
_FILE_SITES = 512  # so that short lists make several tasks too
_MOST_TASKS = 128


@dataclass(frozen=True, eq=False)
class TimesTask:
    table: Tiles | PairFiles
    files: Indices
    limit: float
    attempt: str  # so that no record of a finished task stands in for files that are gone


@dataclass(frozen=True, eq=False)
class TablePlan:
    """What is to be computed. It is made before any worker is asked for."""

    times: RoadTimes
    limit: float  # beyond which no time counts
    table: Tiles | PairFiles | None  # none where a sweep of the hierarchy beats reading
    folder: StoragePath
    params: SolverParams

    @classmethod
    def of(
        cls, distances: Distances, folder: StoragePath, params: SolverParams = DEFAULT_PARAMS
    ) -> "TablePlan | None":
        """None unless the distances are times on roads, under any rule."""
        if not isinstance(times := lengths_of(distances), RoadTimes):
            return None
        limit, sizes = _limit_of(rule_of(distances)), params
        shape, num_pairs = (times.num_points, times.num_sites), times.num_points * times.num_sites
        can_sweep, table = num_pairs <= sizes.swept_pairs, None
        if limit < np.inf:
            sample = np.linspace(0, times.num_sites - 1, _SAMPLE_SITES).astype(np.intp)
            per_site = max(1, len(times.lists(sample, limit).points) // len(sample))
            if per_site * times.num_sites <= (sizes.listed_pairs if can_sweep else _MOST_LISTED):
                firsts = tuple(
                    range(
                        0,
                        times.num_sites,
                        min(max(1, _FILE_PAIRS // per_site), _FILE_SITES),
                    )
                )
                table = PairFiles.shared(folder, digest(times.key, limit, firsts), *shape, firsts)
        if table is None and num_pairs <= sizes.tiled_pairs:
            return cls(times, np.inf, Tiles.shared(folder, times.key, *shape), folder, params)
        if table is None and not can_sweep:
            raise InputError(
                f"{times.num_points:,} points and {times.num_sites:,} sites are too many pairs for "
                f"roads: at most {sizes.swept_pairs:,.0f} fit, or {_MOST_LISTED:,.0f} within "
                "--cutoff or --within. Lower that, or keep fewer sites with --site-spacing."
            )
        return cls(times, limit, table, folder, params)

    def filled(self, executor: Executor) -> Distances:
        """Lengths that count for the same as the times do."""
        missing = [] if self.table is None else self.table.missing()
        if self.table is None or (missing and isinstance(self.table, Tiles)):
            self._with_hierarchy()
        if self.table is not None and missing:
            attempt, parts = (
                uuid.uuid4().hex,
                np.array_split(missing, min(len(missing), _MOST_TASKS)),
            )
            tasks = [TimesTask(self.table, files, self.limit, attempt) for files in parts]
            values_of(executor.map_round(compute_times, self._instance(), tasks, Clock()))
        return self.times if self.table is None else self.table

    def _with_hierarchy(self) -> None:
        """It is built here, once for all workers."""
        graph = self.times.graph
        if self.times.num_sites <= SEARCHES_FOR_A_HIERARCHY:
            return
        if (kept := self.folder / f"roads-{graph.key}.parquet").exists():
            graph.hierarchy = graph.hierarchy or read_record(kept)
        else:
            Record.of(graph.hierarchy_for(self.times.num_sites)).write(kept)

    def _instance(self) -> Instance:
        weights, copies = csr_array((self.times.num_points, 1)), np.ones(0, np.intp)
        return Instance(self.times, weights, 1, 1.0, copies, copies, None, None, self.params)


def with_table(instance: Instance, plan: TablePlan | None, executor: Executor) -> Instance:
    if plan is None:
        return instance
    return replace(instance, distances=rule_of(instance.distances).over(plan.filled(executor)))


def compute_times(instance: Instance, task: TimesTask, clock: Clock) -> None:
    times, table = instance.distances, task.table
    assert isinstance(times, RoadTimes)
    for number in task.files.tolist():
        if isinstance(table, Tiles):
            table.write(number, times.block(table.sites_of(number)))
        else:
            table.write(number, times.lists(table.sites_of(number), task.limit))


def _limit_of(rule: TripRule) -> float:
    """Under --max-distance, a trip past the other limits still differs from none at all."""
    limits = (rule.max_distance, rule.within, rule.cutoff)
    return next((limit for limit in limits if limit is not None), np.inf)
