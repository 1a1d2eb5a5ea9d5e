"""The roads of a GIS layer of lines, which meet where they share a vertex. Needs the extra geo."""

import numpy as np
import pyarrow as pa
import shapely

from fairclust.base.arrays import Flags, Floats, Indices
from fairclust.base.errors import InputError, listed
from fairclust.model.request import ProblemSpec
from fairclust.reading import sentinels
from fairclust.reading.coordinate_columns import any_geometry
from fairclust.reading.formats.source import Source
from fairclust.reading.geometry import locate_shapes
from fairclust.reading.ids import as_text, plain_id
from fairclust.reading.numbers import in_rows, numbers, require
from fairclust.reading.roads import network
from fairclust.reading.roads.network import Network, in_space, lengths_between
from fairclust.reading.roads.profiles import KEYS, MINOR, Profile, Usage

PLAIN_CLASS = "road"  # of a line in a layer without classes
_UNITS = 10**7  # in a degree: vertices within about a centimetre are one
_CLASS_COLUMNS = "highway", "fclass"  # as in exports of OpenStreetMap, and in Geofabrik's
_FORWARD, _BACKWARD = {"yes", "y", "1", "true", "ft"}, {"-1", "reverse", "tf"}
_BOTH = {"", "no", "n", "0", "false", "b", "both", "na", "reversible", "alternating"}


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
    east, north = np.round(corners.T * _UNITS).astype(np.int64)
    keys = (north + 90 * _UNITS) * (360 * _UNITS) + east % (360 * _UNITS)
    _, firsts, vertices = np.unique(keys, return_index=True, return_inverse=True)
    starts = np.flatnonzero(lines[1:] == lines[:-1])
    ends = np.column_stack([vertices[starts], vertices[starts + 1]]).astype(np.int32)
    places, owners = corners[firsts, ::-1], rows[is_line][lines[starts]]
    lengths = lengths_between(in_space(places), ends)

    directions = _directions(source, spec, len(shapes))
    usages, is_osm = _usages(source, spec, profile, len(shapes))
    _, *by_direction, has_access, ranks = map(np.array, zip(*usages, strict=True))
    if spec.road_cost is not None:
        sizes = lengths + 1e-12  # a line without length still has its cost
        shares = sizes / np.bincount(owners, sizes)[owners]
        costs = np.outer(shares * _column(source, spec.road_cost, "--road-cost")[owners], [1, 1])
        has_access = np.ones(len(shapes), np.bool_)
    else:
        speeds = _speeds(source, spec, np.column_stack(by_direction), is_osm)[owners]
        costs = np.divide(
            60 * lengths[:, None], speeds, np.full(ends.shape, np.inf), where=speeds > 0
        )
    costs[~directions[owners]] = np.inf
    return Network(places, ends, costs, has_access[owners], ranks[owners].astype(np.uint8), is_osm)


def _usages(
    source: Source, spec: ProblemSpec, profile: Profile, count: int
) -> tuple[list[Usage], bool]:
    """Of each row, and whether the layer has OpenStreetMap's classes."""
    classes = [i for name in _CLASS_COLUMNS for i in source.matches(name)][:1]
    if not classes:
        speed = profile.speed(PLAIN_CLASS)
        if spec.road_speed is None and spec.road_cost is None:
            source.note(
                f"all its lines are travelled at {speed:g} km/h. --road-speed names a column."
            )
        return [Usage(PLAIN_CLASS, speed, speed, True, MINOR)] * count, False
    columns = {key: source.matches(key)[0] for key in KEYS if source.matches(key)}
    columns["highway"] = classes[0]
    arrays = source.read(list(columns.values()))
    texts = {key: as_text(arrays[i]).to_pylist() for key, i in columns.items()}
    if spec.road_oneway is not None:
        texts.pop("oneway", None)
    elif "oneway" in texts:
        signs = _signs(source, columns["oneway"], arrays[columns["oneway"]], is_named=False)
        words = {1: "yes", -1: "-1", 0: "no"}
        texts["oneway"] = [
            text and words[sign] for text, sign in zip(texts["oneway"], signs, strict=True)
        ]
    if "tunnel" in texts:
        texts["tunnel"] = ["yes" if text in ("T", "yes") else None for text in texts["tunnel"]]
    texts["highway"] = [text and text.partition("_grade")[0] for text in texts["highway"]]
    rows = list(zip(*texts.values(), strict=True))
    known = {row: profile.usage(dict(zip(texts, row, strict=True))) for row in set(rows)}
    if spec.road_cost is None:
        closed = sorted(
            {usage.kind for usage in known.values()}
            - {u.kind for u in known.values() if u.forward or u.backward}
        )
        source.note(
            f"{listed(source.names[i] for i in columns.values())} count as OpenStreetMap's tags."
            + f" Closed for --mode {profile.mode}: {listed(closed, 8)}."
            * bool(closed and not spec.road_speed)
        )
    return [known[row] for row in rows], True


