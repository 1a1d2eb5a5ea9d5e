"""The time from a point to a site: on foot to the road, along the roads, and on foot again.

A point may instead walk straight to a site that is at most twice as far as its road. Otherwise a
village off the roads could reach its own clinic only by way of them.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from fairclust.base.arrays import Floats, Indices, digest
from fairclust.base.jit import kernel
from fairclust.base.lazy import lazy
from fairclust.distances.base import BLOCK_PAIRS, Distances
from fairclust.distances.coordinates import Coordinates
from fairclust.distances.pair_table import SiteLists
from fairclust.distances.roads.graph import Graph
from fairclust.distances.roads.searches import (
    Nodes,
    Search,
    Sweep,
    nearest_sources,
    search,
    sweep_down,
)

STRAIGHT_WALKS = 2  # times a point's way to its road
_SITES_AT_ONCE = 256  # whose straight walks are sought together


class Stops(NamedTuple):
    """Where places meet the roads."""

    nodes: Nodes
    walks: Floats  # to the node; infinite for a place that has no road
    vectors: Floats  # (places, 3) in space, in the unit in which a straight walk counts
    radii: Floats  # of a point's straight walks, which end short of water; negative for none

    def of(self, places: Indices | slice) -> "Stops":
        return Stops._make(each[places] for each in self)


@dataclass(eq=False)
class RoadTimes(Distances):
    """A site's times take one search of the graph, and so do the nearest of any sites."""

    graph: Graph
    points: Stops
    sites: Stops

    def __post_init__(self) -> None:
        self.num_points, self.num_sites = len(self.points.nodes), len(self.sites.nodes)

    @lazy
    def key(self) -> str:
        return digest(self.graph.key, *self.points, *self.sites)

    def of_points(self, points: Indices) -> Self:
        return replace(self, points=self.points.of(points))

    def of_sites(self, sites: Indices) -> Self:
        return replace(self, sites=self.sites.of(sites))

    def between(self, points: Indices, sites: Indices) -> Self:
        return replace(self, points=self.points.of(points), sites=self.sites.of(sites))

    def blocks(self, sites: Indices | None = None) -> Iterator[tuple[slice, Floats]]:
        count = self.num_sites if sites is None else len(sites)
        if count * self.num_points > BLOCK_PAIRS:
            self.graph.hierarchy_for(count)
        return super().blocks(sites)

    def block(self, sites: Indices) -> Floats:
        hierarchy = self.graph.hierarchy_for(len(sites))
        arcs, positions = self.graph.arcs, self.points.nodes
        if hierarchy is not None:
            sweep, positions = self._sweep
            arcs, swept = hierarchy.upward, np.empty(len(sweep.arcs.starts) - 1)
        found, out = self.graph.room(arcs), np.empty((len(sites), self.num_points))
        for row, site in zip(out, sites.tolist(), strict=True):
            nodes, walks, vectors, _ = self.sites.of(slice(site, site + 1))
            search(arcs, nodes, walks, np.inf, found)
            if hierarchy is not None:
                sweep_down(sweep, found, swept)
            _fill_row(
                found.lengths if hierarchy is None else swept, positions, self.points.walks, row
            )
            if walks[0] < np.inf:
                _walk_straight(self._axes, self.points.radii, vectors[0], row)
        return out

    def ranked(self, sites: Indices, count: int) -> tuple[Indices, Floats]:
        if count > 1:
            return super().ranked(sites, count)
        arcs, (nodes, walks, *_) = self.graph.arcs, self.sites.of(sites)
        search(arcs, nodes, walks, np.inf, found := self.graph.room(arcs))
        times = found.lengths[self.points.nodes] + self.points.walks
        labels = nearest_sources(arcs, nodes, walks, found)[self.points.nodes]
        if len(usable := np.flatnonzero(walks < np.inf)):
            others = usable[self._straight.nearest(sites[usable])[0]]
            straight = self._walks(np.arange(self.num_points), sites[others])
            is_better = (straight < times) | ((straight == times) & (others < labels))
            labels, times = np.where(is_better, others, labels), np.minimum(times, straight)
        return np.where(np.isinf(times), -1, labels), times[None]

    def closest(self) -> tuple[Indices, Indices]:
        """A site's nearest point is so in a straight line."""
        turned = Coordinates(self.sites.vectors, self.points.vectors, "euclidean")
        sites, homes = np.arange(self.num_sites), turned.nearest(np.arange(self.num_points))[0]
        return self.nearest(sites)[0], homes

    def lists(self, sites: Indices, limit: float) -> SiteLists:
        """The times up to the limit, by searches that go no farther."""
        found, points, times = self.graph.room(self.graph.arcs), [], []
        least, near = np.full(self.num_points, np.inf), np.empty(self.num_points, np.int32)
        reach = np.minimum(self.points.radii, limit) * (1 + 1e-9)
        for own in np.split(sites, range(_SITES_AT_ONCE, len(sites), _SITES_AT_ONCE)):
            pairs = self._straight.pairs(own, reach)
            straight = self._walks(pairs.indices, own.repeat(np.diff(pairs.indptr)))
            walkers = pairs.indices.astype(np.intp)
            for i, site in enumerate(own.tolist()):
                nodes, walks, *_ = self.sites.of(slice(site, site + 1))
                search(self.graph.arcs, nodes, walks, limit, found)
                on_foot = slice(pairs.indptr[i], pairs.indptr[i + 1])
                count = _gather(
                    found, *self._by_node, self.points.walks, walkers[on_foot], straight[on_foot],
                    limit, least, near,
                )  # fmt: skip
                points.append(np.sort(near[:count]))
                times.append(least[points[-1]])
                least[points[-1]] = np.inf
        starts = np.cumsum([0, *map(len, points)])
        return SiteLists(
            starts, np.concatenate([near[:0], *points]), np.concatenate([least[:0], *times])
        )

    def _walks(self, points: Indices, sites: Indices) -> Floats:
        """(pairs,) straight from each point to its site; infinite where that is not allowed."""
        steps = self.points.vectors[points] - self.sites.vectors[sites]
        lengths = np.sqrt(np.einsum("ij,ij->i", steps, steps))
        is_allowed = (lengths <= self.points.radii[points]) & (self.sites.walks[sites] < np.inf)
        return np.where(is_allowed, lengths, np.inf)

    @lazy
    def _straight(self) -> Coordinates:
        return Coordinates(self.points.vectors, self.sites.vectors, "euclidean")

    @lazy
    def _axes(self) -> Floats:
        return np.ascontiguousarray(self.points.vectors.T)

    @lazy
    def _sweep(self) -> tuple[Sweep, Nodes]:
        """And each point's position in it."""
        assert self.graph.hierarchy is not None
        sweep = self.graph.hierarchy.above(self.points.nodes)
        return sweep, sweep.slots[self.points.nodes]

    @lazy
    def _by_node(self) -> tuple[Indices, Indices]:
        """Where each node's points begin, and those."""
        counts = np.bincount(self.points.nodes, minlength=self.graph.num_nodes)
        return np.append(0, counts.cumsum()), np.argsort(self.points.nodes, kind="stable")


