"""The report's charts, as inline SVG."""

import io
import math
import warnings
from collections import defaultdict
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from fairclust.base.arrays import Floats, Indices
from fairclust.model.result import Result
from fairclust.report import wording
from fairclust.report.colouring import SERVED_NOW, UNSERVED_NOW
from fairclust.report.comparing import Comparison
from fairclust.report.rows import is_over_budgets, is_over_closures
from fairclust.report.wording import short

MAX_GROUPS = 60
_CURVE_STEPS = 250
FAIR, WORST, GREY = "#2f6fae", "#c8452d", "#9a9a9a"
STYLE = {
    "text.parse_math": False,  # `$x$` in a label is text
    "svg.fonttype": "none",
    "svg.hashsalt": "fairclust",
    "font.size": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
}


def group_costs(result: Result) -> str:
    axes, groups = _group_axes(result)
    rows = np.arange(len(groups))
    colors = [WORST if result.group_costs[j] == result.fair_cost else FAIR for j in groups]
    axes.barh(rows, _shown(result, result.group_costs[groups]), 0.7, color=colors)
    if result.baseline_costs is not None:
        axes.plot(
            _shown(result, result.baseline_costs[groups]),
            rows,
            "D",
            color="#222",
            ms=5,
            label=wording.baseline_title(result),
        )
    if result.today_costs is not None:
        today = _shown(result, result.today_costs[groups])
        axes.plot(today, rows, "s", color="#222", mfc="white", ms=6, label="today")
    if result.lower_bound > 0:
        label = f"bound on the {_minimised(result)}"
        axes.axvline(_shown(result, result.lower_bound), color="#222", ls="--", lw=1, label=label)
    axes.set_xlabel(_heading(result))
    return _svg(axes)


def unserved(result: Result) -> str:
    shares = 100 * result.unserved_weights / result.group_totals
    groups = np.argsort(-shares, kind="stable")[:MAX_GROUPS]
    axes, rows = _row_axes([wording.row_label(result, j) for j in groups]), range(len(groups))
    if result.usage is not None and (causes := result.unserved_by_cause):
        far, full = (100 * (each / result.group_totals)[groups] for each in causes.values())
        axes.barh(rows, far, 0.7, color=GREY, label="no center in range")
        axes.barh(rows, full, 0.7, far, color=WORST, label="no room")
    else:
        axes.barh(rows, shares[groups], 0.7, color=GREY)
    if result.baseline is not None:
        blind = 100 * result.unserved_in(result.baseline) / result.group_totals
        axes.plot(
            blind[groups], rows, "D", color="#222", ms=5, label=wording.baseline_title(result)
        )
    axes.set_xlabel("percent of the demand that is unserved")
    return _svg(axes)


def spreads(result: Result) -> str:
    axes, groups = _group_axes(result)
    rows = np.arange(len(groups))
    quantiles = result.group_quantiles[groups]
    has_route = np.isfinite(quantiles)
    # A bar that takes in unserved demand runs off the scale.
    beyond = 1.1 * (_longest_trip(result) or 1)
    _, low, lower, median, upper, high, _ = np.where(has_route, quantiles, beyond).T
    median, farthest = np.where(has_route[:, 3], median, np.nan), quantiles[:, -1]
    axes.hlines(rows, low, high, color=FAIR, lw=1.2, label="5% to 95%")
    axes.hlines(rows, lower, upper, color=FAIR, lw=7, label="25% to 75%")
    axes.plot(median, rows, "o", color="white", mec="#222", ms=6, label="median")
    limit = 3 * high.max() if has_route.all() else min(3 * high.max(), beyond)
    axes.plot(
        np.where(farthest <= limit, farthest, np.nan), rows, "x", color=GREY, label="farthest"
    )
    if (farthest > limit).any() and limit > 0:  # one outlier would flatten all the rest
        axes.plot(
            np.where(farthest > limit, limit, np.nan),
            rows,
            ">",
            color=GREY,
            label="farthest, off the scale" + " or unserved" * (not has_route.all()),
        )
    axes.set_xlabel(_distance_heading(result))
    return _svg(axes)


