"""A result as Parquet tables, and back."""

import dataclasses
import json
import math
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np
import pyarrow as pa

from fairclust.base.arrays import Ids, Indices
from fairclust.base.errors import InputError
from fairclust.base.version import __version__
from fairclust.model.capacities import Usage
from fairclust.model.decisions import Phase
from fairclust.model.log import GuessRecord, Progress, TrialRecord
from fairclust.model.plan import SHARES
from fairclust.model.proof import Proof
from fairclust.model.question import Question
from fairclust.model.request import FILES, keyed_hashes
from fairclust.model.result import Result
from fairclust.model.rules import Quota
from fairclust.model.units import requested_measure
from fairclust.proofs.certificate import Certificate
from fairclust.storage.box_tables import BOX_TABLES, box_columns, read_boxes
from fairclust.storage.columns import (
    TYPES,
    as_ids,
    axis_columns,
    finite,
    id_array,
    last_columns,
    objects_of,
    record_columns,
    records_of,
    repeated,
    values_of,
)
from fairclust.storage.decision_tables import (
    CLOSED,
    PHASES,
    center_columns,
    closed_columns,
    read_moves,
    read_scaling,
    with_stored_decisions,
)
from fairclust.storage.detail_tables import (
    AREAS,
    DETAIL_TABLES,
    ROADS,
    area_columns,
    detail_columns,
    group_part_columns,
    read_baseline,
    read_details,
    road_columns,
    today_columns,
    trip_columns,
    unserved_columns,
    with_stored_today,
)
from fairclust.storage.narrow_tables import widened
from fairclust.storage.proof_tables import (
    CUT_TABLES,
    LEVEL_TABLES,
    PRICED_TABLES,
    TARGET_TABLES,
    TREE_TABLES,
    cut_columns,
    read_cuts,
    read_target,
    read_tree,
    target_columns,
    tree_columns,
)

FORMAT_VERSION = 4
FORMAT_KEY = b"fairclust.format_version"  # in each table's metadata: fairclust wrote this file
SUMMARY, QUOTAS = "summary", "quotas"
TABLES = (
    "centers",
    "group_costs",
    "assignments",
    "coordinates",
    "certificate",
    "guesses",
    "trials",
    "progress",
    *DETAIL_TABLES,
    AREAS,
    ROADS,
    QUOTAS,
    CLOSED,
    PHASES,
    *CUT_TABLES,
    *TREE_TABLES,
    *TARGET_TABLES,
    *BOX_TABLES,
    SUMMARY,
)
_FIGURES = ("objective", "cut_bound", "branched_bound", "overall_cost", "target_bound")
_QUESTION = tuple(vars(Question()))
# The columns of the summary that format 1 lacks, each with the first format that has it.
_ADDED = dict.fromkeys((*_FIGURES, *_QUESTION, "min_centers"), 2) | dict.fromkeys(
    ("cutoff", "budget", "spent", "box_bound", *(f"{name}_hash" for name in FILES[3:])), 3
)
_ADDED |= dict.fromkeys(("measure", "mean_trip", "substitutes_shortlisted", "is_restricted"), 4)
_ADDED |= dict.fromkeys(("flow_run_id", "started_from", "moves", "scaling"), 4)
_DISPLACED = {"num_displaced": int, "displaced_weight": float}  # of each group, under capacities
_QUANTILES = [f"distance_p{round(100 * share)}" for share in SHARES]
# The fields of a result that the summary holds under their own names.
_PLAIN = {
    "method": str,
    "k": int,
    "p": float,
    "seed": int,
    "lower_bound": float,
    "gap": float,
    "status": str,
    "seconds": float,
    "unit": str,
    "is_mean": bool,
    "is_geographic": bool,
    "deciding_group": str,
    "num_dropped": int,
    "budget": float,
}
# The other columns of the summary that reading depends on.
_OTHERS = {
    "run_id": str,
    "created_at": datetime,
    "certified_bound": float,
    "certificate_guess": float,
    "axes": str,
    "warnings": str,
    "request": str,
    "reused_from": str,
    "cut_bound": float,
    "branched_bound": float,
    "target_bound": float,
    "box_bound": float,
    **dict.fromkeys(_QUESTION, float),
    "min_centers": int,
    "measure": str,
    "substitutes_shortlisted": bool,
    "is_restricted": bool,
    **dict.fromkeys(("flow_run_id", "started_from", "moves", "scaling"), str),
}
_NULLABLE = ("gap", "deciding_group", "certificate_guess", "reused_from", *_ADDED)
# What reading a table raises when a column is missing, or holds something else.
DAMAGE = (LookupError, OverflowError, TypeError, ValueError, pa.ArrowException)


