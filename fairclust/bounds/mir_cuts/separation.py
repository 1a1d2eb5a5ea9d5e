"""Finding rounded cuts that fractional openings y break.

A rounded cut is a disjunction: with a whole number of steps for each site, a plan takes at least Q
steps, or it takes fewer and must make up for that elsewhere. If y takes Q − κ steps, it mixes such
plans only if some openings q ≤ y/κ of Q − 1 steps serve the group at the guess. The best levels
are the duals of that small LP. A primal-dual iteration finds them, starting from the cuts that
bind and from steps drawn at random, and moves on whenever the savings show better steps.

All of this only proposes levels and divisors. In the kernels, the guess is 1.
"""

import numpy as np

from fairclust.base.arrays import Floats, Floats32, Indices
from fairclust.base.jit import dot, kernel
from fairclust.bounds.mir_cuts.cost_table import Blocks, CostTable, Listed, row_of
from fairclust.proofs.cuts import Cuts

_F = np.float32
_WHOLE = 1 - 1e-5  # this much mass is a center
_NEAR = 1e-3  # a count of steps this near a whole number is one
_LEAST_NEED = 2e-8
_NUM_BISECTIONS = 7
_NUM_FITS = 3
_DRAW_SIZE = 4  # random numbers for one start
_LOCAL_MASS = 2.5  # no level is beyond the cost within which this much is open
_NUM_STEPS = 24  # of the iteration from one start
_STEPS_BETWEEN_TRIALS = 3  # of all divisors
_LEVEL_STEP = 0.15
_LEVEL_FLOOR = 0.3  # a level moves as if it were this much higher, in mean costs
_DAMPING = 0.94  # of the levels' step size, at each step
_OPENING_STEP = 3.0
_REVIVAL = 0.1  # of y: the least opening with which a site starts on new steps
_LEAST_SLACK = 0.6  # the share of κ down to which a broken cut is deepened
_LEAST_VIOLATION = 1e-3
_EXTRA_SITES = 4  # a sweep is as much work as if it had these too
_EXTRA_POINTS = 40


def separate(
    table: CostTable, y: Floats, guess: float, caps: Floats32, seeds: Cuts, draws: Floats
) -> tuple[Cuts, float]:
    """Each group's best cut with one step and with several, for (sites,) y; and the work done."""
    members, support = table.members, np.flatnonzero(y)
    levels = np.empty((2, len(members.points)), np.float32)
    divisors = np.zeros((2, len(members.sizes)))
    with np.errstate(over="ignore"):
        weights, seed_divisors = members.weights * (table.unit / guess), seeds.divisors / guess
        seed_levels = (seeds.levels / table.unit).astype(np.float32)
    order = np.argsort(seeds.groups, kind="stable")
    ends = np.searchsorted(seeds.groups[order], np.arange(len(members.sizes) + 1))
    work = _separate(
        table.blocks, table.listed(support), y[support].astype(np.float32),
        members.starts, members.sizes, weights, caps,
        order, ends, seeds.starts, seed_levels, seed_divisors,
        draws, table.num_free + 1, levels, divisors,
    )  # fmt: skip
    kinds, groups = np.divmod(np.flatnonzero(divisors), len(members.sizes))
    found = levels[kinds.repeat(members.sizes[groups]), members.entries(groups)].astype(float)
    return members.rounded(groups, found * table.unit, divisors[kinds, groups] * guess, guess), work


def draw(table: CostTable, count: int, random: np.random.Generator) -> Floats:
    """What `separate` takes for so many random starts in each group."""
    return random.random((len(table.members.sizes), count, _DRAW_SIZE))


@kernel
def _sweep(
    costs: Floats32, weights: Floats32, t: Floats32, q: Floats32, savings: Floats32, mass: Floats32
) -> None:
    """Each site's saving, and the mass of q that each point has below its level."""
    for u in range(len(t)):
        mass[u] = 0
    for v in range(len(costs)):
        saving, opening = _F(0), q[v]
        for u in range(len(t)):
            step = t[u] - costs[v, u]
            saving += weights[u] * (step if step > 0 else _F(0))
            mass[u] += opening * _F(step > 0)
        savings[v] = saving


