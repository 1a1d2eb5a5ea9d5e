"""A result's tables as text, the same in the terminal, the report and Prefect's artifacts."""

import math

import numpy as np

from fairclust.base.errors import printable
from fairclust.model.result import Result
from fairclust.report.wording import (
    amount,
    center_label,
    cost_heading,
    covered,
    figure,
    is_coverage,
    number,
    percent,
    power_of,
)


def group_rows(result: Result) -> list[list[str]]:
    """A header, then the groups from the worst off to the best."""
    costs, is_share = result.group_costs, is_coverage(result)
    name = "longest trip" if math.isinf(result.p) else "cost"
    columns = {
        "covered" if is_share else cost_heading(result, name): [figure(result, x) for x in costs]
    }
    if result.question.within is not None and not is_share:
        columns["covered"] = list(map(covered, costs / result.group_totals))
    if power_of(result) != 1:
        columns[f"cost^(1/{result.p:g})"] = list(map(number, costs ** (1 / result.p)))
    if result.usage is not None:
        columns["not at nearest"] = list(map(amount, result.usage.displaced_weight))
    if result.baseline_costs is not None:
        blind = [figure(result, x) for x in result.baseline_costs]
        columns[f"baseline {'covered' if is_share else name}"] = blind
    rows = [
        [
            printable(result.group_names[j]),
            f"{result.group_sizes[j]:,}",
            amount(result.group_totals[j]),
            *(values[j] for values in columns.values()),
        ]
        for j in result.worst_first
    ]
    return [["group", "points", "demand", *columns], *rows]


def center_rows(result: Result, max_rows: int, max_axes: int) -> list[list[str]]:
    """A header, then the first centers."""
    usage, is_named = result.usage, result.center_names is not None
    max_axes *= bool(np.isfinite(result.center_coordinates).any())
    filling = {"load": usage.loads, "capacity": usage.capacities} if usage else {}
    rows = [
        [
            printable(center_label(result, i)) + " (fixed)" * bool(result.is_fixed[i]),
            *[printable(str(center))] * is_named,
            f"{(result.labels == i).sum():,}",
            *(amount(values[i]) for values in filling.values()),
            *map(number, result.center_coordinates[i, :max_axes]),
        ]
        for i, center in enumerate(result.centers[:max_rows])
    ]
    axes = map(printable, result.axis_names[:max_axes])
    return [["center", *["id"] * is_named, "points", *filling, *axes], *rows]


def is_trade_off(results: list[Result]) -> bool:
    """Whether a sweep is over the fairness."""
    return results[0].question.fairness != results[-1].question.fairness


def sweep_rows(results: list[Result]) -> list[list[str]]:
    first = results[0]
    figures = {
        "least covered" if is_coverage(first) else cost_heading(first, "fair cost"): "fair_cost"
    }
    if first.question.fairness < 1:
        figures |= {"overall": "overall_cost", "objective": "objective"}
    figures["bound"] = "lower_bound"
    rows = [
        [
            f"{result.question.fairness:g}" if is_trade_off(results) else str(result.k),
            *(figure(result, getattr(result, name)) for name in figures.values()),
            "" if result.gap is None else percent(result.gap),
            printable(result.worst_group),
        ]
        for result in results
    ]
    return [["fairness" if is_trade_off(results) else "k", *figures, "gap", "worst group"], *rows]
