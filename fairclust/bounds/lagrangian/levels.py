"""The points' side of the dual ascent: a level t_u for each, moved in parts on threads."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import pairwise

import numpy as np

from fairclust.base.arrays import Floats, Floats32, Indices
from fairclust.bounds.lagrangian import level_kernels
from fairclust.bounds.lagrangian.level_kernels import RUN
from fairclust.model.instance import Instance
from fairclust.model.plan import Plan
from fairclust.proofs.certificate import Certificate, levels_of

_STEPS_BETWEEN_REFRESHES = 8
_RUNS_A_PART = 100
_MAX_PARTS = 16
_HIGHEST_LEVEL = 1e30  # float32 has room for sums of these
_PAIRS_A_FILL = 1 << 19


class Levels:
    """Costs come out as shares of the plan's cost."""

    def __init__(self, instance: Instance, plan: Plan, multipliers: Floats, threads: int) -> None:
        self._instance, self._unit = instance, instance.unit(plan.cost)
        # Points of one cluster share their nearby sites. The filling has no weight.
        order = np.argsort(plan.labels, kind="stable")
        self._order = np.append(order, np.repeat(order[-1], -len(order) % RUN))
        weights = instance.weights[order] * (self._unit / plan.cost)
        weights.resize((len(self._order), instance.num_groups))
        self._starts = weights.indptr.astype(np.intp)
        self._entries = weights.indices.astype(np.intp), weights.data
        levels = _first_levels(instance, plan, multipliers, self._unit)[self._order]
        self.values: Floats32 = levels.clip(max=_HIGHEST_LEVEL).astype(np.float32).reshape(-1, RUN)
        # The parts depend on the size alone, so the sums do not depend on the threads.
        num_runs = len(self.values)
        num_parts = min(_MAX_PARTS, 2 ** int(np.log2(max(1, num_runs / _RUNS_A_PART))))
        ends = np.linspace(0, num_runs, num_parts + 1).astype(int)
        self._parts = [slice(*pair) for pair in pairwise(ends)]
        self._threads = min(threads, num_parts)

    @contextmanager
    def facing(self, sites: Indices, step_size: float) -> Iterator[None]:
        """Hold the costs of a working set, which take memory for points × sites."""
        self._num_sites, self._num_moves = len(sites), 0
        with ThreadPoolExecutor(self._threads) as self._pool:
            self._near = level_kernels.empty(len(self.values), len(sites), step_size)
            size = max(1, _PAIRS_A_FILL // len(self._order))

            def fill(start: int) -> None:
                costs = self._instance.working_costs(sites[start : start + size], self._unit)
                by_run = costs.take(self._order, axis=1).reshape(len(costs), -1, RUN)
                self._near.costs[:, start : start + size] = by_run.transpose(1, 0, 2)

            list(self._pool.map(fill, range(0, len(sites), size)))
            yield
        del self._near

    def move(self, y: Floats) -> Floats:
        """Step every level, and return what the cuts at the new levels charge each group."""
        openings, is_stale = y.astype(np.float32), self._num_moves % _STEPS_BETWEEN_REFRESHES == 0
        self._num_moves += 1

        def step(near: level_kernels.Neighbours, levels: Floats32, starts: Indices) -> Floats:
            if is_stale:
                level_kernels.refresh(near, levels)
            costs = np.zeros(self._instance.num_groups)
            level_kernels.move_levels(near, openings, levels, starts, *self._entries, costs)
            return costs

        return self._sum(step)

    def gains(self, multipliers: Floats) -> tuple[float, Floats, Floats]:
        """The sum of the prices, and each working site's gain and curvature."""

        def add(near: level_kernels.Neighbours, levels: Floats32, starts: Indices) -> Floats:
            sums = np.zeros((self._num_sites + 1, 2))
            sums[-1] = level_kernels.add_gains(
                near, levels, starts, *self._entries, multipliers, sums
            )
            return sums

        sums = self._sum(add)
        return float(sums[-1, 0]), sums[:-1, 0], sums[:-1, 1]

    def group_gains(self) -> Floats:
        """(sites, groups) what each group gains from each working site."""

        def add(near: level_kernels.Neighbours, levels: Floats32, starts: Indices) -> Floats:
            gains = np.zeros((self._num_sites, self._instance.num_groups))
            level_kernels.add_group_gains(near, levels, starts, *self._entries, gains)
            return gains

        return self._sum(add)

    def set_prices(self, dual: Certificate) -> None:
        levels = levels_of(self._instance, dual)[self._order] / self._unit
        self.values = levels.clip(0, _HIGHEST_LEVEL).astype(np.float32).reshape(-1, RUN)

    def prices(self, multipliers: Floats, values: Floats32) -> Floats:
        """(points,) λ in the user's units, for levels such as `values`."""
        levels = np.empty(self._instance.num_points)
        levels[self._order[: len(levels)]] = values.ravel()[: len(levels)]
        return np.asarray(self._instance.weights @ multipliers * levels * self._unit)

    def _sum(self, work: Callable[[level_kernels.Neighbours, Floats32, Indices], Floats]) -> Floats:
        def share(thread: int) -> list[Floats]:
            count = len(self._parts)
            return [
                work(self._near.part(runs), self.values[runs], self._starts[runs.start * RUN :])
                for runs in self._parts[
                    thread * count // self._threads : (thread + 1) * count // self._threads
                ]
            ]

        others = [self._pool.submit(share, thread) for thread in range(1, self._threads)]
        first, *rest = share(0) + [part for other in others for part in other.result()]
        return sum(rest, first)


def _first_levels(instance: Instance, plan: Plan, multipliers: Floats, unit: float) -> Floats:
    """Levels between the nearest and the second-nearest center, at which all centers gain alike.

    An outlier with a center of its own needs a level far above the others', which steps would take
    long to reach.
    """
    params, costs = instance.params.ascent, instance.working_costs(plan.centers, unit)
    points = np.arange(instance.num_points)
    # Where weights lie far apart, a light point's cost can be beyond float32.
    nearest = np.minimum(costs[plan.labels, points], _HIGHEST_LEVEL).astype(float)
    costs[plan.labels, points] = np.inf
    mixed = instance.weights @ multipliers
    spreads = np.clip(costs.min(axis=0) - nearest, 0, plan.cost / unit / instance.heaviest)
    losses = np.bincount(plan.labels, mixed * spreads, len(plan.centers))
    gain = params.start_gain * np.quantile(losses, params.start_quantile)
    with np.errstate(over="ignore"):
        shares = np.minimum(params.start_reach, gain / np.maximum(losses, 1e-300))
    return np.asarray(nearest + np.maximum(shares[plan.labels] * spreads, params.least_start_lift))