@kernel
def _fill_row(lengths: Floats, positions: Nodes, walks: Floats, row: Floats) -> None:
    for u in range(len(row)):
        row[u] = lengths[np.uint32(positions[u])] + walks[u]


@kernel
def _walk_straight(axes: Floats, radii: Floats, site: Floats, row: Floats) -> None:
    for u in range(len(row)):
        x, y, z = axes[0, u] - site[0], axes[1, u] - site[1], axes[2, u] - site[2]
        length = np.sqrt(x * x + y * y + z * z)
        row[u] = length if length <= radii[u] and length < row[u] else row[u]


@kernel
def _gather(
    found: Search,
    starts: Indices,
    by_node: Indices,
    walks: Floats,
    walkers: Indices,
    straight: Floats,
    limit: float,
    least: Floats,
    near: Nodes,
) -> int:
    """List the points within the limit in `near`, with their times in `least`. Counts them."""
    count = 0
    for node in found.reached[: found.size[0]]:
        for u in by_node[starts[node] : starts[node + 1]]:
            time = found.lengths[node] + walks[u]
            if time <= limit:
                least[u], near[count], count = time, u, count + 1
    for i, u in enumerate(walkers):
        if straight[i] <= limit and straight[i] < least[u]:
            if least[u] == np.inf:
                near[count], count = u, count + 1
            least[u] = straight[i]
    return count
