"""What gives a table's rows their places: columns of numbers, or a column of geometry."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import pyarrow as pa
from numpy.typing import NDArray

from fairclust.base.errors import InputError, listed
from fairclust.base.imports import require_geo
from fairclust.model.request import PLANE, ProblemSpec
from fairclust.reading import names
from fairclust.reading.formats.source import Geometry, Source

if TYPE_CHECKING:
    from fairclust.reading.geometry import Located

_WKT = re.compile(
    r"(?i)(SRID=\d+\s*;\s*)?((MULTI)?(POINT|LINESTRING|POLYGON|SURFACE)|GEOMETRYCOLLECTION"
    r"|CURVEPOLYGON)\s*(ZM?|M)?\s*(\([\s(]*[-+.\dA-Z]|EMPTY$)"
)
_WKB = re.compile(r"(?i)(01(0[1-7]00|E[9A-F]03)00[02468ACE]0|00[02468ACE]000000[1-7])[\dA-F]{32}")
_SAMPLE_ROWS = 50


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


def placing_of_points(
    source: Source, spec: ProblemSpec, is_needed: bool, has_sites: bool
) -> list[int] | Geometry:
    """No columns, if neither a flag nor a geometry gives the places."""
    if spec.lat is not None:
        return _named_degrees(source, spec, may_be_absent=has_sites)
    if spec.features:
        columns = list(dict.fromkeys(source.find(name, "--features") for name in spec.features))
        geometry = find_geometry(source, columns) if len(columns) == 1 else None
    else:
        columns = []
        geometry = find_geometry(source, range(len(source.names)) if is_needed else None)
    if geometry and spec.crs != PLANE and (spec.scale != "none" or spec.metric != "euclidean"):
        cause = f"--scale and --metric are for plain features. With --crs {PLANE}, its x and y are."
        if columns:
            raise InputError(f"{source.name}: the geometry gives great-circle distances. {cause}")
        source.note(f"the geometry is not read, since {cause}")
        return []
    return geometry or columns


def placing_of_sites(
    source: Source, spec: ProblemSpec, features: list[str], is_on_globe: bool, is_needed: bool
) -> list[int] | Geometry:
    """`features` are the points' columns, which are none where a geometry places those."""
    if spec.lat is not None:
        try:
            return _named_degrees(source, spec, may_be_absent=bool(features))
        except InputError:
            if is_needed or not features:
                raise
            return []
    if features:
        if is_needed or all(map(source.matches, features)):
            return [source.find(name, "--features") for name in features]
        return []
    if not is_on_globe and spec.crs != PLANE:
        return []
    if geometry := find_geometry(source, range(len(source.names))):
        return geometry
    kinds = (names.is_latitude, names.is_longitude) if is_on_globe else ("x".__eq__, "y".__eq__)
    found = [[i for i, name in enumerate(source.names) if fits(name.lower())] for fits in kinds]
    if all(len(each) == 1 for each in found):
        columns = [each[0] for each in found]
        source.note(f"{listed(source.names[i] for i in columns)} give the sites' places.")
        return columns
    if is_needed:
        way_out = "Name its columns with --lat and --lon" if is_on_globe else "Give it x and y"
        raise InputError(f"{source.name} has no geometry, as the points have. {way_out}.")
    return []


def read_geometry(
    source: Source, geometry: Geometry, spec: ProblemSpec, is_needed: bool
) -> "Located | None":
    """With supplied distances it only serves the map, which is not worth a refusal."""
    try:
        require_geo(f"{source.name} has geometry in {source.names[geometry.column]!r}")
        from fairclust.reading.geometry import locate

        return locate(source, geometry, source.read([geometry.column])[geometry.column], spec.crs)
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


def _named_degrees(source: Source, spec: ProblemSpec, may_be_absent: bool) -> list[int] | Geometry:
    """The flags may speak of only one of the two tables, where the other has a geometry."""
    lat, lon = spec.lat or "", spec.lon or ""
    is_absent = may_be_absent and not source.matches(lat) and not source.matches(lon)
    if is_absent and (geometry := find_geometry(source, range(len(source.names)))):
        return geometry
    return [source.find(lat, "--lat"), source.find(lon, "--lon")]


def _holds_geometry(array: pa.Array) -> bool:
    if "string" not in str(array.type) and "binary" not in str(array.type):
        return False
    cells = array.drop_null()[:_SAMPLE_ROWS].to_pylist()
    texts = [cell[:40].hex() if isinstance(cell, bytes) else str(cell) for cell in cells if cell]
    return 2 * sum(bool(_WKT.match(text) or _WKB.match(text)) for text in texts) > len(texts)
