"""Prices for a node with whole knapsacks, by the volume algorithm of Barahona and Anbil.

That is a subgradient method whose direction is the violation of a running mean of the relaxed
solutions. The mean is also a fractional plan, which says where to branch. A price follows its
point's weight as the multipliers move.
"""

from typing import NamedTuple

import numpy as np

from fairclust.base.arrays import Flags, Floats, Indices
from fairclust.base.jit import inlined, kernel
from fairclust.proofs.whole_knapsack import Items, pack_site

_STEP_WORK = 12  # of a knapsack's step, beside a pair in a sweep
_FIRST_FACTOR = 0.1  # a step's size is a factor times Polyak's
_MOST_FACTOR = 2.0
_GROWTH = 1.1  # after a step that raises the bound and keeps the direction
_SHRINKING = 0.66
_IDLE_STEPS = 10  # without a rise, after which the factor is cut
_MOST_SHARE = 0.1  # of the newest solution in the mean
_LEAST_RISE = 0.05  # of what the bound lacks to the goal, in a round of steps
_MOST_ROUNDS = 30


class Relaxation(NamedTuple):
    costs: Floats  # (sites, points)
    loads: Floats  # (points,)
    limits: Floats  # (sites,)
    is_fixed: Flags  # (sites,)
    num_free: int
    unserved_cost: float
    starts: Indices  # with the next two, as `Instance.weight_arrays`
    groups: Indices
    weights: Floats
    paid: Floats  # (groups,) by other points
    rows: Floats  # (rows, sites) on the openings
    sides: Floats  # (rows,) which those must reach
    tolerance: float  # of the knapsacks
    max_steps: int


class Iterate(NamedTuple):
    multipliers: Floats
    prices: Floats
    row_weights: Floats


class Solution(NamedTuple):
    y: Floats  # (sites,)
    masses: Floats  # (points,) how often each is served
    trips: Floats  # (points,) what that costs


class _Scratch(NamedTuple):
    mixed: Floats  # (points,)
    scores: Floats  # (sites,) exact, or upper bounds
    added: Floats  # (sites,) by the rows
    capacity_prices: Floats  # (sites,) the last of each
    is_exact: Flags
    packed: Indices  # (sites, points + 1) the points of each exact knapsack, and last their number
    shares: Floats  # (sites, points)
    work: Floats  # (1,)


@inlined
def _mix(problem: Relaxation, multipliers: Floats, mixed: Floats) -> None:
    for u in range(len(mixed)):
        total = 0.0
        for e in range(problem.starts[u], problem.starts[u + 1]):
            total += problem.weights[e] * multipliers[problem.groups[e]]
        mixed[u] = total


@kernel
def _upper_bounds(problem: Relaxation, at: Iterate, scratch: _Scratch) -> None:
    """Any price of capacity gives one, and the last is about right."""
    prices, mixed, loads = at.prices, scratch.mixed, problem.loads
    for v in range(len(problem.limits)):
        price, costs, total = scratch.capacity_prices[v], problem.costs[v], 0.0
        for u in range(len(prices)):
            saving = prices[u] - mixed[u] * costs[u] - price * loads[u]
            total += saving if saving > 0 else 0.0
        added = 0.0
        for r in range(len(problem.sides)):
            added += at.row_weights[r] * problem.rows[r, v]
        scratch.scores[v], scratch.added[v] = total + price * problem.limits[v] + added, added
        scratch.is_exact[v] = False


@kernel
def _relaxed(
    problem: Relaxation, at: Iterate, scratch: _Scratch, items: Items, out: Solution
) -> float:
    """The bound at these prices, and the solution that has it."""
    _mix(problem, at.multipliers, scratch.mixed)
    _upper_bounds(problem, at, scratch)
    num_sites, num_points = problem.costs.shape
    scores, value, left = scratch.scores, 0.0, problem.num_free
    out.y[:], out.masses[:], out.trips[:] = 0.0, 0.0, 0.0
    scratch.work[0] += 2 * num_sites * (num_points + 20) + 40 * len(problem.weights)
    while True:
        v, highest = -1, 0.0 if left else np.inf
        for other in range(num_sites):
            if not out.y[other] and (problem.is_fixed[other] or scores[other] > highest):
                v, highest = other, np.inf if problem.is_fixed[other] else scores[other]
        scratch.work[0] += 3 * num_sites
        if v < 0:
            break
        if not scratch.is_exact[v]:
            packing = pack_site(
                problem.costs[v], at.prices, scratch.mixed, problem.loads, problem.limits[v],
                problem.tolerance, problem.max_steps, items,
            )  # fmt: skip
            scores[v], scratch.is_exact[v] = packing.gain + scratch.added[v], True
            scratch.capacity_prices[v] = packing.capacity_price
            scratch.packed[v, -1] = packing.num_items
            for i in range(packing.num_items):
                scratch.packed[v, i], scratch.shares[v, i] = items.points[i], items.shares[i]
            scratch.work[0] += 5 * num_points + _STEP_WORK * packing.num_steps
            continue
        out.y[v], value, left = 1.0, value - scores[v], left - (not problem.is_fixed[v])
        for i in range(scratch.packed[v, -1]):
            u = scratch.packed[v, i]
            out.masses[u] += scratch.shares[v, i]
            out.trips[u] += scratch.shares[v, i] * problem.costs[v, u]
    for u in range(num_points):
        price, most = at.prices[u], scratch.mixed[u] * problem.unserved_cost
        if price > most:
            price, out.masses[u] = most, out.masses[u] + 1
            out.trips[u] += problem.unserved_cost
        value += price
    for j in range(len(problem.paid)):
        value += at.multipliers[j] * problem.paid[j]
    for r in range(len(problem.sides)):
        value += at.row_weights[r] * problem.sides[r]
    return value