@dataclass(frozen=True, eq=False)
class StoredResult:
    """A result, and where it came from."""

    result: Result
    run_id: str
    created_at: datetime
    request: dict[str, Any]  # without credentials
    request_key: str  # a hash of the settings and the inputs' contents
    hashes: dict[str, str | None]
    reused_from: str | None = None  # the run that did the solving, if this one did none
    format_version: int = FORMAT_VERSION
    # The tables as they were read, with the columns that `result` works out for itself.
    tables: dict[str, pa.Table] = dataclasses.field(default_factory=dict, repr=False)
    flow_run_id: str | None = None  # Prefect's
    folder: str | None = None  # where it was read or written, without credentials


def tables_of(
    format_version: int, has_tree: bool, has_target: bool = False, has_boxes: bool = False
) -> list[str]:
    """The tables that a result has, the summary last."""
    absent = (*DETAIL_TABLES, *CUT_TABLES) * (format_version < 2)
    absent += (AREAS, ROADS, QUOTAS) * (format_version < 3)
    absent += (*PRICED_TABLES, *(f"target_{name}" for name in PRICED_TABLES)) * (format_version < 3)
    absent += TREE_TABLES * (format_version < 2 or not has_tree)
    absent += TARGET_TABLES * (format_version < 2 or not has_target)
    absent += (CLOSED, PHASES) * (format_version < 4)
    absent += BOX_TABLES * (not has_boxes)
    return [name for name in TABLES if name not in absent]


def summary_row(stored: StoredResult) -> dict[str, tuple[Any, pa.DataType]]:
    """Each column's value and type. Types are fixed, so that a null never changes the schema."""
    result, text, real = stored.result, pa.string(), pa.float64()
    guess, moves, scaling = Certificate.among(result.proofs).guess, result.moves, result.scaling
    return {
        "format_version": (stored.format_version, pa.int64()),
        "created_at": (stored.created_at, pa.timestamp("us", "UTC")),
        "fair_cost": (result.fair_cost, real),
        "worst_group": (result.worst_group, text),
        **{name: (getattr(result, name), TYPES[kind]) for name, kind in _PLAIN.items()},
        "certified_bound": (result.certified_bound, real),
        "certificate_guess": (guess if math.isfinite(guess) else None, real),
        "num_points": (len(result.point_ids), pa.int64()),
        "num_centers": (len(result.centers), pa.int64()),
        "axes": (json.dumps(result.axis_names), text),
        "warnings": (json.dumps(result.warnings), text),
        "request": (json.dumps(stored.request), text),
        "request_key": (stored.request_key, text),
        **{f"{name}_hash": (stored.hashes.get(name), text) for name in FILES},
        "reused_from": (stored.reused_from, text),
        "fairclust_version": (__version__, text),
        **{name: (getattr(result, name), real) for name in _FIGURES},
        **{name: (value, real) for name, value in vars(result.question).items()},
        "spent": (result.spent, real),
        "box_bound": (result.box_bound, real),
        "min_centers": (result.min_centers, pa.int64()),
        "measure": (result.measure, text),
        "mean_trip": (None if math.isnan(mean := result.mean_trip) else mean, real),
        "flow_run_id": (stored.flow_run_id, text),
        "started_from": (moves and moves.run_id, text),
        "moves": (moves and json.dumps({"left": moves.left, "joined": moves.joined}), text),
        "scaling": (
            scaling and json.dumps({"shift": scaling[0].tolist(), "spread": scaling[1].tolist()}),
            text,
        ),
        "is_restricted": (result.is_restricted, pa.bool_()),
        "substitutes_shortlisted": (result.reasons and result.reasons.is_shortlisted, pa.bool_()),
    }


