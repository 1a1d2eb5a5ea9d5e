"""The flat tables of an export."""

from typing import Any

import numpy as np
import pyarrow as pa
from scipy.sparse import csr_array

from fairclust.base.arrays import Ids, Indices
from fairclust.model.decisions import Phase
from fairclust.model.details import AreaDetails
from fairclust.model.result import Result
from fairclust.reading.ids import as_text
from fairclust.report.colouring import largest_groups
from fairclust.storage.columns import finite, free_names, record_columns
from fairclust.storage.decision_tables import center_columns

MAX_GROUP_COLUMNS = 50
PLACES = ("centers", "points", "closed_centers")
_RESERVED = ("kind", "fid", "geom", "geometry")  # by the formats


def tables_of(result: Result) -> dict[str, pa.Table]:
    """Those that the result has, by name."""
    tables = _places(result)
    if result.phases:
        tables["phases"] = pa.table(record_columns(Phase, result.phases))
    tables["groups"] = _groups(result)
    if (details := result.details) is not None:
        if details.areas is not None and details.areas.rows is not None:
            tables["areas"] = _areas(result, details.areas)
        elif details.outlines is not None:  # the points are polygons themselves
            tables["areas"] = tables["points"]
    if len(result.axis_names) == 2:
        own = ["point_id", "center_id", "distance", *["demand"] * (details is not None)]
        tables["trips"] = tables["points"].select(own).take(travellers(result))
    return tables


def travellers(result: Result) -> Indices:
    """The points that have a line to draw: their center has a place, and another than theirs."""
    ways = result.point_coordinates - result.center_coordinates[result.labels]
    return np.flatnonzero((result.labels >= 0) & np.isfinite(ways).all(axis=1) & ways.any(axis=1))


def _places(result: Result) -> dict[str, pa.Table]:
    centers, points = _center_columns(result), _point_columns(result)
    by_group = _group_columns(result)
    own = free_names([*result.axis_names, *by_group], [*_RESERVED, *centers, *points])
    centers |= zip(own, map(finite, result.center_coordinates.T), strict=False)
    values = [*map(finite, result.point_coordinates.T), *by_group.values()]
    points |= zip(own, values, strict=True)
    tables = {"centers": pa.table(centers), "points": pa.table(points)}
    if (closed := result.closed) is not None:
        gone = {"center_id": _ids(closed.centers), "demand": result.catchments(closed)}
        if closed.center_names is not None:
            gone["name"] = pa.array(closed.center_names, pa.string())
        if closed.center_places is not None:
            gone["place"] = pa.array(closed.center_places, pa.string())
        gone |= zip(own, map(finite, closed.center_coordinates.T), strict=False)
        tables["closed_centers"] = pa.table(gone)
    return tables


def stacked(tables: dict[str, pa.Table]) -> pa.Table:
    """For a format with one table. Of several, its column `kind` says what each row is."""
    if len(tables) == 1:
        return next(iter(tables.values()))
    parts = [
        table.add_column(0, "kind", pa.repeat(name.removesuffix("s"), len(table)))
        for name, table in tables.items()
    ]
    whole = pa.concat_tables(parts, promote_options="default")
    return whole.select(list(dict.fromkeys([*parts[1].column_names, *whole.column_names])))


def _groups(result: Result) -> pa.Table:
    columns: dict[str, Any] = {
        "group": pa.array(result.group_names, pa.string()),
        "num_points": result.group_sizes,
        "demand": result.group_totals,
        "cost": result.group_costs,
    }
    if result.today_costs is not None:
        columns["today_cost"] = finite(result.today_costs)
    if result.baseline_costs is not None:
        columns["baseline_cost"] = finite(result.baseline_costs)
    if result.question.cutoff is not None or result.unserved_weights.any():
        columns["unserved_weight"] = result.unserved_weights
        if result.baseline is not None:
            columns["baseline_unserved_weight"] = result.unserved_in(result.baseline)
        if result.usage is not None:
            columns |= {f"{name}_weight": each for name, each in result.unserved_by_cause.items()}
    if result.details is not None:
        columns["mean_trip"] = finite(result.group_mean_trips)
    return pa.table(columns)


