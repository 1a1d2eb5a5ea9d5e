"""Each place finds the nearest spot of a road that it may use, which becomes a node."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial import KDTree

from fairclust.base.arrays import Flags, Floats, Indices, spans
from fairclust.base.machine import num_cores
from fairclust.distances.kernels import EARTH_KM
from fairclust.distances.roads.searches import Nodes
from fairclust.reading.roads.coast import Coast
from fairclust.reading.roads.network import Network

# A part of the network is a main one with this many km of road, or this share of the largest.
_MAIN_KM, _MAIN_SHARE = 50.0, 0.1
# A smaller one is an island if it is this long, and this far from them. Else it is a fragment.
_ISLAND_KM, _STRAIT_KM = 1.0, 2.0
_SAMPLE_KM, _MOST_SAMPLES = 0.1, 4  # along the roads; at most so many more for each segment
_FIRST_SAMPLES, _MOST_DRY_SAMPLES = 8, 128  # around a place
_PAIRS_AT_ONCE = 1 << 19
_AT_VERTEX_KM = 1e-5


@dataclass(frozen=True, eq=False)
class Spots:
    """(places,) each."""

    segments: Indices
    shares: Floats  # of the way along it
    kilometres: Floats  # from the place

    @classmethod
    def nearest(
        cls, network: Network, usable: Indices, vectors: Floats, coast: Coast | None = None
    ) -> Self:
        """A segment has samples at its ends and between, so one is near its nearest spot.

        With a coast, a place that has no dry way to those around it is infinitely far.
        """
        spacing = max(_SAMPLE_KM, float(network.lengths[usable].mean()) / _MOST_SAMPLES)
        owners, samples = _samples(network, usable, spacing)
        tree = _tree_of(samples)
        spots = cls(np.empty(len(vectors), np.intp), *np.empty((2, len(vectors))))
        left, count = np.arange(len(vectors)), _FIRST_SAMPLES
        while len(left):
            count, doubts = min(count, len(owners)), []
            for own in np.array_split(left, 1 + len(left) * count // _PAIRS_AT_ONCE):
                gaps, nearest = tree.query(vectors[own], range(1, count + 1), workers=num_cores())
                spots.put(own, _best_of(network, vectors[own], owners[nearest], coast))
                doubts.append(own[gaps[:, -1] <= np.hypot(spots.kilometres[own], spacing / 2)])
            is_last = count == len(owners) or (coast is not None and count >= _MOST_DRY_SAMPLES)
            left, count = np.concatenate(doubts)[: len(left) * (not is_last)], 4 * count
        return spots

    def put(self, places: Indices, found: "Spots", rows: Flags | slice = slice(None)) -> None:
        for name, values in vars(found).items():
            getattr(self, name)[places[rows]] = values[rows]


def _best_of(network: Network, vectors: Floats, segments: Indices, coast: Coast | None) -> Spots:
    """The nearest of (places, some) segments; of equals, the first in the file."""
    segments = np.sort(segments, axis=1)
    first, last = (network.vectors[network.ends[segments, end]] for end in (0, 1))
    along, apart = last - first, vectors[:, None] - first
    squares = np.einsum("ijk,ijk->ij", along, along)
    shares = np.einsum("ijk,ijk->ij", apart, along) / np.where(squares > 0, squares, 1)
    shares = shares.clip(0, 1)
    is_at_end = np.minimum(shares, 1 - shares) * np.sqrt(squares) < _AT_VERTEX_KM
    shares = np.where(is_at_end, shares.round(), shares)
    spots = _on_surface(first + shares[..., None] * along)
    gaps = np.linalg.norm(vectors[:, None] - spots, axis=2)
    gaps[gaps < _AT_VERTEX_KM] = 0
    if coast is not None:
        is_dry = np.diff(segments, prepend=-1) != 0  # a segment's repeats need no test
        is_dry[is_dry] = ~coast.crosses(vectors[np.nonzero(is_dry)[0]], spots[is_dry])
        gaps[~is_dry] = np.inf
    best = np.arange(len(vectors)), gaps.argmin(axis=1)
    return Spots(segments[best], shares[best], gaps[best])


def ashore(network: Network, usable: Indices, spots: Spots, vectors: Floats, coast: Coast) -> Flags:
    """Moves each spot across water to the place's own land. Returns who has no road there."""
    is_wet = coast.crosses(vectors, _along(network, spots.segments, spots.shares))
    lands = np.full(len(vectors), -1)
    lands[is_wet] = coast.lands(vectors[is_wet])
    fragments = np.flatnonzero(np.isfinite(network.costs).any(axis=1) & network.has_access)
    for segments in (usable, np.setdiff1d(fragments, usable)) if is_wet.any() else ():
        of_roads = coast.lands(network.vectors[network.ends[segments, 0]])
        for land in np.intersect1d(lands[is_wet], of_roads):
            own, roads = np.flatnonzero(is_wet & (lands == land)), segments[of_roads == land]
            found = Spots.nearest(network, roads, vectors[own])
            ends = _along(network, found.segments, found.shares)
            is_blocked = coast.crosses(vectors[own], ends)
            found.kilometres[is_blocked] = coast.round_about(vectors[own], ends)[is_blocked]
            best = np.full(len(own), np.inf)
            for each in found, Spots.nearest(network, roads, vectors[own], coast):
                is_better, best = each.kilometres < best, np.minimum(best, each.kilometres)
                spots.put(own, each, is_better)
            is_wet[own] = best == np.inf
    return is_wet


