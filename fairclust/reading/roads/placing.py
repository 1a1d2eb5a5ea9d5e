"""Points and sites on a network, with what a user must know of how they got there."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from fairclust.base.arrays import Flags, Floats, Ids, Indices
from fairclust.base.errors import InputError, listed, plural
from fairclust.distances.roads.graph import Graph, grid_step, on_grid
from fairclust.distances.roads.times import STRAIGHT_WALKS, RoadTimes, Stops
from fairclust.model.details import RoadLines
from fairclust.model.doubts import DoubtName, doubt_in, noted
from fairclust.reading.roads.coast import Coast
from fairclust.reading.roads.drawing import drawn_roads
from fairclust.reading.roads.network import Network, in_space
from fairclust.reading.roads.snapping import Spots, ashore, split_at, usable_segments

FAR_KM = 1.0  # from a road, or from the file's area, beyond which a place is pointed out
_BEYOND_KM, _NOWHERE_KM = 2.0, 25.0  # from which it is a doubt: outside that area, and within it
_COARSEST_STEP = 1e-6  # of a typical cost


@dataclass(frozen=True, eq=False)
class Access:
    """(places,) how each gets to its road."""

    kilometres: Floats
    is_outside: Flags  # of the area that the roads span
    parts: Indices  # a label that those share between which one can travel both ways


@dataclass(frozen=True, eq=False)
class Placed:
    """All that follows from the roads and the places alone, so that it can be kept."""

    times: RoadTimes
    points: Access
    sites: Access
    drawn: RoadLines
    classes: tuple[str, ...]
    notes: tuple[tuple[str, DoubtName | None], ...]
    towns: tuple[tuple[str, float, float], ...]

    @classmethod
    def on(
        cls, network: Network, name: str, points: Floats, sites: Floats, pace: float, most_km: float
    ) -> Self:
        """From latitudes and longitudes. `pace` is the cost of a km off the roads."""
        if not len(usable := usable_segments(network)):
            raise InputError(f"{name} has no road that may be used, and stepped onto.")
        places, rows = np.unique(np.vstack([points, sites]) @ [1, 1j], return_inverse=True)
        places = np.column_stack([places.real, places.imag])
        spots = Spots.nearest(network, usable, vectors := in_space(places))
        sides = np.split(rows, [len(points)])
        for own, noun in zip(sides, ("points", "sites"), strict=True):
            _check_near(name, network, spots.kilometres[own], places[own], noun)
        coast = Coast(network.shores) if len(network.shores) else None
        lone = np.flatnonzero(ashore(network, usable, spots, vectors, coast) if coast else [])
        at_nodes, ends, costs, nodes = split_at(network, spots)
        gaps, parts = spots.kilometres.copy(), network.parts[network.ends[spots.segments, 0]]
        radii = STRAIGHT_WALKS * gaps
        if coast and len(lone):  # on an island without roads all walk straight, or by its middle
            lands = coast.lands(vectors[lone])
            is_own = np.isin(lands, [0, *coast.lands(network.vectors[network.ends[usable, 0]])])
            hubs = np.unique(np.where(is_own, lone, -lands), return_inverse=True)[1]
            middles = np.array([np.bincount(hubs, x) for x in vectors[lone].T]) / np.bincount(hubs)
            nodes[lone] = parts[lone] = len(at_nodes) + hubs
            gaps[lone], radii[lone] = np.linalg.norm(vectors[lone] - middles.T[hubs], axis=1), 1e5
            at_nodes = np.vstack([at_nodes, middles.T])
        if coast:
            homes = np.unique(sides[0])
            radii[homes] = coast.dry_radii(vectors[homes], vectors[sides[1]], radii[homes])
        walks = np.where(spots.kilometres <= most_km, pace * gaps, np.inf)
        radii = np.where(walks < np.inf, pace * radii, -1)
        longest = np.max(walks, where=np.isfinite(walks), initial=0, keepdims=True)
        _check_range(name, network.costs, step := grid_step(costs, 2 * longest))
        graph, nodes = Graph.of(at_nodes, ends, on_grid(costs, step), nodes)
        stops = Stops(nodes, on_grid(walks, step), (vectors - vectors[0]) * (pace or 1), radii)
        is_outside = _are_outside(network.places, places) & (spots.kilometres > FAR_KM)
        first, second = (
            Access(spots.kilometres[own], is_outside[own], parts[own]) for own in sides
        )
        times = RoadTimes(graph, *map(stops.of, sides))
        notes = tuple((str(note), doubt_in(note)) for note in network.notes)  # for a record
        drawn = drawn_roads(network, vectors)
        return cls(times, first, second, drawn, network.classes, notes, network.towns)


def access_notes(
    access: Access, ids: Ids, demand: Floats | None, most_km: float, is_free: bool
) -> Iterator[str]:
    """`demand` is None for sites. `is_free` says that the way to a road costs nothing."""
    gaps = access.kilometres

    def counted(is_meant: Flags) -> str:
        rows = np.flatnonzero(is_meant)
        named = listed(ids[rows[np.argsort(-gaps[rows], kind="stable")]], 3)
        if demand is None:
            return f"{len(rows):,} of the sites ({named})"
        total = demand[rows].sum()
        return (
            f"{len(rows):,} of the points ({named}), with a demand of {total:,.6g} "
            f"({total / (demand.sum() or 1):.2%} of all),"
        )

    is_lost, way = gaps > most_km, "is not counted" if is_free else "is walked in a straight line"
    is_outside = (access.is_outside | (gaps > _NOWHERE_KM)) & ~is_lost
    if is_outside.any():
        is_doubted = demand is not None and demand[is_outside & (gaps > _BEYOND_KM)].any()
        yield noted(
            f"{counted(is_outside)} lie outside the area of its roads, by up to "
            f"{gaps[is_outside].max():.3g} km. That way {way}: use a wider extract or --max-snap.",
            "off-road" if is_doubted and most_km == np.inf else None,
        )
    if (is_far := (gaps > FAR_KM) & ~is_lost & ~is_outside).any():
        yield (
            f"{counted(is_far)} are over {FAR_KM:g} km from a road that they may use, and up to "
            f"{gaps[is_far].max():.3g} km. That way {way}."
        )
    elif is_free and gaps[~is_lost].any():
        noun = "sites" if demand is None else "points"
        yield f"the {noun}' way to a road {way}. The longest is {gaps[~is_lost].max():.3g} km."
    if is_lost.any():
        yield f"{counted(is_lost)} are beyond --max-snap {most_km:g} km, and have no route at all."
    sizes = np.bincount(access.parts[~is_lost], None if demand is None else demand[~is_lost], 1)
    if (is_apart := (access.parts != sizes.argmax()) & ~is_lost).any():
        count = len(np.unique(access.parts[is_apart]))
        yield (
            f"{counted(is_apart)} are cut off from the others, on "
            f"{plural(count, 'network')} of their own, such as an island's."
        )


def _check_near(name: str, network: Network, gaps: Floats, places: Floats, noun: str) -> None:
    if gaps.min() > _NOWHERE_KM:
        there, here = (
            "{:.3f}, {:.3f}".format(*each[len(each) // 2]) for each in (network.places, places)
        )
        raise InputError(
            f"The {noun} are nowhere near the roads of {name}: the nearest is {gaps.min():,.0f} km "
            f"away. The roads are around {there}, and the {noun} around {here} (latitude, "
            "longitude). Check the extract, the projection and the order of the coordinates."
        )


def _check_range(name: str, costs: Floats, step: float) -> None:
    positive = costs[(costs > 0) & (costs < np.inf)]
    if len(positive) and step > _COARSEST_STEP * (typical := float(np.median(positive))):
        raise InputError(
            f"{name} has costs of up to {positive.max():.3g}, beside typical ones of "
            f"{typical:.3g}, which would lose their digits. Remove the lines that are closed."
        )


def _are_outside(corners: Floats, places: Floats) -> Flags:
    """Of the box around the corners, which may lie across the date line."""
    own, others = (
        np.column_stack([each[:, 0], (each[:, 1] - corners[0, 1] + 180) % 360])
        for each in (corners, places)
    )
    return np.asarray(((others < own.min(axis=0)) | (others > own.max(axis=0))).any(axis=1))
