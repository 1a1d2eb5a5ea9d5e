"""The roads of an OpenStreetMap file. Needs the extra roads."""

import os
import re
import shutil
import tempfile
from array import array
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from fairclust.base.arrays import Flags, Floats, Indices
from fairclust.base.errors import InputError
from fairclust.distances.roads.searches import Nodes
from fairclust.reading.formats.decompression import unpacked
from fairclust.reading.roads import network
from fairclust.reading.roads.network import NOT_DRAWN, Network, in_space, lengths_between
from fairclust.reading.roads.profiles import FERRY, KEYS, Profile, Usage
from fairclust.storage.places import StoragePath

MAX_PBF_BYTES = 1 << 30  # the places of all its nodes are held while it is read
_UNITS = 10**7  # in a degree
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


def read_osm(place: StoragePath, kind: str, profile: Profile) -> Network:
    """`kind` is pbf or osm."""
    with _local_file(place, kind) as path:
        try:
            ways = _read_ways(place, path, kind, profile)
        except (RuntimeError, UnicodeError, ValueError) as error:
            if isinstance(error, InputError):
                raise
            raise InputError(
                f"{place} is a damaged or cut-off OpenStreetMap file: "
                f"{str(error).replace(path, place.name)}. Download it again."
            ) from None
    if not ways.usages:
        raise InputError(
            f"{place} has no roads for --mode {profile.mode}. If it should, its download may have "
            "been cut off: the roads come last."
        )
    return _joined(place, ways)


@contextmanager
def _local_file(place: StoragePath, kind: str) -> Iterator[str]:
    """An absolute path: osmium would hand a URL to curl."""
    if kind == "pbf" and (place.size() or 0) > MAX_PBF_BYTES:
        raise InputError(
            f"{place} has over {MAX_PBF_BYTES >> 30} GiB, which is the limit. Cut it down to your "
            "area with `osmium extract`, or to its roads with `osmium tags-filter`."
        )
    with place.open() as file, unpacked(place) as stream:
        is_plain = place.is_local and file.read(16) == stream.read(16)
    if is_plain:
        yield place.path
        return
    with tempfile.TemporaryDirectory() as folder:
        with unpacked(place) as stream, open(path := os.path.join(folder, "roads"), "wb") as copy:
            shutil.copyfileobj(stream, copy)
        yield path


def _read_ways(place: StoragePath, path: str, kind: str, profile: Profile) -> _Ways:
    """The nodes are read in a pass of their own, since some servers write the ways first."""
    import osmium

    def objects(entities: Any, *filters: Any) -> Any:
        processor = osmium.FileProcessor(osmium.io.File(path, kind), entities)
        for each in filters:
            processor.with_filter(each)
        return processor

    store = osmium.index.create_map("flex_mem")
    placing = osmium.NodeLocationsForWays(store)
    placing.ignore_errors()
    ways, known, most = _Ways(), dict[tuple[str | None, ...], Usage](), network.most_segments()
    for node in objects(osmium.osm.NODE, placing, osmium.filter.KeyFilter("barrier")):
        if profile.is_barrier(dict(node.tags)):
            ways.barriers.append(node.id)
    wanted = osmium.filter.KeyFilter("highway", "route", "man_made", "railway")
    for way in objects(osmium.osm.WAY, wanted, placing):
        values = tuple(map(way.tags.get, KEYS))
        if (usage := known.get(values)) is None:
            usage = known[values] = profile.usage(dict(zip(KEYS, values, strict=True)))
        # The largest roads are on the map even for those who may not use them.
        if way.deleted or not (usage.forward or usage.backward or usage.rank == 0):
            continue
        if usage.kind == FERRY and (minutes := _minutes(way.tags.get("duration", ""))):
            ways.durations[len(ways.usages)] = minutes
        for node in way.nodes:
            ways.ids.append(node.ref)
            ways.places.extend((node.y, node.x))
        ways.sizes.append(len(way.nodes))
        ways.usages.append(usage)
        if len(ways.ids) - len(ways.usages) > most:
            raise network.too_large(place.shown, most)
    if drafts := np.flatnonzero(np.frombuffer(ways.ids, np.int64) < 0).tolist():
        # An editor numbers new nodes from -1 down, and osmium keeps no places for those.
        own = {
            each.id: (each.location.y, each.location.x)
            for each in objects(osmium.osm.NODE)
            if each.id < 0
        }
        for i in drafts:
            ways.places[2 * i], ways.places[2 * i + 1] = own.get(ways.ids[i], (_NO_PLACE,) * 2)
    return ways


def _minutes(duration: str) -> float:
    """From mm, hh:mm, hh:mm:ss or ISO 8601; else 0."""
    found = _CLOCK.fullmatch(duration.strip()) or _ISO.fullmatch(duration.strip())
    hours, minutes, seconds = (
        float(each or 0) for each in (found.groups() if found else (0, 0, 0))
    )
    return 60 * hours + minutes + seconds / 60


def _joined(place: StoragePath, ways: _Ways) -> Network:
    ids, units = (
        np.frombuffer(ways.ids, np.int64),
        np.frombuffer(ways.places, np.int32).reshape(-1, 2),
    )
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
    speeds_of = np.column_stack(speeds)[owners]
    costs = np.divide(
        60 * lengths[:, None], speeds_of, np.full(ends.shape, np.inf), where=speeds_of > 0
    )
    is_ferry, notes = (kinds == FERRY)[owners], []
    durations = np.zeros(len(kinds))
    durations[list(ways.durations)] = list(ways.durations.values())
    if len(timed := np.flatnonzero(durations[owners] > 0)):
        shares = _shares_of_crossings(ends, lengths, owners, timed, durations, is_ferry)
        costs[timed] = np.where(
            speeds_of[timed] > 0, (shares * durations[owners[timed]])[:, None], np.inf
        )
    if count := len(np.unique(owners[is_ferry & (durations[owners] == 0)])):
        notes.append(
            f"{count:,} of its ferry lines state no duration, and go at the speed of the class "
            f"{FERRY!r}. --speeds can change that, or close all ferries with 0."
        )
    if count := len(np.unique(ids[~is_placed])):
        notes.append(f"its roads name {count:,} nodes that it lacks, and are broken off there.")
    own_ranks = np.where(is_ferry, NOT_DRAWN, ranks[owners]).astype(np.uint8)
    return Network(places, ends, costs, has_access[owners], own_ranks, True, tuple(notes))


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
