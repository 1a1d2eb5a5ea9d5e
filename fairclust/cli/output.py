"""Progress and warnings on standard error, the answer on standard output."""

import json
import math
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict
from typing import Any

import numpy as np
from rich.cells import cell_len

from fairclust.base.arrays import Floats, ranks_within
from fairclust.base.errors import plural, printable
from fairclust.model.log import Event, Listener, Progress, Reading, RoundProgress
from fairclust.model.result import Result
from fairclust.report import decisions
from fairclust.report.answer import how_measured, sentences
from fairclust.report.intake import Intake
from fairclust.report.progress import Narrator
from fairclust.report.rows import FEW_CENTERS, center_rows, group_rows
from fairclust.report.sweeps import nesting, sweep_rows
from fairclust.storage.columns import finite
from fairclust.storage.places import StoragePath, redact
from fairclust.storage.tables import StoredResult, summary_row

_MAX_ROWS = 60
_WORST_OF_A_COLUMN = 15  # are shown where there are too many groups for all
_WIDE_GAP = 0.05
_MAX_AXES = 4
_LARGEST_CENTERS = 15  # are shown where there are too many for all


def tell(message: str) -> None:
    print(f"fairclust: {printable(redact(message))}", file=sys.stderr, flush=True)


@contextmanager
def progress(told: set[str], is_verbose: bool = False) -> Iterator[Listener]:
    """What was read; then one live line on a terminal, or else a line for each gain.

    `told` gathers the notes that are shown, so that the end need not repeat them.
    """
    with ExitStack() as stack:
        status, narrator = None, Narrator()

        def show(event: Event) -> None:
            nonlocal status
            logged = narrator.hear(event, is_verbose)
            if isinstance(event, Reading):
                stack.close()  # or the live line would wrap and overwrite these
                for each in event.lines:
                    tell(each)
                _tell_notes(event.notes, told)
                status = status and stack.enter_context(_live_line("Starting"))
            elif status is None:
                if logged:
                    tell(logged)
            elif isinstance(event, Progress):
                status.update(narrator.line)
            elif isinstance(event, RoundProgress) and logged:
                done = f"{narrator.line}; {event.num_done:,} of {event.num_tasks:,} done"
                status.update(done if narrator.line else logged.strip())

        if sys.stderr.isatty() and not is_verbose:
            status = stack.enter_context(_live_line("Reading the files"))
        yield show


def _live_line(text: str) -> Any:
    from rich.console import Console  # not imported for a log

    console = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)
    return console.status(text)


def _tell_notes(notes: Iterable[str], told: set[str]) -> None:
    for note in map(redact, notes):
        if note not in told:
            told.add(note)
            tell(f"note: {note}")


def show_intake(intake: Intake, notes: list[str], as_json: bool) -> None:
    _tell_notes(notes, set())
    if as_json:
        print(json.dumps(asdict(intake) | {"warnings": notes}))
        return
    _print(list(map(printable, intake.lines())))
    tables = intake.group_rows() * (len(intake.group_demands) > 1), intake.axis_rows()
    for rows in (rows for rows in tables if len(rows) > 1):
        _print(["", *_first_lines(rows)])


def _first_lines(rows: list[list[str]]) -> list[str]:
    rest = len(rows) - _MAX_ROWS - 1
    return _aligned(rows[: _MAX_ROWS + 1]) + [f"… and {rest:,} more"] * (rest > 0)


def show_result(stored: StoredResult, out: StoragePath, as_json: bool, told: set[str]) -> None:
    result = stored.result
    _tell_notes(result.warnings, told)
    if as_json:
        print(json.dumps(_record(stored) | {"out": out.shown}, default=str))
        return
    # Of many features, the first few would say little.
    num_axes = len(result.axis_names) * (len(result.axis_names) <= _MAX_AXES)
    _print(_center_lines(result, num_axes))
    if result.closed is not None:
        _print(["", *_first_lines(decisions.closed_rows(result, result.closed))])
    if result.phases:
        _print(["", *_first_lines(decisions.phase_rows(result))])
    _print(["", *_group_lines(result), "", *sentences(result), *_next_steps(result)])
    _print([f"The tables are in {printable(out.shown)}"])