def _speeds(source: Source, spec: ProblemSpec, usual: Floats, has_classes: bool) -> Floats:
    """(rows, 2) in km/h. A line without a speed of its own takes that of its class."""
    if spec.road_speed is None:
        return usual
    own = _column(source, spec.road_speed, "--road-speed", may_lack=has_classes)
    if not has_classes:
        if (own == 0).any():
            source.note(f"lines with the speed 0 are closed, {in_rows(np.flatnonzero(own == 0))}.")
        return np.column_stack([own, own])
    is_open = (usual > 0) | ~usual.any(axis=1, keepdims=True)
    return np.where(own[:, None] > 0, own[:, None] * is_open, usual)


def _column(source: Source, name: str, flag: str, may_lack: bool = False) -> Floats:
    column = source.find(name, flag)
    name, values = source.names[column], numbers(source, column, source.read([column])[column])
    sentinels.check_columns(source, {name: values})
    is_fine = np.isfinite(values) | (np.isnan(values) & may_lack)
    require(source, name, is_fine, "no finite number", "Fill it in, or remove the line.")
    way_out = "One-way streets go in a column for --road-oneway."
    require(source, name, ~(values < 0), "a negative value", way_out)
    return values


def _directions(source: Source, spec: ProblemSpec, count: int) -> Flags:
    """(rows, 2) whether --road-oneway lets one travel as a line is drawn, and against that."""
    if spec.road_oneway is None:
        return np.ones((count, 2), np.bool_)
    column = source.find(spec.road_oneway, "--road-oneway")
    signs = _signs(source, column, source.read([column])[column], is_named=True)
    return np.column_stack([signs >= 0, signs <= 0])


def _signs(source: Source, column: int, array: pa.Array, is_named: bool) -> Indices:
    """(rows,) 1 for only as the line is drawn, -1 for only against that, and 0 for both ways."""
    encoded = as_text(array).fill_null("").dictionary_encode()
    words = [plain_id(text.lower()) for text in encoded.dictionary.to_pylist()]
    signs = dict.fromkeys(_BOTH, 0) | dict.fromkeys(_FORWARD, 1) | dict.fromkeys(_BACKWARD, -1)
    if "b" in words:  # from, and to; without B they might be false, and true
        signs |= {"f": 1, "t": -1}
    if {"ft", "tf"} & set(words):  # among ArcGIS's codes, N is a closed line
        del signs["n"]
    odd = [i for i, word in enumerate(words) if word not in signs]
    if odd and is_named:
        raise InputError(
            f"{source.name}: the column {source.names[column]!r} holds "
            f"{listed(encoded.dictionary.take(odd).to_pylist())} "
            f"{in_rows(np.flatnonzero(np.isin(encoded.indices, odd)))}, which --road-oneway does "
            "not know. Write yes for one way as drawn, -1 for against it, and no for both."
        )
    return np.asarray(np.take([signs.get(word, 0) for word in words], encoded.indices), np.intp)
