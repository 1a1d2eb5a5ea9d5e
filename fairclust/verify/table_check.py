"""Stored tables against rebuilt ones. Every column is compared unless it is listed here."""

from collections.abc import Collection, Iterator
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fairclust.base.arrays import Flags
from fairclust.base.errors import listed
from fairclust.model.options import Options
from fairclust.model.result import FAULTS, Result
from fairclust.storage.box_tables import BOX_TABLES
from fairclust.storage.decision_tables import REASON_COSTS
from fairclust.storage.proof_tables import CUT_TABLES, TARGET_TABLES, TREE_TABLES
from fairclust.storage.tables import SUMMARY
from fairclust.verify.bound_check import BoundVerdict
from fairclust.verify.plan_check import is_close

_LOGS = ("guesses", "trials", "progress")
_OF_THE_RUN = (
    "created_at",
    "seconds",
    "reused_from",
    "fairclust_version",
    "warnings",
    "flow_run_id",
    "started_from",
    "moves",
)
_CERTIFICATE = (
    "group_costs.multiplier",
    "certificate.price",
    "certificate.radius",
    "summary.certificate_guess",
)
_HEADLINES = {
    "summary.fair_cost": "The fair cost is wrong.",
    "summary.gap": "The gap is wrong.",
    "summary.method": "The method is not the request's.",
    "group_costs.cost": "The group costs are wrong.",
    "assignments.distance": "The assignments' distances are wrong.",
    "assignments.center_id": "A point is not assigned to its nearest center.",
}
_WORKED_OUT = (*REASON_COSTS, "demand_losing", "today_demand")  # of the centers
# These cannot be confirmed at times, but must always agree with the rest.
_ALWAYS_COMPARED = ("summary.gap", "summary.status")


def proof_columns(tables: dict[str, pa.Table]) -> tuple[str, ...]:
    """These are rebuilt from the stored values, which `proofs` checks together."""
    columns = [*_CERTIFICATE]
    by_bound = {
        "cut_bound": CUT_TABLES,
        "branched_bound": TREE_TABLES,
        "target_bound": TARGET_TABLES,
        "box_bound": BOX_TABLES,
    }
    for bound, names in by_bound.items():
        if names[0] in tables and len(tables[names[0]]):
            columns.append(f"{SUMMARY}.{bound}")
            columns += [
                f"{name}.{each}"
                for name in names
                if name in tables and len(tables[name])
                for each in tables[name].column_names[1:]
            ]
    return (*columns, *[f"{SUMMARY}.min_centers"] * (TARGET_TABLES[0] in tables))


def unchecked(
    tables: dict[str, pa.Table], result: Result, options: Options, proof: BoundVerdict
) -> dict[str, str]:
    """The columns that the inputs, the request and the plan do not settle, each with the reason."""
    reasons = {
        f"{SUMMARY}.{name}": "facts of the run"
        for name in _OF_THE_RUN
        if name in tables[SUMMARY].column_names
    }
    reasons["summary.request"] = "its paths and where it ran; its settings are checked"
    for log in _LOGS:
        names = [name for name in tables[log].column_names if name != "run_id"]
        reasons |= {f"{log}.{name}": "the run's log" for name in names}
    if result.baseline_costs is not None and result.baseline is None:
        reasons["group_costs.baseline_cost"] = "format 1 did not store the baseline's plan"
    if result.details is not None and result.details.outlines is not None:
        reasons["point_details.outline"] = "it is only drawn"
    if result.details is not None and result.details.areas is not None:
        reasons["areas.outline"] = "it is only drawn"
    if result.details is not None and result.details.roads is not None:
        reasons |= {
            f"roads.{name}": "it is only drawn" for name in tables["roads"].column_names[1:]
        }
    if options.time_limit is not None and result.status in ("converged", "time_limit"):
        reasons["summary.status"] = "whether the time ran out"
    if result.status in FAULTS:
        reasons["summary.status"] = "whether a fault ended the run"
    if proof.unproved_bound is not None:
        names = ["lower_bound", "gap", "status"]
        reasons |= {f"{SUMMARY}.{name}": "the tree is not stored" for name in names}
    return reasons


def differences(
    tables: dict[str, pa.Table],
    expected: dict[str, pa.Table],
    result: Result,
    skipped: Collection[str],
) -> Iterator[str]:
    """A sentence for each table of the wrong shape, and for each column that differs."""
    for name, wanted in expected.items():
        table = tables[name]
        if table.column_names != wanted.column_names:
            odd = sorted({*table.column_names} ^ {*wanted.column_names})
            yield f"{name}.parquet has the wrong columns: {listed(odd) or 'see their order'}."
            continue
        if name in _LOGS:
            wanted = pa.table({"run_id": pa.repeat(expected[SUMMARY]["run_id"][0], len(table))})
        if len(table) != len(wanted):
            yield f"{name}.parquet has {len(table):,} rows, and should have {len(wanted):,}."
            continue
        for column in wanted.column_names:
            label = f"{name}.{column}"
            is_compared = label not in skipped or label in _ALWAYS_COMPARED
            is_copied = name.endswith(("centers", "coordinates")) or column.endswith("_id")
            method = None if is_copied and column not in _WORKED_OUT else result.method
            if is_compared and (fault := _difference(table[column], wanted[column], method)):
                yield f"{_HEADLINES.get(label, '')} In {name}.parquet, {column} {fault}.".lstrip()


def _difference(stored: pa.ChunkedArray, wanted: pa.ChunkedArray, method: str | None) -> str | None:
    """Without a method, floats must be equal: ids and coordinates are copied, not computed."""
    if stored.equals(wanted):
        return None
    stored, wanted = _plain(stored), _plain(wanted)
    if stored.type != wanted.type:
        return f"has the type {stored.type}, and should have {wanted.type}"
    is_wrong = ~_agrees(stored, wanted, method)
    if not is_wrong.any():
        return None
    row, count = int(is_wrong.argmax()), int(is_wrong.sum())
    where = f" in row {row:,} (from 0; {count:,} wrong in all)" if len(stored) > 1 else ""
    return f"is {_shown(stored[row])}{where}, and should be {_shown(wanted[row])}"


def _plain(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Text in one type, however pandas or Polars wrote it."""
    kind = column.type.value_type if pa.types.is_dictionary(column.type) else column.type
    if kind in (pa.string(), pa.large_string(), pa.binary()):  # format 1 kept text ids as bytes
        with suppress(pa.ArrowInvalid):
            return column.cast(pa.string())
    return column


def _agrees(stored: pa.ChunkedArray, wanted: pa.ChunkedArray, method: str | None) -> Flags:
    if stored.equals(wanted):
        return np.ones(len(stored), np.bool_)
    if pa.types.is_floating(wanted.type) and method is not None:
        is_same = is_close(np.array(stored), np.array(wanted), method)
    elif pa.types.is_integer(wanted.type):
        is_same = np.array(pc.equal(stored, wanted).fill_null(False))
    else:
        pairs = zip(stored.to_pylist(), wanted.to_pylist(), strict=True)
        is_same = np.array([a == b for a, b in pairs], np.bool_)
    return np.asarray(is_same | np.array(pc.and_(stored.is_null(), wanted.is_null())))


def _shown(value: pa.Scalar) -> str:
    return listed([value.as_py()]) if value.is_valid else "null"
