"""The roads of an OpenStreetMap file. Needs the extra roads."""

import mmap
import os
import re
import shutil
import tempfile
from array import array
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import chain, islice
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from fairclust.base.arrays import Flags, Floats, Indices
from fairclust.base.errors import InputError, listed
from fairclust.distances.roads.searches import Nodes
from fairclust.model.doubts import Doubt
from fairclust.reading.formats.decompression import unpacked
from fairclust.reading.formats.signatures import format_of
from fairclust.reading.roads import network
from fairclust.reading.roads.network import NOT_DRAWN, Network, in_space, lengths_between
from fairclust.reading.roads.profiles import FERRY, KEYS, Profile, Usage
from fairclust.storage.places import StoragePath

MAX_PBF_BYTES = 1 << 30  # the places of all its nodes are held while it is read
_UNITS = 10**7  # in a degree
_LEGS = "", "forward", "backward"  # the roles of a route's ways, unlike its platforms
_HISTORY = "is a history, with several versions of a road. `osmium time-filter` takes today's."
_TOWNS = "city", "town", "village", "hamlet", "suburb", "quarter", "neighbourhood"
_NO_PLACE = 2**31 - 1
_CLOCK = re.compile(r"(?:(\d+):)?(\d+(?:\.\d+)?)(?::(\d+))?")
_ISO = re.compile(r"PT(?:(\d+)H)?(?:(\d+)M)?(?:(\d+)S)?")


@dataclass
class _Ways:
    """Flat, since millions of small objects would take ten times the memory."""

    ids: "array[int]" = field(default_factory=lambda: array("q"))  # of each way's nodes in turn
    places: "array[int]" = field(default_factory=lambda: array("i"))  # y and x of each of those
    sizes: "array[int]" = field(default_factory=lambda: array("q"))
    usages: list[Usage] = field(default_factory=list)  # which most ways share
    durations: dict[int, float] = field(default_factory=dict)  # minutes, of the ferries with one
    barriers: list[int] = field(default_factory=list)  # ids of nodes
    routes: list[tuple[list[int], float]] = field(default_factory=list)  # ferries' ways, minutes
    classes: set[str] = field(default_factory=set)
    towns: list[tuple[str, float, float]] = field(default_factory=list)  # name, latitude, longitude


def read_osm(place: StoragePath, kind: str, profile: Profile) -> Network:
    """`kind` is pbf or osm."""
    with _local_file(place, kind) as path:
        try:
            doubts = _check_whole(place, path, kind)
            ways = _read_ways(place, path, kind, profile)
        except (RuntimeError, UnicodeError, ValueError) as error:
            if isinstance(error, InputError):
                raise
            raise InputError(
                f"{place} is a damaged or cut-off OpenStreetMap file: "
                f"{str(error).replace(path, place.name)}. Download it again."
            ) from None
    if not any(usage.forward or usage.backward for usage in ways.usages):
        raise InputError(
            f"{place} has no roads for --mode {profile.mode}. If it should, its download may have "
            "been cut off: the roads come last."
        )
    return _joined(place, ways, doubts)


@contextmanager
def _local_file(place: StoragePath, kind: str) -> Iterator[str]:
    """An absolute path: osmium would hand a URL to curl."""
    if kind == "pbf" and (place.size() or 0) > MAX_PBF_BYTES:
        raise InputError(
            f"{place} has over {MAX_PBF_BYTES >> 30} GiB, which is the limit. Cut it down to your "
            "area with `osmium extract`, or to its roads with `osmium tags-filter`."
        )
    if place.is_local and format_of(place.open) in (kind, None):
        yield place.path
        return
    with tempfile.TemporaryDirectory() as folder:
        with unpacked(place) as stream, open(path := os.path.join(folder, "roads"), "wb") as copy:
            shutil.copyfileobj(stream, copy)
        yield path


