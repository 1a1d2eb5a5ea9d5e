"""Simulated annealing on some centers and their points, which may overfill a center on the way.

Each center has a penalty for overload, which rises while it is overfull and falls while it is not.
So it hovers at that center's price of capacity. The groups' costs enter by the slopes of a smooth
maximum, which are renewed after each sweep. A group with a limit weighs ever more while above it.
"""

import math
from typing import NamedTuple

import numpy as np

from fairclust.base.arrays import Flags, Floats, Floats32, Indices
from fairclust.base.jit import inlined, kernel
from fairclust.base.machine import require_memory
from fairclust.distances.trips import counted, lengths_of, rule_of
from fairclust.heuristics.ledger import Ledger, book, fee
from fairclust.model.instance import Instance
from fairclust.solver.capacitated.cheapest_pairs import far_cost, scaled_costs

UNREACHED = 1e3  # the cost of a point that cannot get to its center, where a plan costs 1
_LEAST_PENALTY = 1e-3  # as a share of the first
_URGENCY_RISE, _URGENCY_FALL = 1.4, 0.95  # in a sweep, for a group above its limit and below it
_MOST_URGENCY = 1e9
# Trips that count the same are put in the order of their lengths, by so little.
_FARTHER = 1e-3  # of the ceiling's cost
_COVERED = 1e-30  # a trip that is free, until the near sites are found
_NEAR_CENTERS = 4  # that a point may move to
_SWAP_TRIES = 2
_SITE_TRIES = 2  # for each center in a sweep
_COOLING = 0.03  # the last temperature, as a share of the first
_PENALTY_RISE = 1.12  # of an overfull center's penalty, in a sweep
_PENALTY_FALL = 0.96  # of another's
_CALM_SHARE = 0.85  # of the sweeps, after which no penalty falls
_INERTIA = 0.7  # of the groups' slopes
ANNEALING_SHARPNESS = 150  # of the smooth maximum, where a plan costs 1
_NEAR_SITES = 4  # of each point, where there are as many sites as points
_MOST_NEAR_SITES = 32


class Table(NamedTuple):
    """A working set of sites. Weights and costs are scaled so that a good plan costs about 1."""

    costs: Floats32  # (sites, points)
    starts: Indices  # with the next two, as `Instance.weight_arrays`
    groups: Indices
    weights: Floats
    loads: Floats  # (points,)
    limits: Floats  # (sites,)
    near_sites: Indices  # (points, some)
    is_fixed: Flags  # (sites,)
    # Whether the last site stands for staying unserved. It is then the last center of every part.
    has_outlet: bool


class Objective(NamedTuple):
    """A smooth maximum of the groups' costs and a weighted sum of them, within their limits."""

    prior: Floats  # (groups,) weights in the smooth maximum; 0 leaves a group out
    shares: Floats  # (groups,) weights in the sum; positive where there is a limit
    limits: Floats  # (groups,)


class Part(NamedTuple):
    """What is annealed. `centers` and `slots` are changed in place."""

    points: Indices
    centers: Indices  # sites of the table
    slots: Indices  # for each of the points, a position in `centers`
    is_open: Flags  # (sites,) in the whole plan
    others: Floats  # (groups,) the costs of all other points
    objective: Objective


@kernel
def smooth_max(totals: Floats, prior: Floats, sharpness: float, slopes: Floats) -> float:
    """log Σ prior·exp(sharpness·total) / sharpness, and its slopes."""
    top, mass = -np.inf, 0.0
    for j in range(len(totals)):
        top = max(top, totals[j]) if prior[j] > 0 else top
    for j in range(len(totals)):
        slopes[j] = prior[j] * math.exp(max(sharpness * min(totals[j] - top, 0.0), -60.0))
        mass += slopes[j]
    if mass == 0:
        return 0.0
    for j in range(len(totals)):
        slopes[j] /= mass
    return top + math.log(mass) / sharpness


