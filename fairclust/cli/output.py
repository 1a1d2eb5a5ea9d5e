"""Progress and warnings on standard error, the answer on standard output."""

import json
import math
import sys
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from fairclust.base.errors import printable
from fairclust.model.log import Event, Listener, Progress, RoundProgress
from fairclust.model.result import Result
from fairclust.report.answer import sentences
from fairclust.report.progress import log_line, progress_line, round_line
from fairclust.report.rows import FEW_CENTERS, center_rows, group_rows, sweep_rows
from fairclust.storage.places import Place, redact
from fairclust.storage.tables import StoredResult, summary_row

_MAX_ROWS = 60
_MAX_AXES = 4
_LARGEST_CENTERS = 15  # are shown where there are too many for all


def tell(message: str) -> None:
    print(f"fairclust: {printable(redact(message))}", file=sys.stderr, flush=True)


@contextmanager
def progress() -> Iterator[Listener]:
    """One live line on a terminal, and in a log a plain line for each gain and each step."""
    if not sys.stderr.isatty():
        yield lambda event: tell(line) if (line := log_line(event)) else None
        return
    from rich.console import Console  # not imported for a log

    console = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)
    with console.status("starting") as status:
        line = ""

        def show(event: Event) -> None:
            nonlocal line
            if isinstance(event, Progress):
                status.update(line := progress_line(event).strip())
            elif isinstance(event, RoundProgress):
                status.update(f"{line}  {round_line(event)}".strip())

        yield show


def show_result(stored: StoredResult, out: Place, as_json: bool) -> None:
    result = stored.result
    for warning in result.warnings:
        tell(f"note: {warning}")
    if as_json:
        print(json.dumps(_record(stored) | {"out": out.shown}, default=str))
        return
    # Of many features, the first few would say little.
    num_axes = len(result.axis_names) * (len(result.axis_names) <= _MAX_AXES)
    _print(_center_lines(result, num_axes))
    rows = group_rows(result)
    _print([""])
    _print(_aligned(rows[: _MAX_ROWS + 1]))
    if len(rows) > _MAX_ROWS + 1:
        _print([f"… and {len(rows) - _MAX_ROWS - 1:,} groups that are better off"])
    _print(["", *sentences(result), f"The tables are in {printable(out.shown)}"])


def show_sweep(stored: list[StoredResult], out: Place, as_json: bool) -> None:
    results = [each.result for each in stored]
    for warning in dict.fromkeys(warning for result in results for warning in result.warnings):
        tell(f"note: {warning}")
    if as_json:
        print(json.dumps({"results": list(map(_record, stored)), "out": out.shown}, default=str))
    else:
        _print(
            [
                *_aligned(sweep_rows(results)),
                "",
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
        fixed = f" ({num_fixed:,} fixed)" * bool(num_fixed)
        lines.append(f"… and {count - shown:,} more{fixed}, which centers.parquet lists")
    return lines


def _record(stored: StoredResult) -> dict[str, Any]:
    result = stored.result
    return {
        "run_id": stored.run_id,
        **{name: value for name, (value, _) in summary_row(stored).items()},
        "p": result.p if math.isfinite(result.p) else "inf",
        "axes": result.axis_names,
        "warnings": result.warnings,
        "request": stored.request,
        "centers": result.centers.tolist(),
        "center_names": None if result.center_names is None else result.center_names.tolist(),
        "group_costs": dict(zip(result.group_names, result.group_costs.tolist(), strict=True)),
        "unserved_weights": dict(
            zip(result.group_names, result.unserved_weights.tolist(), strict=True)
        ),
    }


def _aligned(rows: list[list[str]]) -> list[str]:
    widths = [max(map(_width, column)) for column in zip(*rows, strict=True)]

    def line(row: list[str]) -> str:
        gaps = [" " * (width - _width(cell)) for cell, width in zip(row, widths, strict=True)]
        return "  ".join([row[0] + gaps[0], *map(str.__add__, gaps[1:], row[1:])])

    return list(map(line, rows))


def _width(text: str) -> int:
    """On a terminal, where 東 takes two columns and an accent none."""
    return sum(
        0 if unicodedata.combining(c) else 1 + (unicodedata.east_asian_width(c) in ("W", "F"))
        for c in text
    )


def _print(lines: list[str]) -> None:
    # A log in a narrow encoding must not lose the answer over one letter.
    encoding = sys.stdout.encoding or "utf-8"
    print("\n".join(lines).encode(encoding, "backslashreplace").decode(encoding), flush=True)
