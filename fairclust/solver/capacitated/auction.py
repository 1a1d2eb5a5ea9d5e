"""An assignment to given centers, in which an overfull center raises its price until points leave.

The prices carry load across any number of centers, which annealing a few at a time does not.
"""

import numpy as np

from fairclust.base.arrays import Floats, Indices
from fairclust.base.heap import sift_down
from fairclust.base.jit import inlined, kernel
from fairclust.distances.trips import lengths_of
from fairclust.model.capacities import Capacities
from fairclust.model.instance import Instance
from fairclust.model.plan import Assignment
from fairclust.proofs.gains import saving_reach
from fairclust.solver.capacitated.assignment import reassign, shed, trimmed
from fairclust.solver.capacitated.cheapest_pairs import PairLists, Tariff, cheapest_pairs, far_cost

_LEAST_WEIGHT = 0.02  # of an even mixture of the groups, and of the loads
_ROUNDS = 24  # between which the lists are renewed
_RISES = 100  # of a center's price, in a round
_FIRST_RISE = 0.002  # the least by which a price rises, where a plan's load costs 1
_GROWTH = 1.5  # of that, in a round
_FORESIGHT = 1.5  # times a point's bill, up to which it looks for centers


def auction(instance: Instance, centers: Indices, multipliers: Floats, cost: float) -> Assignment:
    """It may be overfull where capacities are tight. `cost` is about that of a good plan."""
    capacities = instance.require_capacities()
    centers = np.sort(centers)
    unit, loads, size = instance.unit(cost), capacities.loads, capacities.loads.sum() or 1.0
    weights = instance.weights @ (multipliers + _LEAST_WEIGHT / len(multipliers))
    weights = weights * (unit / cost) + _LEAST_WEIGHT * (loads / size + 1e-3 / len(loads))
    prices = np.zeros(len(centers))
    tariff = Tariff(unit, weights, loads, prices, capacities.limits[centers])
    count, far = min(instance.params.auction_centers, len(centers)), far_cost(instance, unit)
    reach = near = instance.distances.ranked(centers, count)[1][-1]
    slots, paid = np.full(len(loads), -1), np.zeros(len(loads))
    for number in range(_ROUNDS):
        lists = cheapest_pairs(instance, centers, tariff, reach, count)
        least_rise = _FIRST_RISE * _GROWTH**number / size
        if _bid(lists, tariff, far, least_rise, _RISES, slots, paid):
            break
        bills = np.where(slots < 0, 0, paid + prices[slots] * loads) * _FORESIGHT
        reach = np.maximum(near, saving_reach(bills * unit, weights, instance.p))
    plan = Assignment(centers, np.append(centers, -1)[slots])
    if instance.may_leave_out:
        return shed(instance, plan, multipliers + _LEAST_WEIGHT / len(multipliers))
    return plan if slots.min() >= 0 else _with_everyone(instance, plan)


def without_overload(instance: Instance, plan: Assignment) -> Assignment:
    """An overfull center gives up its farthest points. They may well find no room elsewhere."""
    points = np.lexsort((plan.lengths(instance.distances), plan.sites))
    return _with_everyone(instance, trimmed(instance.require_capacities(), plan, points))


def _with_everyone(instance: Instance, plan: Assignment) -> Assignment:
    """The points without a center go to the nearest that has room, or else to the emptiest."""
    capacities = instance.require_capacities()
    return to_emptiest(capacities, reassign(lengths_of(instance.distances), capacities, plan))


def to_emptiest(capacities: Capacities, plan: Assignment) -> Assignment:
    """The points without a center go to the one with the most room, the largest load first."""
    sites = plan.sites.copy()
    left, spare = np.flatnonzero(sites < 0), capacities.limits - capacities.filled(sites)
    left = left[np.argsort(-capacities.loads[left], kind="stable")]
    sites[left] = plan.centers[_emptiest(capacities.loads[left], spare[plan.centers])]
    return Assignment(plan.centers, sites)


@kernel
def _emptiest(loads: Floats, spare: Floats) -> Indices:
    slots = np.empty(len(loads), np.intp)
    for u, load in enumerate(loads):
        slots[u] = 0
        for s in range(len(spare)):
            slots[u] = s if spare[s] > spare[slots[u]] else slots[u]
        spare[slots[u]] -= load
    return slots


@inlined
def _best_offer(
    lists: PairLists, tariff: Tariff, far: float, u: int, other_than: int
) -> tuple[int, float, float]:
    """A center or -1 for the ceiling, what the trip there costs, and the whole bill."""
    weight = tariff.weights[u]
    best, paid, least = -1, weight * far, weight * far
    for i in range(lists.positions.shape[1]):
        s = lists.positions[u, i]
        bill = weight * lists.costs[u, i] + tariff.prices[s] * tariff.loads[u]
        if bill < least and s != other_than:
            best, paid, least = s, weight * lists.costs[u, i], bill
    return best, paid, least


@kernel
def _bid(
    lists: PairLists, tariff: Tariff, far: float, least_rise: float, num_rises: int,
    slots: Indices, paid: Floats,
) -> bool:  # fmt: skip
    """Each center raises its price up to so many times. Returns whether none is overfull."""
    loads, prices, limits = tariff.loads, tariff.prices, tariff.limits
    # A center's points are a linked list. The last entry is for the points without a center.
    firsts, nexts = np.full(len(prices) + 1, -1), np.empty(len(loads), np.intp)
    filled, keys, members = np.zeros(len(firsts)), np.empty(len(loads)), np.empty_like(nexts)
    for u in range(len(loads)):
        if slots[u] < 0:
            slots[u], paid[u], _ = _best_offer(lists, tariff, far, u, -1)
        nexts[u], firsts[slots[u]] = firsts[slots[u]], u
        filled[slots[u]] += loads[u]
    for _ in range(num_rises):
        is_settled = True
        for s in range(len(prices)):
            if filled[s] <= limits[s]:
                continue
            is_settled, count, u, firsts[s] = False, 0, firsts[s], -1
            while u >= 0:  # the key is minus the rise at which a point leaves
                bill = _best_offer(lists, tariff, far, u, s)[2]
                keys[count] = prices[s] - (bill - paid[u]) / loads[u] if loads[u] else -np.inf
                members[count], count, u = u, count + 1, nexts[u]
            for at in range(count // 2 - 1, -1, -1):
                sift_down(keys, members, count, at, keys[at], members[at])
            rise = 0.0
            while count and filled[s] > limits[s] and keys[0] > -np.inf:
                u, rise, count = members[0], max(rise, -keys[0]), count - 1
                sift_down(keys, members, count, 0, keys[count], members[count])
                slots[u], paid[u], _ = _best_offer(lists, tariff, far, u, s)
                nexts[u], firsts[slots[u]] = firsts[slots[u]], u
                filled[s] -= loads[u]
                filled[slots[u]] += loads[u]
            for u in members[:count]:
                nexts[u], firsts[s] = firsts[s], u
            prices[s] += rise + least_rise
        if is_settled:
            return True
    return False
