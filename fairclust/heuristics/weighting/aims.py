"""The groups' targets and weights, and the draws by which a move aims at one of the groups.

A smooth maximum stalls where hundreds of groups tie, since one swap mends only one of them. So each
group has a target, and a weight that rises for as long as no move brings it down to that.

Under a budget a plan has empty slots, so that one dear center can give way to two cheap ones, or
the reverse. Money has a weight too, which rises while none is left for a typical center.
"""

from typing import NamedTuple

import numpy as np

from fairclust.base.arrays import Floats, Floats32, Indices
from fairclust.base.jit import inlined
from fairclust.heuristics.ledger import Ledger, fee
from fairclust.heuristics.weighting.pairs import Narrow, NearPairs

LEAST_GAIN = 1e-12  # of the penalty, for a move to be made
SHUT_MOVES = 5  # for which a site that has closed stays so
_JUMP = 0.02  # of the penalty at the target, beside a slope of 1 above it
_TAIL, _TAIL_WIDTH = 0.006, 0.3  # below it, so that a large group tidies up and can spare a center
_RISE = 0.05  # of the mean weight
_FADE, _FADE_MOVES = 0.98, 2.0  # of the weights above 1, after so many moves for each group
_TARGET_STEP = 5e-4
_MONEY_RISE = 1.005  # of the money's weight in a move, or its fall
_LEAST_WEIGHT, _MOST_WEIGHT = 1e-6, 1e3


class Aims(NamedTuple):
    """With `shares` the targets are limits, and the weighted sum of the costs is lowered."""

    targets: Floats  # (groups,) positive
    least: Floats  # (groups,) a little more than each would cost with every site open
    weights: Floats  # (groups,)
    money_weight: Floats  # (1,) positive: the penalty for the price of a typical center
    shares: Floats  # (groups,) or all 0
    member_starts: Indices  # (groups + 1,) with the next two: the weights, group by group
    members: Indices
    demand: Floats


@inlined
def penalty(aims: Aims, j: int, cost: float) -> float:
    excess, weight = float(cost / aims.targets[j] - 1), float(aims.weights[j])
    if aims.shares[j] > 0:
        return float(aims.shares[j]) * cost + (weight * (1 + excess) if excess > 0 else 0.0)
    return weight * (_JUMP + excess if excess > 0 else _TAIL * max(0.0, 1 + excess / _TAIL_WIDTH))


@inlined
def group_to_mend(totals: Floats, aims: Aims, random: np.random.Generator) -> int:
    """One of those above their targets, or -1."""
    count = 0
    for j in range(len(totals)):
        count += totals[j] > aims.targets[j]
    left = below(random, count)
    for j in range(len(totals) if count else 0):
        if totals[j] > aims.targets[j]:
            if left == 0:
                return j
            left -= 1
    return -1


@inlined
def lower_targets(totals: Floats, aims: Aims) -> bool:
    """A group that can cost no less is held there, and the others go on. False if none can."""
    top = 0.0
    for j in range(len(totals)):
        top = max(top, totals[j]) if totals[j] > aims.least[j] else top
    for j in range(len(totals)):
        aims.targets[j] = max(top * (1 - _TARGET_STEP), aims.least[j])
    return top > 0


@inlined
def reweigh(aims: Aims, j: int, is_stuck: bool, move: int, mean: float) -> float:
    """After a move for the group. Takes and returns the mean weight."""
    count = len(aims.weights)
    if is_stuck:
        aims.weights[j] += _RISE * mean
        mean += _RISE * mean / count
    if move % int(_FADE_MOVES * count) != 0:
        return mean
    for other in range(count):
        aims.weights[other] = 1 + _FADE * (aims.weights[other] / mean - 1)
    return 1.0


@inlined
def below(random: np.random.Generator, count: int) -> int:
    return int(random.random() * count)


@inlined
def drawn_point(costs: Floats32, aims: Aims, j: int, random: np.random.Generator) -> int:
    """The costliest of a few of the group's points, each counted by lot. Any point for -1."""
    if j < 0:
        return below(random, len(costs))
    first, size = aims.member_starts[j], aims.member_starts[j + 1] - aims.member_starts[j]
    best, most = aims.members[first], -1.0
    for attempt in range(32):
        if attempt >= 3 and most > 0:
            break
        i = first + below(random, size)
        cost = aims.demand[i] * costs[aims.members[i]] * random.random()
        if cost > most:
            best, most = aims.members[i], cost
    return int(best)


@inlined
def drawn_site(
    pairs: NearPairs, centers: Indices, owners: Narrow, costs: Floats32, u: int,
    random: np.random.Generator,
) -> int:  # fmt: skip
    """A small shift of the point's center, or a site that is nearer to it. -1 if none is found."""
    if random.random() < 1 / 3 and owners[u] >= 0:
        return _near(pairs, pairs.homes[centers[owners[u]]], random)
    site = _near(pairs, u, random)
    size = pairs.starts[site + 1] - pairs.starts[site] if site >= 0 else 0
    for _ in range(6 if size else 0):
        i = pairs.starts[site] + below(random, size)
        if pairs.costs[i] < costs[u]:
            return _near(pairs, pairs.points[i], random)
    return site


@inlined
def _near(pairs: NearPairs, u: int, random: np.random.Generator) -> int:
    first, end = pairs.near_starts[u], pairs.near_starts[u + 1]
    return int(pairs.near_sites[first + below(random, end - first)]) if end > first else -1


@inlined
def charge(ledger: Ledger | None, aims: Aims, old: int, new: int) -> float:
    """The penalty for paying for one site in place of another. Infinite if that breaks a rule."""
    weight: float = aims.money_weight[0]
    return weight * fee(ledger, old, new)


@inlined
def reweigh_money(ledger: Ledger | None, aims: Aims) -> None:
    if ledger is not None and ledger.rate > 0:
        weight = aims.money_weight[0] * (
            _MONEY_RISE if ledger.money[0] * ledger.rate < 1 else 1 / _MONEY_RISE
        )
        aims.money_weight[0] = min(max(weight, _LEAST_WEIGHT), _MOST_WEIGHT)


@inlined
def find_spare(
    prices: Floats, centers: Indices, ledger: Ledger | None, aims: Aims, spare: Indices,
    values: Floats,
) -> None:  # fmt: skip
    """The slots that are cheapest to close, and last an empty one. -1 stands for none."""
    for at in range(len(spare)):
        spare[at], values[at] = -1, np.inf
    for slot in range(len(prices)):
        value, at = prices[slot], len(spare) - 2
        if ledger is not None:
            if centers[slot] == len(ledger.costs) - 1:
                spare[-1] = slot
                continue
            value -= aims.money_weight[0] * ledger.rate * ledger.costs[centers[slot]]
        if value < values[at]:
            while at > 0 and value < values[at - 1]:
                spare[at], values[at], at = spare[at - 1], values[at - 1], at - 1
            spare[at], values[at] = slot, value
