"""The points' side of the dual ascent: a level t_u for each, moved in parts on threads."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import pairwise

import numpy as np
from scipy.sparse import csr_array

from fairclust.base.arrays import Floats, Floats32, Indices
from fairclust.bounds.lagrangian import level_kernels
from fairclust.bounds.lagrangian.level_kernels import FOOTING, InReach, RunWeights
from fairclust.distances.base import RUN
from fairclust.distances.trips import rule_of
from fairclust.model.instance import Instance
from fairclust.model.near_costs import HIGHEST_COST, Layout

_STEPS_BETWEEN_REFRESHES = 8
_RUNS_A_PART = 100
_MAX_PARTS = 16
_START_REACH = 0.7  # a first level is at most this far toward the second center
_START_GAIN = 0.5  # the share of a center's loss that it gains at first
_START_QUANTILE = 0.25  # the center whose loss that is
_LEAST_START_LIFT = 0.05  # of a level above its point's cost, in typical costs


class Levels:
    """Costs come out as shares of the plan's cost.

    No level passes its point's fallback, since a fixed site, or every site, would gain the excess.
    """

    def __init__(
        self, instance: Instance, centers: Indices, unit: float, cost: float, threads: int = 1
    ) -> None:
        """The centers and the cost are a plan's. The levels are 0 until they are set or started."""
        # For coverage, a cap would spare no pair.
        has_caps = instance.strategy.lists_near_pairs and rule_of(instance.distances).within is None
        count = instance.params.listed_centers if has_caps else 2
        self.labels, nearest = instance.distances.ranked(centers, count)
        self._instance, self._centers, self._cost = instance, centers, cost
        self._layout = Layout(instance, unit, np.argsort(self.labels, kind="stable"))
        self._weights = RunWeights.of(self._layout.weights(cost))
        self._fallback = self._layout.costs_of(instance.fallback)
        self._nearest = self._layout.costs_of(nearest[:2])
        self._listed = self._layout.costs_of(nearest[-1]) if has_caps else None
        self._set(np.zeros(instance.num_points))
        # The parts depend on the size alone, so the sums do not depend on the threads.
        num_runs = len(self.values)
        num_parts = min(_MAX_PARTS, 2 ** int(np.log2(max(1, num_runs / _RUNS_A_PART))))
        self._parts = list(pairwise(np.linspace(0, num_runs, num_parts + 1).astype(int).tolist()))
        self._threads, self._most_threads = min(threads, num_parts), threads

    @contextmanager
    def facing(self, sites: Indices, step_size: float) -> Iterator[None]:
        """Hold the costs of a working set, for the pairs below the levels' caps."""
        layout, caps, p = self._layout, self._caps(), self._instance.p
        reach = caps ** (1 / p) * layout.unit ** (1 / p)
        no_caps = np.full_like(self.values, np.inf)
        self._near = layout.near_costs(sites, reach, no_caps, True, self._most_threads)
        self._reach = InReach(
            np.empty(len(self._near.costs) + 1, np.uint32),
            np.empty(len(self.values), np.intp),
            np.empty_like(self.values),
            layout.laid_out(caps),
            np.float32(step_size),
        )
        self._num_sites, self._num_moves = len(sites), 0
        with ThreadPoolExecutor(self._threads) as self._pool:
            yield
        del self._near, self._reach

    def move(self, y: Floats) -> Floats:
        """Step every level, and return what the cuts at the new levels charge each group."""
        openings, is_stale = y.astype(np.float32), self._num_moves % _STEPS_BETWEEN_REFRESHES == 0
        self._num_moves += 1

        def step(first: int, last: int) -> Floats:
            part = self._near, self._reach, self.values, first, last
            if is_stale:
                level_kernels.refresh(*part)
            costs = np.zeros(self._instance.num_groups)
            level_kernels.move_levels(*part, openings, self._weights, costs)
            return costs

        return self._sum(step)

    def gains(self, multipliers: Floats) -> tuple[float, Floats, Floats]:
        """The sum of the prices, and each working site's gain and curvature."""
        mixture = multipliers.astype(np.float32)
        if not self._num_moves:
            level_kernels.refresh(self._near, self._reach, self.values, 0, len(self.values))

        def add(first: int, last: int) -> Floats:
            part = self._near, self._reach, self.values, first, last
            sums = np.zeros((self._num_sites + 1, 2))
            sums[-1] = level_kernels.add_gains(*part, mixture, self._weights, sums)
            return sums

        sums = self._sum(add)
        return float(sums[-1, 0]), sums[:-1, 0], sums[:-1, 1]

    def group_gains(self) -> csr_array:
        """(sites, groups) what each group gains from each working site."""
        shape, weights = (self._num_sites, self._instance.num_groups), self._weights
        most = int((np.diff(self._near.of_run.starts) * np.diff(weights.starts)).sum())
        most = min(most, shape[0] * shape[1])
        parts = level_kernels.group_gains(self._near, self.values, weights, shape[1], most)
        return csr_array(parts, shape=shape)

    def charges(self, y: Floats) -> Floats:
        """(points,) what the cuts at the present levels charge each, in the user's units."""
        charges = level_kernels.charges(self._near, self.values, y.astype(np.float32))
        return self._layout.by_point(charges) * self._layout.unit

    def work(self) -> Floats:
        """(points,) the sites that a step looks at for each."""
        return self._layout.by_point(self._reach.counts.astype(np.float32).repeat(RUN))

    def set(self, levels: Floats) -> None:
        """From (points,) levels in the user's units."""
        self._set(levels / self._layout.unit)

    def by_point(self, values: Floats32) -> Floats:
        """(points,) in the user's units, for levels such as `values`."""
        levels = np.minimum(self._layout.by_point(values), self._fallback)  # in float64 too
        return np.asarray(levels * self._layout.unit)

    def start(self, multipliers: Floats) -> None:
        """Between the nearest and the second-nearest center, where all centers gain alike.

        An outlier with a center of its own needs a level far above the others', which steps would
        take long to reach.
        """
        instance, labels = self._instance, self.labels
        # Where weights lie far apart, a light point's cost can be beyond float32.
        nearest, mixed = np.minimum(self._nearest[0], HIGHEST_COST), instance.weights @ multipliers
        most = self._cost / self._layout.unit / instance.heaviest
        spreads = np.clip(self._nearest[1] - nearest, 0, most)
        losses = np.bincount(labels, mixed * spreads, len(self._centers))
        is_free = ~np.isin(self._centers, instance.fixed)
        gain = np.quantile(losses[is_free | ~is_free.any()], _START_QUANTILE)
        with np.errstate(over="ignore"):
            shares = _START_GAIN * gain / np.maximum(losses, 1e-300)
        lifts = np.minimum(_START_REACH, shares)[labels] * spreads
        self._set(nearest + np.maximum(lifts, _LEAST_START_LIFT))

    def _caps(self) -> Floats:
        """(points,) how far the levels can rise in one iteration, which keeps the lists short."""
        if self._listed is None:
            return self._fallback
        p, growths = self._instance.p, self._instance.params.list_growth
        levels = self._layout.by_point(self.values) + FOOTING**p / 2
        least, most = (growth**p * levels for growth in growths)
        return np.asarray(np.minimum(self._fallback, self._listed.clip(least, most)))

    def _set(self, levels: Floats) -> None:
        self.values: Floats32 = self._layout.laid_out(np.minimum(levels, self._fallback))

    def _sum(self, work: Callable[[int, int], Floats]) -> Floats:
        def share(thread: int) -> list[Floats]:
            first, last = (i * len(self._parts) // self._threads for i in (thread, thread + 1))
            return [work(*runs) for runs in self._parts[first:last]]

        others = [self._pool.submit(share, thread) for thread in range(1, self._threads)]
        first, *rest = share(0) + [part for other in others for part in other.result()]
        return sum(rest, first)
