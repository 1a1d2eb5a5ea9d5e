"""What gives a table's rows their places: columns of numbers, or a column of geometry."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from fairclust.base.errors import InputError, listed
from fairclust.base.imports import require_geo
from fairclust.model.request import PLANE, ProblemSpec
from fairclust.reading import names
from fairclust.reading.formats.source import Geometry, Source
from fairclust.reading.numbers import numbers

if TYPE_CHECKING:
    from fairclust.reading.geometry import Located

Placing = list[int] | Geometry  # no columns, if nothing gives the places

_WKT = re.compile(
    r"(?i)(SRID=\d+\s*;\s*)?((MULTI)?(POINT|LINESTRING|POLYGON|SURFACE)|GEOMETRYCOLLECTION"
    r"|CURVEPOLYGON)\s*(ZM?|M)?\s*(\([\s(]*[-+.\dA-Z]|EMPTY$)"
)
_WKB = re.compile(r"(?i)(01(0[1-7]00|E[9A-F]03)00[02468ACE]0|00[02468ACE]000000[1-7])[\dA-F]{32}")
_DEGREES = r"([-+−]?\d+(?:\.\d*)?)°?"
_PAIR = rf"^\(?\s*{_DEGREES}\s*[,; ]\s*{_DEGREES}\s*\)?$"
_SAMPLE_ROWS = 50
_MOST_DEGREES = 360


def find_geometry(source: Source, columns: Sequence[int] | None = None) -> Geometry | None:
    """Among the columns; by default, among those that are declared or named as geometry."""
    if source.geometries is None:
        return None
    found = [each for each in source.geometries if columns is None or each.column in columns]
    if columns is None:
        columns = [i for i, name in enumerate(source.names) if names.is_geometry(name)]
    if not found and columns:
        batch = next(source.batches(columns), [])
        held = [i for i, array in zip(columns, batch, strict=False) if _holds_geometry(array)]
        held.sort(key=lambda i: not names.is_geometry(source.names[i]))
        found = [Geometry(i, None, is_declared=False) for i in held]
    if len(found) > 1:
        source.note(
            f"of the geometries {listed(source.names[each.column] for each in found)}, the first "
            "is read. --features names another."
        )
    return next(iter(found), None)


def any_geometry(source: Source) -> Geometry | None:
    return find_geometry(source, range(len(source.names)))


def placing_of_points(
    source: Source, spec: ProblemSpec, is_needed: bool, has_sites: bool
) -> Placing:
    """The flags may speak of only one of the tables, where the other has a geometry."""
    if spec.lat is not None and spec.lon is not None:
        is_absent = has_sites and not source.matches(spec.lat) and not source.matches(spec.lon)
        if is_absent and (geometry := any_geometry(source)):
            return geometry
        return _in_degrees(
            source, spec, source.find(spec.lat, "--lat"), source.find(spec.lon, "--lon")
        )
    columns = list(dict.fromkeys(source.find(name, "--features") for name in spec.features))
    if columns:
        geometry = find_geometry(source, columns) if len(columns) == 1 else None
    else:
        geometry = any_geometry(source) if is_needed else find_geometry(source)
    if not geometry and spec.crs not in (None, PLANE) and not find_geometry(source):
        geometry = _projected(source, columns or _recognised(source, names.is_x, names.is_y))
    if geometry and spec.crs != PLANE and (spec.scale != "none" or spec.metric != "euclidean"):
        cause = f"--scale and --metric are for plain features. With --crs {PLANE}, its x and y are."
        if columns:
            raise InputError(f"{source.name}: the geometry gives great-circle distances. {cause}")
        source.note(f"the geometry is not read, since {cause}")
        return []
    return geometry or columns


def placing_of_sites(
    source: Source, spec: ProblemSpec, features: list[str], is_on_globe: bool, is_needed: bool
) -> Placing:
    """`features` are the points' columns, which are none where a geometry places those."""
    if is_on_globe:
        placing = _on_globe(source, spec)
        way_out = "a geometry, nor one column each of latitude and longitude. "
        way_out += "Call them lat and lon" if spec.lat else "Name them with --lat and --lon"
    elif features:
        is_there = is_needed or all(map(source.matches, features))
        return [source.find(name, "--features") for name in features if is_there]
    elif spec.crs == PLANE:
        placing = any_geometry(source) or _recognised(source, names.is_x, names.is_y)
        way_out = "a geometry, as the points have, nor x and y. Give it those"
    else:
        return []
    if is_needed and not placing:
        raise InputError(
            f"{source.name} has neither {way_out}. Its columns are {listed(source.names, 30)}."
        )
    return placing


def read_geometry(
    source: Source, geometry: Geometry, spec: ProblemSpec, is_needed: bool
) -> "Located | None":
    """With supplied distances it only serves the map, which is not worth a refusal."""
    try:
        require_geo(f"{source.name} has geometry in {source.names[geometry.column]!r}")
        from fairclust.reading.geometry import locate

        return locate(source, geometry, spec.crs)
    except InputError as error:
        if is_needed:
            raise
        source.warnings.append(f"{error} Until then, the map lacks it.")
        return None