def coverage(result: Result) -> str:
    """The share of demand within each distance, for everyone and the groups that are worst off."""
    within, details, axes = result.question.within, result.details, _axes(3.4)
    assert within is not None
    assert details is not None
    longest = min(2.5 * within or _longest_trip(result), result.question.cutoff or np.inf)
    lengths = np.linspace(0, longest, _CURVE_STEPS + 1)
    steps = np.searchsorted(lengths, result.distances)

    def draw(demand: Floats, label: str, **style: Any) -> None:
        covered = np.bincount(steps, demand, len(lengths) + 1)[:-1].cumsum()
        axes.plot(lengths, 100 * covered / demand.sum(), label=label, **style)

    draw(result.demand, "everyone", color="#222", lw=2)
    worst = result.worst_first[: 3 * wording.has_groups(result)]
    for group, color in zip(worst, (WORST, "#e0a030", FAIR), strict=False):
        demand = details.by_group[:, [group]].toarray()[:, 0]
        # Matplotlib hides a label that starts with an underscore.
        draw(demand, f" {short(result.group_names[group], 24)}", color=color)
    axes.axvline(within, color=GREY, ls="--", lw=1)
    axes.set(xlabel=_distance_heading(result), ylabel="percent covered", ylim=(0, 101))
    return _svg(axes)


def gains(comparison: Comparison) -> str:
    result, figures = comparison.result, 100 * comparison.gains_and_losses
    count = (len(figures) - 1) * wording.has_groups(result)
    groups = result.worst_first[: min(count, MAX_GROUPS)]
    axes = _row_axes(["everyone", *(result.group_names[j] for j in groups)])
    shorter, longer = figures[[0, *(1 + groups)]].T
    axes.barh(range(len(shorter)), -longer, 0.7, color=WORST, label="a longer trip")
    axes.barh(range(len(shorter)), shorter, 0.7, color=FAIR, label="a shorter trip")
    if (served := comparison.services.get("served")) is not None:
        gained, lost = 100 * served[[0, *(1 + groups)], 2:].T
        axes.barh(range(len(lost)), -lost, 0.7, color=UNSERVED_NOW, label="no longer served")
        axes.barh(range(len(gained)), gained, 0.7, color=SERVED_NOW, label="newly served")
    axes.axvline(0, color="#222", lw=0.8)
    axes.xaxis.set_major_formatter(lambda value, _: f"{abs(value):g}")
    axes.set_xlabel("percent of the demand")
    return _svg(axes)


def loads(result: Result) -> str:
    usage = result.usage
    assert usage is not None
    filled = usage.loads / np.where(usage.capacities > 0, usage.capacities, 1)
    centers = np.argsort(-filled, kind="stable")[:MAX_GROUPS]
    axes = _row_axes([wording.center_label(result, i) for i in centers])
    limits = np.nan_to_num(usage.capacities[centers], posinf=0)  # no limit has no bar
    axes.barh(range(len(centers)), limits, 0.7, color="#ddd", label="capacity")
    axes.barh(range(len(centers)), usage.loads[centers], 0.7, color=FAIR, label="load")
    axes.xaxis.set_major_formatter(lambda value, _: wording.number(value))
    return _svg(axes)


def closing(result: Result) -> str:
    axes, steps = _axes(3), result.progress
    seconds, bounds = [step.seconds for step in steps], np.array([step.bound for step in steps])
    axes.step(seconds, [step.cost for step in steps], where="post", color=WORST, label="best cost")
    axes.step(
        seconds, np.where(bounds > 0, bounds, np.nan), where="post", color=FAIR, label="lower bound"
    )
    if rounds := [step for step in steps if step.phase == "guesses"]:
        axes.plot(
            [s.seconds for s in rounds],
            [s.bound for s in rounds],
            "o",
            color=FAIR,
            label="a round of guesses",
        )
    axes.set(xlabel="seconds", ylabel=wording.cost_heading(result))
    return _svg(axes)


