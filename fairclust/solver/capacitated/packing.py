"""Some plan that overfills no site; or why there is none."""

from dataclasses import replace

import numpy as np

from fairclust.base.arrays import Indices, systematic
from fairclust.base.clock import Clock
from fairclust.base.errors import InputError, listed, out_of_time
from fairclust.bounds.highs import Model
from fairclust.distances.trips import lengths_of
from fairclust.model.capacities import Capacities, largest_totals
from fairclust.model.instance import Instance
from fairclust.model.plan import Assignment
from fairclust.model.problem import ProblemData
from fairclust.model.site_constraints import SiteConstraints
from fairclust.solver.capacitated.assignment import at_nearest, is_feasible, misplaced, shed
from fairclust.solver.capacitated.auction import auction, to_emptiest, without_overload
from fairclust.solver.capacitated.drawing import by_load, draw_centers
from fairclust.solver.capacitated.pairwise import PairwiseProgram
from fairclust.solver.capacitated.regions import mend
from fairclust.solver.capacitated.search import AnnealingTask

_SEARCH_SHARE = 0.3  # of the time that is left. The run proper improves on whatever fits.
_AMPLE = 1.2  # times the load. With less room, it is worth solving the knapsack.
_MOST_SITES, _MOST_NODES = 20_000, 200  # of that integer program
_TIME_SHARE = 0.2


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


def pack(instance: Instance, cover: Indices, clock: Clock) -> Assignment:
    """From centers that reach all points. Raises an InputError that says what is proved."""
    instance = replace(instance, p=1.0) if np.isinf(instance.p) else instance
    if instance.may_leave_out:
        return shed(instance, at_nearest(instance, np.sort(cover)), np.ones(instance.num_groups))
    capacities, random = instance.require_capacities(), np.random.default_rng(0)
    ranked = np.argsort(random.random(instance.num_sites))
    allowed, values = instance.allowed, capacities.values
    ranked = allowed.ranked(ranked, values[ranked], allowed.best(values))
    largest = roomiest_sites(allowed, capacities, ranked, clock)
    plan = _search(instance, np.sort(cover), largest, ranked, clock.share(_SEARCH_SHARE))
    if is_feasible(instance, plan):
        return plan
    nobody = Assignment(largest, np.full(instance.num_points, -1))
    for rough in without_overload(instance, plan), to_emptiest(capacities, nobody):
        if is_feasible(instance, rough):
            return rough
    if clock.limit is not None:  # the search was the one hope, and has had only a share
        plan = mend(instance, _mending(instance, plan), ranked, clock)
        if is_feasible(instance, plan):
            return plan
    # Where every site reaches every point, no sites do better than the largest.
    sites = np.arange(instance.num_sites) if instance.num_free else instance.fixed
    has_holes = instance.distances.has_holes(sites)
    found, is_proved = _decide(instance, sites if has_holes or instance.rules else largest, clock)
    if found is not None and is_feasible(instance, found) and allowed.allows(found.centers):
        return found
    if clock.is_out and not is_proved:
        raise out_of_time("takes all points within the capacities")
    verdict = "That is proved" if is_proved else "That is not proved, only not found"
    if not instance.allowed.is_a_count:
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


def _mending(instance: Instance, plan: Assignment) -> AnnealingTask:
    moves = instance.params.packing_moves_per_point * instance.num_points
    return AnnealingTask.mending(instance, plan, (0,), moves)