def _areas(result: Result, areas: AreaDetails) -> pa.Table:
    """Each point counts by its demand, and trips as in `Result.mean_trip`."""
    assert areas.of_points is not None
    assert result.details is not None
    inside = np.flatnonzero(areas.of_points >= 0)
    entries = np.ones(len(inside)), (areas.of_points[inside], inside)
    members = csr_array(entries, (len(areas.outlines), len(result.labels)))
    weights = csr_array(members * result.demand)
    demand = weights.sum(axis=1)
    columns: dict[str, Any] = {
        "area_row": areas.rows,
        "name": pa.array(areas.names, pa.string()),
        "num_points": np.diff(members.indptr),
        "demand": demand,
        "mean_trip": finite(result.mean_trips(result.siting, weights)),
        "unserved_weight": weights @ np.isinf(result.distances),
    }
    if result.question.within is not None:
        columns["covered_demand"] = weights @ result.is_covered
    for name, plan in ("today", result.today), ("baseline", result.baseline):
        if plan is not None:
            columns[f"{name}_mean_trip"] = finite(result.mean_trips(plan, weights))
    by_group = members @ result.details.by_group
    # Where all of an area's demand is in one group, that group's cost belongs to it too.
    is_whole = np.isclose(by_group.max(axis=1).toarray().ravel(), demand) & (demand > 0)
    if len(result.group_names) > 1 and is_whole.any():
        groups = pa.array(largest_groups(by_group), mask=~is_whole)
        columns["group"] = pa.array(result.group_names, pa.string()).take(groups)
        columns["group_cost"] = pa.array(result.group_costs).take(groups)
    return pa.table(columns)


def has_too_many_groups(result: Result) -> bool:
    """For a column each, which only groups that overlap need."""
    if result.details is None or len(result.group_names) <= MAX_GROUP_COLUMNS:
        return False
    return bool(np.diff(result.details.by_group.indptr).max() > 1)


def _center_columns(result: Result) -> dict[str, Any]:
    is_served, count = result.labels >= 0, len(result.centers)
    labels, columns = result.labels[is_served], {"center_id": _ids(result.centers)}
    if result.center_names is not None:
        columns["name"] = pa.array(result.center_names, pa.string())
    columns |= {"fixed": result.is_fixed, "num_points": np.bincount(labels, minlength=count)}
    if result.details is not None:
        columns["demand"] = np.bincount(labels, result.details.demand[is_served], count)
    if (covered := result.covered_demand) is not None:
        columns["covered_demand"] = covered
    if result.usage is not None:
        columns |= {"load": result.usage.loads, "capacity": finite(result.usage.capacities)}
    if result.center_costs is not None:
        columns["site_cost"] = finite(result.center_costs)
    if result.center_kinds is not None:
        columns["site_kind"] = pa.array(result.center_kinds, pa.string())
    columns |= center_columns(result)
    if (reasons := result.reasons) is not None:
        rows = pa.array(np.arange(count), mask=~reasons.has_substitute)
        columns["substitute_id"] = _ids(reasons.substitutes).take(rows)
    return columns


def _point_columns(result: Result) -> dict[str, Any]:
    details, labels = result.details, pa.array(result.labels, mask=result.labels < 0)
    columns = {"point_id": _ids(result.point_ids)}
    if details is not None and details.names is not None:
        columns["name"] = pa.array(details.names, pa.string())
    columns["center_id"] = _ids(result.centers).take(labels)
    if result.center_names is not None:
        columns["center_name"] = pa.array(result.center_names, pa.string()).take(labels)
    columns["distance"] = finite(result.distances)
    if details is not None:
        columns["demand"] = details.demand
    if result.question.within is not None:
        columns["covered"] = result.is_covered
    if result.usage is not None and (lacks_room := result.lacks_room) is not None:
        causes = pa.array(lacks_room.astype(np.int8), mask=np.isfinite(result.distances))
        columns["why_unserved"] = pa.array(["no center in range", "no room"]).take(causes)
    for name, plan in ("baseline", result.baseline), ("today", result.today):
        if plan is not None:
            labels = pa.array(plan.labels, mask=plan.labels < 0)
            columns[f"{name}_center_id"] = _ids(plan.centers).take(labels)
            columns[f"{name}_distance"] = finite(plan.distances)
    return columns


def _group_columns(result: Result) -> dict[str, Any]:
    """Each point's one group, or else its demand in each."""
    if result.details is None or len(result.group_names) == 1 or has_too_many_groups(result):
        return {}
    by_group: csr_array = result.details.by_group
    counts = np.diff(by_group.indptr)
    if counts.max() == 1:
        own = pa.array(by_group.indices.take(by_group.indptr[:-1], mode="clip"), mask=counts == 0)
        return {"group": pa.array(result.group_names, pa.string()).take(own)}
    return dict(zip(result.group_names, by_group.toarray().T, strict=True))


def _ids(ids: Ids) -> pa.Array:
    """Numbers where every format has such numbers, and else text."""
    array = pa.array(ids)
    if pa.types.is_integer(array.type) and ids.max() < 2**63:
        return array.cast(pa.int64())
    return array if array.type == pa.float64() else as_text(array)
