"""Some plan that overfills no site; or why there is none."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array, diags_array, hstack

from fairclust.base.arrays import Floats, Indices
from fairclust.base.clock import Clock
from fairclust.base.errors import InputError, listed
from fairclust.bounds.highs import Model, Status
from fairclust.distances import Coordinates, Distances
from fairclust.heuristics.capacitated.auction import auction
from fairclust.heuristics.capacitated.drawing import Closest, by_load, draw_centers
from fairclust.heuristics.capacitated.fitting import is_feasible, misplaced, scale_of, shed
from fairclust.heuristics.capacitated.regions import RegionalSearch, anneal_regions, num_regions
from fairclust.heuristics.capacitated.search import AnnealingTask, anneal_plan, working_sites
from fairclust.model.capacities import Capacities, largest_totals
from fairclust.model.instance import Instance
from fairclust.model.openings import Openings
from fairclust.model.plan import Assignment
from fairclust.model.problem import ProblemData


def check_capacities(problem: ProblemData, is_given: bool = False) -> None:
    """Refuse what the figures alone rule out. `is_given` means that the fixed sites are all."""
    if (capacities := problem.capacities) is None or problem.question.rule.allows_no_route:
        return
    k, fixed, point_ids = problem.k, problem.fixed, problem.point_ids
    if problem.question.target is not None and not is_given:
        k = len(capacities.values)
    largest = capacities.values[fixed].max() if len(fixed) >= k else capacities.values.max()
    if len(large := np.flatnonzero(capacities.loads > Capacities.limit(largest))):
        raise InputError(
            f"The points {listed(point_ids[large])} have loads of up to "
            f"{capacities.loads.max():,.10g}, and the largest site takes {largest:,.10g}. A point "
            "goes whole to one center: split it, or raise the capacity."
        )
    if problem.allowed.rules is not None:
        return _check_most_capacity(problem, capacities)
    totals, load = largest_totals(capacities.values, fixed), capacities.loads.sum()
    if load <= Capacities.limit(total := totals[min(k - len(fixed), len(totals) - 1)]):
        return
    enough = len(fixed) + int(np.searchsorted(Capacities.limit(totals), load))
    way_out = f"It takes at least --k {enough}, or more capacity."
    if is_given:
        way_out = "Add centers, or raise the capacity."
    elif enough > len(capacities.values):
        way_out = (
            f"All {len(capacities.values):,} sites take only {totals[-1]:,.10g}, so no k would do."
        )
    centers = f"{k:,} centers take" if k > 1 else "one center takes"
    raise InputError(
        f"The points' loads add up to {load:,.10g}, and {centers} at most {total:,.10g}. {way_out}"
    )


def _check_most_capacity(problem: ProblemData, capacities: Capacities) -> None:
    load = capacities.loads.sum()
    most = problem.allowed.best(capacities.values.clip(max=2 * load)).gain
    if load > Capacities.limit(Capacities.limit(most)):
        raise InputError(
            f"The points' loads add up to {load:,.10g}, and centers within the budget and the "
            f"quotas take at most {most:,.10g}. Loosen the rules, or raise the capacity."
        )


def pack(instance: Instance, cover: Indices) -> Assignment:
    """From centers that reach all points. Raises an InputError that says what is proved."""
    instance = replace(instance, p=1.0) if np.isinf(instance.p) else instance
    if instance.may_leave_out:
        labels, lengths = instance.distances.nearest(cover := np.sort(cover))
        sites = np.where(lengths < instance.distances.ceiling, cover[labels], -1)
        return shed(instance, Assignment(cover, sites), np.ones(instance.num_groups))
    capacities, random = instance.require_capacities(), np.random.default_rng(0)
    ranked = np.argsort(random.random(instance.num_sites))
    budget, values = instance.budget, capacities.values
    ranked = budget.ranked(ranked, values[ranked], budget.best(values))
    largest = np.sort(budget.completed(ranked))
    if is_feasible(instance, plan := _search(instance, np.sort(cover), largest, ranked)):
        return plan
    # Where every site reaches every point, no sites do better than the largest.
    sites = np.arange(instance.num_sites) if instance.num_free else instance.fixed
    has_holes = _has_holes(instance.distances, sites)
    found, is_proved = _decide(instance, sites if has_holes or instance.rules else largest)
    if found is not None and is_feasible(instance, found) and budget.allows(found.centers):
        return found
    verdict = "That is proved" if is_proved else "That is not proved, only not found"
    if instance.rules is not None:
        raise InputError(
            "No centers within the budget and the quotas take all points whole"
            f"{' from within their reach' * has_holes}. {verdict}. Loosen the rules, or raise the "
            "capacity."
        )
    spare = capacities.values[largest].sum() / capacities.loads.sum() - 1
    raise InputError(
        f"No {min(instance.k, instance.num_sites):,} centers take all points whole"
        f"{' from within their reach' * has_holes}, although they have {spare:.1%} more capacity "
        f"than there is load. {verdict}. Add a center, or raise the capacity."
    )


def _search(instance: Instance, cover: Indices, largest: Indices, ranked: Indices) -> Assignment:
    """The plan that is least overfull, of those that it meets until one is not at all."""
    task = AnnealingTask(
        (0,),
        working_sites(instance, cover, ranked),
        None,
        (cover, largest),
        Openings.whole(cover[:0]),
        np.ones(instance.num_groups) / instance.num_groups,
        scale_of(instance, Assignment(cover, cover[instance.distances.nearest(cover)[0]])),
        instance.params.packing.moves_per_point * instance.num_points,
        stops_if_feasible=True,
    )
    if num_regions(instance) == 1:
        return anneal_plan(instance, task, Clock())
    closest, random = Closest(*instance.distances.closest()), np.random.default_rng(0)
    centers = draw_centers(instance, by_load(instance, cover, closest), cover, closest, random)
    plan = auction(instance, centers, task.multipliers, task.cost)
    values = instance.require_capacities().values
    if misplaced(instance, plan) and values[largest].sum() > values[centers].sum():
        roomier = auction(instance, largest, task.multipliers, task.cost)
        plan = min(plan, roomier, key=lambda each: misplaced(instance, each))
    return _mend_by_regions(instance, replace(task, starts=(), plan=plan), ranked, Clock())


def mend(instance: Instance, task: AnnealingTask, ranked: Indices, clock: Clock) -> Assignment:
    """The task's plan, annealed until all points fit and reach their centers, if they come to."""
    if num_regions(instance) > 1:
        return _mend_by_regions(instance, task, ranked, clock)
    sites = working_sites(instance, task.sites, ranked)
    return anneal_plan(instance, replace(task, sites=sites), clock)