def against_limit(results: list[Result]) -> str:
    """For a sweep over k or over the budget."""
    axes, first, num_open = _axes(3.6), results[0], int(results[0].is_fixed.sum())
    by_budget = is_over_budgets(results)
    ks = [result.budget or 0 if by_budget else result.k - num_open for result in results]
    if by_closures := is_over_closures(results):
        ks = [len((first.today or first).centers) - result.k for result in results]
    costs, bounds = _shown(first, np.array([(r.objective, r.lower_bound) for r in results])).T
    axes.plot(ks, costs, "o-", color=WORST, label=_minimised(first))
    axes.plot(ks, bounds, ".--", color=FAIR, label="bound")
    if (num_open or by_budget) and wording.has_groups(first) and math.isfinite(first.p):
        everyones = np.array([r.everyones_cost(r.siting, r.group_costs) for r in results])
        axes.plot(ks, _shown(first, everyones), "s-", color="#222", ms=3, lw=1, label="everyone")
    blind = [result.baseline_costs.max() for result in results if result.baseline_costs is not None]
    if blind:
        label = f"{'worst group, in ' * wording.has_groups(first)}{wording.baseline_title(first)}"
        axes.plot(ks, _shown(first, np.array(blind)), "D:", color=GREY, ms=4, label=label)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    label = f"new centers, beside {num_open:,} that are open" if num_open else "k"
    label = "centers fewer than today" if by_closures else label
    if by_budget:
        label = "budget"
        axes.xaxis.set_major_locator(MaxNLocator(6))
        axes.xaxis.set_major_formatter(lambda value, _: wording.amount(value))
    axes.set(xlabel=label, ylabel=_heading(first), ylim=(0, None))
    return _svg(axes)


def trade_off(results: list[Result]) -> str:
    axes, first, shares = _axes(4), results[0], defaultdict(list)
    for result in results:
        shares[result.overall_cost, result.fair_cost].append(result.question.fairness)
    plans = _shown(first, np.array(list(shares)))
    axes.plot(*plans.T, "o-", color=FAIR, label="a plan, with its fairness")
    for i, (place, own) in enumerate(zip(plans, shares.values(), strict=True)):
        label = f"{own[0]:g}" + f" to {own[-1]:g}" * (len(own) > 1)
        # Sides take turns, since neighbours can lie close.
        offset, side = ((-6, -13), "right") if i % 2 else ((6, 6), "left")
        axes.annotate(label, place, offset, textcoords="offset points", ha=side)
    axes.margins(0.1)
    worst = "worst group" if wording.has_groups(first) else "everyone"
    whose = wording.overall_label(first)
    axes.set(xlabel=f"{whose}: {_heading(first)}", ylabel=f"{worst}: {_heading(first)}")
    return _svg(axes)


def _minimised(result: Result) -> str:
    if not wording.has_groups(result):
        return "coverage" if wording.is_coverage(result) else wording.cost_name(result)
    return "worst group" if result.question.fairness == 1 else "objective"


def _longest_trip(result: Result) -> float:
    return float(np.max(result.distances, where=np.isfinite(result.distances), initial=0))


def _shown(result: Result, costs: Any) -> Any:
    return 100 * (1 - costs) if wording.is_coverage(result) else costs


def _heading(result: Result) -> str:
    return "percent covered" if wording.is_coverage(result) else wording.cost_heading(result)


def _distance_heading(result: Result) -> str:
    return f"{wording.measure_noun(result)} to the center{f' ({result.unit})' * bool(result.unit)}"


def _axes(height: float) -> Axes:
    return Figure((8.4, height), layout="constrained").subplots()


def _group_axes(result: Result) -> tuple[Axes, Indices]:
    groups = result.worst_first[:MAX_GROUPS]
    return _row_axes([wording.row_label(result, j) for j in groups]), groups


def _row_axes(labels: list[str]) -> Axes:
    axes = _axes(1.1 + 0.23 * len(labels))
    axes.set_yticks(range(len(labels)), list(map(short, labels)))
    axes.set_ylim(len(labels) - 0.4, -0.6)
    return axes


def _svg(axes: Axes) -> str:
    figure, text = axes.figure, io.StringIO()
    assert isinstance(figure, Figure)
    if axes.get_legend_handles_labels()[0]:
        figure.legend(loc="outside upper right", ncols=5)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # the browser draws the text, with its own fonts
        figure.savefig(
            text,
            format="svg",
            metadata=dict.fromkeys(["Date", "Creator", "Type", "Format"]),
        )
    return text.getvalue()[text.getvalue().index("<svg") :]