def _search(
    instance: Instance, cover: Indices, largest: Indices, ranked: Indices, clock: Clock
) -> Assignment:
    """The plan that is least overfull, of those that it meets until one is not at all."""
    if not instance.allowed.is_a_count:  # the cover may have spent the money on few, dear sites
        spread = near_the_load(instance, largest, cover[:0])
        is_reaching = instance.distances.nearest(spread)[0].min() >= 0
        cover = spread if is_reaching else near_the_load(instance, largest, cover)
    task = _mending(instance, Assignment(cover, cover[instance.distances.nearest(cover)[0]]))
    closest, random = instance.distances.closest(), np.random.default_rng(0)
    centers = cover
    if instance.allowed.is_a_count:
        centers = draw_centers(instance, by_load(instance, cover, closest), cover, closest, random)
    plan = auction(instance, centers, task.multipliers, task.cost)
    values = instance.require_capacities().values
    if misplaced(instance, plan) and values[largest].sum() > values[centers].sum():
        roomier = auction(instance, largest, task.multipliers, task.cost)
        plan = min(plan, roomier, key=lambda each: misplaced(instance, each))
    if is_feasible(instance, relieved := without_overload(instance, plan)):
        return relieved
    return mend(instance, replace(task, plan=plan), ranked, clock)


def _decide(instance: Instance, sites: Indices, clock: Clock) -> tuple[Assignment | None, bool]:
    """A plan among the sites, by an integer program; or whether there is proved to be none."""
    capacities, rows, points, size = instance.require_capacities(), [], [], 0
    for place, block in instance.distances.blocks(sites):
        found = np.nonzero(
            np.isfinite(block) & (capacities.loads <= capacities.limits[sites[place], None])
        )
        rows.append(place.start + found[0])
        points.append(found[1])
        if (size := size + len(found[0])) > instance.params.packing_pairs:
            return None, False
    return PairwiseProgram(instance, sites, np.concatenate(rows), np.concatenate(points)).solve(
        clock
    )


def roomiest_sites(
    allowed: SiteConstraints, capacities: Capacities, ranked: Indices, clock: Clock
) -> Indices:
    """`ranked` has all sites, by their room less the worth of their price."""
    values, load = capacities.values, capacities.loads.sum()
    orders = [ranked]
    if (rules := allowed.rules) is not None:  # that worth may be 0, or leave the sites tied
        per_room = rules.costs[ranked] / np.maximum(values[ranked], 1e-300)
        orders.append(ranked[np.argsort(per_room, kind="stable")])
        orders.append(ranked[np.lexsort((rules.costs[ranked], -values[ranked]))])
    plans = [allowed.completed(order) for order in orders]
    if rules is not None and max(values[plan].sum() for plan in plans) < _AMPLE * load:
        likely = np.union1d(np.concatenate(plans), [each[:_MOST_SITES] for each in orders])
        plans.append(allowed.completed(_by_knapsack(allowed, capacities, likely, clock)))
    return np.sort(max(plans, key=lambda plan: values[plan].sum()))


def near_the_load(instance: Instance, roomiest: Indices, kept: Indices) -> Indices:
    """The kept sites, and others as good as the roomiest that stand where the load is."""
    capacities, rules = instance.require_capacities(), instance.rules
    assert rules is not None
    worth = capacities.values / np.maximum(rules.costs, 1e-300)
    free = np.setdiff1d(roomiest, instance.fixed)
    pool = np.flatnonzero(worth >= worth[free].min(initial=np.inf))
    if not (len(pool) and capacities.loads.any()):
        return roomiest
    # Neighbours mostly stand side by side, so even steps through the load spread over the map.
    points = systematic(capacities.loads, len(roomiest), 0.5)
    labels = lengths_of(instance.distances).nearest(pool)[0][points]
    drawn = np.random.default_rng(0).permutation(pool[labels[labels >= 0]])
    return np.sort(instance.allowed.completed(np.concatenate([kept, drawn, roomiest])))


def _by_knapsack(
    allowed: SiteConstraints, capacities: Capacities, sites: Indices, clock: Clock
) -> Indices:
    if not len(sites := sites[allowed.free_copies[sites] > 0]):
        return sites
    model, values = Model(mip_max_nodes=_MOST_NODES), capacities.values[sites]
    model.make_integer(model.add_columns(-values / (values.max() or 1), 0, 1))
    entries, lower, upper = allowed.rows
    model.add_rows(lower, upper, entries[:, sites])
    chosen = model.solve(clock.share(_TIME_SHARE)).values
    return sites[:0] if chosen is None else sites[chosen > 0.5]
