"""Exports for GIS programs: places as points, trips as lines and areas as polygons."""

import json
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fairclust.base.arrays import Floats, Objects
from fairclust.base.imports import require_geo
from fairclust.export.tables import PLACES, stacked, travellers
from fairclust.model.result import Result

_MAX_EXACT = 2**53
_KINDS = dict.fromkeys(PLACES, "Point") | {"trips": "LineString", "areas": "MultiPolygon"}


def as_geojson(result: Result, tables: dict[str, pa.Table], notes: list[str]) -> bytes:
    notes += _notes(result, tables)
    shapes = [shape for name in tables for shape in _geojson(result, name, len(tables[name]))]
    features = (
        {"type": "Feature", "geometry": shape, "properties": row}
        for row, shape in zip(
            _with_long_ids_as_text(stacked(tables)).to_pylist(), shapes, strict=True
        )
    )
    lines = ",\n".join(json.dumps(each, ensure_ascii=False, allow_nan=False) for each in features)
    return f'{{"type": "FeatureCollection", "features": [\n{lines}\n]}}\n'.encode()


def as_geopackage(result: Result, tables: dict[str, pa.Table], notes: list[str]) -> bytes:
    require_geo("The file is to be a GeoPackage")
    import pyogrio
    import shapely

    notes += _notes(result, tables)
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")  # a note says so
        file = Path(folder) / "export.gpkg"
        for name, table in tables.items():
            spatial: dict[str, Any] = {}
            if kind := _KINDS.get(name):
                shapes = pa.array(shapely.to_wkb(_shapes(result, name)), pa.binary())
                table = table.append_column("geom", shapes)
                crs = "EPSG:4326" if result.is_geographic else None
                spatial = {"geometry_name": "geom", "geometry_type": kind, "crs": crs}
            pyogrio.write_arrow(
                table,
                file,
                layer=name,
                dataset_options={"VERSION": "1.2"},  # older QGIS warns of later ones
                **spatial,
            )
        return file.read_bytes()


def _geojson(result: Result, name: str, count: int) -> list[Any]:
    """Points and lines need no extra."""
    if (kind := _KINDS.get(name)) is None:
        return [None] * count
    if name == "areas":
        require_geo("The areas are polygons")
        return [shape and shape.__geo_interface__ for shape in _shapes(result, name)]
    corners = _corners(result, name)
    is_placed = np.asarray(np.isfinite(corners).all(axis=tuple(range(1, corners.ndim))))
    return [
        {"type": kind, "coordinates": own} if is_so else None
        for own, is_so in zip(corners.tolist(), is_placed, strict=True)
    ]


def _shapes(result: Result, name: str) -> Objects:
    import shapely

    if name == "trips":
        return np.asarray(shapely.linestrings(_corners(result, name)))
    if name != "areas":
        places = _corners(result, name)
        return np.where(np.isnan(places[:, 0]), np.array(None), shapely.points(places))
    assert result.details is not None
    areas = result.areas
    outlines = result.details.outlines if areas is None or areas.rows is None else areas.outlines
    shapes = shapely.make_valid(
        shapely.from_wkb(outlines), method="structure", keep_collapsed=False
    )
    parts, rows = shapely.get_parts(shapely.orient_polygons(shapes), return_index=True)
    is_area, joined = shapely.area(parts) > 0, np.full(len(shapes), None)
    if is_area.any():
        shapely.multipolygons(parts[is_area], indices=rows[is_area], out=joined)
    return joined


def _with_long_ids_as_text(table: pa.Table) -> pa.Table:
    """JavaScript would round them. All columns of ids change together, so that they still join."""
    ids = [i for i, field in enumerate(table.schema) if field.name.endswith("_id")]
    ids = [i for i in ids if pa.types.is_integer(table[i].type)]
    ends = [end.as_py() or 0 for i in ids for end in pc.min_max(table[i]).values()]
    for i in ids if max(map(abs, ends), default=0) >= _MAX_EXACT else ():
        table = table.set_column(i, table.column_names[i], table[i].cast(pa.string()))
    return table


def _corners(result: Result, name: str) -> Floats:
    """(rows, 2) x and y, or NaN where there is none. Of trips, (rows, 2 ends, 2)."""
    if name == "trips":
        rows = travellers(result)
        starts, ends = (
            _corners(result, "points")[rows],
            _corners(result, "centers")[result.labels[rows]],
        )
        if result.is_geographic:  # a line across the date line takes the short way
            ends[:, 0] += 360 * np.round((starts[:, 0] - ends[:, 0]) / 360)
        return np.stack([starts, ends], axis=1)
    plan = result.closed if name == "closed_centers" else result.siting
    assert plan is not None
    places = result.point_coordinates if name == "points" else plan.center_coordinates
    if len(result.axis_names) != 2:
        return np.full((len(places), 2), np.nan)
    if result.is_geographic:  # the input's longitudes may run to 360
        lat, lon = places.T
        places = np.column_stack([np.where(lon > 180, lon - 360, lon), lat])
    return np.where(np.isfinite(places).all(axis=1, keepdims=True), places, np.nan)


def _notes(result: Result, tables: dict[str, pa.Table]) -> list[str]:
    if result.is_geographic or _KINDS.keys().isdisjoint(tables):
        return []
    if len(result.axis_names) != 2:
        return ["The features have no geometry, since the result has no two coordinates."]
    return ["The places are plain x and y. Set their projection in your GIS program."]