@kernel
def add_up(
    table: Table, points: Indices, centers: Indices, slots: Indices, totals: Floats, filled: Floats
) -> float:
    """Add to the groups' costs, and set the centers' loads. Returns how much is wrong.

    That is the overload, in mean loads, and the number of points that cannot get to their center.
    """
    wrong, whole = 0.0, 1e-300
    for s in range(len(centers)):
        filled[s] = 0.0
    for i in range(len(points)):
        u = points[i]
        cost = table.costs[centers[slots[i]], u]
        filled[slots[i]] += table.loads[u]
        whole += table.loads[u]
        wrong += cost == np.inf
        for e in range(table.starts[u], table.starts[u + 1] if cost < np.inf else 0):
            totals[table.groups[e]] += table.weights[e] * cost
    for s in range(len(centers)):
        wrong += _over(filled[s], table.limits[centers[s]]) * (len(points) / whole)
    return wrong


@inlined
def _next(state: int) -> int:
    """A linear congruential generator: a task's stream seeds it, and no thread shares it."""
    return (state * 25214903917 + 11) & ((1 << 48) - 1)


@inlined
def _below(state: int, count: int) -> int:
    return ((state >> 17) * count) >> 31


@inlined
def _over(load: float, limit: float) -> float:
    return load - limit if load > limit else 0.0


@inlined
def _cost(cost: float, weight: float) -> float:
    return weight * cost if cost < np.inf else UNREACHED


@kernel
def _find_near(table: Table, part: Part, near: Indices) -> None:
    """Each point's nearest centers, by insertion."""
    least, size = np.empty(near.shape[1], np.float32), near.shape[1]
    for i in range(len(part.points)):
        for s in range(len(part.centers)):
            cost, at = table.costs[part.centers[s], part.points[i]], min(s, size)
            while at > 0 and cost < least[at - 1]:
                if at < size:
                    least[at], near[i, at] = least[at - 1], near[i, at - 1]
                at -= 1
            if at < size:
                least[at], near[i, at] = cost, s
        last = len(part.centers) - 1
        if table.has_outlet and table.costs[part.centers[last], part.points[i]] >= least[-1]:
            near[i, -1] = last


@kernel
def _list_members(slots: Indices, firsts: Indices, members: Indices) -> None:
    for s in range(len(firsts)):
        firsts[s] = 0
    for slot in slots:
        firsts[slot] += 1
    for s in range(1, len(firsts)):
        firsts[s] += firsts[s - 1]
    for i in range(len(slots)):
        firsts[slots[i]] -= 1
        members[firsts[slots[i]]] = i


@kernel
def _move_centers(
    table: Table, part: Part, ledger: Ledger | None, mixed: Floats, lists: tuple[Indices, Indices],
    filled: Floats, penalties: Floats, allowances: Floats, num_tries: int, state: int,
) -> int:  # fmt: skip
    """Each tries sites near its points, and takes those along."""
    (firsts, members), centers, points = lists, part.centers, part.points
    for s in range(len(centers)):
        for _ in range(0 if table.is_fixed[centers[s]] else num_tries):
            size, state = firsts[s + 1] - firsts[s], _next(state)
            i = members[firsts[s] + _below(state, size)] if size else _below(state, len(points))
            state = _next(state)
            old = centers[s]
            new = table.near_sites[points[i], _below(state, table.near_sites.shape[1])]
            if part.is_open[new] or fee(ledger, old, new) == np.inf:
                continue
            change = _over(filled[s], table.limits[new]) - _over(filled[s], table.limits[old])
            change *= penalties[s]
            for e in range(firsts[s], firsts[s + 1]):
                u, weight = points[members[e]], mixed[members[e]]
                change += _cost(table.costs[new, u], weight) - _cost(table.costs[old, u], weight)
            state = _next(state)
            if change <= allowances[_below(state, len(allowances))]:
                centers[s], part.is_open[old], part.is_open[new] = new, False, True
                book(ledger, old, new)
    return state