def _group_lines(result: Result) -> list[str]:
    """Of many groups, the worst few of each column. Those of head counts are one column."""
    header, *rows = group_rows(result)
    if len(rows) <= _MAX_ROWS:
        return _aligned([header, *rows])
    names = (result.group_names[j].partition("=") for j in result.worst_first)
    _, columns = np.unique([column * bool(sign) for column, sign, _ in names], return_inverse=True)
    shown = np.flatnonzero(ranks_within(columns) < _WORST_OF_A_COLUMN)
    lines = _aligned([header, *(rows[i] for i in shown)])
    rest = plural(len(rows) - len(shown), "group")
    return lines + [f"… and {rest} better off than those of the same column"] * (
        len(shown) < len(rows)
    )


def _next_steps(result: Result) -> list[str]:
    """What to do about a wide gap."""
    gap = math.inf if result.gap is None else result.gap
    if gap < _WIDE_GAP or result.method not in ("best", "exact"):
        return []
    if result.status == "time_limit":
        return ["To narrow the gap, raise --time-limit; --start-from goes on from this plan."]
    if result.status != "converged":
        return []
    longer = "a --time-limit of an hour" if result.method == "exact" else "--method exact"
    return [
        f"To narrow the gap, try {longer}, or fewer candidate sites. If another --seed gives about "
        "the same cost, it is more likely the bound that is weak than the plan."
    ]


def show_sweep(stored: list[StoredResult], out: StoragePath, as_json: bool, told: set[str]) -> None:
    results = [each.result for each in stored]
    _tell_notes((note for result in results for note in result.warnings), told)
    if as_json:
        print(json.dumps({"results": list(map(_record, stored)), "out": out.shown}, default=str))
    else:
        _print(
            [
                *_aligned(sweep_rows(results)),
                "",
                *nesting(results),
                how_measured(results[0]),
                f"The tables are in {printable(out.shown)}",
            ]
        )


def _center_lines(result: Result, num_axes: int) -> list[str]:
    """All the centers if they are few, else all the new ones if those are, else the largest."""
    count, num_new = len(result.centers), int((~result.is_fixed).sum())
    shown = next((n for n in (count, num_new) if 0 < n <= FEW_CENTERS), _LARGEST_CENTERS)
    lines = _aligned(center_rows(result, shown, num_axes))
    if shown < count:
        num_fixed = min(count - num_new, count - shown)
        fixed = f" ({num_fixed:,} open already)" * bool(num_fixed)
        lines.append(f"… and {count - shown:,} more{fixed}, which centers.parquet lists")
    return lines


def _record(stored: StoredResult) -> dict[str, Any]:
    result, covered = stored.result, stored.result.covered_demand

    def by_group(values: Floats) -> dict[str, float | None]:
        return dict(zip(result.group_names, finite(values).to_pylist(), strict=True))

    return {
        "run_id": stored.run_id,
        **{name: value for name, (value, _) in summary_row(stored).items()},
        "p": result.p if math.isfinite(result.p) else "inf",
        "axes": result.axis_names,
        "warnings": result.warnings,
        "request": stored.request,
        "centers": result.centers.tolist(),
        "new_centers": result.new_centers.tolist(),
        "closed_centers": result.closed_centers.tolist(),
        "center_phases": None if result.center_phases is None else result.center_phases.tolist(),
        "phases": list(map(asdict, result.phases)),
        "center_names": None if result.center_names is None else result.center_names.tolist(),
        "covered_demand": None if covered is None else covered.tolist(),
        "group_costs": by_group(result.group_costs),
        "group_mean_trips": by_group(result.group_mean_trips),
        "today_costs": None if result.today_costs is None else by_group(result.today_costs),
        "unserved_weights": by_group(result.unserved_weights),
        **{f"{name}_weights": by_group(each) for name, each in result.unserved_by_cause.items()},
    }


def _aligned(rows: list[list[str]]) -> list[str]:
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]

    def line(row: list[str]) -> str:
        gaps = [" " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True)]
        return "  ".join([row[0] + gaps[0], *map(str.__add__, gaps[1:], row[1:])])

    return list(map(line, rows))


def _print(lines: list[str]) -> None:
    # A log in a narrow encoding must not lose the answer over one letter.
    encoding = sys.stdout.encoding or "utf-8"
    print("\n".join(lines).encode(encoding, "backslashreplace").decode(encoding), flush=True)
