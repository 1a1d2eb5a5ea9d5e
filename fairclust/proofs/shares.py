"""What a cut asks of a plan, and each site's share of it. Every proof by cuts rests on this file.

With levels t for a group, a site saves a = Σ_u w(u)·max(0, t_u − c(u,v)). The sites of a plan in
which the group costs at most z save at least b = Σ_u w(u)·t_u − z between them. Mixed-integer
rounding of that inequality gives shares that add up to at least 1.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from fairclust.base.arrays import Floats, Floats32, Indices, spans
from fairclust.base.clock import Clock
from fairclust.base.jit import inlined, kernel
from fairclust.distances import Coordinates, Distances
from fairclust.distances.trips import lengths_of
from fairclust.proofs.cuts import Cuts, StatedCuts

NEED_MARGIN = 1e-9  # of Σ w·t: a need is lowered by far more than the savings can err
MOST_STEPS = 1e6  # divisors in a need, and the reverse: beyond this the shares lose their digits
_TILE = 16  # sites whose costs stay in the processor's cache while all cuts are tried
_BLOCK_PAIRS = 1 << 19


@dataclass(frozen=True, eq=False)
class GroupIndex:
    """The weights, one group after another. An entry is a point in a group."""

    starts: Indices  # (groups,)
    sizes: Indices  # (groups,)
    points: Indices  # (entries,)
    weights: Floats  # (entries,)

    @classmethod
    def of(cls, weights: csr_array) -> Self:
        by_group = weights.tocsc()
        by_group.sort_indices()
        bounds = by_group.indptr.astype(np.intp)
        return cls(bounds[:-1], np.diff(bounds), by_group.indices.astype(np.intp), by_group.data)

    def entries(self, groups: Indices) -> Indices:
        return spans(self.starts[groups], self.sizes[groups])

    def of_group(self, group: int) -> Indices:
        """Its points, sorted."""
        return self.points[self.starts[group] : self.starts[group] + self.sizes[group]]

    def totals(self, groups: Indices, levels: Floats) -> Floats:
        """(cuts,) Σ w·t."""
        sizes = self.sizes[groups]
        terms = self.weights[self.entries(groups)] * levels
        return np.add.reduceat(terms, np.cumsum(sizes) - sizes)

    def rounded(
        self, groups: Indices, levels: Floats, divisors: Floats | float, guess: float
    ) -> Cuts:
        """The cuts that the levels give at the guess, less those that need nothing."""
        needs = self.totals(groups, levels) * (1 - NEED_MARGIN) - guess
        cuts = Cuts(
            groups,
            needs,
            np.clip(divisors, needs / MOST_STEPS * 2, needs),
            self.sizes[groups],
            levels,
        )
        return cuts if (needs > 0).all() else cuts.take(np.flatnonzero(needs > 0))

    def stated(self, cuts: Cuts, num_points: int) -> StatedCuts:
        ends, points = np.append(0, np.cumsum(cuts.sizes)), self.points[self.entries(cuts.groups)]
        levels = csr_array((cuts.levels.copy(), points, ends), shape=(len(cuts), num_points))
        levels.eliminate_zeros()
        return StatedCuts(cuts.groups, cuts.needs, cuts.divisors, levels)

    def read(self, stated: StatedCuts, chosen: Indices) -> Cuts:
        """Some stated cuts. A level counts only for a point of the cut's group."""
        groups, levels = stated.groups[chosen], np.empty(0)
        if len(chosen):
            rows = chosen.repeat(self.sizes[groups])
            levels = stated.levels[rows, self.points[self.entries(groups)]].astype(float)
        needs, divisors = stated.needs[chosen], stated.divisors[chosen]
        return Cuts(groups, needs, divisors, self.sizes[groups], levels)


def cut_scores(
    distances: Distances,
    p: float,
    members: GroupIndex,
    cuts: Cuts,
    weights: csr_array,
    clock: Clock,
) -> Floats | None:
    """(proofs, sites) Σ weight·share in float64, from (proofs, cuts) weights.

    Takes at most one pass over the cuts' points and all sites. None if the clock runs out.
    """
    out = np.zeros((weights.shape[0], distances.num_sites))
    groups, positions = np.unique(cuts.groups, return_inverse=True)
    entries, sizes = members.entries(groups), members.sizes[groups]
    if not len(entries):
        return out
    starts, demand = np.cumsum(sizes) - sizes, members.weights[entries]
    own, sites = distances.of_points(members.points[entries]), np.arange(distances.num_sites)
    width = len(entries) if isinstance(lengths_of(own), Coordinates) else distances.num_points
    size = max(1, _BLOCK_PAIRS // max(width, len(entries), len(cuts) // 16))
    for first in range(0, len(sites), size):
        if clock.is_out:
            return None
        costs = own.block(sites[first : first + size])
        with np.errstate(over="ignore"):
            costs = costs if p == 1 else costs**p
        nearest = np.ascontiguousarray(np.minimum.reduceat(costs, starts, axis=1).T)
        shares = np.empty((len(cuts), len(costs)))
        fill_shares(
            costs, nearest, starts, demand,
            positions, cuts.sizes, cuts.levels, cuts.needs, cuts.divisors, shares,
        )  # fmt: skip
        out[:, first : first + size] = weights @ shares
    return out


@kernel
def shares_of(savings: Floats, need: float, divisor: float) -> Floats:
    """(sites,) of one cut."""
    shares = np.empty(len(savings))
    for v in range(len(savings)):
        shares[v] = share_of(savings[v], need, divisor) if savings[v] > 0 else 0.0
    return shares


@kernel
def fill_shares(
    costs: Floats | Floats32,
    nearest: Floats | Floats32,
    starts: Indices,
    weights: Floats,
    groups: Indices,
    sizes: Indices,
    levels: Floats,
    needs: Floats,
    divisors: Floats,
    out: Floats,
) -> None:
    """(cuts, sites) shares, from (sites, entries) costs and (groups, sites) least costs."""
    tops, at = np.zeros(len(groups)), 0
    for i in range(len(groups)):
        for u in range(at, at + sizes[i]):
            tops[i] = max(tops[i], levels[u])
        at += sizes[i]
    for tile in range(0, len(costs), _TILE):
        at = 0
        for i in range(len(groups)):
            first, size = starts[groups[i]], sizes[i]
            t, w = levels[at : at + size], weights[first : first + size]
            at += size
            for v in range(tile, min(tile + _TILE, len(costs))):
                saving = 0.0
                if nearest[groups[i], v] < tops[i]:
                    row = costs[v, first : first + size]
                    for u in range(size):
                        step = t[u] - row[u]
                        saving += w[u] * (step if step > 0 else 0.0)
                out[i, v] = share_of(saving, needs[i], divisors[i]) if saving else 0.0


@inlined
def share_of(saving: float, need: float, divisor: float) -> float:
    if saving >= need:
        return 1.0
    whole, steps = need / divisor, saving / divisor
    count, taken = math.ceil(whole), math.floor(steps)
    last = whole - math.floor(whole) if count > whole else 1.0
    return (taken + min((steps - taken) / last, 1.0)) / count
