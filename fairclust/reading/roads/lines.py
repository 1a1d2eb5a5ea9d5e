"""The roads of a GIS layer of lines, which meet where they share a vertex. Needs the extra geo."""

import numpy as np
import shapely

from fairclust.base.arrays import Floats, Indices
from fairclust.base.errors import InputError, listed
from fairclust.model.request import ProblemSpec
from fairclust.reading import sentinels
from fairclust.reading.coordinate_columns import any_geometry
from fairclust.reading.formats.source import Source
from fairclust.reading.geometry import locate_shapes
from fairclust.reading.numbers import in_rows, numbers, require
from fairclust.reading.roads import network
from fairclust.reading.roads.network import Network, in_space, lengths_between
from fairclust.reading.roads.profiles import FERRY, PLAIN, SPEEDS, Profile
from fairclust.reading.roads.speeds import doubt_pace, in_kmh
from fairclust.reading.roads.tags import read_signs, read_usages

_UNITS = 10**7  # in a degree: vertices within about a centimetre are one
_TOUCH = 1.1e-5  # degrees of latitude, or 1.2 m, within which an end joins a line
_GRAPH_SHARE = 0.01  # of its lines, below which a layer with costs has its junctions already
_ANY_KMH = 25.0  # above that of a bicycle that is pushed
_CLOSED_COST = 1e6  # as osm2po writes it


def read_lines(source: Source, spec: ProblemSpec, profile: Profile) -> Network:
    if (geometry := any_geometry(source)) is None:
        raise InputError(f"{source.name} is neither OpenStreetMap nor a layer with geometry.")
    shapes = locate_shapes(source, geometry, spec.crs).shapes
    parts, rows = shapely.get_parts(shapes, return_index=True)
    is_line = np.isin(shapely.get_type_id(parts), (1, 2))
    if not is_line.any():
        raise InputError(f"{source.name} holds no lines, and --roads needs a layer of those.")
    if count := len(shapes) - len(np.unique(rows[is_line])):
        source.note(f"{count:,} of its rows are no lines, and were left out.")
    corners, lines = shapely.get_coordinates(parts[is_line], return_index=True)
    if len(corners) - is_line.sum() > (most := network.most_segments()):
        raise network.too_large(source.name, most)
    usages, has_bridges = read_usages(source, spec, profile)
    kinds, *by_direction, has_access, ranks = map(np.array, zip(*usages, strict=True))
    is_osm = not (used := set(kinds.tolist()) - {PLAIN}).isdisjoint(SPEEDS)
    # Where bridges are lines of their own, two ends that meet on a third line lead over it.
    has_bridges |= bool(source.matches("bridge"))
    slots, added, owners = _junctions(corners, lines, 1 if has_bridges else 2)
    if spec.road_cost is None or len(slots) > _GRAPH_SHARE * len(shapes):
        corners, lines = np.insert(corners, slots, added, 0), np.insert(lines, slots, owners)
    _, firsts, vertices = np.unique(_keys(corners), return_index=True, return_inverse=True)
    starts = np.flatnonzero(lines[1:] == lines[:-1])
    ends = np.column_stack([vertices[starts], vertices[starts + 1]]).astype(np.int32)
    places, owners = corners[firsts, ::-1], rows[is_line][lines[starts]]
    lengths = lengths_between(in_space(places), ends)

    # One's own figures open a track or an unknown class, but no steps and no barred direction.
    speeds = limits = np.column_stack(by_direction)
    if (free := used - {*SPEEDS, ""} | used & {"track"}) and (spec.road_cost or spec.road_speed):
        lenient = Profile(profile.mode, {**dict.fromkeys(free, _ANY_KMH), **profile.own_speeds})
        limits = np.array([each[1:3] for each in read_usages(source, spec, lenient)[0]])
    is_open = (limits > 0) & (limits >= limits.max(axis=1, keepdims=True) * (spec.mode == "bike"))
    if spec.road_cost is not None:
        sizes = lengths + 1e-12  # a line without length still has its cost
        whole = np.where(is_open, _costs(source, spec.road_cost), np.inf)
        costs = whole[owners] * (sizes / np.bincount(owners, sizes)[owners])[:, None]
        has_access = np.ones(len(shapes), np.bool_)
    else:
        if spec.road_speed is not None:
            own = _speeds(source, spec.road_speed, profile, bool(used))
            speeds = np.where(np.isnan(own)[:, None], speeds, own[:, None] * is_open)
        costs = network.minutes_at(speeds[owners], lengths)
    if spec.road_oneway is not None:
        signs = read_signs(source, source.find(spec.road_oneway, "--road-oneway"), is_named=True)
        costs[np.outer(signs, [1, -1])[owners] < 0] = np.inf
    served = set(kinds[np.unique(owners[np.isfinite(costs).any(axis=1)])].tolist())
    if closed := used - {"", *served}:
        source.note(f"closed for --mode {profile.mode}: {listed(sorted(closed), 8)}.")
    if FERRY in served and spec.road_cost is None:
        source.note("ferries go at a speed, and no duration counts. --speeds can change it.")
    segments = ends, costs, has_access[owners], ranks[owners].astype(np.uint8)
    shores = places[ends[(kinds == "coastline")[owners]]]
    return Network(places, *segments, is_osm, tuple(sorted(set(kinds.tolist()))), shores)


