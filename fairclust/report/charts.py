"""The report's charts, as inline SVG."""

import io
import warnings
from collections import defaultdict
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from fairclust.base.arrays import Floats, Indices
from fairclust.base.errors import printable
from fairclust.model.result import Result
from fairclust.report import wording

MAX_GROUPS = 60
MAX_POINTS = 40_000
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
            label="plan blind to groups",
        )
    if result.lower_bound > 0:
        label = f"bound on the {'worst group' if result.question.fairness == 1 else 'objective'}"
        axes.axvline(_shown(result, result.lower_bound), color="#222", ls="--", lw=1, label=label)
    axes.set_xlabel(_heading(result))
    return _svg(axes)


def spreads(result: Result) -> str:
    axes, groups = _group_axes(result)
    rows = np.arange(len(groups))
    _, low, lower, median, upper, high, farthest = result.group_quantiles[groups].T
    axes.hlines(rows, low, high, color=FAIR, lw=1.2, label="5% to 95%")
    axes.hlines(rows, lower, upper, color=FAIR, lw=7, label="25% to 75%")
    axes.plot(median, rows, "o", color="white", mec="#222", ms=6, label="median")
    limit = 3 * high.max()
    axes.plot(
        np.where(farthest <= limit, farthest, np.nan), rows, "x", color=GREY, label="farthest"
    )
    if (farthest > limit).any() and limit > 0:  # one outlier would flatten all the rest
        axes.plot(
            np.where(farthest > limit, limit, np.nan),
            rows,
            ">",
            color=GREY,
            label="farthest, off the scale",
        )
    axes.set_xlabel(f"distance to the center{f' ({result.unit})' * bool(result.unit)}")
    return _svg(axes)


def clusters(result: Result) -> str:
    """A map, or the plane in which the standardised features vary most."""
    axes = _axes(4.8)
    shown = np.random.default_rng(0).permutation(len(result.labels))[:MAX_POINTS]
    points, centers, names = _plane(
        result, result.point_coordinates[shown], result.center_coordinates
    )
    colors = mpl.colormaps["tab20"](result.labels[shown] * 2 % 19)
    size = float(np.clip(30_000 / len(shown), 2, 30))
    axes.scatter(points[:, 0], points[:, 1], size, colors, linewidths=0, rasterized=True)
    for chosen, marker, label in (
        (~result.is_fixed, "*", "center"),
        (result.is_fixed, "s", "fixed center"),
    ):
        if chosen.any():
            area = (140 if marker == "*" else 45) / max(1, len(centers) / 40)
            x, y = centers[chosen].T
            axes.scatter(
                x,
                y,
                area,
                "#111",
                marker=marker,
                edgecolors="white",
                linewidths=0.6,
                label=label,
                rasterized=len(x) > 500,
            )
    if result.is_geographic:
        axes.set_aspect(1 / max(0.2, np.cos(np.radians(np.median(points[:, 1])))), "datalim")
    axes.set(xlabel=_short(names[0]), ylabel=_short(names[1]))
    return _svg(axes)


def closing(result: Result) -> str:
    axes, steps = _axes(3), result.steps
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


def against_k(results: list[Result]) -> str:
    axes, ks, first = _axes(3.6), [result.k for result in results], results[0]
    costs, bounds = _shown(first, np.array([(r.objective, r.lower_bound) for r in results])).T
    name = "worst group" if first.question.fairness == 1 else "objective"
    axes.plot(ks, costs, "o-", color=WORST, label=name)
    axes.plot(ks, bounds, ".--", color=FAIR, label="bound")
    blind = [result.baseline_costs.max() for result in results if result.baseline_costs is not None]
    if blind:
        label = "worst group, in a plan blind to groups"
        axes.plot(ks, _shown(first, np.array(blind)), "D:", color=GREY, ms=4, label=label)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(xlabel="k", ylabel=_heading(first), ylim=(0, None))
    return _svg(axes)


def trade_off(results: list[Result]) -> str:
    axes, first, shares = _axes(4), results[0], defaultdict(list)
    for result in results:
        shares[result.overall_cost, result.fair_cost].append(result.question.fairness)
    plans = _shown(first, np.array(list(shares)))
    axes.plot(*plans.T, "o-", color=FAIR, label="a plan, with its fairness")
    for place, own in zip(plans, shares.values(), strict=True):
        label = f"{own[0]:g}" + f" to {own[-1]:g}" * (len(own) > 1)
        axes.annotate(label, place, (6, 6), textcoords="offset points")
    axes.margins(0.1)
    axes.set(xlabel=f"everyone: {_heading(first)}", ylabel=f"worst group: {_heading(first)}")
    return _svg(axes)


def _shown(result: Result, costs: Any) -> Any:
    return 100 * (1 - costs) if wording.is_coverage(result) else costs


def _heading(result: Result) -> str:
    return "percent covered" if wording.is_coverage(result) else wording.cost_heading(result)


def _plane(
    result: Result, points: Floats, centers: Floats
) -> tuple[Floats, Floats, tuple[str, ...]]:
    if result.is_geographic:
        # Longitudes are cut opposite their mean, so that a region on the date line stays whole.
        middle = np.degrees(np.angle(np.exp(1j * np.radians(points[:, 1])).sum()))
        points, centers = (
            np.column_stack([(each[:, 1] - middle + 180) % 360 + middle - 180, each[:, 0]])
            for each in (points, centers)
        )
        return points, centers, ("longitude", "latitude")
    if points.shape[1] <= 2:
        padding = (0, 0), (0, 2 - points.shape[1])
        return np.pad(points, padding), np.pad(centers, padding), (*result.axis_names, "")
    mean, spread = points.mean(axis=0), np.where(points.std(axis=0) > 0, points.std(axis=0), 1)
    points, centers = (points - mean) / spread, (centers - mean) / spread
    plane = np.linalg.eigh(points.T @ points).eigenvectors[:, :-3:-1]
    return (
        points @ plane,
        centers @ plane,
        ("first principal component", "second principal component"),
    )


def _axes(height: float) -> Axes:
    return Figure((8.4, height), layout="constrained").subplots()


def _group_axes(result: Result) -> tuple[Axes, Indices]:
    groups = np.argsort(-result.group_costs, kind="stable")[:MAX_GROUPS]
    axes = _axes(1.1 + 0.23 * len(groups))
    axes.set_yticks(range(len(groups)), [_short(result.group_names[j]) for j in groups])
    axes.set_ylim(len(groups) - 0.4, -0.6)
    return axes, groups


def _short(label: str) -> str:
    label = printable(label)
    return label if len(label) <= 40 else f"{label[:19]}…{label[-20:]}"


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
            dpi=130,
            metadata=dict.fromkeys(["Date", "Creator", "Type", "Format"]),
        )
    return text.getvalue()[text.getvalue().index("<svg") :]
