"""The costs of a working set's near pairs, in rows over runs of neighbouring points.

A site has a row for each run in which it is near some point. Rows vectorise, and with few centers,
where every site is near, they are a dense table.
"""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from fairclust.base.arrays import Floats, Floats32, Indices
from fairclust.base.jit import kernel
from fairclust.base.lazy import lazy
from fairclust.base.machine import require_memory
from fairclust.distances import Distances
from fairclust.distances.base import RUN
from fairclust.model.instance import Instance

Numbers = NDArray[np.uint32]  # indices that need no check for a sign
HIGHEST_COST = 1e30  # float32 has room for sums of these
_ROWS_AT_ONCE = 1 << 12


class RowIndex(NamedTuple):
    """For each site its runs, or for each run its sites."""

    starts: Indices
    others: Numbers  # (rows,) the run, or the site
    rows: Numbers  # (rows,) where each is stored


class NearCosts(NamedTuple):
    """A site is named by its position in the working set."""

    costs: Floats32  # (rows, RUN)
    of_site: RowIndex
    of_run: RowIndex


@dataclass(frozen=True, eq=False)
class Layout:
    """An instance's points cluster by cluster, so that a run's points share their near sites."""

    instance: Instance
    unit: float  # of the costs
    order: Indices  # (points,) of the instance

    @classmethod
    def of(cls, instance: Instance, labels: Indices, cost: float) -> Self:
        """By the labels and the cost of a plan."""
        return cls(instance, instance.unit(cost), np.argsort(labels, kind="stable"))

    @property
    def num_runs(self) -> int:
        return -(-len(self.order) // RUN)

    def costs_of(self, distances: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.asarray((distances * self.unit ** (-1 / self.instance.p)) ** self.instance.p)

    def laid_out(self, costs: Floats) -> Floats32:
        """(runs, RUN) from (points,) costs, filled up with zeros."""
        values = np.zeros(self.num_runs * RUN, np.float32)
        values[: len(self.order)] = costs[self.order].clip(0, HIGHEST_COST)
        return values.reshape(-1, RUN)

    def by_point(self, values: Floats32) -> Floats:
        """The inverse of `laid_out`."""
        own = np.empty(len(self.order))
        own[self.order] = values.ravel()[: len(own)]
        return own

    def weights(self, cost: float) -> csr_array:
        """(runs · RUN, groups) under which a plan of this cost costs 1."""
        weights = csr_array(self.instance.weights[self.order] * (self.unit / cost))
        weights.resize((self.num_runs * RUN, self.instance.num_groups))
        return weights

    def near_costs(
        self, sites: Indices, reach: Floats, caps: Floats32, is_by_run: bool, threads: int = 1
    ) -> NearCosts:
        """For the pairs within the (points,) reach, and at most the (runs, RUN) caps.

        Fixed sites get no rows, since they only shorten the others' reach. The rows are stored in
        the order of their runs, or of their sites.
        """
        free = np.flatnonzero(~np.isin(sites, self.instance.fixed))
        reach = np.minimum(reach, self.instance.fallback)[self.order]
        if np.isinf(reach).all() and not self.instance.strategy.lists_near_pairs:
            positions, runs = np.divmod(np.arange(len(free) * self.num_runs), self.num_runs)
        else:
            positions, runs = self._distances.near_runs(sites[free], reach)
        require_memory((4 * RUN + 40) * len(runs))
        of_site, of_run = _indexes(free[positions], runs, len(sites), self.num_runs, is_by_run)
        costs, own_sites = np.empty((len(runs), RUN), np.float32), sites[free[positions]]

        def fill(own: slice) -> None:
            rows = self._distances.rows(own_sites[own], runs[own])
            if (p := self.instance.p) == 1 or p == 2:
                _store(
                    rows, self.unit ** (-1 / p), p == 2, caps, runs[own], of_site.rows[own], costs
                )
            else:
                _store(self.costs_of(rows), 1.0, False, caps, runs[own], of_site.rows[own], costs)

        # A table's site is read whole, so no part ends within one.
        ends = np.unique(np.append(of_site.starts[free[positions[::_ROWS_AT_ONCE]]], len(runs)))
        with ThreadPoolExecutor(threads) as pool:
            list((pool.map if threads > 1 else map)(fill, map(slice, ends[:-1], ends[1:])))
        return NearCosts(costs, of_site, of_run)

    @lazy
    def _distances(self) -> Distances:
        return self.instance.distances.of_points(self.order)


def _indexes(
    sites: Indices, runs: Indices, num_sites: int, num_runs: int, is_by_run: bool
) -> tuple[RowIndex, RowIndex]:
    """From rows that are sorted by site."""
    site_starts, run_starts = (
        np.append(0, np.bincount(each, minlength=size).cumsum())
        for each, size in ((sites, num_sites), (runs, num_runs))
    )
    places = _places(runs, run_starts)
    in_order, by_run = np.arange(len(runs), dtype=np.uint32), np.empty(len(runs), np.uint32)
    by_run[places] = in_order
    return (
        RowIndex(site_starts, runs.astype(np.uint32), places if is_by_run else in_order),
        RowIndex(run_starts, sites[by_run].astype(np.uint32), in_order if is_by_run else by_run),
    )


@kernel
def _places(runs: Indices, starts: Indices) -> Numbers:
    """Where each row stands once they are sorted by run."""
    places, filled = np.empty(len(runs), np.uint32), starts.copy()
    for e in range(len(runs)):
        places[e] = filled[runs[e]]
        filled[runs[e]] += 1
    return places


@kernel
def _store(
    lengths: Floats,
    factor: float,
    is_squared: bool,
    caps: Floats32,
    runs: Indices,
    rows: Numbers,
    costs: Floats32,
) -> None:
    for e in range(len(rows)):
        row, cap = costs[rows[e]], caps[runs[e]]
        for i in range(RUN):
            scaled = lengths[e, i] * factor
            cost = np.float32(scaled * scaled if is_squared else scaled)
            row[i] = cost if cost < cap[i] else cap[i]