def spare_outlines(source: Source, spec: ProblemSpec) -> NDArray[Any] | None:
    """Of a table whose places come from --lat and --lon, if its polygons are there to be had."""
    with suppress(InputError):
        geometry = find_geometry(source)
        located = geometry and read_geometry(source, geometry, spec, is_needed=True)
        return located.outlines() if located else None
    return None


def _on_globe(source: Source, spec: ProblemSpec) -> Placing:
    """Of sites: the columns that the flags name, else a geometry, else columns by their names."""
    if spec.lat and spec.lon and source.matches(spec.lat) and source.matches(spec.lon):
        return _in_degrees(
            source, spec, source.find(spec.lat, "--lat"), source.find(spec.lon, "--lon")
        )
    if geometry := any_geometry(source):
        return geometry
    if len(spec.features) == 2 and all(map(source.matches, spec.features)):
        return _projected(source, [source.find(name, "--features") for name in spec.features])
    if degrees := _recognised(source, names.is_latitude, names.is_longitude):
        return degrees
    if len(pairs := [i for i, name in enumerate(source.names) if names.is_pair(name)]) == 1:
        return _pair_in_one_cell(source, pairs[0])
    planar = _recognised(source, names.is_x, names.is_y)
    return _projected(source, planar) if planar else []


def _recognised(source: Source, *kinds: Callable[[str], bool]) -> list[int]:
    """A column of each kind, if the names leave no choice."""
    found = [[i for i, name in enumerate(source.names) if fits(name)] for fits in kinds]
    if any(len(each) != 1 for each in found) or found[0] == found[1]:
        return []
    source.note(f"{listed(source.names[each[0]] for each in found)} give the places.")
    return [each[0] for each in found]


def _in_degrees(source: Source, spec: ProblemSpec, lat: int, lon: int) -> Placing:
    """--crs may be meant for another table, so it holds only for what cannot be degrees."""
    if lat == lon:
        return _pair_in_one_cell(source, lat)
    if spec.crs is not None:
        sizes = (np.abs(numbers(source, *each)) for each in source.read([lat, lon]).items())
        if any((each > _MOST_DEGREES).mean() > 0.5 for each in sizes):
            return _projected(source, [lon, lat])
    return [lat, lon]


def _projected(source: Source, columns: list[int]) -> Geometry:
    """Two columns as x and y, in that order unless their names say otherwise."""
    if len(columns) != 2:
        raise InputError(
            f"--crs is the projection of a geometry, or of two columns, and {source.name} has no "
            "geometry. Name its columns with --features X,Y."
        )
    first, second = (source.names[i] for i in columns)
    is_turned = names.is_y(first) or names.is_latitude(first)
    is_turned &= names.is_x(second) or names.is_longitude(second)
    x, y = columns[::-1] if is_turned else columns
    return Geometry(x, None, is_declared=False, y=y)


def _pair_in_one_cell(source: Source, column: int) -> Placing:
    if geometry := find_geometry(source, [column]):
        return geometry
    name = source.names[column]

    def part(group: int) -> Callable[[list[pa.Array]], pa.Array]:
        def of(arrays: list[pa.Array]) -> pa.Array:
            cells = arrays[0]
            if cells.type != pa.string() or not _are_pairs(cells):
                raise InputError(
                    f"{source.name}: --lat and --lon both name {name!r}, so each of its cells must "
                    "hold both coordinates, as in '52.1, -1.5'. Else split it into two columns."
                )
            return pc.replace_substring_regex(cells, _PAIR, rf"\{group}")

        return of

    order = ("lon", "lat") if re.search(r"(?i)l(on|ng).*lat", name) else ("lat", "lon")
    source.note(f"each cell of {name!r} was read as {', '.join(order)}.")
    return [source.derive(axis, [column], part(1 + order.index(axis))) for axis in ("lat", "lon")]


def _are_pairs(cells: pa.Array) -> bool:
    """`52,1` is one number with a decimal comma."""
    is_pair = pc.and_not(
        pc.match_substring_regex(cells, _PAIR), pc.match_substring_regex(cells, r"^[-+−]?\d+,\d+$")
    )
    return not pc.and_not(pc.match_substring_regex(cells, r"\d"), is_pair).true_count


def _holds_geometry(array: pa.Array) -> bool:
    if "string" not in str(array.type) and "binary" not in str(array.type):
        return False
    cells = array.drop_null()[:_SAMPLE_ROWS].to_pylist()
    texts = [cell[:40].hex() if isinstance(cell, bytes) else str(cell) for cell in cells if cell]
    return 2 * sum(bool(_WKT.match(text) or _WKB.match(text)) for text in texts) > len(texts)