@kernel
def _violation(
    problem: Relaxation, at: Iterate, solution: Solution, levels: Floats, out: Iterate
) -> None:
    """The bound's slope by a solution, without the parts that cannot be followed."""
    slopes = out.multipliers
    for j in range(len(slopes)):
        slopes[j] = problem.paid[j]
    for u in range(len(levels)):
        out.prices[u] = lack = 1 - solution.masses[u]
        for e in range(problem.starts[u], problem.starts[u + 1]):
            slopes[problem.groups[e]] += problem.weights[e] * (solution.trips[u] + lack * levels[u])
    mean = 0.0
    for j in range(len(slopes)):
        mean += at.multipliers[j] * slopes[j]
    for j in range(len(slopes)):
        is_held = at.multipliers[j] <= 0 and slopes[j] < mean
        slopes[j] = 0.0 if is_held else slopes[j] - mean
    for r in range(len(problem.sides)):
        lack = problem.sides[r]
        for v in range(len(solution.y)):
            lack -= problem.rows[r, v] * solution.y[v]
        out.row_weights[r] = 0.0 if at.row_weights[r] <= 0 and lack < 0 else lack


@kernel
def _product(a: Iterate, b: Iterate, scales: Iterate) -> float:
    total = 0.0
    for part in range(3):
        first, second, scale = a[part], b[part], scales[part]
        for i in range(len(scale)):
            total += first[i] * scale[i] * second[i]
    return total


@kernel
def _step(
    problem: Relaxation, best: Iterate, slope: Iterate, scales: Iterate, size: float,
    levels: Floats, out: Iterate,
) -> None:  # fmt: skip
    for part in range(3):
        start, way, scale, end = best[part], slope[part], scales[part], out[part]
        for i in range(len(start)):
            end[i] = max(start[i] + size * scale[i] * way[i], 0.0)
    total = 0.0
    for j in range(len(out.multipliers)):
        total += out.multipliers[j]
    for j in range(len(out.multipliers)):
        out.multipliers[j] = out.multipliers[j] / total if total > 0 else best.multipliers[j]
    for u in range(len(levels)):
        change = 0.0
        for e in range(problem.starts[u], problem.starts[u + 1]):
            j = problem.groups[e]
            change += problem.weights[e] * (out.multipliers[j] - best.multipliers[j])
        out.prices[u] = max(out.prices[u] + change * levels[u], 0.0)


@inlined
def _copy(source: Iterate, target: Iterate) -> None:
    for part in range(3):
        values, into = source[part], target[part]
        for i in range(len(values)):
            into[i] = values[i]


@inlined
def _like(values: Iterate) -> Iterate:
    return Iterate(values.multipliers.copy(), values.prices.copy(), values.row_weights.copy())


@kernel
def _blend(mean: Solution, new: Solution, share: float, levels: Floats) -> None:
    for part in range(3):
        old, values = mean[part], new[part]
        for i in range(len(old)):
            old[i] += share * (values[i] - old[i])
    for u in range(len(levels)):
        levels[u] = mean.trips[u] / mean.masses[u] if mean.masses[u] > 0.01 else levels[u]


@kernel
def climb(
    problem: Relaxation, best: Iterate, scales: Iterate, goal: float, aim: float, patience: int,
    items: Items,
) -> tuple[float, Floats, Floats, float]:  # fmt: skip
    """Move `best` until its bound passes the goal or stalls. Steps go by what it lacks to `aim`.

    Returns that bound, the mean openings, the (sites, points) mean assignment, and the work.
    """
    m, n = problem.costs.shape
    scratch = _Scratch(
        np.empty(n), np.empty(m), np.empty(m), np.zeros(m), np.empty(m, np.bool_),
        np.empty((m, n + 1), np.intp), np.empty((m, n)), np.zeros(1),
    )  # fmt: skip
    new = Solution(np.empty(m), np.empty(n), np.empty(n))
    mean = Solution(np.zeros(m), np.zeros(n), np.zeros(n))
    trial = _like(best)
    slope = _like(best)
    latest = _like(best)
    levels = np.zeros(n)
    x = np.zeros((m, n))
    value, earlier, factor, num_idle, weight = -np.inf, -np.inf, _FIRST_FACTOR, 0, 1.0
    for number in range(_MOST_ROUNDS * patience):
        found, share = _relaxed(problem, trial, scratch, items, new), 1.0
        if number:
            _violation(problem, best, new, levels, latest)
            both, own = _product(slope, latest, scales), _product(slope, slope, scales)
            apart = own - 2 * both + _product(latest, latest, scales)
            most = max(_MOST_SHARE, 1 / (number + 1))
            share = min(max((own - both) / apart if apart > 0 else most, most / 10), most)
            weight /= 1 - share
            if found > value:
                factor = min(factor * (_GROWTH if both >= 0 else 1.0), _MOST_FACTOR)
        num_idle = 0 if found > value else num_idle + 1
        if found > value:
            value = found
            _copy(trial, best)
        if num_idle == _IDLE_STEPS:
            factor, num_idle = factor * _SHRINKING, 0
        _blend(mean, new, share, levels)
        for v in range(m):
            for i in range(scratch.packed[v, -1] if new.y[v] else 0):
                x[v, scratch.packed[v, i]] += share * weight * scratch.shares[v, i]
        is_due = (number + 1) % patience == 0
        if value >= goal or (is_due and value - earlier < _LEAST_RISE * (goal - value)):
            break
        earlier = value if is_due else earlier
        _violation(problem, best, mean, levels, slope)
        length = _product(slope, slope, scales)
        if not length > 0 or weight > 1e250:
            break
        _step(problem, best, slope, scales, factor * (aim - value) / length, levels, trial)
    return value, mean.y, x / weight, scratch.work[0]
