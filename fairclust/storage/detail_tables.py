"""The points' details, and the plans that a result is compared with, as columns and back."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
from scipy.sparse import csr_array, get_index_dtype

from fairclust.base.arrays import Indices, Objects
from fairclust.model.details import AreaDetails, PointDetails, RoadLines, Siting
from fairclust.model.result import Result
from fairclust.storage.columns import (
    CHUNK_ROWS,
    as_ids,
    axis_columns,
    coded,
    finite,
    id_array,
    last_columns,
    objects_of,
    positions,
    rows_in,
    values_of,
)
from fairclust.storage.decision_tables import CLOSED

DETAIL_TABLES = ("point_details", "point_groups", "baseline_centers")
AREAS, ROADS = "areas", "roads"  # tables from format 3 on


def detail_columns(result: Result, point_ids: pa.Array) -> dict[str, dict[str, Any]]:
    """Without a baseline, its table is empty and its columns are null."""
    details, count = result.details, len(point_ids)
    assert details is not None
    baseline = result.baseline or Siting(
        result.centers[:0],
        result.center_indices[:0],
        None,
        result.center_coordinates[:0],
        result.labels[:0],
        result.distances[:0],
    )
    center_ids = id_array(baseline.centers) if result.baseline else id_array(result.centers)[:0]
    assigned, trips = pa.nulls(count, center_ids.type), pa.nulls(count, pa.float64())
    if result.baseline:
        assigned = center_ids.take(pa.array(baseline.labels, mask=baseline.labels < 0))
        trips = finite(baseline.distances)
    by_group = details.by_group
    return {
        "point_details": {
            "point_id": point_ids,
            "name": _optional(details.names, count, pa.string()),
            "demand": details.demand,
            "baseline_center_id": assigned,
            "baseline_distance": trips,
            "outline": _optional(details.outlines, count, pa.binary()),
        },
        "point_groups": {
            "point_id": _for_each_entry(point_ids, by_group),
            "group": coded(by_group.indices, result.group_names),
            "weight": by_group.data,
        },
        "baseline_centers": {
            "center_id": center_ids,
            "site_index": baseline.center_indices,
            "name": _optional(baseline.center_names, len(center_ids), pa.string()),
            **axis_columns(result.axis_names, baseline.center_coordinates, ["name"]),
        },
    }


def today_columns(result: Result) -> dict[str, dict[str, Any]]:
    """By table, the columns that format 3 adds to it. They are null without a plan for today."""
    count, today, costs = len(result.point_ids), result.today, result.today_costs
    center_ids = id_array(result.centers)
    assigned, trips = pa.nulls(count, center_ids.type), pa.nulls(count, pa.float64())
    by_group = [pa.nulls(len(result.group_names), pa.float64())] * 2
    if today is not None and costs is not None:
        assigned = id_array(today.centers).take(pa.array(today.labels, mask=today.labels < 0))
        trips, by_group = finite(today.distances), [finite(costs), result.unserved_in(today)]
    return {
        "point_details": {"today_center_id": assigned, "today_distance": trips},
        "group_costs": dict(zip(("today_cost", "today_unserved_weight"), by_group, strict=True)),
    }


def area_columns(result: Result, format_version: int) -> dict[str, dict[str, Any]]:
    """By table, the columns that it gets."""
    areas = result.areas or AreaDetails(np.empty(0, object))
    outlines = {"outline": pa.array(areas.outlines, pa.binary())}
    if format_version < 4:
        return {AREAS: outlines, "point_details": {}}
    rows, by_point = _optional(areas.rows, 0, pa.int64()), {}
    if areas.of_points is not None:
        by_point["area_row"] = rows.take(pa.array(areas.of_points, mask=areas.of_points < 0))
    names = _optional(areas.names, 0, pa.string())
    return {AREAS: {"area_row": rows, "name": names, **outlines}, "point_details": by_point}


def _read_areas(table: pa.Table | None, points: pa.Table) -> AreaDetails | None:
    if table is None or not len(table):
        return None
    outlines = objects_of(table, "outline", pa.binary())
    if "area_row" not in table.column_names:
        return AreaDetails(outlines)
    rows, names = values_of(table, "area_row", int), objects_of(table, "name", pa.string())
    return AreaDetails(outlines, rows, names, positions(points, "area_row", table, null=-1))


def road_columns(result: Result) -> dict[str, Any]:
    none = np.empty(0, np.intp)
    roads = (result.details and result.details.roads) or RoadLines(
        np.empty((0, 2)), none, none, False
    )
    lat, lon = roads.places.T
    is_osm = np.full(len(lat), roads.is_osm)
    return {"line": roads.lines, "rank": roads.ranks, "lat": lat, "lon": lon, "is_osm": is_osm}


def _read_roads(table: pa.Table | None) -> RoadLines | None:
    if table is None or not len(table):
        return None
    places = np.column_stack([values_of(table, "lat"), values_of(table, "lon")])
    lines, ranks = (values_of(table, name, int) for name in ("line", "rank"))
    return RoadLines(places, lines, ranks, bool(values_of(table, "is_osm", bool).any()))


def with_stored_today(result: Result, tables: dict[str, pa.Table]) -> Result:
    points, groups, is_fixed = tables["point_details"], tables["group_costs"], result.is_fixed
    if groups["today_unserved_weight"].null_count:
        return result
    kept, closed = tables["centers"].filter(is_fixed), tables.get(CLOSED)
    own = result.siting.of(np.flatnonzero(is_fixed))
    ids, sites, coordinates = kept["center_id"], own.center_indices, own.center_coordinates
    names, places = own.center_names, own.center_places
    if closed is not None and len(closed):
        ids = pa.chunked_array(
            [*ids.cast(closed["center_id"].type).chunks, *closed["center_id"].chunks]
        )
        sites = np.append(sites, values_of(closed, "site_index", int))
        names = _extended(names, len(kept), objects_of(closed, "name", pa.string()))
        places = _extended(places, len(kept), objects_of(closed, "place", pa.string()))
        coordinates = np.vstack([coordinates, last_columns(closed, coordinates.shape[1])])
    assigned = pa.table({"center_id": points["today_center_id"]})
    labels = positions(assigned, "center_id", pa.table({"center_id": ids}), null=-1)
    trips = values_of(points, "today_distance", null=np.inf)
    today = Siting(as_ids(ids.combine_chunks()), sites, names, coordinates, labels, trips, places)
    today = today.of(np.argsort(sites, kind="stable"))
    return replace(result, today=today, today_costs=values_of(groups, "today_cost", null=np.inf))


def _extended(texts: Objects | None, count: int, more: Objects) -> Objects | None:
    if texts is None and not more.any():
        return None
    return np.append(np.full(count, None) if texts is None else texts, more)


def unserved_columns(result: Result) -> dict[str, Any]:
    """Of each group. They follow from the assignments, so they are never read back."""
    baseline = result.baseline
    return {
        "unserved_weight": result.unserved_weights,
        "baseline_unserved_weight": (
            result.unserved_in(baseline)
            if baseline
            else pa.nulls(len(result.group_names), pa.float64())
        ),
    }


def trip_columns(result: Result) -> dict[str, Any]:
    """Of each group, from format 4 on. These are never read back either."""
    causes = {f"{name}_weight": each for name, each in result.unserved_by_cause.items()}
    return {"mean_trip": finite(result.group_mean_trips), **causes}


def group_part_columns(result: Result, request: dict[str, Any]) -> dict[str, pa.Array]:
    """`division=Pacific` as its column and its value. A column of counts or shares has no value."""
    whole = [*request.get("group_weights", ()), *request.get("group_shares", ())]
    columns, values = list[str](), list[str | None]()
    for name in result.group_names:
        parts = [[name]] if name.casefold() in map(str.casefold, whole) else [name.split("=", 1)]
        if request.get("intersect") and len(parts[0]) > 1:
            parts = [part.split("=", 1) for part in re.split(r", (?=[^,=]+=)", name)]
        columns.append(", ".join(part[0] for part in parts))
        values.append(", ".join(part[1] for part in parts if len(part) > 1) or None)
    return {
        "group_column": pa.array(columns, pa.string()),
        "group_value": pa.array(values, pa.string()),
    }


def read_details(tables: dict[str, pa.Table]) -> PointDetails:
    points, members = tables["point_details"], tables["point_groups"]
    assigned, groups = tables["assignments"], tables["group_costs"]
    if len(points) != len(assigned):
        raise ValueError("assignments and point_details differ in their numbers of rows")
    return PointDetails(
        values_of(points, "demand"),
        _by_group(members, assigned, groups),
        _if_any(points, "name", pa.string()),
        _if_any(points, "outline", pa.binary()),
        _read_areas(tables.get(AREAS), points),
        _read_roads(tables.get(ROADS)),
    )


def _by_group(members: pa.Table, assigned: pa.Table, groups: pa.Table) -> csr_array:
    rows = np.asarray(rows_in(members["point_id"], assigned, "point_id"))
    columns = np.array(rows_in(members["group"], groups, "group"))
    weights, shape = values_of(members, "weight"), (len(assigned), len(groups))
    if not (rows[1:] < rows[:-1]).any():  # as they are written, the rows are the matrix already
        ends = np.searchsorted(rows, np.arange(len(assigned) + 1, dtype=rows.dtype))
        ends = ends.astype(get_index_dtype(maxval=len(rows)))
        if (by_group := csr_array((weights, columns, ends), shape)).has_canonical_format:
            return by_group
    return csr_array((weights, (rows, columns)), shape)


def read_baseline(tables: dict[str, pa.Table], num_axes: int) -> Siting | None:
    centers, points = tables["baseline_centers"], tables["point_details"]
    if not len(centers):
        return None
    assigned = pa.table({"center_id": points["baseline_center_id"]})
    return Siting(
        as_ids(centers["center_id"].combine_chunks()),
        values_of(centers, "site_index", int),
        _if_any(centers, "name", pa.string()),
        last_columns(centers, num_axes),
        positions(assigned, "center_id", centers, null=-1),
        values_of(points, "baseline_distance", null=np.inf),
    )


def _for_each_entry(ids: pa.Array, by_group: csr_array) -> pa.ChunkedArray:
    """Each point's id once for each of its groups. In chunks: an array holds 2 GiB of text."""
    counts, chunks = np.diff(by_group.indptr), []
    size = max(1, CHUNK_ROWS // int(counts.max(initial=1)))
    for start in range(0, len(ids), size):
        own = counts[start : start + size]
        chunks.append(ids[start : start + size].take(np.arange(len(own)).repeat(own)))
    return pa.chunked_array(chunks, ids.type)


def _optional(values: Objects | Indices | None, count: int, kind: pa.DataType) -> pa.Array:
    return pa.nulls(count, kind) if values is None else pa.array(values, kind)


def _if_any(table: pa.Table, name: str, kind: pa.DataType) -> Objects | None:
    return objects_of(table, name, kind) if table[name].null_count < len(table) else None