@kernel
def _fill(
    costs: Floats32, q: Floats32, wanted: float, tops: Floats32, t: Floats32, mass: Floats32
) -> None:
    """Levels just above the costs within which q has the wanted mass, by bisection."""
    enough, width = _F(wanted), _F(1)
    for u in range(len(t)):
        t[u] = tops[u]
    for _ in range(_NUM_BISECTIONS):
        width *= _F(0.5)
        for u in range(len(t)):
            mass[u] = 0
        for v in range(len(costs)):
            opening = q[v]
            for u in range(len(t) if opening > 0 else 0):
                mass[u] += opening * _F(costs[v, u] <= t[u] - width * tops[u])
        for u in range(len(t)):
            t[u] -= width * tops[u] * _F(mass[u] >= enough)


@kernel
def _lower_to_costs(
    costs: Floats32, q: Floats32, t: Floats32, mass: Floats32, below: Floats32
) -> None:
    """Lower each level to the very cost within which q has a whole center."""
    num_moved = 1
    while num_moved:
        for u in range(len(t)):
            below[u], mass[u] = 0, 0
        for v in range(len(costs)):
            opening = q[v]
            for u in range(len(t) if opening > 0 else 0):
                cost = costs[v, u] if costs[v, u] < t[u] else _F(0)
                below[u] = cost if cost > below[u] else below[u]
                mass[u] += opening * _F(costs[v, u] < t[u])
        num_moved = 0
        for u in range(len(t)):
            num_moved += mass[u] >= _F(_WHOLE)
            t[u] = below[u] if mass[u] >= _F(_WHOLE) else t[u]


@kernel
def _best_divisor(
    savings: Floats32, y: Floats32, need: float, max_count: int
) -> tuple[float, float]:
    """The most violated rounding's score, or 0, and its divisor: the need, or some saving."""
    best, chosen = 0.0, need
    for i in range(-1, len(y) if need >= _LEAST_NEED else -1):
        divisor = need if i < 0 else np.float64(savings[i])
        if not divisor <= need < divisor * max_count:
            continue
        count = np.ceil(need / divisor)
        last = need / divisor - count + 1
        if i >= 0 and not _NEAR < last < 1 - _NEAR:  # rounding could change the count
            continue
        given, per_step, per_last, most = _F(0), _F(1 / divisor), _F(1 / last), _F(count)
        for v in range(len(y)):
            steps = savings[v] * per_step
            steps = steps if steps < most else most
            taken = np.floor(steps)
            rest = (steps - taken) * per_last
            given += y[v] * (taken + (rest if rest < 1 else _F(1)))
        # A cut that asks for more centers moves more of them.
        score = (1 - given / count) * np.sqrt(count)
        if 1 - given / count > _LEAST_VIOLATION and score > best:
            best, chosen = score, divisor
    return best, chosen


@kernel
def _read_steps(
    savings: Floats32, y: Floats32, need: float, divisor: float, steps: Floats32
) -> tuple[float, float]:
    """Each site's whole steps under a divisor. Returns Q, and the part of a step that y adds."""
    count = np.ceil(need / divisor)
    last, added = need / divisor - count + 1, 0.0
    for v in range(len(y)):
        exact = min(savings[v], need) / divisor
        steps[v] = np.floor(exact + (1 - last) + (1 - _WHOLE))
        added += y[v] * max(exact - steps[v], 0.0) / last
    return count, added


@kernel
def _draw_steps(
    costs: Floats32, weights: Floats32, y: Floats32, alone: Floats, draws: Floats, by_site: Floats32
) -> None:
    """Sites that serve the group alone take Q steps; those nearest to a part of it take one."""
    steps, ranks, demand, mass = by_site[0], by_site[1], 0.0, 0.0
    for u in range(len(weights)):
        demand += weights[u]
    pivot, mark = 0, demand * draws[0]
    while pivot < len(weights) - 1 and mark > weights[pivot]:
        pivot, mark = pivot + 1, mark - weights[pivot]
    pull = max(0.0, 1.5 * draws[1] - 0.5)  # a third of the draws go by the whole group
    for v in range(len(y)):
        ranks[v] = (1 - pull) * alone[v] + pull * demand * costs[v, pivot]
        mass += y[v]
    count = 1 + np.floor(draws[2] ** 1.5 * max(mass - 1, 1.5))  # few steps are the likeliest
    for v in range(len(y)):
        steps[v] = count * (alone[v] <= 1)
    taken = dot(y, steps)
    while taken < count - 1 + draws[3]:
        chosen = -1
        for v in range(len(y)):
            if steps[v] == 0 and (chosen < 0 or ranks[v] < ranks[chosen]):
                chosen = v
        if chosen < 0 or count - 1 < taken > count - _NEAR - y[chosen]:
            break
        steps[chosen], taken = 1, taken + y[chosen]


