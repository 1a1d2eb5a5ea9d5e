"""From a column of geometry to each row's place and outline. Needs the extra geo."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import shapely
from numpy.typing import NDArray

from fairclust.base.arrays import Flags, Floats, Indices
from fairclust.base.errors import InputError, listed
from fairclust.model.request import PLANE
from fairclust.reading import sentinels
from fairclust.reading.formats.source import Geometry, Source, is_list
from fairclust.reading.numbers import numbers, require, without_declared
from fairclust.reading.projections import in_degrees

Shapes = NDArray[Any]  # of shapely's geometries, None where a row has none

_SRID = r"(?i)^SRID=(?P<code>\d+)\s*;\s*"
_NO_VALUE = r"(?i)^(|na|n/a|nan|null|none|\\N)$"
_MOST_DEGREES = 360
_EDGE_PARTS = 200  # into which the border of an area is cut at least, before it is projected
_DIGITS = 7  # of a degree, which is a centimetre
# A page with more outlines or corners than these is no longer fluid.
_MAX_OUTLINES, _MAX_CORNERS = 20_000, 150_000
_TOLERANCES = (0.002, 0.005, 0.01, 0.02, 0.05, 0.15)  # of an area's width


@dataclass(frozen=True, eq=False)
class Located:
    coordinates: dict[str, Floats]  # lat and lon, or x and y; NaN for a row without geometry
    shapes: Shapes  # with x, or the longitude, first; none for points from two columns
    crs: str | None  # as declared

    def outlines(self) -> NDArray[Any] | None:
        """Simplified polygons as WKB, and None for other rows. Nothing if there are too many."""
        is_area = shapely.get_dimensions(self.shapes) == 2
        if not 0 < is_area.sum() <= _MAX_OUTLINES:
            return None
        areas = _without(self.shapes, ~is_area)
        sizes = np.nan_to_num(shapely.area(areas))
        for tolerance in _TOLERANCES:
            slack = tolerance * np.sqrt(sizes)
            simple = shapely.simplify(areas, slack, preserve_topology=False)
            # That drops specks, as is meant, but also a large ring that now crosses itself.
            is_lost = shapely.area(simple) < sizes * (1 - 2 * tolerance)
            simple[is_lost] = shapely.simplify(areas[is_lost], slack[is_lost])
            if shapely.get_num_coordinates(simple).sum() <= _MAX_CORNERS:
                return np.asarray(shapely.to_wkb(_without(simple, shapely.is_empty(simple))))
        return None


def locate(source: Source, geometry: Geometry, crs: str | None) -> Located:
    """`crs` is the flag."""
    if geometry.y is None:
        shapes, own = _shapes(source, geometry, crs)
        x, y = _inner_points(shapes, crs == PLANE).T
        if (shapely.get_num_coordinates(shapes) > 1).any():
            source.note(
                "each shape stands at its centroid, or at another point of it if that is outside."
            )
    else:  # millions of points need no object each
        shapes, own = np.empty(0, object), geometry.crs
        x, y = _from_columns(source, geometry, [geometry.column, geometry.y], crs).T
    if crs == PLANE:
        return Located({"x": x, "y": y}, shapes, own)
    return Located({"lat": y, "lon": np.where(x > 180, x - 360, x)}, shapes, own)


def locate_shapes(
    source: Source, geometry: Geometry, crs: str | None, keeps_edges: bool = False
) -> Located:
    """The shapes alone. With `keeps_edges`, a long edge keeps its course on the way to degrees."""
    if geometry.y is not None:
        raise InputError(f"{source.name} holds points, and neither polygons nor lines.")
    return Located({}, *_shapes(source, geometry, crs, keeps_edges))


def _shapes(
    source: Source, geometry: Geometry, crs: str | None, keeps_edges: bool = False
) -> tuple[Shapes, str | None]:
    """In degrees unless the flag says otherwise, and the projection that they declare."""
    shapes, own = _decoded(source, geometry, source.read([geometry.column])[geometry.column])
    geometry = replace(geometry, crs=geometry.crs or own)
    shapes = shapely.force_2d(_without(shapes, shapely.is_empty(shapes)))
    corners, rows = shapely.get_coordinates(shapes, return_index=True)
    if keeps_edges and crs != PLANE and _MOST_DEGREES < np.abs(corners).max(initial=0) < np.inf:
        shapes = shapely.segmentize(shapes, np.nan_to_num(shapely.length(shapes)) / _EDGE_PARTS + 1)
        corners, rows = shapely.get_coordinates(shapes, return_index=True)
    corners = _placed(source, geometry, corners, rows, len(shapes), crs)
    corners = corners if crs == PLANE else _unwrapped(corners, rows)
    return shapely.set_coordinates(shapes, corners), geometry.crs


def _from_columns(
    source: Source, geometry: Geometry, columns: list[int], crs: str | None
) -> Floats:
    axes = {source.names[i]: numbers(source, i, array) for i, array in source.read(columns).items()}
    sentinels.check_columns(source, axes)
    places = np.column_stack(list(axes.values()))
    # In a projection, 0, 0 is no less the mark of a failed geocoding.
    is_absent = np.isnan(places).any(axis=1)
    if not source.bands and not sentinels.trusts_numbers(source):
        is_absent |= ~places.any(axis=1) & (np.nanmax(np.abs(places), initial=0) > _MOST_DEGREES)
    rows, found = np.flatnonzero(~is_absent), np.full(places.shape, np.nan)
    found[rows] = _placed(source, geometry, places[rows], rows, len(places), crs)
    return found


def _placed(
    source: Source, geometry: Geometry, corners: Floats, rows: Indices, count: int, crs: str | None
) -> Floats:
    name = source.names[geometry.column]
    if not len(corners):
        raise InputError(f"{source.name}: the column {name!r} has no geometry in any row.")
    corners = corners if crs == PLANE else in_degrees(source, geometry, corners, crs)
    is_lost = np.bincount(rows, ~np.isfinite(corners).all(axis=1), count) > 0
    way_out = "Mend the row, or check the projection."
    require(source, name, ~is_lost, "a coordinate that is no place", way_out)
    return corners


def _decoded(source: Source, geometry: Geometry, array: pa.Array) -> tuple[Shapes, str | None]:
    """The shapes, and the projection that PostGIS writes into each."""
    name, array = source.names[geometry.column], getattr(array, "storage", array)
    if is_list(array.type) or pa.types.is_struct(array.type):
        return _from_arrays(source, geometry, array), None
    codes, parse = set[int](), shapely.from_wkb
    if array.type == pa.string():
        is_blank = pc.match_substring_regex(array, _NO_VALUE)
        array = without_declared(source, pc.if_else(is_blank, None, array))
        found = pc.extract_regex(array, _SRID).drop_null()
        codes = set(map(int, found.field("code").unique().to_pylist()))
        array = pc.replace_substring_regex(array, _SRID, "")
        if pc.any(pc.match_substring_regex(array, "^[A-Za-z]")).as_py():
            parse = shapely.from_wkt
    try:
        shapes = parse(np.array(array.to_pylist(), object), on_invalid="fix")
    except NotImplementedError:
        raise InputError(
            f"{source.name}: the column {name!r} has curves. Save it as a GeoPackage, or turn them "
            "into polygons."
        ) from None
    is_read = ~shapely.is_missing(shapes) | np.array(array.is_null())
    way_out = "Mend the row. A spreadsheet cuts long cells off."
    require(source, name, is_read, "a damaged geometry", way_out)
    codes = codes.union(np.unique(shapely.get_srid(shapes)).tolist()) - {0, -1}
    if len(codes) > 1:
        raise InputError(
            f"{source.name}: the column {name!r} mixes the projections {listed(sorted(codes))}. "
            "Bring its rows into one."
        )
    return shapes, f"EPSG:{codes.pop()}" if codes else None


def _from_arrays(source: Source, geometry: Geometry, array: pa.Array) -> Shapes:
    """GeoArrow's own layout: lists of lists of corners."""
    is_null, offsets = np.array(array.is_null()), []
    if (kind := shapely.GeometryType.__members__.get(geometry.encoding.upper())) is None:
        raise InputError(f"{source.name} has geometry as {geometry.encoding!r}. Save it as WKB.")
    while is_list(array.type) and not pa.types.is_floating(array.type.value_type):
        offsets.append(np.cumsum([0, *pc.list_value_length(array).fill_null(0).to_pylist()]))
        array = array.flatten()
    axes = array.flatten() if pa.types.is_struct(array.type) else None
    x, y = (np.array(axes[i] if axes else pc.list_element(array, i), float) for i in (0, 1))
    shapes = shapely.from_ragged_array(kind, np.column_stack([x, y]), offsets[::-1] or None)
    return _without(shapes, is_null)


