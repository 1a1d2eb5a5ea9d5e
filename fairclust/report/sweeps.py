"""A sweep in words and as a table: what each step buys, and how its plans differ."""

from itertools import pairwise

import numpy as np

from fairclust.base.arrays import Floats
from fairclust.base.errors import plural
from fairclust.model.result import Result
from fairclust.report.comparing import same_centers, unserved_share
from fairclust.report.decisions import table
from fairclust.report.rows import mean_heading
from fairclust.report.wording import (
    ROUNDING_ERROR,
    amount,
    bound_figure,
    cost_unit,
    covered,
    figure,
    figure_heading,
    gap_figure,
    has_groups,
    is_coverage,
    is_mean_trip,
    mean_figure,
    number,
    percent,
    plain_group,
    rounded,
    trip_noun,
)


def is_trade_off(results: list[Result]) -> bool:
    """Whether a sweep is over the fairness."""
    return results[0].question.fairness != results[-1].question.fairness


def is_over_budgets(results: list[Result]) -> bool:
    """Whether a sweep is."""
    return results[0].budget != results[-1].budget


def is_over_closures(results: list[Result]) -> bool:
    """Whether a sweep is."""
    return results[0].k > results[-1].k


def title(results: list[Result]) -> str:
    if is_trade_off(results):
        has_several = has_groups(results[0])
        return "The worst group against everyone" if has_several else "The plans by fairness"
    if is_over_closures(results):
        return "What does each closure cost?"
    return f"What does each further {'sum' if is_over_budgets(results) else 'center'} buy?"


def step_heading(results: list[Result]) -> str:
    """Of what `steps` gives."""
    unit = "points" if is_coverage(results[0]) else cost_unit(results[0])
    what = "the further sum buys" if is_over_budgets(results) else "each further center buys"
    what = "each closure adds" if is_over_closures(results) else what
    return what + f" ({unit})" * bool(unit)


def steps(results: list[Result], costs: Floats) -> Floats:
    """(results - 1,) from (results,) costs: what each step gains, or a closure loses."""
    gains = -np.diff(costs) * (100 if is_coverage(results[0]) else 1)
    gains[np.abs(np.diff(costs)) <= ROUNDING_ERROR * costs[1:]] = 0
    return gains if is_over_budgets(results) else gains / np.diff([x.k for x in results]) + 0.0


def nesting(results: list[Result]) -> list[str]:
    """Readers take a sweep for the order in which to build."""
    if is_trade_off(results) or len(results) < 2:
        return []
    count = np.count_nonzero(_moved(results))
    if is_over_closures(results):
        what, advice = "reopens a site that the one before it closes", "close sites"
    else:
        what, advice = "gives up a site of the one before it", "build"
    if not count:
        return [f"These plans happen to nest, though each was solved alone: none {what}."]
    return [
        f"Each plan was solved alone, and they do not nest: in {count:,} of "
        f"{plural(len(results) - 1, 'step')}, a plan {what}. So they are no order in which to "
        f"{advice}."
    ]


def _moved(results: list[Result]) -> list[int]:
    """For each step, the centers of the smaller plan that the larger one lacks."""
    way = -1 if is_over_closures(results) else 1
    pairs = (pair[::way] for pair in pairwise(each.siting for each in results))
    return [int((same_centers(*pair) < 0).sum()) for pair in pairs]


def sweep_rows(results: list[Result]) -> list[list[str]]:
    first, is_traded = results[0], is_trade_off(results)
    if is_traded:
        columns = {"fairness": [f"{each.question.fairness:g}" for each in results]}
    elif is_over_budgets(results):
        columns = {"budget": [amount(each.budget or 0) for each in results]}
    else:
        columns = {"centers": [f"{each.k:,}" for each in results]}
        if first.is_fixed.any() and not first.has_rules and len(results[-1].new_centers):
            columns["new"] = [f"{each.k - each.is_fixed.sum():,}" for each in results]
    if any(each.closed for each in results):
        columns["closed"] = [f"{len(each.closed_centers):,}" for each in results]
    columns["worst group: " * has_groups(first) + figure_heading(first)] = [
        figure(first, each.fair_cost) for each in results
    ]
    if not is_traded and len(results) > 1:
        bought = steps(results, np.array([each.objective for each in results]))
        columns[step_heading(results)] = ["", *(number(rounded(x, 3)) for x in bought)]
    if has_groups(first) and not is_mean_trip(first) and first.details is not None:
        columns[f"its mean {trip_noun(first)}"] = [
            mean_figure(each.group_mean_trips[each.worst_first[0]]) for each in results
        ]
    means = [mean_figure(each.mean_trip) for each in results]
    columns[f"everyone: {mean_heading(first)}"] = means
    if not is_traded and is_coverage(first) and has_groups(first):
        columns["everyone: covered"] = [
            covered(each.everyones_cost(each.siting, each.group_costs)) for each in results
        ]
    if first.question.fairness < 1:
        columns["overall"] = [figure(first, each.overall_cost) for each in results]
        columns["blend"] = [figure(first, each.objective) for each in results]
    unserved = [unserved_share(each, each.siting) for each in results]
    if first.question.cutoff is not None or any(unserved):
        columns["unserved"] = list(map(percent, unserved))
    if first.spent is not None:
        columns["price"] = [amount(each.spent or 0) for each in results]
    if first.has_rules:
        name = "new" if first.is_fixed.any() else "opened"
        columns[name] = [f"{len(each.new_centers):,}" for each in results]
    if not is_traded and any(moved := _moved(results)):
        name = "sites reopened" if is_over_closures(results) else "sites given up"
        columns[name] = ["", *(f"{count:,}" for count in moved)]
    columns["bound"] = [bound_figure(first, each.lower_bound) for each in results]
    columns["gap"] = list(map(gap_figure, results))
    if has_groups(first):
        columns["worst group"] = [plain_group(each.worst_group) for each in results]
    return table(columns)