@kernel
def _fit(q: Floats32, y: Floats32, steps: Floats32, count: float, slack: float) -> None:
    """Scale q to take Q − 1 steps, with q ≤ y/κ, and all of that where it takes none."""
    for _ in range(_NUM_FITS):
        taken, full = 0.0, 0.0
        for v in range(len(y)):
            most = y[v] / slack
            q[v] = 0 if steps[v] >= count else most if steps[v] == 0 else min(q[v], most)
            taken += q[v] * steps[v]
            full += q[v] * steps[v] * (q[v] >= most * _WHOLE)
        if taken <= 0 or abs(taken - (count - 1)) < _NEAR / 10:
            return
        is_short = full < taken < count - 1
        factor = _F((count - 1 - full) / (taken - full) if is_short else (count - 1) / taken)
        for v in range(len(y)):
            if steps[v] > 0:
                q[v] *= factor


@kernel
def _move_openings(by_site: Floats32, is_first: bool, step_size: float) -> None:
    """Toward the sites that save the most for a step, going by where the savings are heading."""
    steps, q, savings, before = by_site[0], by_site[1], by_site[2], by_site[3]
    saved = 1e-30
    for v in range(len(q)):
        saved += q[v] * savings[v] * (steps[v] > 0)
    per_mean = dot(q, steps) / saved
    for v in range(len(q)):
        ahead = savings[v] if is_first else 2 * savings[v] - before[v]
        before[v] = savings[v]
        if steps[v] > 0:
            change = min(max(step_size * (ahead / steps[v] * per_mean - 1), -1.0), 1.0)
            q[v] = q[v] * (1 + change) if change > 0 else q[v] / (1 - change)


@kernel
def _move_levels(
    t: Floats32, mass: Floats32, tops: Floats32, floor: float, step_size: float
) -> None:
    """Toward the cost within which a point has a whole center."""
    for u in range(len(t)):
        lack = _F(1) - mass[u]
        level = t[u] + _F(step_size) * (t[u] + _F(floor)) * (lack if lack > -1 else _F(-1))
        level = level if level > 0 else _F(0)
        t[u] = level if level < tops[u] else tops[u]


@kernel
def _iterate(
    costs: Floats32,
    exact_weights: Floats,
    y: Floats32,
    has_levels: bool,
    max_count: int,
    by_site: Floats32,
    by_point: Floats32,
) -> tuple[float, float, int]:
    """From the given steps. Returns the best score, its divisor and the number of sweeps."""
    steps, q, savings = by_site[0], by_site[1], by_site[2]
    t, best_levels, mass = by_point[0], by_point[1], by_point[2]
    below, weights, tops = by_point[3], by_point[4], by_point[5]
    count = np.floor(dot(y, steps) + _NEAR) + 1
    slack, demand = count - dot(y, steps), 0.0
    for u in range(len(t)):
        demand += weights[u]
    for v in range(len(y)):
        q[v] = y[v]
    best, chosen, num_sweeps, num_moves = 0.0, 0.0, 0, 0
    for number in range(_NUM_STEPS):
        _fit(q, y, steps, count, slack)
        if count == 1 or (number == 0 and not has_levels):  # with one step, q has no choice
            _fill(costs, q, _WHOLE, tops, t, mass)
            _lower_to_costs(costs, q, t, mass, below)
            num_sweeps += _NUM_BISECTIONS + 1
        _sweep(costs, weights, t, q, savings, mass)
        num_sweeps += 1
        if count == 1 or number % _STEPS_BETWEEN_TRIALS == 0:
            need = dot(exact_weights, t) - 1
            score, divisor = _best_divisor(savings, y, need, max_count)
            if score > best * (1 + _NEAR):
                best, chosen, was = score, divisor if divisor < need else np.inf, count
                for u in range(len(t)):
                    best_levels[u] = t[u]
                count, added = _read_steps(savings, y, need, divisor, steps)
                slack = min(1.0, max(added, _LEAST_SLACK * (count - dot(y, steps)), _NEAR))
                for v in range(len(y)):
                    q[v] = max(q[v], _REVIVAL * y[v])
                if count == 1 or count != was:
                    continue
            elif count == 1:
                break
        _move_openings(by_site, num_moves == 0, _OPENING_STEP)
        step_size = _LEVEL_STEP * _DAMPING**num_moves
        num_moves += 1
        _move_levels(t, mass, tops, _LEVEL_FLOOR / demand, step_size)
    return best, chosen, num_sweeps


