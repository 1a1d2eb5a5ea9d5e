"""A result in words and figures, the same in the terminal, the report and Prefect's artifacts."""

import numpy as np

from fairclust.base.errors import printable
from fairclust.model.result import Result, Step, relative_gap

_ENDINGS = {
    "gap_reached": "the gap asked for was reached",
    "converged": "the search ended by itself",
    "time_limit": "the time limit ended the search",
    "workers_lost": "the search lost its workers",
}


def number(value: float) -> str:
    return f"{value:,.1f}" if 1e5 <= abs(value) < 1e13 else f"{value:,.6g}"


def percent(share: float) -> str:
    return f"{share:.3%}" if share < 0.1 else f"{share:,.1%}"


def cost_unit(result: Result) -> str:
    """Nothing where the unit of a distance is not known."""
    power = "" if result.p == 1 else f"^{result.p:g}"
    return result.unit and f"{'' if result.is_mean else 'demand × '}{result.unit}{power}"


def cost_heading(result: Result, name: str = "cost") -> str:
    return f"{name} ({cost_unit(result)})" if result.unit else name


def cost(result: Result, value: float) -> str:
    """A cost with its unit, and its p-th root beside it."""
    root = f" ({number(value ** (1 / result.p))} to the power {result.p:g})" * (result.p != 1)
    return f"{number(value)} {cost_unit(result)}".rstrip() + root


def sentences(result: Result) -> list[str]:
    """The answer, and how near the optimum it is."""
    count = len(result.centers)
    said = [
        f"With {count} center{'s' * (count != 1)} the fair cost is "
        f"{cost(result, result.fair_cost)}, "
        f"that of the group {printable(result.worst_group)}."
    ]
    bound = f"No plan with {result.k} can cost less than {number(result.lower_bound)}"
    if result.gap is not None:
        said.append(f"{bound}, so the gap is {percent(result.gap)}: {_ENDINGS[result.status]}.")
    elif result.lower_bound > 0:
        said.append(f"{bound}. This plan is of another kind, so it has no gap.")
    elif result.method != "evaluate":
        said.append(f"No lower bound was proved: {_ENDINGS[result.status]}.")
    if result.baseline_costs is not None and result.baseline_costs.max() > 0:
        blind, demand = result.baseline_costs, result.group_totals**result.is_mean
        price = float(result.group_costs @ demand / (blind @ demand)) - 1
        said.append(
            "A plan blind to groups leaves "
            f"{printable(result.group_names[int(blind.argmax())])} at "
            f"{number(blind.max())}. The price of fairness is {price:+.1%} on the total cost."
        )
    return said


def group_rows(result: Result) -> list[list[str]]:
    """A header, then the groups from the worst off to the best."""
    columns = {cost_heading(result): result.group_costs}
    if result.p != 1:
        columns[f"cost^(1/{result.p:g})"] = result.group_costs ** (1 / result.p)
    if result.baseline_costs is not None:
        columns["baseline cost"] = result.baseline_costs
    rows = [
        [
            printable(result.group_names[j]),
            f"{result.group_sizes[j]:,}",
            number(result.group_totals[j]).removesuffix(".0"),
            *(number(values[j]) for values in columns.values()),
        ]
        for j in np.argsort(-result.group_costs, kind="stable")
    ]
    return [["group", "points", "demand", *columns], *rows]


def center_rows(result: Result, max_rows: int, max_axes: int) -> list[list[str]]:
    """A header, then the first centers."""
    rows = [
        [
            printable(str(center)) + " (fixed)" * bool(result.is_fixed[i]),
            f"{(result.labels == i).sum():,}",
            *map(number, result.center_coordinates[i, :max_axes]),
        ]
        for i, center in enumerate(result.centers[:max_rows])
    ]
    return [["center", "points", *map(printable, result.axis_names[:max_axes])], *rows]


def sweep_rows(results: list[Result]) -> list[list[str]]:
    rows = [
        [
            str(result.k),
            number(result.fair_cost),
            number(result.lower_bound),
            "" if result.gap is None else percent(result.gap),
            printable(result.worst_group),
        ]
        for result in results
    ]
    return [["k", cost_heading(results[0], "fair cost"), "bound", "gap", "worst group"], *rows]


def step_line(step: Step) -> str:
    line = f"{step.seconds:6.1f} s  {step.phase:<9} cost {number(step.cost)}"
    if step.bound > 0:
        line += f"  bound {number(step.bound)}  gap {percent(relative_gap(step.cost, step.bound))}"
    return line
