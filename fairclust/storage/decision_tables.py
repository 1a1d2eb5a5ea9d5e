"""Reasons, phases, closures, moves and the scaling as columns, and back, from format 4 on."""

import json
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from fairclust.base.arrays import Floats
from fairclust.model.decisions import Moves, Reasons
from fairclust.model.result import Result
from fairclust.storage.columns import as_ids, axis_columns, finite, id_array, objects_of, values_of

CLOSED, PHASES = "closed_centers", "phases"
REASON_COSTS = "cost_without", "overall_cost_without", "cost_with_substitute"


def center_columns(result: Result) -> dict[str, Any]:
    columns: dict[str, Any] = {}
    if result.center_places is not None:
        columns["place"] = pa.array(result.center_places, pa.string())
    if result.is_required is not None:
        columns["required"] = result.is_required
    if result.center_phases is not None:
        columns["phase"] = pa.array(result.center_phases, pa.int64(), result.center_phases == 0)
    if (reasons := result.reasons) is None:
        return columns
    count, has_none = len(result.centers), ~reasons.has_substitute
    ids = id_array(np.concatenate([result.centers, reasons.substitutes]))  # of one type
    return columns | {
        "cost_without": finite(reasons.cost_without),
        "overall_cost_without": finite(reasons.overall_cost_without),
        "demand_losing": reasons.demand_losing,
        "group_losing_most": pa.array(reasons.group_losing_most, pa.string()),
        "substitute_id": ids.take(pa.array(count + np.arange(count), mask=has_none)),
        "substitute_name": pa.array(reasons.substitute_names, pa.string()),
        "cost_with_substitute": finite(reasons.cost_with_substitute),
    }


def closed_columns(result: Result) -> dict[str, Any]:
    """The table is empty where no site closes."""
    closed = result.closed or result.siting.of(np.empty(0, np.intp))
    count, ids = len(closed.centers), id_array(closed.centers)
    columns = {
        "center_id": ids if count else id_array(result.centers)[:0],
        "site_index": closed.center_indices,
        **{
            column: pa.array(np.full(count, None) if texts is None else texts, pa.string())
            for column, texts in (("name", closed.center_names), ("place", closed.center_places))
        },
        "today_demand": result.catchments(closed),
    }
    return columns | axis_columns(result.axis_names, closed.center_coordinates, columns)


def with_stored_decisions(result: Result, centers: pa.Table, is_shortlisted: bool | None) -> Result:
    """`centers` is without its coordinates, which may have any names."""
    if "place" in centers.column_names:
        result = replace(result, center_places=objects_of(centers, "place", pa.string()))
    if "required" in centers.column_names:
        result = replace(result, is_required=values_of(centers, "required", bool))
    if "phase" in centers.column_names:
        result = replace(result, center_phases=values_of(centers, "phase", int, null=0))
    if is_shortlisted is None:
        return result
    without, overall, cost = (values_of(centers, name, null=np.inf) for name in REASON_COSTS)
    named, rows = centers["substitute_id"], np.arange(len(centers))
    both = pa.chunked_array([*centers["center_id"].cast(named.type).chunks, *named.chunks])
    reasons = Reasons(
        without,
        overall,
        values_of(centers, "demand_losing"),
        objects_of(centers, "group_losing_most", pa.string()),
        as_ids(both.take(rows + len(rows) * np.asarray(named.is_valid())).combine_chunks()),
        objects_of(centers, "substitute_name", pa.string()),
        cost,
        is_shortlisted,
    )
    return replace(result, reasons=reasons)


def read_moves(summary: dict[str, Any]) -> Moves | None:
    if summary["started_from"] is None:
        return None
    moves = json.loads(summary["moves"])
    return Moves(summary["started_from"], tuple(moves["left"]), tuple(moves["joined"]))


def read_scaling(summary: dict[str, Any]) -> tuple[Floats, Floats] | None:
    if summary["scaling"] is None:
        return None
    scaling = json.loads(summary["scaling"])
    return np.array(scaling["shift"], float), np.array(scaling["spread"], float)