def _keys(corners: Floats) -> Indices:
    east, north = np.round(corners.T * _UNITS).astype(np.int64)
    return np.asarray((north + 90 * _UNITS) * (360 * _UNITS) + east % (360 * _UNITS))


def _junctions(corners: Floats, lines: Indices, most: int) -> tuple[Indices, Floats, Indices]:
    """The ends of at most so many segments that touch another line: slot, place and that line."""
    is_end = (np.diff(lines, prepend=-1) != 0) | (np.diff(lines, append=-1) != 0)
    _, firsts, vertices = np.unique(_keys(corners), return_index=True, return_inverse=True)
    degrees = np.bincount(vertices, 2 - is_end)
    loose = firsts[is_end[firsts] & (degrees <= most)]
    flat = corners * [np.cos(np.radians(np.median(corners[:, 1]))), 1]
    shapes, points = shapely.linestrings(flat, indices=lines), shapely.points(flat[loose])
    ends, touched = shapely.STRtree(shapes).query(points, "dwithin", _TOUCH)
    is_new = ~np.isin(vertices[loose[ends]] * len(shapes) + touched, vertices * len(shapes) + lines)
    ends, touched = ends[is_new], touched[is_new]
    along = np.append(0, np.linalg.norm(np.diff(flat, axis=0), axis=1).cumsum())
    first, last = (np.searchsorted(lines, touched, side) for side in ("left", "right"))
    at = along[first] + shapely.line_locate_point(shapes[touched], points[ends])
    slots = np.searchsorted(along, at).clip(first + 1, last - 1)[order := np.argsort(at)]
    return slots, corners[loose[ends[order]]], touched[order]


def _speeds(source: Source, name: str, profile: Profile, has_classes: bool) -> Floats:
    """(rows,) in km/h; NaN where a line takes that of its class."""
    own = in_kmh(source, name, _column(source, name, "--road-speed", may_lack=has_classes))
    require(source, name, ~(own < 0), "a negative value", "One-way streets go in --road-oneway.")
    doubt_pace(source, own[own > 0], profile.mode)
    if not has_classes and not own.all():
        source.note(f"lines with the speed 0 are closed, {in_rows(np.flatnonzero(own == 0))}.")
    return np.where((own == 0) & has_classes, np.nan, own)


def _costs(source: Source, name: str) -> Floats:
    """(rows, 2) there and back. As in pgRouting, a negative cost closes its direction."""
    there = _column(source, name, "--road-cost")
    back, others = f"reverse_{name}", [x for x in source.names if x.lower().startswith("reverse_")]
    if is_cut := not source.matches(back) and bool(source.matches(back[:10])):
        back = back[:10]  # as in a shapefile, where several such names may have begun alike
    if not source.matches(back):
        require(source, name, there >= 0, "a negative value", f"One-way streets need {back!r} too.")
        return np.column_stack([there, there])
    said = f"{back!r} was read as the cost against a line's direction."
    source.note(said, "one-way" if is_cut and len(others) > 1 else None)
    costs = np.column_stack([there, _column(source, back, "--road-cost")])
    return np.where((costs < 0) | (costs == _CLOSED_COST), np.inf, costs)


def _column(source: Source, name: str, flag: str, may_lack: bool = False) -> Floats:
    column = source.find(name, flag)
    name, values = source.names[column], numbers(source, column, source.read([column])[column])
    sentinels.check_columns(source, {name: values})
    is_fine = np.isfinite(values) | (np.isnan(values) & may_lack)
    require(source, name, is_fine, "no finite number", "Fill it in, or remove the line.")
    return values