def _check_whole(place: StoragePath, path: str, kind: str) -> list[str]:
    """Refuse a history, and doubt an answer that Overpass broke off."""
    with open(path, "rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        has_deleted = kind == "osm" and content.find(b' visible="false"') >= 0
        if has_deleted or "osh" in place.name.split(".")[1:]:
            raise InputError(f"{place} {_HISTORY}")
        remarks = re.findall(rb"<remark>\s*(runtime[^<]*)", content[-4096:])
    said = listed(each.decode(errors="replace") for each in remarks)
    return [Doubt.of("partial", f"Overpass broke it off, with {said}. Ask again.")] * bool(remarks)


def _read_ways(place: StoragePath, path: str, kind: str, profile: Profile) -> _Ways:
    """The nodes are read in a pass of their own, since some servers write the ways first."""
    import osmium

    def objects(entities: Any, *filters: Any) -> Any:
        processor = osmium.FileProcessor(osmium.io.File(path, kind), entities)
        for each in filters:
            processor.with_filter(each)
        return processor

    if objects(osmium.osm.NOTHING).header.has_multiple_object_versions:
        raise InputError(f"{place} {_HISTORY}")
    placing = osmium.NodeLocationsForWays(_store := osmium.index.create_map("flex_mem"))
    placing.ignore_errors()
    ways, known, most = _Ways(), dict[tuple[Any, ...], Usage](), network.most_segments()
    for node in objects(osmium.osm.NODE, placing, osmium.filter.KeyFilter("barrier", "place")):
        if "barrier" in node.tags and profile.is_barrier(dict(node.tags)):
            ways.barriers.append(node.id)
        if node.tags.get("place") in _TOWNS and "name" in node.tags and node.location.valid():
            ways.towns.append((node.tags["name"], node.lat, node.lon))
    routes = [
        (dict(each.tags), [m.ref for m in each.members if m.type == "w" and m.role in _LEGS])
        for each in objects(osmium.osm.RELATION, osmium.filter.TagFilter(("route", FERRY)))
    ]
    of_routes, legs = {leg: tags for tags, own in routes for leg in own}, dict[int, int]()
    wanted = osmium.filter.KeyFilter("highway", "route", "man_made", "railway", "natural")
    # Overpass's `out geom` and `osmium add-locations-to-ways` put the places on the ways.
    firsts = (node for way in islice(objects(osmium.osm.WAY, wanted), 1) for node in way.nodes)
    filling = [] if any(node.location.valid() for node in firsts) else [placing]
    last = 0, 0
    others = objects(osmium.osm.WAY, osmium.filter.IdFilter(of_routes), *filling) if routes else ()
    for way in chain(objects(osmium.osm.WAY, wanted, *filling), others):
        if last[0] == way.id and last[1] != way.version:
            raise InputError(f"{place} {_HISTORY}")
        last = way.id, way.version
        tags = tuple((key, value) for key, value in way.tags if key in KEYS)
        if way.id in of_routes:  # a leg has the tags of its route, but for its own
            if way.id in legs:
                continue
            legs[way.id] = -1
            tags = tags if "highway" in way.tags else (*of_routes[way.id].items(), *tags)
        if (usage := known.get(tags)) is None:
            usage = known[tags] = profile.usage(dict(tags))
            ways.classes.add(usage.kind)
        # The largest roads are on the map even for those who may not use them.
        if way.deleted or not (any(usage[1:3]) or usage.rank == 0 or usage.kind == "coastline"):
            continue
        if usage.kind == FERRY:
            legs[way.id] = len(ways.usages)
            ways.durations[len(ways.usages)] = _minutes(way.tags.get("duration", ""))
        for node in way.nodes:
            ways.ids.append(node.ref)
            ways.places.extend((node.y, node.x))
        ways.sizes.append(len(way.nodes))
        ways.usages.append(usage)
        if len(ways.ids) - len(ways.usages) > most:
            raise network.too_large(place.shown, most)
    for own, members in routes:
        if (minutes := _minutes(own.get("duration", ""))) and legs.keys() >= set(members):
            ways.routes.append(([legs[leg] for leg in members], minutes))
    if drafts := np.flatnonzero(np.frombuffer(ways.ids, np.int64) < 0).tolist():
        # An editor numbers new nodes from -1 down, and osmium keeps no places for those.
        new = {x.id: (x.location.y, x.location.x) for x in objects(osmium.osm.NODE) if x.id < 0}
        for i in drafts:
            ways.places[2 * i], ways.places[2 * i + 1] = new.get(ways.ids[i], (_NO_PLACE,) * 2)
    return ways


def _minutes(duration: str) -> float:
    """From mm, hh:mm, hh:mm:ss or ISO 8601; else 0."""
    found = _CLOCK.fullmatch(duration.strip()) or _ISO.fullmatch(duration.strip())
    hours, minutes, seconds = map(float, found.groups("0") if found else "000")
    return 60 * hours + minutes + seconds / 60


def _joined(place: StoragePath, ways: _Ways, notes: list[str]) -> Network:
    ids = np.frombuffer(ways.ids, np.int64)
    units = np.frombuffer(ways.places, np.int32).reshape(-1, 2)
    owners = np.arange(len(ways.sizes), dtype=np.int32).repeat(ways.sizes)
    is_placed = (np.abs(units) <= np.array([90, 180]) * _UNITS).all(axis=1)
    starts = np.flatnonzero((owners[1:] == owners[:-1]) & is_placed[1:] & is_placed[:-1])
    if not len(starts):
        raise InputError(f"{place} has roads, but not their nodes. Download it with those.")
    # Each segment gets a vertex of its own at a barrier, so that no way leads through.
    entries = np.column_stack([starts, starts + 1]).ravel()
    keys, is_barred = ids[entries], np.isin(ids, ways.barriers)[entries]
    keys[is_barred] = keys.max() + 1 + np.arange(is_barred.sum())
    _, firsts, vertices = np.unique(keys, return_index=True, return_inverse=True)
    places, ends = units[entries[firsts]] / _UNITS, vertices.reshape(-1, 2).astype(np.int32)
    owners, lengths = owners[starts], lengths_between(in_space(places), ends)
    kinds, *speeds, has_access, ranks = map(np.array, zip(*ways.usages, strict=True))
    is_ferry, is_shore = (kinds == FERRY)[owners], (kinds == "coastline")[owners]
    # A leg without a duration takes its share of its route's; of several routes, the quickest's.
    paces, sizes = np.full(len(kinds), np.inf), np.bincount(owners, lengths, len(kinds))
    for legs, duration in ways.routes:
        own = [leg for leg in legs if leg >= 0]
        paces[own] = np.minimum(paces[own], duration / (sizes[own].sum() + 1e-12))
    minutes, durations = (lengths + 1e-12) * paces[owners], np.zeros(len(kinds))
    durations[list(ways.durations)] = list(ways.durations.values())
    if len(timed := np.flatnonzero(durations[owners] > 0)):
        shares = _shares_of_crossings(ends, lengths, owners, timed, durations, is_ferry)
        minutes[timed] = shares * durations[owners[timed]]
    costs = network.minutes_at(np.column_stack(speeds)[owners], lengths)
    is_timed = (minutes < np.inf) & is_ferry
    costs[is_timed] = np.where(costs[is_timed] < np.inf, minutes[is_timed, None], np.inf)
    if count := len(np.unique(owners[is_ferry & ~is_timed])):
        notes.append(
            f"{count:,} of its ferry lines state no duration, and go at the speed of the class "
            f"{FERRY!r}. --speeds can change that, or close all ferries with 0."
        )
    if count := len(np.unique(ids[~is_placed])):
        notes.append(f"its roads name {count:,} nodes that it lacks, and are broken off there.")
    drawn = np.where(is_ferry | is_shore, NOT_DRAWN, ranks[owners]).astype(np.uint8)
    segments, shores = (ends, costs, has_access[owners], drawn), places[ends[is_shore]]
    return Network(
        places, *segments, True, tuple(ways.classes), shores, tuple(notes), tuple(ways.towns)
    )


def _shares_of_crossings(
    ends: Nodes, lengths: Floats, owners: Nodes, timed: Indices, durations: Floats, is_ferry: Flags
) -> Floats:
    """(timed segments,) each one's share of its ferry's whole crossing.

    A ferry that is drawn in several ways repeats its duration on each. So those with one duration
    are one crossing where two of them meet at sea.
    """
    own_ends, ways = ends[timed].ravel(), owners[timed].repeat(2)
    degrees, at_sea = np.bincount(ends[is_ferry].ravel()), ~np.isin(own_ends, ends[~is_ferry])
    joints = np.flatnonzero(at_sea & (degrees[own_ends] == 2))
    joints = joints[np.argsort(own_ends[joints], kind="stable")]
    first, second = joints[:-1], joints[1:]
    is_joined = (own_ends[first] == own_ends[second]) & (
        durations[ways[first]] == durations[ways[second]]
    )
    pairs = ways[first[is_joined]], ways[second[is_joined]]
    graph = csr_array((np.ones(len(pairs[0])), pairs), (len(durations),) * 2)
    crossings = connected_components(graph, directed=False)[1][owners[timed]]
    sizes = lengths[timed] + 1e-12  # a crossing without length still takes its time
    return np.asarray(sizes / np.bincount(crossings, sizes)[crossings])