def to_tables(stored: StoredResult) -> dict[str, pa.Table]:
    result, certificate = stored.result, Certificate.among(stored.result.proofs)
    point_ids, center_ids = id_array(result.point_ids), id_array(result.centers)
    is_stranded, usage, tree = result.labels < 0, result.usage, result.proof("tree")
    by_center: dict[str, Any] = {}
    if usage:
        by_center = {"load": usage.loads, "capacity": finite(usage.capacities)}
    if result.center_costs is not None:
        by_center["site_cost"] = finite(result.center_costs)
    if result.center_kinds is not None:
        by_center["site_kind"] = pa.array(result.center_kinds, pa.string())
    if stored.format_version >= 4 and (covered := result.covered_demand) is not None:
        by_center["covered_demand"] = covered
    by_center |= center_columns(result)
    if result.center_names is not None:
        by_center = {"name": pa.array(result.center_names, pa.string()), **by_center}
    by_group = {name: getattr(usage, name) for name in _DISPLACED if usage}
    if stored.format_version >= 4:
        by_group = trip_columns(result) | group_part_columns(result, stored.request) | by_group
    if result.relative_to is not None:
        by_group["relative_to"] = result.relative_to
    if stored.format_version >= 3:
        today = today_columns(result)
        by_group = unserved_columns(result) | today["group_costs"] | by_group
    columns: dict[str, dict[str, Any]] = {
        "centers": {
            "center_id": center_ids,
            "fixed": result.is_fixed,
            "num_points": np.bincount(result.labels[~is_stranded], minlength=len(center_ids)),
            "site_index": result.center_indices,
            **by_center,
            **axis_columns(result.axis_names, result.center_coordinates, by_center),
        },
        "group_costs": {
            "group": pa.array(result.group_names),
            "num_points": result.group_sizes,
            "total_weight": result.group_totals,
            "cost": result.group_costs,
            "is_worst": result.group_costs == result.fair_cost,
            "baseline_cost": (
                pa.nulls(len(result.group_names), pa.float64())
                if result.baseline_costs is None
                else result.baseline_costs
            ),
            "multiplier": certificate.multipliers,
            **dict(zip(_QUANTILES, map(finite, result.group_quantiles.T), strict=True)),
            **by_group,
        },
        "assignments": {
            "point_id": point_ids,
            "center_id": center_ids.take(pa.array(result.labels, mask=is_stranded)),
            "distance": finite(result.distances),
        },
        "coordinates": {
            "point_id": point_ids,
            **axis_columns(result.axis_names, result.point_coordinates),
        },
        "certificate": {
            "point_id": point_ids,
            "price": certificate.prices,
            "radius": finite(certificate.radii),
        },
        "guesses": record_columns(GuessRecord, result.guesses),
        "trials": record_columns(TrialRecord, result.trials),
        "progress": record_columns(Progress, result.progress),
        QUOTAS: record_columns(Quota, result.quotas),
        CLOSED: closed_columns(result),
        PHASES: record_columns(Phase, result.phases),
        SUMMARY: {
            name: pa.array([value], kind)
            for name, (value, kind) in summary_row(stored).items()
            if stored.format_version >= _ADDED.get(name, 0)
        },
        **cut_columns(result.proof("cuts"), result.group_names, point_ids),
        **(tree_columns(tree, result.group_names) if tree else {}),
    }
    if stored.format_version >= 2:
        columns |= detail_columns(result, point_ids)
    if stored.format_version >= 3:
        areas = area_columns(result, stored.format_version)
        columns |= {AREAS: areas[AREAS], ROADS: road_columns(result)}
        columns["point_details"] |= today["point_details"] | areas["point_details"]
    if stored.format_version >= 4 and usage and usage.nearest is not None:
        columns["point_details"]["nearest_distance"] = finite(usage.nearest)
    if result.target_proof is not None:
        columns |= target_columns(result.target_proof, result.group_names)
    if boxes := result.proof("boxes"):
        columns |= box_columns(boxes, result.group_names)
    names = tables_of(stored.format_version, bool(tree), bool(result.target_proof), bool(boxes))
    return {name: own_table(stored.run_id, columns[name], is_long=True) for name in names}


