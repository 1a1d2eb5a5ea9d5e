"""A plan is annealed by regions, which share no center, point or site. A small one is one region.

A region has a table of its own points and sites, so time and memory go with the near pairs. Each
round cuts the map anew, and what lay across a border then lies within a region.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from fairclust.base.arrays import Floats, Indices, grouped
from fairclust.base.clock import Clock
from fairclust.base.jit import kernel
from fairclust.distances.trips import lengths_of
from fairclust.model.capacities import Capacities
from fairclust.model.instance import Instance
from fairclust.model.openings import Openings
from fairclust.model.plan import Assignment, group_costs
from fairclust.solver.capacitated.annealing import ANNEALING_SHARPNESS, smooth_max
from fairclust.solver.capacitated.assignment import is_feasible, misplaced
from fairclust.solver.capacitated.auction import auction
from fairclust.solver.capacitated.drawing import Closest, areas_of, links
from fairclust.solver.capacitated.search import AnnealingTask, anneal_plan, mixture

_NEAR_TOP = 0.8  # of a stage's largest cost. A region without such a group lowers the total.
_PRIOR_STEP = 0.5  # toward the slopes, for each round
_MENDING_ROUNDS = 20  # that share a task's moves
_MENDING_PATIENCE = 4  # rounds without less overload


@dataclass(frozen=True, eq=False)
class Allowance:
    """A region's part of the budget and the quotas: what it uses, and a share of the rest."""

    k: int
    money: float
    least: Indices  # (kinds,)
    most: Indices  # (kinds,)


@dataclass(frozen=True, eq=False)
class RegionTask:
    points: Indices
    totals: Floats  # (groups,) their costs in the whole plan
    demand: Floats  # (groups,) their weights at all points
    search: AnnealingTask  # whose plan is of these points
    allowance: Allowance | None


