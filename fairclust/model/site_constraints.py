"""Which plans are allowed, and the most that one of them can gain.

Every bound ends in that second question, and every search and check asks the first. At most k
sites, the fixed ones among them, is the plainest case. `SiteRules` add a sum of money and quotas.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack

from fairclust.base.arrays import Flags, Floats, Indices, distinct, ranks_within
from fairclust.base.lazy import lazy

_SLACK = 1e-12  # so that costs of 0.1 and 0.2 fit into 0.3
_ROUNDING = 1e-14  # of the money's worth: more than the differences from it can err
_LP_SLACK = 1e-6  # for each center
_MAX_RATES = 100  # that are tried. Any of them gives a true bound.


def is_affordable(spent: float, limit: float) -> bool:
    return spent <= limit * (1 + _SLACK)


@dataclass(frozen=True, eq=False)
class SiteRules:
    """Fixed sites count toward all of these, so those that were open already cost 0 here."""

    costs: Floats  # (sites,)
    limit: float  # of their sum; infinite without a budget
    kinds: Indices  # (sites,)
    least: Indices  # (kinds,) centers
    most: Indices  # (kinds,)

    def of_sites(self, sites: Indices) -> "SiteRules":
        return replace(self, costs=self.costs[sites], kinds=self.kinds[sites])

    def counts(self, centers: Indices) -> Indices:
        """(kinds,)"""
        return np.bincount(self.kinds[centers], minlength=len(self.least))


class Choice(NamedTuple):
    """No allowed plan gains more than `gain`. The rest are the duals that show it."""

    gain: float
    rate: float  # what a unit of money is worth
    by_kind: Floats  # (kinds,) what a site must gain beyond the worth of its cost


class RuleRows(NamedTuple):
    """For an LP over the openings of the sites that are not fixed. Entries are of order 1."""

    entries: csr_array  # (rows, sites): the count, then the money if it is limited, then quotas
    lower: Floats
    upper: Floats

    def floors(self, unlimited: int) -> tuple[csr_array, Floats]:
        """Rows, and the sides that they must reach. The row `unlimited` loses its upper side."""
        sides = np.append(self.lower, -self.upper)
        sides[len(self.lower) + unlimited] = -np.inf
        kept = np.flatnonzero(np.isfinite(sides))
        return csr_array(vstack([self.entries, -self.entries]))[kept], sides[kept]


@dataclass(frozen=True, eq=False)
class SiteConstraints:
    k: int
    fixed: Indices
    # (sites,) how often each may count: as often as the user's table has it, so that a proof holds
    # as it is written, or 0 once it is closed. With rules it is at most 1.
    copies: Indices
    rules: SiteRules | None = None

    @property
    def num_free(self) -> int:
        return self.k - len(self.fixed)

    @property
    def is_a_count(self) -> bool:
        """Whether any k sites make an allowed plan."""
        return self.rules is None

    @lazy
    def money(self) -> float:
        """What is left for the sites that are not fixed."""
        if self.rules is None:
            return math.inf
        return self.rules.limit * (1 + _SLACK) - math.fsum(self.rules.costs[self.fixed])

    @lazy
    def quotas(self) -> tuple[Indices, Indices]:
        """(kinds,) the least and the most of the sites that are not fixed."""
        assert self.rules is not None
        taken = self.rules.counts(self.fixed)
        return (self.rules.least - taken).clip(0), self.rules.most - taken

    @lazy
    def free_copies(self) -> Indices:
        """(sites,) 0 too for a site that is fixed, too dear, or of a kind that is full."""
        copies = self.copies.copy()
        copies[self.fixed] = 0
        if (rules := self.rules) is not None:
            copies *= (rules.costs <= self.money) & (self.quotas[1] > 0)[rules.kinds]
        return copies

    # Narrower budgets

    def among(self, sites: Indices) -> "SiteConstraints":
        """Over the positions of some sites, which are sorted and have the fixed ones."""
        rules = self.rules and self.rules.of_sites(sites)
        return SiteConstraints(
            self.k, np.searchsorted(sites, self.fixed), self.copies[sites], rules
        )

    def tightened(self) -> "SiteConstraints":
        """With no larger a k than some allowed plan has."""
        if (rules := self.rules) is None or self.required is None:
            return self
        (least, most), (sites, ranks) = self.quotas, self._by_cost
        others = sites[(ranks >= least[rules.kinds[sites]]) & (ranks < most[rules.kinds[sites]])]
        spent = np.cumsum(rules.costs[np.append(self.required, others)], dtype=np.longdouble)
        return replace(self, k=min(self.k, len(self.fixed) + int((spent <= self.money).sum())))

    # Which plans are allowed

    def allows(self, centers: Indices) -> bool:
        """For distinct sites with the fixed ones among them."""
        if len(centers) > self.k or (rules := self.rules) is None:
            return len(centers) <= self.k
        counts, spent = rules.counts(centers), math.fsum(rules.costs[centers])
        is_met = (rules.least <= counts) & (counts <= rules.most)
        return bool(is_met.all()) and is_affordable(spent, rules.limit)

    def permits(self, centers: Indices) -> bool:
        """Whether they keep to the money and the quotas. Without either, any number does."""
        return self.is_a_count or self.allows(centers)

    def kept(self, wanted: Indices) -> Indices:
        """Those that keep to the money and the quotas, and what quotas lack."""
        return wanted if self.is_a_count else self.completed(wanted)

    def num_drawn(self, mass: float, most: int) -> int:
        """From openings of this mass. Money and quotas may leave k out of reach."""
        return most if self.is_a_count else min(int(mass), most)

    def admits(self, sites: Indices, y: Floats) -> bool:
        """Whether openings of some sites meet the rules, as nearly as an LP's solution does."""
        if self.rules is None:
            return True
        entries, lower, upper = self.rows
        values, slack = entries[:, sites] @ y, _LP_SLACK * max(self.num_free, 1)
        is_closed = (self.free_copies[sites] == 0) & ~np.isin(sites, self.fixed)
        is_met = (lower - slack <= values) & (values <= upper + slack)
        return bool(is_met.all() and y[is_closed].sum() <= slack)

    @lazy
    def required(self) -> Indices | None:
        """The cheapest further sites that make an allowed plan, by cost. None if none do."""
        if (rules := self.rules) is None:
            return self.fixed[:0] if self.num_free >= 0 else None
        sites, ranks = self._by_cost
        sites = sites[ranks < self.quotas[0][rules.kinds[sites]]]
        return sites if self.allows(np.append(self.fixed, sites)) else None

    def completed(self, wanted: Indices) -> Indices:
        """An allowed plan: the fixed sites, each wanted one that still fits, and what quotas lack.

        It is in that order, and empty only if no site fits at all. There must be an allowed plan.
        """
        wanted = distinct(wanted[self.free_copies[wanted] > 0])
        if (rules := self.rules) is None:
            return np.append(self.fixed, wanted[: self.num_free])
        assert self.required is not None
        # The cheapest sites stand in for each quota, until wanted ones take their places.
        standing: dict[int, dict[int, float]] = {}
        for site in self.required.tolist():
            standing.setdefault(int(rules.kinds[site]), {})[site] = float(rules.costs[site])
        room, slots = self.quotas[1] - self.quotas[0], self.num_free - len(self.required)
        money, taken = self.money - math.fsum(rules.costs[self.required]), []
        columns = (each.tolist() for each in (wanted, rules.kinds[wanted], rules.costs[wanted]))
        for site, kind, cost in zip(*columns, strict=True):
            if own := standing.get(kind):
                replaced = site if site in own else next(reversed(own))
                if cost - own[replaced] > max(money, 0):
                    continue
                money += own.pop(replaced)
            elif slots > 0 and room[kind] > 0 and cost <= max(money, 0):
                slots, room[kind] = slots - 1, room[kind] - 1
            else:
                continue
            money -= cost
            taken.append(site)
        taken += [site for own in standing.values() for site in own]
        plan = np.append(self.fixed, np.array(taken, np.intp))
        return plan if len(plan) else self._by_cost[0][: min(1, self.num_free)]

    def swaps(self, centers: Indices, sites: Indices) -> Flags:
        """(sites, centers) whether the plan stays allowed with the site in the center's place."""
        is_allowed = np.tile(~np.isin(centers, self.fixed), (len(sites), 1))
        if (rules := self.rules) is None:
            return is_allowed
        counts, left = rules.counts(centers), rules.limit - math.fsum(rules.costs[centers])
        old, new = rules.kinds[centers], rules.kinds[sites][:, None]
        is_allowed &= (old == new) | ((counts > rules.least)[old] & (counts < rules.most)[new])
        extra = rules.costs[sites][:, None] - rules.costs[centers]
        is_allowed &= extra <= max(left + _SLACK / 2 * rules.limit, 0)
        return np.asarray(is_allowed & ~np.isin(sites, centers)[:, None])

    @lazy
    def rows(self) -> RuleRows:
        is_free = np.ones(len(self.copies))
        is_free[self.fixed] = 0
        rows, lower, upper = [csr_array(is_free[None])], [-np.inf], [float(self.num_free)]
        if (rules := self.rules) is not None:
            if self.money < np.inf:
                rows.append(csr_array((is_free * self.shares_of_money)[None]))
                lower, upper = [*lower, -np.inf], [*upper, self.num_free * float(self.money > 0)]
            (least, most), sites = self.quotas, np.flatnonzero(is_free)
            shape = len(least), len(is_free)
            by_kind = csr_array((is_free[sites], (rules.kinds[sites], sites)), shape)
            kinds = np.flatnonzero((least > 0) | (most < self.num_free))
            rows.append(by_kind[kinds])
            lower += np.where(least > 0, least, -np.inf)[kinds].tolist()
            upper += most[kinds].tolist()
        return RuleRows(csr_array(vstack(rows)), np.array(lower), np.array(upper, float))

    def floors(self, sites: Indices) -> tuple[Floats, Floats]:
        """The money and the quotas as (rows, sites) entries, and the sides that they reach."""
        if self.rules is None:
            return np.empty((0, len(sites))), np.empty(0)
        entries, sides = self.rows.floors(unlimited=0)
        return entries[:, sites].toarray(), sides

    @property
    def shares_of_money(self) -> Floats:
        """(sites,) costs in a unit in which the money is as much as the free centers are many."""
        assert self.rules is not None
        if self.money <= 0:
            return (self.rules.costs > 0).astype(float)
        return np.minimum(self.rules.costs, 2 * self.money) / self.money * self.num_free

    # The most that they gain

    def best(self, gains: Floats) -> Choice:
        """From (sites,) gains. It is exact without a limit on the money, and else the LP's bound.

        That bound is convex in the rate. Each next rate is where the tangents on its sides meet.
        """
        if (rules := self.rules) is None:
            return self._best_by_count(gains)
        if self.required is None or not np.isfinite(gains).all():
            return Choice(
                -math.inf if self.required is None else math.inf, 0.0, np.zeros(len(rules.least))
            )
        best, chosen = self._greedy(gains, 0.0)

        def tangent(sites: Indices) -> tuple[float, float]:
            return float(gains[sites].sum()), self.money - math.fsum(rules.costs[sites])

        dear, cheap, held = tangent(chosen), tangent(self.required), float(gains[self.fixed].sum())
        for _ in range(_MAX_RATES if dear[1] < min(0, cheap[1]) else 0):
            rate = max(0.0, (dear[0] - cheap[0]) / (cheap[1] - dear[1]))
            if not math.isfinite(rate * self.money):
                break
            choice, chosen = self._greedy(gains, rate)
            best = min(choice, best, key=lambda each: each.gain)
            least = held + cheap[0] + rate * cheap[1]
            is_least = choice.gain - least <= 10 * _ROUNDING * (abs(least) + rate * self.money)
            if is_least or (found := tangent(chosen)) in (dear, cheap):
                break
            dear, cheap = (found, cheap) if found[1] < min(0, cheap[1]) else (dear, found)
        return best

    def most_at(self, gains: Floats, rate: float) -> float:
        """At least `best`, and quicker, where the rate is about known."""
        return self.best(gains).gain if self.rules is None else self._greedy(gains, rate)[0].gain

    def thresholds(self, choice: Choice) -> Floats:
        """(sites,) the gain at which each ties with the choice, which may be among fewer sites."""
        if self.rules is None:
            return np.broadcast_to(choice.by_kind, len(self.copies))
        return np.asarray(choice.rate * self.rules.costs + choice.by_kind[self.rules.kinds])

    def fees(self, rate: float) -> Floats | None:
        """(sites,) what their costs are worth. None where money is no object."""
        return rate * self.rules.costs if self.rules is not None and rate else None

    def ranked(self, sites: Indices, gains: Floats, choice: Choice) -> Indices:
        """Some sites by their gains, the likeliest to open first."""
        if self.rules is not None:
            is_possible = (self.free_copies[sites] > 0) | np.isin(sites, self.fixed)
            gains = np.where(is_possible, gains - self.thresholds(choice)[sites], -np.inf)
        return sites[np.argsort(-gains, kind="stable")]

    def _best_by_count(self, gains: Floats) -> Choice:
        count, size = self.num_free, max(self.num_free, 1)
        others = np.append(gains[self._countable], np.zeros(size))  # a center may stay unused
        others = np.sort(np.partition(others, -size)[-size:])
        gain = float(gains[self.fixed].sum() + (others.sum() if count > 0 else 0))
        gain, least = gain if count >= 0 else -math.inf, others[0]
        return Choice(gain, 0.0, np.array([least]))

    def _greedy(self, gains: Floats, rate: float) -> tuple[Choice, Indices]:
        """With money at a price, what is left is a matroid. Also returns the free sites."""
        assert self.rules is not None
        (least, most), net = self.quotas, gains - rate * self.rules.costs
        sites = np.flatnonzero(self.free_copies * ((net > 0) | (least > 0)[self.rules.kinds]))
        sites = sites[np.argsort(-net[sites], kind="stable")]
        kinds, net = self.rules.kinds[sites], net[sites]
        ranks = ranks_within(kinds)
        is_chosen = ranks < least[kinds]
        others = np.flatnonzero(~is_chosen & (ranks < most[kinds]) & (net > 0))
        count = max(self.num_free - int(is_chosen.sum()), 0)
        is_chosen[others[:count]] = True
        price = net[others[max(count - 1, 0)]] if len(others) >= max(count, 1) else 0.0
        by_kind = np.full(len(least), price)
        is_last, is_last_needed = ranks == most[kinds] - 1, ranks == least[kinds] - 1
        by_kind[kinds[is_last]] = np.maximum(net[is_last], price)
        needed = kinds[is_last_needed]
        by_kind[needed] = np.minimum(net[is_last_needed], by_kind[needed])
        gain = float(gains[self.fixed].sum() + net[is_chosen].sum())
        if rate:
            spent = float(self.rules.costs[sites[is_chosen]].sum())
            gain += rate * (self.money + _ROUNDING * (self.rules.limit + spent))
        return Choice(gain, rate, by_kind), sites[is_chosen]

    @lazy
    def _countable(self) -> Indices:
        """The sites that may be added, each as often as it can count."""
        return np.arange(len(self.copies)).repeat(self.free_copies.clip(max=max(self.num_free, 1)))

    @lazy
    def _by_cost(self) -> tuple[Indices, Indices]:
        """The sites that may be added, the cheapest first, and each one's rank in its kind."""
        assert self.rules is not None
        sites = np.flatnonzero(self.free_copies)
        sites = sites[np.argsort(self.rules.costs[sites], kind="stable")]
        return sites, ranks_within(self.rules.kinds[sites])