def stored_schema(name: str, table: pa.Table) -> pa.Schema:
    """The types that a reader finds. Text is plain, but for the run's id in the longest tables."""
    schema, is_long = (
        table.schema,
        name in ("point_groups", *TREE_TABLES, *TARGET_TABLES, *BOX_TABLES),
    )
    for i, field in enumerate(schema):
        if pa.types.is_dictionary(field.type) and not (is_long and field.name == "run_id"):
            schema = schema.set(i, field.with_type(field.type.value_type))
    return widened(schema) if name in LEVEL_TABLES else schema


def own_table(run_id: str, columns: dict[str, Any], is_long: bool = False) -> pa.Table:
    """A table with the run's id and the mark of this format."""
    table = pa.table(columns, metadata={FORMAT_KEY: str(FORMAT_VERSION)})
    if is_long:  # the id would take more memory than all the rest
        return table.add_column(0, "run_id", repeated(run_id, len(table)))
    return table.add_column(0, "run_id", pa.repeat(run_id, len(table)))


def from_tables(tables: dict[str, pa.Table]) -> StoredResult:
    """Refuses tables that lack the shape of a result. Whether it holds is for `verify` to say."""
    try:
        return _from_tables(tables)
    except DAMAGE as error:
        raise damaged(error) from None


def damaged(error: Exception) -> InputError:
    cause = f"a column is missing ({error.args[0]})" if isinstance(error, KeyError) else error
    return InputError(f"The result's tables are damaged: {cause}. Solve again with --overwrite.")


def _summary(table: pa.Table) -> dict[str, Any]:
    if len(table) != 1:
        raise ValueError(f"the summary has {len(table)} rows")
    summary: dict[str, Any] = table.to_pylist()[0]
    summary |= {name: None for name, since in _ADDED.items() if summary["format_version"] < since}
    for name, kind in (_PLAIN | _OTHERS).items():
        if not isinstance(summary[name], kind) and not (
            summary[name] is None and name in _NULLABLE
        ):
            raise TypeError(f"the summary's {name} is {summary[name]!r}")
    if not isinstance(json.loads(summary["request"]), dict):
        raise TypeError("the summary's request is not a JSON object")
    return summary


