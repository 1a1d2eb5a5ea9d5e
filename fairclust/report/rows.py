"""A result's tables as text, the same in the terminal, the report and Prefect's artifacts."""

from typing import Any

import numpy as np

from fairclust.base.arrays import Floats, Indices
from fairclust.base.errors import printable
from fairclust.model.result import Result
from fairclust.report.wording import (
    center_label,
    cost_name,
    covered,
    figure,
    figure_heading,
    has_groups,
    head_count,
    is_coverage,
    is_mean_trip,
    mean_figure,
    number,
    people,
    percent,
    power_of,
    precise,
    row_label,
    trip_noun,
)

FEW_CENTERS = 60  # are all listed, in the order of the sites


def group_rows(result: Result) -> list[list[str]]:
    """A header, then the groups from the worst off to the best."""
    costs, is_share = result.group_costs, is_coverage(result)
    columns = {figure_heading(result): [figure(result, x) for x in costs]}
    if result.question.within is not None and not is_share:
        columns["covered"] = list(map(covered, costs / result.group_totals))
    if power_of(result) != 1:
        columns[f"cost^(1/{result.p:g})"] = list(map(number, costs ** (1 / result.p)))
    if not is_mean_trip(result) and result.details is not None:
        columns[mean_heading(result)] = list(map(mean_figure, result.group_mean_trips))
    if result.usage is not None:
        columns["not at nearest"] = list(map(number, result.usage.displaced_weight))
    if has_cutoff := result.question.cutoff is not None:
        columns["unserved"] = list(map(percent, result.unserved_weights / result.group_totals))
    if result.usage is not None and result.unserved_weights.any():
        for cause, weights in result.unserved_by_cause.items():
            columns[cause.replace("_", " ")] = list(map(percent, weights / result.group_totals))
    if result.relative_to is not None:
        is_trip = result.p == 1
        columns["today" if is_trip else "cost today"] = list(map(number, result.relative_to))
    elif result.today_costs is not None:
        columns["today"] = [
            figure(result, x) if x < np.inf else "no route" for x in result.today_costs
        ]
    if has_cutoff and result.today is not None:
        shares = result.unserved_in(result.today) / result.group_totals
        columns["unserved today"] = list(map(percent, shares))
    if result.baseline_costs is not None:
        blind = [figure(result, x) for x in result.baseline_costs]
        columns[f"baseline {'covered' if is_share else cost_name(result)}"] = blind
    if has_cutoff and result.baseline is not None:
        shares = result.unserved_in(result.baseline) / result.group_totals
        columns["baseline unserved"] = list(map(percent, shares))
    columns |= _sizes(result, result.group_sizes, result.group_totals)
    rows = [
        [row_label(result, j), *(values[j] for values in columns.values())]
        for j in result.worst_first
    ]
    return [["group" * has_groups(result), *columns], *rows]


def _sizes(result: Result, counts: Indices, demand: Floats) -> dict[str, list[str]]:
    """One column where the demand is the points."""
    return {people(result): list(map(head_count, demand)), "points": [f"{x:,}" for x in counts]}


def mean_heading(result: Result) -> str:
    """It names the mode of travel, since a sweep's table may stand alone."""
    unit = result.measure if result.measure.startswith("minutes") else result.unit
    return f"mean {trip_noun(result)}" + f" ({unit})" * bool(unit)


def center_rows(result: Result, max_rows: int, max_axes: int) -> list[list[str]]:
    """A header, then the first centers. Of many, the new ones come first, by their demand.

    With `--within` even a few are listed by the demand that they cover.
    """
    usage, is_named, count = result.usage, result.center_names is not None, len(result.centers)
    max_axes *= bool(np.isfinite(result.center_coordinates).any())
    figures: dict[str, Any] = {"load": usage.loads, "capacity": usage.capacities} if usage else {}
    if result.center_costs is not None:
        figures["price"] = np.where(result.is_fixed, 0, result.center_costs)
    sizes, order = np.bincount(result.labels + 1, minlength=count + 1)[1:], np.arange(count)
    is_many, is_covering = count > FEW_CENTERS, result.question.within is not None
    if is_many or is_covering:
        demand = result.demand_at(result.siting)
        figures = {"covered" if is_covering else "served": demand} | figures
        order = np.lexsort((-demand, result.is_fixed & is_many))
    marks = " (new)" * bool(result.is_fixed.any()), " (stays)"
    if (phases := result.center_phases) is not None:
        figures = {"phase": np.where(phases > 0, phases, np.nan)} | figures
        order = order[
            np.argsort(np.where(phases > 0, phases, phases.max() + 1)[order], kind="stable")
        ]
    kinds = [] if result.center_kinds is None else [result.center_kinds]
    rows = [
        [
            printable(center_label(result, i)) + marks[int(result.is_fixed[i])],
            *[printable(str(result.centers[i]))] * is_named,
            *(printable(each[i] or "") for each in kinds),
            f"{sizes[i]:,}",
            *("" if np.isnan(x[i]) else number(x[i]) for x in figures.values()),
            *("" if np.isnan(x) else precise(x) for x in result.center_coordinates[i, :max_axes]),
        ]
        for i in order[:max_rows]
    ]
    axes = map(printable, result.axis_names[:max_axes])
    return [
        ["center", *["id"] * is_named, *["kind"] * len(kinds), "points", *figures, *axes],
        *rows,
    ]
