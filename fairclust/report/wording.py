"""A result in words and figures, the same in the terminal, the report and Prefect's artifacts."""

import math
from collections.abc import Iterator

import numpy as np

from fairclust.base.errors import printable
from fairclust.model.details import Siting
from fairclust.model.log import Progress, StepRecord
from fairclust.model.result import Result, relative_gap

_ENDINGS = {
    "gap_reached": "the gap asked for was reached",
    "converged": "the search ended by itself",
    "time_limit": "the time limit ended the search",
    "workers_lost": "the search lost its workers",
    "tasks_failed": "some of the search's tasks failed",
    "out_of_memory": "the search ran out of memory",
}


def number(value: float) -> str:
    return f"{value:,.1f}" if 1e5 <= abs(value) < 1e13 else f"{value:,.6g}"


def rounded(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")


def amount(value: float) -> str:
    return number(value).removesuffix(".0")


def percent(share: float) -> str:
    return f"{share:.3%}" if share < 0.1 else f"{share:,.1%}"


def short(label: str, limit: int = 40) -> str:
    """For a chart or a map. The end stays, since labels often differ only there."""
    label = label if label.isprintable() else printable(label)
    return label if len(label) <= limit else f"{label[: limit // 2 - 1]}…{label[-limit // 2 :]}"


def center_label(plan: Result | Siting, position: int) -> str:
    """Its name, or else its id."""
    name = None if plan.center_names is None else plan.center_names[position]
    return name or str(plan.centers[position])


def power_of(result: Result) -> float:
    """Of a distance in a cost."""
    return result.p if math.isfinite(result.p) else 1


def length(result: Result, value: float) -> str:
    return f"{number(value)} {result.unit}".rstrip()


def cost_unit(result: Result) -> str:
    """Nothing where the unit of a distance is not known."""
    if result.question.within is not None:
        return "share left out" if result.is_mean else "demand left out"
    power = "" if power_of(result) == 1 else f"^{result.p:g}"
    is_length = result.is_mean or math.isinf(result.p)
    return result.unit and f"{'' if is_length else 'demand × '}{result.unit}{power}"


def cost_heading(result: Result, name: str = "cost") -> str:
    return f"{name} ({cost_unit(result)})" if cost_unit(result) else name


def cost(result: Result, value: float) -> str:
    """A cost with its unit, and its p-th root beside it."""
    if is_coverage(result):
        return f"{covered(value)} covered"
    power = power_of(result)
    root = f" ({number(value ** (1 / power))} to the power {power:g})" * (power != 1)
    return f"{number(value)} {cost_unit(result)}".rstrip() + root


def is_coverage(result: Result) -> bool:
    """Whether costs are shown as the percent covered."""
    return result.question.within is not None and result.is_mean


def covered(left_out: float) -> str:
    """Only everyone is 100%."""
    return f"{min(max(1 - left_out, 0), 1 - 1e-4 * (left_out > 0)):.2%}"


def figure(result: Result, value: float) -> str:
    """A cost in a table."""
    return covered(value) if is_coverage(result) else number(value)


def definition(result: Result) -> str:
    """What the figures mean, for a reader who did not run the command."""
    if (within := result.question.within) is not None:
        own = f"the {'share' if result.is_mean else 'amount'} of its demand that is farther than "
        own += f"{length(result, within)} from a center"
    elif math.isinf(result.p):
        own = "its longest trip to the nearest center"
    else:
        own = f"the {'mean' if result.is_mean else 'sum'}, over its demand, of the distance to the "
        own += (
            ("assigned" if result.usage else "nearest")
            + " center"
            + f" to the power {result.p:g}" * (result.p != 1)
        )
    return (
        f"A group's cost is {own}. The fair cost is that of the group that is worst off. The gap "
        "is the most by which this plan can cost more than the best one."
    )


def sentences(result: Result) -> list[str]:
    """The answer, and how near the optimum it is."""
    said = [
        _answer(result),
        *_blend(result),
        *_limit(result),
        *_without_route(result),
        *_usage(result),
        *_target(result),
        *_bound(result),
    ]
    if result.baseline_costs is not None and result.baseline_costs.max() > 0:
        blind = result.baseline_costs
        worst = printable(result.group_names[int(blind.argmax())])
        said.append(f"A plan blind to groups leaves {worst} at {figure(result, blind.max())}.")
        if is_coverage(result):
            overall = covered(result.overall(blind)), covered(result.overall_cost)
            said[-1] += " Overall it covers {}, and this plan {}.".format(*overall)
        elif math.isfinite(result.p):
            price = result.overall_cost / result.overall(blind) - 1
            said[-1] += f" The price of fairness is {price:+.1%} on the total cost."
    return said


def _answer(result: Result) -> str:
    count, group, within = (
        len(result.centers),
        printable(result.worst_group),
        result.question.within,
    )
    opening = f"With {count} center{'s' * (count != 1)}"
    if within is not None and result.is_mean:
        return (
            f"{opening}, at least {covered(result.fair_cost)} of each group is within "
            f"{length(result, within)} of one. The least covered is {group}."
        )
    if within is not None:
        return (
            f"{opening}, no group has more demand beyond {length(result, within)} than the "
            f"{number(result.fair_cost)} of {group}."
        )
    name = "longest trip" if math.isinf(result.p) else "fair cost"
    return f"{opening} the {name} is {cost(result, result.fair_cost)}, that of the group {group}."


def _blend(result: Result) -> Iterator[str]:
    if (fairness := result.question.fairness) < 1:
        yield (
            f"Overall it is {cost(result, result.overall_cost)}. With the fairness {fairness:g}, "
            f"the objective is {cost(result, result.objective)}."
        )


def _limit(result: Result) -> Iterator[str]:
    if (limit := result.question.max_distance) is not None:
        longest = float(result.group_quantiles[:, -1].max())
        yield f"The longest trip is {length(result, longest)}, of {length(result, limit)} allowed."


def _without_route(result: Result) -> Iterator[str]:
    if result.details is not None and np.isinf(result.group_quantiles).any():
        demand = result.details.demand
        share = demand[np.isinf(result.distances)].sum() / (demand.sum() or 1)
        yield f"{share:.1%} of the demand has no trip to a center in the table, and is not covered."


def _usage(result: Result) -> Iterator[str]:
    if (usage := result.usage) is not None:
        shares = usage.displaced_weight / result.group_totals
        filled = usage.loads.sum() / (usage.capacities.sum() or 1)
        used = f"The centers use {filled:.1%} of their capacity"
        if not shares.any():
            yield f"{used}, and all demand goes to its nearest."
        else:
            group = printable(result.group_names[int(shares.argmax())])
            yield f"{used}. Up to {shares.max():.1%} of a group ({group}) passes a nearer one."


def _target(result: Result) -> Iterator[str]:
    if (target := result.question.target) is None:
        return
    verb = "meets" if result.question.is_met(result.fair_cost) else "misses"
    said = f"That {verb} the target of {cost(result, target)}"
    if result.min_centers is None:
        yield f"{said}."
    elif result.min_centers >= len(result.centers):
        yield f"{said}, and it is proved that fewer centers cannot."
    else:
        yield f"{said}. It is proved that this takes at least {result.min_centers} centers."


def _bound(result: Result) -> Iterator[str]:
    bound = f"No plan with {result.k} can cost less than {number(result.lower_bound)}"
    if is_coverage(result):
        bound = f"No plan with {result.k} can do better than {cost(result, result.lower_bound)}"
    if result.gap is not None:
        of = " of the share left out" * is_coverage(result)
        yield f"{bound}, so the gap is {percent(result.gap)}{of}: {_ENDINGS[result.status]}."
    elif result.lower_bound > 0:
        yield f"{bound}. This plan is of another kind, so it has no gap."
    elif result.method != "evaluate":
        yield f"No lower bound was proved: {_ENDINGS[result.status]}."


def progress_line(now: Progress) -> str:
    line = f"{now.seconds:6.1f} s  {now.phase:<9} cost {number(now.cost)}"
    if now.bound > 0:
        line += f"  bound {number(now.bound)}  gap {percent(relative_gap(now.cost, now.bound))}"
    return line


def log_line(event: Progress | StepRecord) -> str | None:
    """The steps of child runs are left out: they are about other costs, and there are many."""
    if isinstance(event, Progress):
        return progress_line(event)
    if event.nested_in:
        return None
    gains = [
        f"{name} {after / before - 1:+.3%}" if 0 < before < math.inf else f"a first {name}"
        for name, (before, after) in {"cost": event.costs, "bound": event.bounds}.items()
        if after != before
    ]
    gained = ", ".join(gains) or ("another plan" if event.has_new_plan else "no gain")
    return f"{event.ended:6.1f} s  The step '{event.name}' took {event.seconds:.2f} s: {gained}"