@kernel
def _move_points(
    table: Table, part: Part, mixed: Floats, lists: tuple[Indices, Indices], near: Indices,
    filled: Floats, penalties: Floats, allowances: Floats, num_swaps: int, state: int,
) -> int:  # fmt: skip
    """Each tries a near center, alone and then in exchange for one of that center's points."""
    (firsts, members), centers, slots, costs = lists, part.centers, part.slots, table.costs
    for i in range(len(slots)):
        state = _next(state)
        u, a, b = part.points[i], slots[i], near[i, _below(state, near.shape[1])]
        if a == b:
            continue
        here, there, state = centers[a], centers[b], _next(state)
        allowed = allowances[_below(state, len(allowances))]
        allowed += penalties[a] * _over(filled[a], table.limits[here])
        allowed += penalties[b] * _over(filled[b], table.limits[there])
        own = _cost(costs[there, u], mixed[i]) - _cost(costs[here, u], mixed[i])
        for attempt in range(1 + num_swaps * (firsts[b + 1] > firsts[b])):
            change, moved, other = own, table.loads[u], -1
            if attempt:
                state = _next(state)
                other = members[firsts[b] + _below(state, firsts[b + 1] - firsts[b])]
                if slots[other] != b:
                    continue
                q, weight = part.points[other], mixed[other]
                change += _cost(costs[here, q], weight) - _cost(costs[there, q], weight)
                moved -= table.loads[q]
            change += penalties[a] * _over(filled[a] - moved, table.limits[here])
            change += penalties[b] * _over(filled[b] + moved, table.limits[there])
            if change <= allowed:
                slots[i], filled[a], filled[b] = b, filled[a] - moved, filled[b] + moved
                if attempt:
                    slots[other] = a
                break
    return state


@kernel
def _mix(table: Table, points: Indices, slopes: Floats, pulls: Floats, mixed: Floats) -> None:
    for i in range(len(points)):
        mixed[i] = 0.0
        for e in range(table.starts[points[i]], table.starts[points[i] + 1]):
            mixed[i] += (slopes[table.groups[e]] + pulls[table.groups[e]]) * table.weights[e]


@inlined
def _urge(totals: Floats, objective: Objective, may_fall: bool, pulls: Floats) -> None:
    """The groups' weights in the sum rise while they are above their limits, and then fall back."""
    for j in range(len(totals)):
        if totals[j] > objective.limits[j]:
            pulls[j] = min(pulls[j] * _URGENCY_RISE, _MOST_URGENCY * objective.shares[j])
        elif may_fall:
            pulls[j] = max(pulls[j] * _URGENCY_FALL, objective.shares[j])


@kernel
def _typical(table: Table, part: Part, mixed: Floats, near: Indices) -> tuple[float, float]:
    """What a point pays at its second center, on average, and that for a unit of load."""
    paid, load = 1e-9, 1e-300
    for i in range(len(part.points)):
        cost = table.costs[part.centers[near[i, min(1, near.shape[1] - 1)]], part.points[i]]
        paid += mixed[i] * min(cost, 10.0)
        load += table.loads[part.points[i]]
    return paid / len(part.points), paid / load


