"""A result as Python's users get it, with all that the commands do to one."""

import os
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field, fields, replace
from datetime import UTC, datetime
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import pyarrow as pa

from fairclust.base.errors import InputError, plural
from fairclust.jobs.job import new_run_id, request_key
from fairclust.model import result as plain
from fairclust.model.posing import with_setting
from fairclust.model.problem import ProblemData
from fairclust.model.request import split_names
from fairclust.reading.formats.frames import as_table, is_frame, memory_source, with_columns
from fairclust.reading.formats.indexes import Rows, index_of
from fairclust.reading.formats.source import matching_columns
from fairclust.storage.places import StoragePath
from fairclust.storage.publishing import is_current, is_report, publish, summary_of
from fairclust.storage.tables import StoredResult, stored_schema, to_tables

if TYPE_CHECKING:
    from fairclust.verify.verdict import Verdict


@dataclass(frozen=True, eq=False, repr=False)
class Result(plain.Result):
    """A plan, its costs in your units to the power p, and a bound on the optimum.

    Attributes
    ----------
    centers, new_centers, closed_centers : site ids, which by default are row numbers
    center_indices, center_names, center_coordinates : the centers' positions among the sites,
        their names or None, and their places
    center_loads, center_costs, spent : with capacities and with `site_cost`, else None
    covered_demand : with `within`, what each center covers
    center_phases, phases : with `phases`, each center's, and the figures after each
    point_ids, labels, distances : for each point its id, its center's position in `centers` (-1
        if it is unserved), and its distance to that (infinite if it is unserved)
    group_names, group_costs, group_mean_trips, unserved_weights : for each group
    baseline_costs, today_costs : the groups' costs blind to groups, and with the open sites alone
    fair_cost, worst_group : the largest group cost, and its group
    overall_cost, mean_trip : the mean of the groups' costs, and everyone's mean trip
    objective : what was minimised, which is `fair_cost` unless `fairness` is below 1
    lower_bound, gap : no plan is below the bound, and the gap is objective / lower_bound - 1
    certified_bound, cut_bound, branched_bound, box_bound : what each kind of proof gives, or None
    status : "gap_reached", "converged", "time_limit", "evaluated", "interrupted", or a fault
    k, min_centers : the number of centers, and with `target` the fewest not ruled out
    measure, unit : what a distance is
    deciding_group, warnings : a tiny or remote group that sets the plan, and all notes
    run_id, folder : the run's name, and where its tables lie, if they were saved
    tables : all of this and the reason for each center, as Arrow tables by their names
    """

    stored: StoredResult = field(kw_only=True)
    folder: str | None = field(kw_only=True)

    @classmethod
    def of(cls, stored: StoredResult) -> Self:
        own = {each.name: getattr(stored.result, each.name) for each in fields(plain.Result)}
        return cls(**own, stored=stored, folder=stored.folder)

    @classmethod
    def found(cls, result: plain.Result, asked: dict[str, Any]) -> Self:
        """For one that was solved in this process, from no files. It is like no other run's."""
        run_id = new_run_id(now := datetime.now(UTC))
        return cls.of(
            StoredResult(result, run_id, now, asked, request_key(asked, {"run": run_id}), {})
        )

    @property
    def run_id(self) -> str:
        return self.stored.run_id

    @cached_property
    def tables(self) -> dict[str, pa.Table]:
        """From each stored table's name to an Arrow table."""
        tables = self.stored.tables or to_tables(self.stored)
        return {name: table.cast(stored_schema(name, table)) for name, table in tables.items()}

    def save(self, folder: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write the tables to a folder or URL, where the commands and `read_result` open them."""
        if self.stored.tables and not is_current(summary_of(self.stored.tables["summary"])):
            raise InputError(
                "Another version wrote this result. Copy its folder, to keep that known."
            )
        stored = publish(StoragePath.of(folder), self.stored, overwrite)
        object.__setattr__(self, "folder", stored.folder)

    def report(self, path: str | os.PathLike[str], show_rows: bool = False) -> None:
        """Write the report as one page. `show_rows` keeps each row, even if rows are people."""
        from fairclust.jobs.reporting import page_of  # the charts take seconds to import

        file = StoragePath.of(path)
        if file.is_folder() or (file.exists() and not is_report(file)):
            raise InputError(
                f"{file} is no report of fairclust, and is in the way. Name another file."
            )
        file.write_bytes(page_of([self.stored], False, None, show_rows).encode())

    def verify(self, problem: ProblemData) -> "Verdict":
        """Recompute the costs and check the proof. The verdict has `is_valid` and `faults`."""
        from fairclust.verify.verdict import verify_against

        if (swept := self.stored.request.get("swept")) and problem.spec is not None:
            problem = with_setting(problem, problem.spec, swept, self.stored.request[swept])
        return verify_against(
            replace(self.stored, tables=self.stored.tables or to_tables(self.stored)), problem
        )

    def assign(self, points: Any, accept: Iterable[str] | str = ()) -> pa.Table:
        """The `point_id`, `center_id` and `distance` of new rows, scaled as the others were."""
        from fairclust.jobs.assigning import assigned

        table, rows, name = (
            as_table(points, "points", "x"),
            Rows(index_of(points)),
            self.stored.request.get("id"),
        )
        if not is_frame(points) and table.num_columns != len(self.axis_names):
            raise InputError(
                f"points must have {plural(len(self.axis_names), 'column')}, as before."
            )
        if name and matching_columns(list(rows.levels), name):
            table, _ = with_columns(table, name, "id", rows)
        source = memory_source("points", table, self.stored.request.get("missing", []))
        table, notes = assigned(self.stored, lambda _: source, list(split_names(accept)))
        for note in notes:
            warnings.warn(note, UserWarning, stacklevel=2)
        return table

    def _repr_html_(self) -> str:
        from fairclust.report.notebook import as_html

        return as_html(self)
