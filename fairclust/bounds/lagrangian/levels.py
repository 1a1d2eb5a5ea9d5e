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
from fairclust.distances.trips import rule_of
from fairclust.model.instance import Instance
from fairclust.model.near_costs import HIGHEST_COST, Layout
from fairclust.model.plan import Plan
from fairclust.proofs.certificate import Certificate, levels_of

_STEPS_BETWEEN_REFRESHES = 8
_RUNS_A_PART = 100
_MAX_PARTS = 16


class Levels:
    """Costs come out as shares of the plan's cost.

    No level passes its point's fallback, since a fixed site, or every site, would gain the excess.
    """

    def __init__(self, instance: Instance, plan: Plan, multipliers: Floats, threads: int) -> None:
        self._instance, self._layout = instance, Layout.of(instance, plan.labels, plan.cost)
        self._weights = RunWeights.of(self._layout.weights(plan.cost))
        self._fallback = self._layout.costs_of(instance.fallback)
        # For coverage, a cap would spare no pair.
        has_caps = instance.has_many_centers and rule_of(instance.distances).within is None
        count = instance.params.ascent.listed_centers if has_caps else 2
        nearest = self._layout.costs_of(instance.distances.ranked(plan.centers, count)[1])
        self._listed = nearest[-1].copy() if has_caps else None
        self._set(_first_levels(self._layout, plan, multipliers, nearest[0], nearest[1]))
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

    def set_prices(self, dual: Certificate) -> None:
        self._set(levels_of(self._instance, dual) / self._layout.unit)

    def prices(self, multipliers: Floats, values: Floats32) -> Floats:
        """(points,) λ in the user's units, for levels such as `values`."""
        levels = np.minimum(self._layout.by_point(values), self._fallback)  # in float64 too
        return np.asarray(self._instance.weights @ multipliers * levels * self._layout.unit)

    def _caps(self) -> Floats:
        """(points,) how far the levels can rise in one iteration, which keeps the lists short."""
        if self._listed is None:
            return self._fallback
        p, growths = self._instance.p, self._instance.params.ascent.list_growth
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


def _first_levels(
    layout: Layout, plan: Plan, multipliers: Floats, nearest: Floats, second: Floats
) -> Floats:
    """Levels between the nearest and the second-nearest center, at which all centers gain alike.

    An outlier with a center of its own needs a level far above the others', which steps would take
    long to reach.
    """
    instance, params = layout.instance, layout.instance.params.ascent
    # Where weights lie far apart, a light point's cost can be beyond float32.
    nearest, mixed = np.minimum(nearest, HIGHEST_COST), instance.weights @ multipliers
    spreads = np.clip(second - nearest, 0, plan.cost / layout.unit / instance.heaviest)
    losses = np.bincount(plan.labels, mixed * spreads, len(plan.centers))
    is_free = ~np.isin(plan.centers, instance.fixed)
    gain = params.start_gain * np.quantile(losses[is_free | ~is_free.any()], params.start_quantile)
    with np.errstate(over="ignore"):
        shares = np.minimum(params.start_reach, gain / np.maximum(losses, 1e-300))
    return np.asarray(nearest + np.maximum(shares[plan.labels] * spreads, params.least_start_lift))
