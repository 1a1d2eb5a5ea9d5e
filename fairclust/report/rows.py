"""A result's tables as text, the same in the terminal, the report and Prefect's artifacts."""

from typing import Any

import numpy as np

from fairclust.base.errors import printable
from fairclust.model.result import Result
from fairclust.report.comparing import unserved_share
from fairclust.report.wording import (
    amount,
    bound_figure,
    center_label,
    cost_heading,
    cost_name,
    covered,
    figure,
    gap_figure,
    has_groups,
    is_coverage,
    is_mean_trip,
    mean_figure,
    number,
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
    columns = {"covered" if is_share else cost_heading(result): [figure(result, x) for x in costs]}
    if result.question.within is not None and not is_share:
        columns["covered"] = list(map(covered, costs / result.group_totals))
    if power_of(result) != 1:
        columns[f"cost^(1/{result.p:g})"] = list(map(number, costs ** (1 / result.p)))
    if not is_mean_trip(result) and result.details is not None:
        columns[_mean_heading(result)] = list(map(mean_figure, result.group_mean_trips))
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
    rows = [
        [
            row_label(result, j),
            f"{result.group_sizes[j]:,}",
            number(result.group_totals[j]),
            *(values[j] for values in columns.values()),
        ]
        for j in result.worst_first
    ]
    return [["group" * has_groups(result), "points", "demand", *columns], *rows]


def _mean_heading(result: Result) -> str:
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
        figures["cost"] = np.where(result.is_fixed, 0, result.center_costs)
    sizes, order = np.bincount(result.labels + 1, minlength=count + 1)[1:], np.arange(count)
    is_many, is_covering = count > FEW_CENTERS, result.question.within is not None
    if is_many or is_covering:
        demand = result.demand_at(result.siting)
        figures = {"covered demand" if is_covering else "demand": demand} | figures
        order = np.lexsort((-demand, result.is_fixed & is_many))
    marks = " (new)" * bool(result.is_fixed.any()), " (stays)" if result.closed else " (fixed)"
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


def is_trade_off(results: list[Result]) -> bool:
    """Whether a sweep is over the fairness."""
    return results[0].question.fairness != results[-1].question.fairness


def is_over_budgets(results: list[Result]) -> bool:
    """Whether a sweep is."""
    return results[0].budget != results[-1].budget


def is_over_closures(results: list[Result]) -> bool:
    """Whether a sweep is."""
    return results[0].k > results[-1].k


def sweep_rows(results: list[Result]) -> list[list[str]]:
    first, is_traded = results[0], is_trade_off(results)
    heading = "covered" if is_coverage(first) else cost_heading(first)
    if is_traded:
        columns = {"fairness": [f"{each.question.fairness:g}" for each in results]}
    elif is_over_budgets(results):
        columns = {"budget": [amount(each.budget or 0) for each in results]}
    else:
        columns = {"k": [str(each.k) for each in results]}
    if any(each.closed for each in results):
        columns["closed"] = [f"{len(each.closed_centers):,}" for each in results]
    if first.spent is not None:
        columns["spent"] = [amount(each.spent or 0) for each in results]
    if first.has_rules:
        name = "new" if first.is_fixed.any() else "centers"
        columns[name] = [f"{len(each.new_centers):,}" for each in results]
    elif first.is_fixed.any() and not is_traded and not all(x.is_fixed.all() for x in results):
        columns["new"] = [f"{each.k - each.is_fixed.sum():,}" for each in results]
    columns["worst group: " * has_groups(first) + heading] = [
        figure(first, each.fair_cost) for each in results
    ]
    if has_groups(first) and not is_mean_trip(first) and first.details is not None:
        columns[f"its mean {trip_noun(first)}"] = [
            mean_figure(each.group_mean_trips[each.worst_first[0]]) for each in results
        ]
    means = [mean_figure(each.mean_trip) for each in results]
    columns[f"everyone: {_mean_heading(first)}"] = means
    if is_over_budgets(results) and is_coverage(first) and has_groups(first):
        columns["everyone: covered"] = [
            covered(each.everyones_cost(each.siting, each.group_costs)) for each in results
        ]
    if first.question.fairness < 1:
        columns["overall"] = [figure(first, each.overall_cost) for each in results]
        columns["objective"] = [figure(first, each.objective) for each in results]
    unserved = [unserved_share(each, each.siting) for each in results]
    if first.question.cutoff is not None or any(unserved):
        columns["unserved"] = list(map(percent, unserved))
    columns["bound"] = [bound_figure(first, each.lower_bound) for each in results]
    columns["gap"] = list(map(gap_figure, results))
    if has_groups(first):
        columns["worst group"] = [printable(each.worst_group) for each in results]
    return [list(columns), *map(list, zip(*columns.values(), strict=True))]