def usable_segments(network: Network) -> Indices:
    """Those that one may step onto, and can leave again for more than a fragment of road."""
    parts = network.parts[network.ends]
    is_inner = (parts[:, 0] == parts[:, 1]) & np.isfinite(network.costs).any(axis=1)
    if not (is_usable := is_inner & network.has_access).any():  # as where all roads are one-way
        return np.flatnonzero(np.isfinite(network.costs).any(axis=1) & network.has_access)
    sizes = np.bincount(parts[is_usable, 0], network.lengths[is_usable], len(network.places))
    is_main = sizes >= min(_MAIN_KM, _MAIN_SHARE * sizes.max())
    is_kept = is_main | _are_islands(network, is_main, (sizes >= _ISLAND_KM) & ~is_main)
    return np.flatnonzero(is_usable & is_kept[parts[:, 0]])


def _are_islands(network: Network, is_main: Flags, is_doubtful: Flags) -> Flags:
    if len(vertices := np.flatnonzero(is_doubtful[network.parts])):
        is_long = is_main[network.parts[network.ends]].all(1) & (network.lengths > _STRAIT_KM / 2)
        _, between = _samples(network, np.flatnonzero(is_long), _STRAIT_KM / 2)
        mainland = _tree_of(np.vstack([network.vectors[is_main[network.parts]], between]))
        gaps, _ = mainland.query(network.vectors[vertices], distance_upper_bound=_STRAIT_KM)
        is_doubtful = is_doubtful.copy()
        is_doubtful[network.parts[vertices[np.isfinite(gaps)]]] = False
    return is_doubtful


def split_at(network: Network, spots: Spots) -> tuple[Floats, Nodes, Floats, Nodes]:
    """The vectors, ends and costs of the network with a node at each spot; and those nodes."""
    nodes = network.ends[spots.segments, spots.shares.round().astype(np.intp)]
    inner = np.flatnonzero((spots.shares > 0) & (spots.shares < 1))
    cuts, numbers = np.unique(spots.segments[inner] + 1j * spots.shares[inner], return_inverse=True)
    segments, shares = cuts.real.astype(np.intp), cuts.imag
    new = len(network.places) + np.arange(len(cuts))
    nodes[inner] = new[numbers]
    is_first, is_last = (np.diff(segments, **{end: -1}) != 0 for end in ("prepend", "append"))
    # A piece leads up to each cut, and one more from the last cut of a segment to its end.
    before = np.where(is_first, network.ends[segments, 0], new - 1)
    pieces = [
        np.column_stack([before, new]),
        np.column_stack([new, network.ends[segments, 1]])[is_last],
    ]
    sizes = np.append(shares - np.where(is_first, 0, np.roll(shares, 1)), 1 - shares[is_last])
    costs = network.costs[np.append(segments, segments[is_last])] * sizes[:, None]
    is_whole = np.ones(len(network.ends), np.bool_)
    is_whole[segments] = False
    vectors = np.vstack([network.vectors, _along(network, segments, shares)])
    ends = np.vstack([network.ends[is_whole], *pieces]).astype(np.int32)
    return vectors, ends, np.vstack([network.costs[is_whole], costs]), nodes


def _samples(network: Network, segments: Indices, spacing: float) -> tuple[Indices, Floats]:
    """Spots at most that far apart, from end to end, and each one's segment."""
    counts = 2 + (network.lengths[segments] / spacing).astype(np.intp)
    owners, steps = segments.repeat(counts), spans(0 * counts, counts)
    return owners, _along(network, owners, steps / (counts - 1).repeat(counts))


def _tree_of(vectors: Floats) -> KDTree:
    """Of the kind that is quickest to build."""
    return KDTree(vectors, balanced_tree=False, compact_nodes=False)


def _along(network: Network, segments: Indices, shares: Floats) -> Floats:
    spots = network.vectors[network.ends[segments, 0]]
    for axis, own in zip(network.vectors.T, spots.T, strict=True):  # in a third of the memory
        own += shares * (axis[network.ends[segments, 1]] - own)
    return _on_surface(spots)


def _on_surface(vectors: Floats) -> Floats:
    """In place. A segment is a chord, and a long one runs deep below its road."""
    vectors *= EARTH_KM / np.sqrt(np.einsum("...i,...i", vectors, vectors))[..., None]
    return vectors
