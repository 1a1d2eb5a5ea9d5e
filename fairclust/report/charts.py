"""The report's charts, as inline SVG."""

import io
import math
import textwrap
import warnings
from collections import defaultdict
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, MaxNLocator

from fairclust.base.arrays import Floats, Indices
from fairclust.model.result import Result
from fairclust.report import sweeps, wording
from fairclust.report.colouring import SERVED_NOW, UNSERVED_NOW
from fairclust.report.comparing import Comparison
from fairclust.report.wording import short

MAX_GROUPS, WORST_FEW = 60, 15  # of more than the first, a chart shows the second
_WIDTH, _PHONE_WIDTH = 8.4, 3.7  # inches
_CURVE_STEPS = 250
FAIR, WORST, GREY = "#2f6fae", "#c8452d", "#9a9a9a"
STYLE = {
    "text.parse_math": False,  # `$x$` in a label is text
    "svg.fonttype": "none",
    "font.size": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
}


def few(order: Indices) -> Indices:
    """The rows that a chart shows."""
    return order if len(order) <= MAX_GROUPS else order[:WORST_FEW]


def all_groups(result: Result) -> str:
    """How many groups are at each cost, in this plan and in the one that it is compared with."""
    axes, own = _axes(3), _shown(result, result.group_costs)
    others = {"today": result.today_costs, wording.baseline_title(result): result.baseline_costs}
    shown = {name: _shown(result, x[np.isfinite(x)]) for name, x in others.items() if x is not None}
    edges = np.histogram_bin_edges(np.concatenate([own, *shown.values()]), 40)
    axes.stairs(np.histogram(own, edges)[0], edges, fill=True, color=FAIR, label="this plan")
    for (name, costs), style in zip(shown.items(), ("-", ":"), strict=False):
        axes.stairs(np.histogram(costs, edges)[0], edges, color="#222", ls=style, label=name)
    axes.axvline(_shown(result, result.fair_cost), color=WORST, label="its worst group")
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    axes.set(xlabel=_heading(result), ylabel="groups")
    return _svg(axes)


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
    groups = few(np.argsort(-shares, kind="stable"))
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
    axes.set_xlabel(f"percent of the {wording.people(result)} who are unserved")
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
    groups = few(result.worst_first[:count])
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
    axes.set_xlabel(f"percent of the {wording.people(result)}")
    return _svg(axes)


def loads(result: Result) -> str:
    usage = result.usage
    assert usage is not None
    filled = usage.loads / np.where(usage.capacities > 0, usage.capacities, 1)
    centers = few(np.argsort(-filled, kind="stable"))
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
    """For a sweep over k or over the budget: the cost, and below it what each step buys."""
    first, num_open = results[0], int(results[0].is_fixed.sum())
    axes, below = Figure((_WIDTH, 5.4), layout="constrained").subplots(2, sharex=True)
    limits: list[float] = [each.k - num_open for each in results]
    label = "centers"
    if sweeps.is_over_budgets(results):
        limits, label = [each.budget or 0 for each in results], "budget"
        below.xaxis.set_major_formatter(lambda value, _: wording.amount(value))
    elif sweeps.is_over_closures(results):
        limits = [len((first.today or first).centers) - each.k for each in results]
        label = "centers fewer than today"
    elif num_open:
        label = f"new centers, beside {num_open:,} that are open"
    lines = {_minimised(first): (WORST, np.array([each.objective for each in results]))}
    if wording.has_groups(first) and math.isfinite(first.p):
        everyones = [each.everyones_cost(each.siting, each.group_costs) for each in results]
        lines["everyone"] = FAIR, np.array(everyones)
    width = 0.8 * min(np.diff(limits), default=1) / len(lines)
    for i, (name, (color, costs)) in enumerate(lines.items()):
        axes.plot(limits, _shown(first, costs), "o-", color=color, ms=4, label=name)
        places = np.array(limits[1:]) + (i - (len(lines) - 1) / 2) * width
        below.bar(places, sweeps.steps(results, costs), width, color=color)
    bounds = _shown(first, np.array([each.lower_bound or np.nan for each in results]))
    axes.plot(limits, bounds, "--", color="#222", lw=1, label="bound")
    blind = [each.baseline_costs.max() for each in results if each.baseline_costs is not None]
    if blind:
        name = f"{'worst group, in ' * wording.has_groups(first)}{wording.baseline_title(first)}"
        axes.plot(limits, _shown(first, np.array(blind)), "D:", color=GREY, ms=4, label=name)
    below.xaxis.set_major_locator(MaxNLocator("auto", integer=not sweeps.is_over_budgets(results)))
    below.set(xlabel=label, ylabel=textwrap.fill(sweeps.step_heading(results), 24))
    axes.set_ylabel(textwrap.fill(_heading(first), 24))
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
    return "worst group" if result.question.fairness == 1 else "blend"


def _longest_trip(result: Result) -> float:
    return float(np.max(result.distances, where=np.isfinite(result.distances), initial=0))


def _shown(result: Result, costs: Any) -> Any:
    return 100 * (1 - costs) if wording.is_coverage(result) else costs


def _heading(result: Result) -> str:
    return "percent covered" if wording.is_coverage(result) else wording.cost_heading(result)


def _distance_heading(result: Result) -> str:
    return f"{wording.measure_noun(result)} to the center{f' ({result.unit})' * bool(result.unit)}"


def _axes(height: float) -> Axes:
    return Figure((_WIDTH, height), layout="constrained").subplots()


def _group_axes(result: Result) -> tuple[Axes, Indices]:
    groups = few(result.worst_first)
    return _row_axes([wording.row_label(result, j) for j in groups]), groups


def _row_axes(labels: list[str]) -> Axes:
    axes = _axes(1.1 + 0.23 * len(labels))
    axes.set_yticks(range(len(labels)), list(map(short, labels)))
    axes.set_ylim(len(labels) - 0.4, -0.6)
    return axes


def _svg(axes: Axes) -> str:
    """Once for a desk and once for a phone, where the first would shrink its text to a blur."""
    figure, entries = axes.figure, len(axes.get_legend_handles_labels()[0])
    assert isinstance(figure, Figure)
    wide = _drawn(figure, "wide", min(entries, 5))
    figure.set_size_inches(_PHONE_WIDTH, figure.get_figheight() + 0.22 * entries)
    if isinstance(axes.yaxis.get_major_locator(), FixedLocator):
        axes.set_yticks(
            axes.get_yticks(), [_narrowed(x.get_text()) for x in axes.get_yticklabels()]
        )
    figure.axes[-1].set_xlabel(textwrap.fill(figure.axes[-1].get_xlabel(), 28))
    figure.axes[-1].locator_params("x", nbins=3)
    return wide + _drawn(figure, "narrow", min(entries, 1))


def _narrowed(label: str) -> str:
    """A group's value says more than its column."""
    return short(label if len(label) <= 18 else label.partition("=")[2] or label, 18)


def _drawn(figure: Figure, name: str, legend_columns: int) -> str:
    text = io.StringIO()
    legend = legend_columns and figure.legend(loc="outside upper right", ncols=legend_columns)
    # Each has ids of its own, since a browser clips nothing by a path that is hidden.
    with warnings.catch_warnings(), matplotlib.rc_context({"svg.hashsalt": name}):
        warnings.filterwarnings("ignore", "Glyph")  # the browser draws the text, with its own fonts
        metadata = dict.fromkeys(["Date", "Creator", "Type", "Format"])
        figure.savefig(text, format="svg", metadata=metadata)
    if legend:
        legend.remove()
    return f'<svg class="{name}"{text.getvalue().partition("<svg")[2]}'
