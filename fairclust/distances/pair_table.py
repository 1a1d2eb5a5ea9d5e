"""Distances that hold only the pairs with a route, as a list for each site."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fairclust.base.arrays import Floats, Indices, digest
from fairclust.base.jit import kernel
from fairclust.distances.base import RUN, Distances, Subset

Positions = NDArray[np.int32]
_SITES_AT_ONCE = 4096  # between looks at the clock


class SiteLists(NamedTuple):
    """Each site's points, without repeats, and the finite distances from them."""

    starts: Indices  # (sites + 1,)
    points: Positions  # (pairs,)
    lengths: Floats  # (pairs,)


class Piece(NamedTuple):
    """The lists of some of the sites that were asked for."""

    lists: SiteLists
    sites: Indices  # as the lists number them
    places: Indices  # of each, among all that were asked for


class PairTable(Distances):
    """Every method but `block` takes time for the listed pairs of the sites that it is given."""

    @abstractmethod
    def pieces(self, sites: Indices) -> Iterator[Piece]:
        """One at a time, so that the table need not be in memory. Repeats keep their order."""

    @cached_property
    def positions(self) -> Positions:
        """For each point that the lists name, its position here, or -1."""
        return np.arange(self.num_points, dtype=np.int32)

    @property
    def skips_far_pairs(self) -> bool:
        return True

    def of_points(self, points: Indices) -> Distances:
        kept, inverse = np.unique(points, return_inverse=True)
        if len(kept) == len(points):
            return SomePairs(self, points)
        return Subset(SomePairs(self, kept), inverse, np.arange(self.num_sites))

    def of_sites(self, sites: Indices) -> Distances:
        return SomeSites(self, sites)

    def block(self, sites: Indices) -> Floats:
        out = np.full((len(sites), self.num_points), np.inf)
        for piece in self.pieces(sites):
            _fill_block(piece, self.positions, out)
        return out

    def gains(
        self, sites: Indices, prices: Floats, weights: Floats, reach: Floats, p: float
    ) -> Iterator[Floats]:
        terms = np.column_stack([prices, weights, reach])
        for own in np.split(sites, range(_SITES_AT_ONCE, len(sites), _SITES_AT_ONCE)):
            out = np.empty(len(own))
            for piece in self.pieces(own):
                out[piece.places] = _gains(piece.lists, self.positions, piece.sites, terms, p)
            yield out

    def ranked(self, sites: Indices, count: int) -> tuple[Indices, Floats]:
        labels, ranked = np.full(self.num_points, -1), np.full((self.num_points, count), np.inf)
        for piece in self.pieces(sites):
            _rank(piece, self.positions, labels, ranked)
        return labels, np.ascontiguousarray(ranked.T)

    def closest(self) -> tuple[Indices, Indices]:
        sites, homes = np.arange(self.num_sites), np.empty(self.num_sites, np.intp)
        for piece in self.pieces(sites):
            homes[piece.places] = _homes(piece.lists, self.positions)[piece.sites]
        return self.nearest(sites)[0], homes

    def paired(self, sites: Indices) -> Floats:
        out, used = np.full(self.num_points, np.inf), np.unique(sites[sites >= 0])
        for piece in self.pieces(used):
            _fill_paired(piece, self.positions, used, sites, out)
        return out

    def near_runs(self, sites: Indices, reach: Floats) -> tuple[Indices, Indices]:
        found = [np.empty((2, 0), np.intp)]
        for lists, own, places in self.pieces(sites):
            counts, most = np.empty(len(own), np.intp), np.diff(lists.starts)[own].sum()
            runs = np.empty(most + 1, np.intp)  # of which little is ever touched
            _list_runs(lists, self.positions, own, reach, counts, runs)
            found.append(np.stack([runs[: counts.sum()], places.repeat(counts)]))
        entries = np.hstack(found)
        runs, positions = entries.take(np.lexsort(entries), axis=1)
        return positions, runs

    def rows(self, sites: Indices, runs: Indices) -> Floats:
        out = np.full((len(runs), RUN), np.inf)
        for piece in self.pieces(sites):
            _fill_rows(piece, self.positions, runs, np.full(-(-self.num_points // RUN), -1), out)
        return out


@dataclass(eq=False)
class ListedPairs(PairTable):
    """Lists that are in memory already."""

    held: SiteLists
    num_points: int

    def __post_init__(self) -> None:
        self.num_sites = len(self.held.starts) - 1

    def pieces(self, sites: Indices) -> Iterator[Piece]:
        yield Piece(self.held, np.ascontiguousarray(sites, np.intp), np.arange(len(sites)))

    @cached_property
    def key(self) -> str:
        return digest(*self.held, self.num_points)


@dataclass(eq=False)
class SomePairs(PairTable):
    """Some distinct points of a table, in a new order. The lists are not copied."""

    whole: PairTable
    points: Indices

    def __post_init__(self) -> None:
        self.num_points, self.num_sites = len(self.points), self.whole.num_sites

    def pieces(self, sites: Indices) -> Iterator[Piece]:
        return self.whole.pieces(sites)

    @cached_property
    def positions(self) -> Positions:
        own = np.full(self.whole.num_points + 1, -1, np.int32)  # the last is for -1
        own[self.points] = np.arange(self.num_points)
        return own[self.whole.positions]

    @cached_property
    def key(self) -> str:
        return digest(self.whole.key, self.points)


@dataclass(eq=False)
class SomeSites(PairTable):
    """Some sites of a table. The lists are not copied."""

    whole: PairTable
    sites: Indices

    def __post_init__(self) -> None:
        self.num_points, self.num_sites = self.whole.num_points, len(self.sites)

    def pieces(self, sites: Indices) -> Iterator[Piece]:
        return self.whole.pieces(self.sites[sites])

    @cached_property
    def positions(self) -> Positions:
        return self.whole.positions

    @cached_property
    def key(self) -> str:
        return digest(self.whole.key, "sites", self.sites)


@kernel
def _fill_block(piece: Piece, positions: Positions, out: Floats) -> None:
    lists = piece.lists
    for i, site in enumerate(piece.sites):
        for e in range(lists.starts[site], lists.starts[site + 1]):
            u = positions[lists.points[e]]
            if u >= 0:
                out[piece.places[i], u] = lists.lengths[e]


@kernel
def _gains(
    lists: SiteLists, positions: Positions, sites: Indices, terms: Floats, p: float
) -> Floats:
    """`terms` has each point's price, weight and reach."""
    out = np.empty(len(sites))
    for i, site in enumerate(sites):
        total = 0.0
        for e in range(lists.starts[site], lists.starts[site + 1]):
            u, d = positions[lists.points[e]], lists.lengths[e]
            if u >= 0 and d <= terms[u, 2]:
                total += max(0.0, terms[u, 0] - terms[u, 1] * (d if p == 1 else d**p))
        out[i] = total
    return out


@kernel
def _rank(piece: Piece, positions: Positions, labels: Indices, ranked: Floats) -> None:
    lists = piece.lists
    for i, site in enumerate(piece.sites):
        place = piece.places[i]
        for e in range(lists.starts[site], lists.starts[site + 1]):
            u, d = positions[lists.points[e]], lists.lengths[e]
            if u >= 0 and d <= ranked[u, -1]:
                if d < ranked[u, 0] or (d == ranked[u, 0] and place < labels[u]):
                    labels[u] = place
                for rank in range(ranked.shape[1] - 1, 0, -1):
                    ranked[u, rank] = min(ranked[u, rank], max(ranked[u, rank - 1], d))
                ranked[u, 0] = min(ranked[u, 0], d)


@kernel
def _homes(lists: SiteLists, positions: Positions) -> Indices:
    """(sites,) the first nearest point, or 0 if there is none."""
    out = np.empty(len(lists.starts) - 1, np.intp)
    for site in range(len(out)):
        least, out[site] = np.inf, 0
        for e in range(lists.starts[site], lists.starts[site + 1]):
            u, d = positions[lists.points[e]], lists.lengths[e]
            if u >= 0 and (d < least or (d == least and u < out[site])):
                least, out[site] = d, u
    return out


@kernel
def _fill_paired(
    piece: Piece, positions: Positions, used: Indices, sites: Indices, out: Floats
) -> None:
    lists = piece.lists
    for i, site in enumerate(piece.sites):
        for e in range(lists.starts[site], lists.starts[site + 1]):
            u = positions[lists.points[e]]
            if u >= 0 and sites[u] == used[piece.places[i]]:
                out[u] = lists.lengths[e]


@kernel
def _list_runs(
    lists: SiteLists,
    positions: Positions,
    sites: Indices,
    reach: Floats,
    counts: Indices,
    runs: Indices,
) -> None:
    listed_by, total = np.zeros(len(reach) // RUN + 1, np.intp), 0
    for i, site in enumerate(sites):
        first = total
        for e in range(lists.starts[site], lists.starts[site + 1]):
            u = positions[lists.points[e]]
            if u >= 0 and listed_by[u // RUN] <= i and lists.lengths[e] <= reach[u]:
                listed_by[u // RUN], runs[total] = i + 1, u // RUN
                total += 1
        counts[i] = total - first


@kernel
def _fill_rows(
    piece: Piece, positions: Positions, runs: Indices, entry_of: Indices, out: Floats
) -> None:
    lists, sites, entries, first = piece.lists, piece.sites, piece.places, 0
    for entry, site in enumerate(sites):
        entry_of[runs[entries[entry]]] = entry
        if entry + 1 < len(sites) and sites[entry + 1] == site:
            continue
        for e in range(lists.starts[site], lists.starts[site + 1]):
            u = positions[lists.points[e]]
            if u >= 0 and entry_of[u // RUN] >= first:
                out[entries[entry_of[u // RUN]], u % RUN] = lists.lengths[e]
        first = entry + 1
