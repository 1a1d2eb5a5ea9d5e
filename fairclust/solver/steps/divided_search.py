"""The search on a large map, as rounds of regions. Their borders differ from round to round."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fairclust.base.arrays import Floats, Indices, distinct, grouped, systematic
from fairclust.base.clock import Clock
from fairclust.distances.trips import coordinates_of
from fairclust.heuristics.local_search import SearchTask
from fairclust.heuristics.part_search import PartSearchTask, search_region
from fairclust.heuristics.search import with_floor
from fairclust.model.executor import values_of
from fairclust.model.openings import Openings
from fairclust.model.part import Part
from fairclust.model.plan import Plan
from fairclust.solver.state import RunState

_LEVELLING_SHARPNESS = (25, 125)  # a small group must be worth a center
_PIECES = 4  # of a region, from all over the map, where the groups' costs are uneven
_UNEVEN_SHARE = 0.5  # of the gap, which that unevenness then explains
_REDRAWN_GAP = 0.02  # beyond it, a search starts from a plan that is drawn anew


class _Effort(NamedTuple):
    """Of each region in one round. `PartSearchTask` explains the last two."""

    num_draws: int
    num_annealings: int
    sharpness: tuple[float, ...]
    most_scale: float


@dataclass(frozen=True, eq=False)
class DividedSearch:
    """Among the given sites and those that are partly open."""

    run: RunState
    sites: Indices
    openings: Openings
    clock: Clock

    def improve(self, num_draws: int, num_annealings: int) -> None:
        """A region keeps its number of centers, so a poor plan gives way to one that is drawn."""
        run, plan, count = self.run, self.run.plan, self.run.strategy.num_regions
        if num_draws and run.gap > _REDRAWN_GAP:
            drawn = run.instance.plan(self._drawn())
            if 0 < drawn.cost < math.inf:
                plan, num_draws = self._round(drawn, _Effort(1, 0, (), count)), num_draws - 1
        if plan.cost > 0 and not self.clock.is_out:
            sharpness = run.params.search_sharpness
            self._round(plan, _Effort(num_draws, num_annealings, sharpness, count))
        # Few regions can help a small group, so they may take from the others at true scale.
        if not run.is_over and not self.clock.is_out and self._is_uneven(run.plan):
            self._round(run.plan, _Effort(0, 0, _LEVELLING_SHARPNESS, 1))

    def _is_uneven(self, plan: Plan) -> bool:
        """Whether much of the gap lies between the worst group and the others that count."""
        excess = plan.cost - float((plan.group_costs * self._multipliers).sum())
        return excess > _UNEVEN_SHARE * (plan.cost - self.run.bound)

    @property
    def _multipliers(self) -> Floats:
        known, count = self.run.lagrangian.multipliers, self.run.instance.num_groups
        return np.full(count, 1 / count) if known is None else known

    def _drawn(self) -> Indices:
        """Systematically along the sites' spatial order, so that every area gets its share."""
        instance, openings = self.run.instance, self.openings
        if not (is_free := ~np.isin(openings.sites, instance.fixed)).any():
            return self.run.plan.centers
        shift = np.random.default_rng(self.run.stream()).random()
        drawn = openings.sites[is_free][
            systematic(openings.values[is_free], instance.num_free, shift)
        ]
        spare = openings.sites[np.argsort(-openings.values, kind="stable")]  # for one drawn twice
        return distinct(np.concatenate([instance.fixed, drawn, spare]))[: instance.k]

    def _round(self, plan: Plan, effort: _Effort) -> Plan:
        """The plan that the regions make between them, which is offered to the run too."""
        run, instance, count = self.run, self.run.instance, self.run.strategy.num_regions
        of_centers = self._regions(plan, bool(effort.sharpness) and self._is_uneven(plan))
        of_points = of_centers[plan.labels]
        others = np.setdiff1d(np.append(self.sites, self.openings.sites), plan.centers)
        labellings = of_centers, of_points, of_points[run.closest[1][others]]
        weights, y = with_floor(self._multipliers), np.zeros(instance.num_sites)
        y[self.openings.sites] = self.openings.values

        parts, tasks, kept = [], [], []
        for own, points, near in zip(*(grouped(each, count) for each in labellings), strict=True):
            centers = plan.centers[own]
            if not len(points) or np.isin(centers, instance.fixed).all():
                kept.append(centers)
                continue
            parts.append(part := Part(points, np.union1d(centers, others[near])))
            sites = np.arange(len(part.sites))
            task = SearchTask(
                run.stream(), sites, np.searchsorted(part.sites, centers), plan.cost,
                Openings.of(sites, y[part.sites]), effort.num_draws, effort.num_annealings, weights,
            )  # fmt: skip
            tasks.append(
                PartSearchTask(task, plan.group_costs, effort.sharpness, effort.most_scale)
            )
        found = values_of(run.executor.map_round(search_region, instance, tasks, self.clock, parts))
        kept += [part.sites[centers] for part, centers in zip(parts, found, strict=True)]
        run.offer(plan := instance.plan(np.concatenate(kept)))
        run.note("search")
        return plan

    def _regions(self, plan: Plan, is_uneven: bool) -> Indices:
        """(centers,) each one's region.

        Where the groups' costs are uneven, a region has pieces from all over the map. Centers can
        then move from the groups that are well off to the others.
        """
        run, count = self.run, self.run.strategy.num_regions
        random = np.random.default_rng(run.stream())
        sizes = np.bincount(plan.labels, minlength=len(plan.centers)).astype(float)
        pieces = coordinates_of(run.instance.distances).site_regions(
            plan.centers, sizes, count * (_PIECES if is_uneven else 1), random
        )
        regions = np.empty(len(plan.centers), np.min_scalar_type(count))  # which sort quickly
        for turn, own in zip(random.permutation(len(pieces)), pieces, strict=True):
            regions[own] = turn % count
        return regions
