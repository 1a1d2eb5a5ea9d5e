"""Centers for a whole map, drawn so that every part of it gets its share."""

from dataclasses import replace

import numpy as np

from fairclust.base.arrays import Indices, distinct, systematic
from fairclust.base.jit import inlined, kernel
from fairclust.distances.trips import lengths_of
from fairclust.model.instance import Instance
from fairclust.model.openings import Openings

_NEIGHBOURS = 4  # the nearest sites of a point, which it links
_NUM_BISECTIONS = 40
_KEPT_ROOM = 0.8  # of the largest sites' spare capacity, which a first draw aims for
_AMPLE_ROOM = 1.5  # times the load, unless it has this capacity anyway
Closest = tuple[Indices, Indices]  # each point's nearest site, and each site's nearest point


def areas_of(instance: Instance, sites: Indices, closest: Closest) -> Indices:
    """(all sites,) the position of a near one of the given sites."""
    areas = lengths_of(instance.distances).nearest(sites)[0][closest[1]].clip(0)
    areas[sites] = np.arange(len(sites))
    return areas


def links(instance: Instance, sites: Indices) -> tuple[Indices, Indices]:
    """Positions of sites that a point has among its nearest, the shortest ways between first."""
    lengths = lengths_of(instance.distances)
    labels, ranked = lengths.ranked(sites, _NEIGHBOURS)
    pairs = lengths.pairs(sites, ranked[-1]).tocoo()
    others, points = pairs.coords
    order = np.argsort(ranked[0, points] + pairs.data, kind="stable")
    firsts, seconds = np.divmod(distinct((labels[points] * len(sites) + others)[order]), len(sites))
    return firsts, seconds


def by_load(instance: Instance, centers: Indices, closest: Closest) -> Openings:
    """The centers, with more around those that too much load is nearest to, and fewer elsewhere."""
    if not instance.allowed.is_a_count:  # k is then only the most that cheap sites would make
        instance = replace(instance, k=len(centers))
    centers, closest = _roomy(instance, centers, closest)
    capacities, count = instance.require_capacities(), len(centers)
    labels = lengths_of(instance.distances).nearest(centers)[0]
    loads = np.where(labels < 0, 0, capacities.loads)
    own = np.bincount(labels.clip(0), loads, count)
    needs = own / (capacities.values[centers].mean() or np.inf)
    fullness = needs.sum() / instance.k
    needs /= max(fullness, (1 + fullness) / 2)  # half of the spare capacity stays with the load
    floors, low, high = np.isin(centers, instance.fixed) * 1.0, 0.0, float(instance.k)
    for _ in range(_NUM_BISECTIONS):
        middle = (low + high) / 2
        is_over = np.maximum(np.maximum(needs, floors), middle).sum() > instance.k
        low, high = (low, middle) if is_over else (middle, high)
    wanted = np.maximum(np.maximum(needs, floors), low)
    more = ((wanted - 1).clip(0) / np.maximum(own, 1e-300))[labels] * loads
    values = np.bincount(closest[0].clip(0), more, instance.num_sites).astype(float)
    values[centers] += wanted.clip(max=1)
    return Openings.of(np.arange(instance.num_sites), values)


def _roomy(instance: Instance, centers: Indices, closest: Closest) -> tuple[Indices, Closest]:
    """If the centers are too small, the nearest of the sites that are large enough on average."""
    capacities = instance.require_capacities()
    order, need = np.argsort(-capacities.values, kind="stable"), capacities.loads.sum() / instance.k
    means = np.cumsum(capacities.values[order]) / np.arange(1, len(order) + 1)
    enough = need + _KEPT_ROOM * (means[instance.k - 1] - need)
    if capacities.values[centers].mean() >= min(enough, _AMPLE_ROOM * need):
        return centers, closest
    large = np.union1d(order[: max(instance.k, (means >= enough).sum())], instance.fixed)
    labels = lengths_of(instance.distances).nearest(large)[0]
    sites = np.where(labels < 0, closest[0], large[labels])
    return np.union1d(sites[closest[1][centers]], instance.fixed), (sites, closest[1])


def draw_centers(
    instance: Instance,
    openings: Openings,
    cover: Indices,
    closest: Closest,
    random: np.random.Generator,
) -> Indices:
    """A plan that reaches all points, as the cover does. It lends those that a draw would lack.

    The draw is systematic along the order of single linkage. So every cluster of the openings, at
    whatever scale, gets its mass to within one center.
    """
    order = _linkage_order(*links(instance, openings.sites), len(openings.sites))
    sites, values, kept = openings.sites[order], openings.values[order], instance.fixed
    values = values * ~np.isin(sites, kept)
    areas, nearest = areas_of(instance, cover, closest)[sites], instance.distances.nearest(cover)[0]
    masses, spares = np.bincount(areas, values, len(cover)), random.permutation(instance.num_sites)
    while True:
        is_lent = np.isin(cover, np.setdiff1d(kept, instance.fixed))
        left = values * (1 - is_lent / np.maximum(masses, 1))[areas] * ~np.isin(sites, kept)
        count, likely = instance.k - len(kept), sites[np.argsort(-left, kind="stable")]
        drawn = systematic(
            left, instance.allowed.num_drawn(left.sum() + 0.5, count), random.random()
        )
        drawn = random.permutation(sites[drawn])  # any of them may be the one that no longer fits
        centers = instance.allowed.completed(np.concatenate([kept, drawn, likely, spares]))
        missed = instance.distances.nearest(centers)[0] < 0
        if not missed.any():
            return np.sort(centers)
        kept = np.union1d(kept, cover[nearest[missed]])


@inlined
def _root(parents: Indices, node: int) -> int:
    while parents[node] != node:
        parents[node] = parents[parents[node]]
        node = parents[node]
    return node


@kernel
def _linkage_order(firsts: Indices, seconds: Indices, count: int) -> Indices:
    """Kruskal's algorithm, in which each component is a chain that starts at its root."""
    parents, lasts, nexts = np.arange(count), np.arange(count), np.full(count, -1)
    for e in range(len(firsts)):
        a, b = _root(parents, firsts[e]), _root(parents, seconds[e])
        if a != b:
            nexts[lasts[a]], parents[b] = b, a
            lasts[a] = lasts[b]
    order, size = np.empty(count, np.intp), 0
    for root in range(count):
        node = root if parents[root] == root else -1
        while node >= 0:
            order[size], size, node = node, size + 1, nexts[node]
    return order