def _mend_by_regions(
    instance: Instance, task: AnnealingTask, ranked: Indices, clock: Clock
) -> Assignment:
    assert task.plan is not None
    params, closest = instance.params.packing, Closest(*instance.distances.closest())
    search = RegionalSearch(instance, task.plan, task.multipliers, closest)
    task, history = (
        replace(task, num_moves=task.num_moves // params.rounds),
        [np.inf] * params.patience,
    )
    for number in range(params.rounds):
        history.append(misplaced(instance, search.plan))
        if not 0 < history[-1] < history[-1 - params.patience]:
            break
        tasks = search.tasks(replace(task, stream=(*task.stream, number)), ranked)
        found = anneal_regions(instance, tuple(tasks), clock)
        search.take(zip(tasks, found, strict=True), task.cost)
    return search.plan


def _has_holes(distances: Distances, sites: Indices) -> bool:
    if isinstance(distances, Coordinates):
        return False
    return any(np.isinf(block).any() for _, block in distances.blocks(sites))


def _decide(instance: Instance, sites: Indices) -> tuple[Assignment | None, bool]:
    """A plan among the sites, by an integer program; or whether there is proved to be none."""
    capacities, rows, points, size = instance.require_capacities(), [], [], 0
    for place, block in instance.distances.blocks(sites):
        found = np.nonzero(
            np.isfinite(block) & (capacities.loads <= capacities.limits[sites[place], None])
        )
        rows.append(place.start + found[0])
        points.append(found[1])
        if (size := size + len(found[0])) > instance.params.packing.most_pairs:
            return None, False
    owners, served, pairs = np.concatenate(rows), np.concatenate(points), np.arange(size)

    def by_pair(values: Floats, keys: Indices, height: int) -> csr_array:
        return csr_array((values, (keys, pairs)), shape=(height, size))

    model = Model(mip_max_nodes=instance.params.packing.nodes, mip_feasibility_tolerance=1e-9)
    lower = np.append(np.zeros(size), np.isin(sites, instance.fixed)).astype(float)
    model.make_integer(model.add_columns(np.zeros(len(lower)), lower, 1))
    model.add_rows(1, 1, by_pair(np.ones(size), served, instance.num_points))
    opened = -diags_array(np.ones(len(sites)))
    shares = capacities.loads[served] / np.maximum(capacities.limits[sites[owners]], 1e-300)
    for values in shares, np.full(size, 1 / instance.num_points):  # a point may have no load
        model.add_rows(-np.inf, 0, csr_array(hstack([by_pair(values, owners, len(sites)), opened])))
    model.add_rows(0, instance.k, (np.arange(len(lower)) >= size)[None].astype(float))
    entries, sides = instance.budget.floors(sites)
    model.add_rows(sides, np.inf, csr_array(hstack([csr_array((len(sides), size)), entries])))
    answer = model.solve(Clock())
    if answer.values is None:
        return None, answer.status is Status.INFEASIBLE
    assigned, is_chosen = np.empty(instance.num_points, np.intp), answer.values[:size] > 0.5
    assigned[served[is_chosen]] = sites[owners[is_chosen]]
    return Assignment(np.union1d(assigned, sites[answer.values[size:] > 0.5]), assigned), False
