"""The flat tables of an export: the centers, and the points with their assignments."""

from dataclasses import asdict
from typing import Any

import numpy as np
import pyarrow as pa
from scipy.sparse import csr_array

from fairclust.base.arrays import Ids
from fairclust.model.result import Result
from fairclust.reading.ids import as_text
from fairclust.storage.columns import finite, free_names
from fairclust.storage.decision_tables import center_columns

MAX_GROUP_COLUMNS = 50
_RESERVED = ("kind", "fid", "geom", "geometry")  # by the formats


def centers_and_points(result: Result) -> dict[str, pa.Table]:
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
        gone |= zip(own, map(finite, closed.center_coordinates.T), strict=False)
        tables["closed_centers"] = pa.table(gone)
    return tables


def stacked(tables: dict[str, pa.Table]) -> pa.Table:
    """For a format with one table, whose column `kind` says what each row is."""
    parts = [
        table.add_column(0, "kind", pa.repeat(name.removesuffix("s"), len(table)))
        for name, table in tables.items()
    ]
    whole = pa.concat_tables(parts, promote_options="default")
    return whole.select(list(dict.fromkeys([*parts[1].column_names, *whole.column_names])))


def groups(result: Result) -> pa.Table:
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


def phases(result: Result) -> pa.Table:
    return pa.Table.from_pylist(list(map(asdict, result.phases)))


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