class RegionalSearch:
    """A plan that goes from round to round, and may be overfull. The caller runs the tasks."""

    def __init__(
        self, instance: Instance, plan: Assignment, multipliers: Floats, closest: Closest
    ) -> None:
        self.plan, self._instance, self._closest = plan, instance, closest
        self._prior = mixture(multipliers)

    def tasks(self, like: AnnealingTask, ranked: Indices) -> list[RegionTask]:
        """Of a round. They share the moves of `like`. `ranked` has all sites, the best first."""
        instance, plan, random = self._instance, self.plan, np.random.default_rng(like.stream)
        count, slots = instance.strategy.num_annealed_regions, plan.labels
        if slots.min() < 0:  # an unserved point goes with its nearest center
            nearest = lengths_of(instance.distances).nearest(plan.centers)[0]
            slots = np.where(slots < 0, nearest.clip(0), slots)
        size = -(-len(plan.centers) // count)
        # A region may have two halves that lie apart, so that one can spare the other a center.
        num_pieces = 1 + (like.stops_if_feasible or like.stage is not None)
        tour = _tour(instance, plan.centers, -(-size // num_pieces), random)
        regions = np.argsort(tour) // size
        owners = regions[areas_of(instance, plan.centers, self._closest)]
        totals, count = _totals(instance, plan), int(regions.max()) + 1
        points, centers = grouped(regions[slots], count), grouped(regions, count)
        sites = grouped(owners[ranked], count)
        likely = grouped(owners[like.openings.sites], count)
        tasks, demand = [], instance.weights.sum(axis=0)
        for i in (i for i in range(count) if len(points[i])):
            own = plan.centers[centers[i]]
            openings = Openings(like.openings.sites[likely[i]], like.openings.values[likely[i]])
            search = replace(
                like,
                stream=(*like.stream, i),
                sites=self._working_sites(own, openings, ranked[sites[i]], random),
                plan=Assignment(own, plan.sites[points[i]]),
                openings=openings,
                multipliers=self._prior,
                num_moves=like.num_moves * len(points[i]) // instance.num_points,
            )
            allowance = _allowance(instance, plan.centers, own, i, count)
            tasks.append(RegionTask(points[i], totals, demand, search, allowance))
        return tasks

    def joined(self, tasks: Sequence[RegionTask], found: Sequence[Assignment]) -> Assignment:
        """The plan, with those of some regions in their places."""
        sites = self.plan.sites.copy()
        is_open = np.bincount(self.plan.centers, minlength=self._instance.num_sites) > 0
        for task, plan in zip(tasks, found, strict=True):
            is_open[task.search.sites], sites[task.points] = False, plan.sites
            is_open[plan.centers] = True
        return Assignment(np.flatnonzero(is_open), sites)

    def take(self, plan: Assignment, cost: float) -> None:
        """The next plan, and a step of the method of multipliers."""
        self.plan, slopes = plan, np.empty_like(self._prior)
        smooth_max(_totals(self._instance, plan) / cost, self._prior, ANNEALING_SHARPNESS, slopes)
        prior = self._prior + _PRIOR_STEP * (slopes - self._prior)
        self._prior = mixture(prior)

    def auction_anew(self, cost: float) -> None:
        """If that is better. Centers that have moved leave load to be passed on across regions."""
        instance = self._instance
        found = auction(instance, self.plan.centers, self._prior, cost)

        def value(plan: Assignment) -> tuple[float, float]:
            totals, sharpness = _totals(instance, plan) / cost, ANNEALING_SHARPNESS
            return misplaced(instance, plan), smooth_max(totals, self._prior, sharpness, 0 * totals)

        self.plan = min(self.plan, found, key=value)

    def _working_sites(
        self, centers: Indices, openings: Openings, ranked: Indices, random: np.random.Generator
    ) -> Indices:
        """Besides those in use, the best of the region's sites and as many others by lot."""
        instance, params = self._instance, self._instance.params
        if not instance.num_free:
            return centers
        half = (
            max(
                params.annealed_sites_per_center * len(centers),
                params.annealed_pairs // instance.num_points,
            )
            // 2
        )
        others = random.permutation(ranked[half:])[:half]
        return np.unique(np.concatenate([centers, openings.sites, ranked[:half], others]))


def mend(instance: Instance, task: AnnealingTask, ranked: Indices, clock: Clock) -> Assignment:
    """Rounds within this process, for as long as ever fewer points are misplaced."""
    closest = instance.distances.closest()
    search = RegionalSearch(instance, task.plan, task.multipliers, closest)
    history = [np.inf] * _MENDING_PATIENCE
    # A lone region has no borders to shift, and short rounds would end before any center moves.
    count = _MENDING_ROUNDS if instance.strategy.num_annealed_regions > 1 else 1
    for number in range(count):
        history.append(misplaced(instance, search.plan))
        if clock.is_out or not 0 < history[-1] < history[-1 - _MENDING_PATIENCE]:
            break
        own = replace(task, stream=(*task.stream, number), num_moves=task.num_moves // count)
        tasks = tuple(search.tasks(own, ranked))
        search.take(search.joined(tasks, anneal_regions(instance, tasks, clock)), task.cost)
    return search.plan


def _allowance(
    instance: Instance, centers: Indices, own: Indices, number: int, count: int
) -> Allowance | None:
    """For one of `count` regions. Whole numbers are dealt out in turn."""
    if (rules := instance.rules) is None:
        return None
    counts, own_counts, turn = rules.counts(centers), rules.counts(own), count - 1 - number
    left = max(rules.limit - rules.costs[centers].sum(), 0)
    return Allowance(
        len(own) + (instance.k - len(centers) + turn) // count,
        float(rules.costs[own].sum() + left / count),
        (own_counts - (counts - rules.least + turn) // count).clip(0),
        own_counts + (rules.most - counts + turn) // count,
    )


def anneal_regions(
    instance: Instance, tasks: tuple[RegionTask, ...], clock: Clock
) -> tuple[Assignment, ...]:
    """One after another. Those that find the clock run out stay as they are."""
    return tuple(_anneal_region(instance, task, clock) for task in tasks)


def _anneal_region(instance: Instance, task: RegionTask, clock: Clock) -> Assignment:
    """All regions change at once, so each reckons that the others change a group as it does.

    It divides its changes by its share of the group, and weighs the group by that share. As exp is
    convex, the smooth maximum of the whole plan then falls if that of each region does.
    """
    search, capacities = task.search, instance.require_capacities()
    if clock.is_out:
        return search.plan
    if instance.strategy.num_annealed_regions == 1:
        return anneal_plan(instance, search, clock)
    region = replace(
        instance,
        distances=instance.distances.of_points(task.points),
        weights=csr_array(instance.weights[task.points]),
        k=len(search.plan.centers),
        fixed=np.intersect1d(instance.fixed, search.sites),
        capacities=Capacities(capacities.loads[task.points], capacities.values),
    )
    if (rules := instance.rules) is not None and (part := task.allowance) is not None:
        rules = replace(rules, limit=part.money, least=part.least, most=part.most)
        region = replace(region, k=part.k, rules=rules)
    if search.stops_if_feasible and is_feasible(region, search.plan):
        return search.plan
    own, demand = _totals(region, search.plan), region.weights.sum(axis=0)
    shares = demand / np.maximum(task.demand, 1e-300)
    shares = np.where(task.totals > 0, (shares + own / np.maximum(task.totals, 1e-300)) / 2, shares)
    if not len(groups := np.flatnonzero(shares > 0)):  # its points have only loads
        weights = csr_array(np.full((len(task.points), 1), task.demand.max() / len(task.points)))
        search = replace(search, multipliers=np.ones(1), stage=None)
        return anneal_plan(replace(region, weights=weights), search, clock)
    weights, shares = csr_array(region.weights[:, groups]), shares[groups]
    weights.data /= shares[weights.indices]
    others = task.totals[groups] - own[groups] / shares
    search = replace(search, multipliers=search.multipliers[groups] * shares, others=others)
    if (stage := search.stage) is not None:
        is_near_top = task.totals >= _NEAR_TOP * stage.rank(task.totals)[0]
        stage = replace(stage, is_leading=stage.is_leading & is_near_top)
        search = replace(search, stage=stage.of_groups(groups, shares))
    return anneal_plan(replace(region, weights=weights), search, clock)


def _totals(instance: Instance, plan: Assignment) -> Floats:
    """(groups,) without the points that cannot get to their center."""
    lengths = plan.lengths(instance.distances)
    return group_costs(np.where(np.isinf(lengths), 0, lengths), instance.weights, instance.p)


def _tour(instance: Instance, centers: Indices, size: int, random: np.random.Generator) -> Indices:
    """The positions of the centers, in runs of the size that mostly lie together."""
    firsts, seconds = links(instance, centers)
    ends = np.append(firsts, seconds), np.append(seconds, firsts)
    graph = csr_array((np.ones(len(ends[0])), ends), shape=(len(centers), len(centers)))
    arrays = graph.indptr.astype(np.intp), graph.indices.astype(np.intp)
    return _grow(*arrays, random.permutation(len(centers)), size)


@kernel
def _grow(starts: Indices, neighbours: Indices, seeds: Indices, size: int) -> Indices:
    """Breadth first from each seed that is left, until the run is full or hemmed in."""
    order, is_taken, count = np.empty(len(seeds), np.intp), np.zeros(len(seeds), np.bool_), 0
    for seed in seeds:
        if is_taken[seed]:
            continue
        order[count], is_taken[seed], at, count = seed, True, count, count + 1
        while at < count:
            for other in neighbours[starts[order[at]] : starts[order[at] + 1]]:
                if count % size and not is_taken[other]:
                    order[count], is_taken[other], count = other, True, count + 1
            at += 1
    return order