@kernel
def anneal(
    table: Table,
    part: Part,
    ledger: Ledger | None,
    heat: float,
    num_sweeps: int,
    noise: Floats,
    state: int,
) -> int:
    """Leave the part at the best state that it met, the least wrong first. Returns the sweeps.

    `noise` holds draws from the exponential distribution. An overfull part gets further sweeps.
    """
    n, k, num_groups = len(part.points), len(part.centers), len(part.others)
    near, mixed = np.empty((n, min(k, _NEAR_CENTERS)), np.intp), np.empty(n)
    lists, filled = (np.empty(k + 1, np.intp), np.empty(n, np.intp)), np.empty(k)
    objective, totals, newest = part.objective, np.empty(num_groups), np.empty(num_groups)
    slopes, pulls = objective.prior.copy(), objective.shares.copy()
    best_centers, best_slots = part.centers.copy(), part.slots.copy()
    least_wrong = least = np.inf
    _find_near(table, part, near)
    _mix(table, part.points, slopes, pulls, mixed)
    scale, first_penalty = _typical(table, part, mixed, near)
    penalties, allowances, sweep = np.empty(k), np.empty(len(noise)), 0
    for s in range(k):
        penalties[s] = first_penalty / 2
    while True:
        for j in range(num_groups):
            totals[j] = part.others[j]
        wrong = add_up(table, part.points, part.centers, part.slots, totals, filled)
        value = smooth_max(totals, objective.prior, ANNEALING_SHARPNESS, newest)
        for j in range(num_groups):
            value += objective.shares[j] * totals[j]
            wrong += _over(totals[j], objective.limits[j])
        if wrong < least_wrong or (wrong == least_wrong and value < least):
            least_wrong, least = wrong, value
            best_centers, best_slots = part.centers.copy(), part.slots.copy()
        if sweep >= num_sweeps * (1 if least_wrong == 0 else 2):
            break
        progress, sweep = min(sweep / num_sweeps, 1.0), sweep + 1
        if num_groups > 1:
            # While it is hot, the groups' costs say little about how they will end.
            step_size = (1 - _INERTIA) * progress**2
            for j in range(num_groups):
                slopes[j] += step_size * (newest[j] - slopes[j])
            _urge(totals, objective, progress < _CALM_SHARE, pulls)
            _mix(table, part.points, slopes, pulls, mixed)
        for s in range(k):
            if filled[s] > table.limits[part.centers[s]]:
                penalties[s] = min(penalties[s] * _PENALTY_RISE, 1e12 * first_penalty)
            elif progress < _CALM_SHARE:
                penalties[s] = max(penalties[s] * _PENALTY_FALL, _LEAST_PENALTY * first_penalty)
        temperature = heat * scale * _COOLING**progress
        for i in range(len(noise)):
            allowances[i] = temperature * noise[i]
        _list_members(part.slots, lists[0], lists[1])
        tries = _SITE_TRIES
        state = _move_centers(
            table, part, ledger, mixed, lists, filled, penalties, allowances, tries, state
        )
        if sweep % (2 + k // 2) == 0:
            _find_near(table, part, near)
        state = _move_points(
            table, part, mixed, lists, near, filled, penalties, allowances, _SWAP_TRIES, state
        )
    for s in range(k):
        part.centers[s] = best_centers[s]
    for i in range(n):
        part.slots[i] = best_slots[i]
    return sweep


def working_table(instance: Instance, sites: Indices, cost: float) -> Table:
    """`cost` is about that of a good plan. Takes memory for points × sites."""
    require_memory(4 * len(sites) * instance.num_points)
    capacities = instance.require_capacities()
    unit, (starts, groups, weights) = instance.unit(cost), instance.weight_arrays
    costs = np.empty((len(sites) + instance.may_leave_out, instance.num_points), np.float32)
    own, costs[len(sites) :] = costs[: len(sites)], far_cost(instance, unit)
    with np.errstate(over="ignore"):
        for place, block in lengths_of(instance.distances).blocks(sites):
            own[place] = _ordered_costs(instance, block, unit)
    if capacities.loads.max() > capacities.limits[sites].min():
        own[capacities.loads > capacities.limits[sites, None]] = np.inf
    count = _NEAR_SITES * math.ceil(len(sites) / instance.num_points)
    near = _nearest_rows(own, min(count, _MOST_NEAR_SITES, len(sites)))
    if rule_of(instance.distances).within is not None:
        own[own <= _COVERED] = 0
    is_outlet = np.ones(len(costs) - len(sites), np.bool_)
    return Table(
        costs, starts, groups, weights * (unit / cost), capacities.loads,
        np.append(capacities.limits[sites], is_outlet * np.inf), near,
        np.append(np.isin(sites, instance.fixed), is_outlet), instance.may_leave_out,
    )  # fmt: skip


def _ordered_costs(instance: Instance, lengths: Floats, unit: float) -> Floats:
    """d^p / unit. Ties are broken, or a search would not know which sites lie together."""
    counts, rule = counted(instance.distances, lengths), rule_of(instance.distances)
    costs = scaled_costs(instance, counts, unit)
    if rule.far_count == np.inf:
        return costs
    ranks = 1 - 1 / (1 + lengths / (rule.reach or 1))
    costs = np.where(counts >= rule.far_count, costs * (1 + _FARTHER * (1 + ranks)), costs)
    return costs if rule.within is None else np.where(counts, costs, _COVERED * ranks)


def _nearest_rows(costs: Floats32, count: int) -> Indices:
    """(points, count) of (sites, points) costs, a few points at a time."""
    size = max(1, 1_000_000 // len(costs))
    runs = (costs[:, first : first + size].T.copy() for first in range(0, costs.shape[1], size))
    return np.vstack([np.argpartition(run, count - 1, axis=1)[:, :count] for run in runs])