def _from_tables(tables: dict[str, pa.Table]) -> StoredResult:
    summary = _summary(tables[SUMMARY])
    if len({len(tables[name]) for name in ("assignments", "coordinates", "certificate")}) > 1:
        raise ValueError("assignments, coordinates and certificate differ in their numbers of rows")
    centers, groups, assigned = tables["centers"], tables["group_costs"], tables["assignments"]
    axis_names = tuple(json.loads(summary["axes"]))
    center_ids = as_ids(centers["center_id"].combine_chunks())
    for_target, has_details = summary["target_bound"], summary["format_version"] >= 2
    own = centers.column_names[: centers.num_columns - len(axis_names)]
    result = Result(
        **{name: summary[name] for name in _PLAIN},
        measure=summary["measure"] or requested_measure(json.loads(summary["request"])),
        centers=center_ids,
        center_indices=values_of(centers, "site_index", int),
        is_fixed=values_of(centers, "fixed", bool),
        center_coordinates=last_columns(centers, len(axis_names)),
        point_ids=as_ids(assigned["point_id"].combine_chunks()),
        labels=_labels(assigned["center_id"], center_ids),
        distances=values_of(assigned, "distance", null=math.inf),
        point_coordinates=last_columns(tables["coordinates"], len(axis_names)),
        axis_names=axis_names,
        group_names=tuple(groups["group"].to_pylist()),
        group_costs=values_of(groups, "cost"),
        group_sizes=values_of(groups, "num_points", int),
        group_totals=values_of(groups, "total_weight"),
        group_quantiles=np.column_stack(
            [values_of(groups, name, null=math.inf) for name in _QUANTILES]
        ),
        baseline_costs=None
        if groups["baseline_cost"].null_count
        else values_of(groups, "baseline_cost"),
        proofs=_proofs(tables, summary),
        guesses=records_of(GuessRecord, tables["guesses"]),
        trials=records_of(TrialRecord, tables["trials"]),
        progress=records_of(Progress, tables["progress"]),
        warnings=tuple(json.loads(summary["warnings"])),
        question=Question(
            **{name: summary[name] for name in _QUESTION if summary[name] is not None}
        ),
        is_within_exact=summary["format_version"] < 3,
        min_centers=summary["min_centers"],
        usage=_usage(tables, summary["format_version"]),
        center_names=objects_of(centers, "name", pa.string()) if "name" in own else None,
        center_costs=values_of(centers, "site_cost") if "site_cost" in own else None,
        center_kinds=objects_of(centers, "site_kind", pa.string()) if "site_kind" in own else None,
        quotas=records_of(Quota, tables[QUOTAS]) if QUOTAS in tables else (),
        details=read_details(tables) if has_details else None,
        baseline=read_baseline(tables, len(axis_names)) if has_details else None,
        target_proof=None if for_target is None else read_target(tables, for_target),
        relative_to=values_of(groups, "relative_to")
        if "relative_to" in groups.column_names
        else None,
        moves=read_moves(summary),
        scaling=read_scaling(summary),
        is_restricted=bool(summary["is_restricted"]),
        phases=records_of(Phase, tables[PHASES]) if PHASES in tables else (),
    )
    if summary["format_version"] >= 4:
        is_shortlisted = summary["substitutes_shortlisted"]
        result = with_stored_decisions(result, centers.select(range(len(own))), is_shortlisted)
    hashes = {
        name.removesuffix("_hash"): value
        for name, value in summary.items()
        if name.endswith("_hash")
    }
    return StoredResult(
        with_stored_today(result, tables) if summary["format_version"] >= 3 else result,
        summary["run_id"],
        summary["created_at"],
        json.loads(summary["request"]),
        summary["request_key"],
        keyed_hashes(hashes),
        summary["reused_from"],
        summary["format_version"],
        tables,
        summary["flow_run_id"],
    )


def _labels(assigned: pa.ChunkedArray, center_ids: Ids) -> Indices:
    """Each point's position among the centers, or -1."""
    positions, codes = {center: i for i, center in enumerate(center_ids.tolist())}, slice(None)
    if pa.types.is_integer(assigned.type) or assigned.type == pa.string():  # each is sought once
        encoded = assigned.combine_chunks().dictionary_encode("encode")
        assigned, codes = encoded.dictionary, encoded.indices.to_numpy()
    return np.array([positions.get(center, -1) for center in assigned.to_pylist()], np.intp)[codes]


def _proofs(tables: dict[str, pa.Table], summary: dict[str, Any]) -> tuple[Proof, ...]:
    guess = summary["certificate_guess"]
    certificate = Certificate(
        values_of(tables["group_costs"], "multiplier"),
        values_of(tables["certificate"], "price"),
        values_of(tables["certificate"], "radius", null=math.inf),
        math.inf if guess is None else guess,
        summary["certified_bound"],
    )
    readers = {"cut_bound": read_cuts, "branched_bound": read_tree, "box_bound": read_boxes}
    others = (read(tables, summary[of]) for of, read in readers.items() if summary[of] is not None)
    return certificate, *others


def _usage(tables: dict[str, pa.Table], format_version: int) -> Usage | None:
    centers, groups = tables["centers"], tables["group_costs"]
    if _DISPLACED.keys().isdisjoint(groups.column_names):
        return None
    displaced = (values_of(groups, name, kind) for name, kind in _DISPLACED.items())
    usage = Usage(
        values_of(centers, "load"), values_of(centers, "capacity", null=math.inf), *displaced
    )
    if format_version < 4:
        return usage
    nearest = values_of(tables["point_details"], "nearest_distance", null=math.inf)
    return dataclasses.replace(usage, nearest=nearest)
