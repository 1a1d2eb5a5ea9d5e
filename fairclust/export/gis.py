"""Exports for GIS programs. Each center and each point is a point feature."""

import json
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fairclust.base.arrays import Floats
from fairclust.base.imports import require_geo
from fairclust.export.tables import centers_and_points, stacked
from fairclust.model.result import Result

_MAX_EXACT = 2**53


def as_geojson(result: Result, notes: list[str]) -> bytes:
    table = _with_long_ids_as_text(stacked(centers_and_points(result)))
    rows, places = table.to_pylist(), _places(result, notes)
    features = (
        {
            "type": "Feature",
            "geometry": {"type": "Point", "coordinates": xy} if xy[0] == xy[0] else None,
            "properties": row,
        }
        for row, xy in zip(rows, np.vstack(places).tolist(), strict=True)
    )
    lines = ",\n".join(json.dumps(each, ensure_ascii=False, allow_nan=False) for each in features)
    return f'{{"type": "FeatureCollection", "features": [\n{lines}\n]}}\n'.encode()


def as_geopackage(result: Result, notes: list[str]) -> bytes:
    require_geo("The file is to be a GeoPackage")
    import pyogrio
    import shapely

    layers = zip(centers_and_points(result).items(), _places(result, notes), strict=True)
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")  # a note says so
        file = Path(folder) / "export.gpkg"
        for (name, table), places in layers:
            shapes = shapely.points(places)
            shapes[np.isnan(places[:, 0])] = None
            pyogrio.write_arrow(
                table.append_column("geom", pa.array(shapely.to_wkb(shapes), pa.binary())),
                file,
                layer=name,
                geometry_name="geom",
                geometry_type="Point",
                crs="EPSG:4326" if result.is_geographic else None,
                dataset_options={"VERSION": "1.2"},  # older QGIS warns of later ones
            )
        return file.read_bytes()


def _with_long_ids_as_text(table: pa.Table) -> pa.Table:
    """JavaScript would round them. All columns of ids change together, so that they still join."""
    ids = [i for i, field in enumerate(table.schema) if field.name.endswith("_id")]
    ids = [i for i in ids if pa.types.is_integer(table[i].type)]
    ends = [end.as_py() or 0 for i in ids for end in pc.min_max(table[i]).values()]
    for i in ids if max(map(abs, ends), default=0) >= _MAX_EXACT else ():
        table = table.set_column(i, table.column_names[i], table[i].cast(pa.string()))
    return table


def _places(result: Result, notes: list[str]) -> list[Floats]:
    """x and y of the centers, the points and any closed sites. NaN where there is none."""
    both = [result.center_coordinates, result.point_coordinates]
    both += [result.closed.center_coordinates] if result.closed else []
    if len(result.axis_names) != 2:
        notes.append("The features have no geometry, since the result has no two coordinates.")
        return [np.full((len(each), 2), np.nan) for each in both]
    if not result.is_geographic:
        notes.append("The places are plain x and y. Set their projection in your GIS program.")
    else:  # the input's longitudes may run to 360
        both = [
            np.column_stack([np.where(lon > 180, lon - 360, lon), lat])
            for lat, lon in map(np.transpose, both)
        ]
    return [np.where(np.isfinite(each).all(axis=1, keepdims=True), each, np.nan) for each in both]