def _without(shapes: Shapes, is_void: Flags) -> Shapes:
    return np.where(is_void, np.array(None), shapes)


def _unwrapped(corners: Floats, rows: NDArray[Any]) -> Floats:
    """A shape that lies across the date line gets longitudes above 180, and so stays whole."""
    starts = np.flatnonzero(np.diff(rows, prepend=-1))

    def spans(values: Floats) -> Floats:
        each = np.maximum.reduceat(values, starts) - np.minimum.reduceat(values, starts)
        return np.repeat(each, np.diff(starts, append=len(rows)))

    with np.errstate(invalid="ignore"):
        west, east = corners[:, 0], corners[:, 0] % 360
        is_across = (spans(west) > 180) & (spans(east) < 180)
    return np.column_stack([np.where(is_across, east, west), corners[:, 1]])


def _inner_points(shapes: Shapes, is_plane: bool) -> Floats:
    """(rows, 2). The centroid moves little when the corners do, as in another projection."""
    points = shapes.copy()
    is_extended = shapely.get_num_coordinates(shapes) > 1
    points[is_extended] = shapely.centroid(shapes[is_extended])
    is_outside = is_extended.copy()
    is_outside[is_extended] = ~shapely.contains(shapes[is_extended], points[is_extended])
    others = shapes[is_outside]
    if not is_plane:  # this point can jump, so the last digits must not count
        others = shapely.transform(others, lambda corners: corners.round(_DIGITS))
    points[is_outside] = shapely.point_on_surface(others)
    return np.asarray(shapely.bounds(points)[:, :2])