@kernel
def _keep_near(
    costs: Floats32,
    alone: Floats,
    y: Floats32,
    caps: Floats32,
    local_mass: float,
    by_point: Floats32,
) -> int:
    """Set the levels' tops, and move the sites that are within them to the front. Counts those."""
    farthest, tops, mass, count = by_point[0], by_point[5], 0.0, 0
    for v in range(len(y)):
        mass += y[v]
    for u in range(len(caps)):
        farthest[u] = caps[u] * (mass < local_mass)
    for v in range(len(y)):
        for u in range(len(caps)):
            farthest[u] = costs[v, u] if costs[v, u] > farthest[u] else farthest[u]
    _fill(costs, y, local_mass, farthest, tops, by_point[2])
    for v in range(len(y)):
        num_near = 0
        for u in range(len(caps)):
            num_near += costs[v, u] <= tops[u]
            costs[count, u] = costs[v, u]
        y[count], alone[count] = y[v], alone[v]
        count += num_near > 0
    return count


@kernel
def _separate(
    blocks: Blocks,
    support: Listed,
    openings: Floats32,
    starts: Indices,
    sizes: Indices,
    all_weights: Floats,
    all_caps: Floats32,
    seed_order: Indices,
    seed_ends: Indices,
    seed_starts: Indices,
    seed_levels: Floats32,
    seed_divisors: Floats,
    draws: Floats,
    max_count: int,
    out_levels: Floats32,
    out_divisors: Floats,
) -> float:
    work, alone, all_y = 0.0, np.empty(len(openings)), np.empty(len(openings), np.float32)
    for j in range(len(starts)):
        first, n, served = starts[j], sizes[j], 0.0
        exact_weights, caps = all_weights[first : first + n], all_caps[first : first + n]
        begin, count = support.starts[j], support.starts[j + 1] - support.starts[j]
        open_costs, by_point = np.empty((count, n), np.float32), np.empty((6, n), np.float32)
        for v in range(count):
            row = row_of(blocks, j, support.rows[begin + v], n)
            for u in range(n):
                open_costs[v, u] = row[u] if row[u] < caps[u] else caps[u]
            alone[v] = dot(exact_weights, open_costs[v])
            all_y[v] = openings[support.positions[begin + v]]
            served += all_y[v] * (alone[v] <= 1)
        work += 2 * open_costs.size
        # No cut is broken by a whole center among the sites that each serve the group alone.
        if served >= 1 - _LEAST_VIOLATION or dot(exact_weights, caps) <= 1:
            continue
        size = _keep_near(open_costs, alone, all_y[:count], caps, _LOCAL_MASS, by_point)
        work += _NUM_BISECTIONS * open_costs.size
        costs, y, by_site = open_costs[:size], all_y[:size], np.empty((4, size), np.float32)
        t, weights, tops, scores = by_point[0], by_point[4], by_point[5], np.zeros(2)
        for u in range(n):
            weights[u] = exact_weights[u]

        seeds = seed_order[seed_ends[j] : seed_ends[j + 1]]
        for start in range(-1, len(seeds) + draws.shape[1]):
            is_seed = 0 <= start < len(seeds)
            if start < 0:
                for v in range(size):
                    by_site[0, v] = alone[v] <= 1
            elif not is_seed:
                _draw_steps(costs, weights, y, alone, draws[j, start - len(seeds)], by_site)
            else:
                for u in range(n):
                    t[u] = min(seed_levels[seed_starts[seeds[start]] + u], tops[u])
                need = max(dot(exact_weights, t) - 1, _LEAST_NEED)
                _sweep(costs, weights, t, y, by_site[2], by_point[2])
                _read_steps(by_site[2], y, need, min(need, seed_divisors[seeds[start]]), by_site[0])
            score, divisor, num_sweeps = _iterate(
                costs, exact_weights, y, is_seed, max_count, by_site, by_point
            )
            work += num_sweeps * (size + _EXTRA_SITES) * (n + _EXTRA_POINTS)
            kind = int(divisor < np.inf)
            if score > scores[kind]:
                scores[kind], out_divisors[kind, j] = score, divisor
                for u in range(n):
                    out_levels[kind, first + u] = by_point[1, u]
    return work
