"""A result's figures and names as text, the same in the terminal, the report and Prefect."""

import math
import re
from collections.abc import Callable
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Decimal

import numpy as np

from fairclust.base.errors import printable
from fairclust.model.details import Siting
from fairclust.model.result import Result
from fairclust.model.units import is_time

ROUNDING_ERROR = 1e-9  # a smaller gap is none
_DIGITS = 4  # that a planner has use for
_SHARE_PLACE = -4  # a share is shown to a hundredth of a percent
_WIDEST_EXACT_GAP = 1e6
_PLAIN_RANGE = 1e-4, 1e13  # beyond it, a number gets an exponent
_ONE = {"people": "person", "points": "point"}
_LABEL = re.compile(r"([^=]*[^=<>!\s])=([^=\s].*)", re.DOTALL)  # as in `state=Ohio`, not `age>=65`


def number(value: float, rounding: str = ROUND_HALF_EVEN) -> str:
    """To four digits, or to all those before the point. A figure that is shorter stays so."""
    if not math.isfinite(value) or value == 0:
        return f"{abs(value) if value == 0 else value:g}"
    place = _first_place(value) + 1 - _DIGITS
    if not _PLAIN_RANGE[0] <= abs(value) < _PLAIN_RANGE[1]:
        return f"{float(_to_place(value, place, rounding)):g}"
    shown = _to_place(value, min(place, 0), rounding)
    return f"{shown.normalize() if math.isclose(shown, value, rel_tol=1e-12) else shown:,f}"


def precise(value: float) -> str:
    """For coordinates, for what the user typed, and for the solver's own figures."""
    return f"{value:,.1f}".removesuffix(".0") if 1e5 <= abs(value) < 1e13 else f"{value:,.6g}"


def amount(value: float) -> str:
    """Of money, with the digits that tell a sum from its budget."""
    return f"{value:,.12g}"


def rounded(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")


def has_groups(result: Result) -> bool:
    """With one group, nothing is said of groups."""
    return len(result.group_names) > 1


def group_label(result: Result, group: int) -> str:
    """For a sentence: `state=Ohio, sex=F` becomes `Ohio (state), F (sex)`."""
    return plain_group(result.group_names[group])


def plain_group(name: str) -> str:
    for parts in name.split(", "), [name]:
        found = [each for part in parts if (each := _LABEL.fullmatch(part))]
        if len(found) == len(parts):
            return printable(", ".join(f"{each[2]} ({each[1]})" for each in found))
    return printable(name)


def row_label(result: Result, group: int) -> str:
    """For a table or a chart, where a group has the name that the stored tables give it."""
    return printable(result.group_names[group]) if has_groups(result) else "everyone"


def baseline_title(result: Result) -> str:
    return "the plan blind to groups" if has_groups(result) else "the baseline plan"


def trip_noun(result: Result) -> str:
    """Nobody travels between rows of features."""
    is_place = result.is_geographic or bool(result.unit) or not result.axis_names
    return "trip" if is_place else "distance"


def people(result: Result) -> str:
    """What the demand is called. Rows of features that count 1 each may be anything."""
    is_unweighted = np.array_equal(result.group_totals, result.group_sizes)
    return "points" if is_unweighted and trip_noun(result) != "trip" else "people"


def head_count(demand: float) -> str:
    """Whole people, unless there are few."""
    return f"{demand:,.0f}" if 50 <= demand < _PLAIN_RANGE[1] else number(demand)


def counted(result: Result, demand: float) -> str:
    return so_many(demand, people(result))


def so_many(demand: float, noun: str) -> str:
    """For example "1,200 people"."""
    return f"{head_count(demand)} {noun if demand != 1 else _ONE[noun]}"


def measure_noun(result: Result) -> str:
    return "time" if is_time(result.unit) else "distance"


def short(label: str, limit: int = 40) -> str:
    """For a chart or a map. The end stays, since labels often differ only there."""
    label = label if label.isprintable() else printable(label)
    return label if len(label) <= limit else f"{label[: limit // 2 - 1]}…{label[-limit // 2 :]}"


def center_label(plan: Result | Siting, position: int) -> str:
    """Its name, or else its id."""
    name = None if plan.center_names is None else plan.center_names[position]
    return name or str(plan.centers[position])


def is_by_place(name: str | None) -> bool:
    """Whether a center has no name of its own, and is called by its area or its nearest place."""
    return bool(name and name.startswith(("near ", "in ")))


def site_label(name: str | None, site: object) -> str:
    """For a sentence. Names may repeat, so the id stands beside one."""
    if is_by_place(name):
        name = f"the site {name}"
    return printable(f"{name} ({site})" if name else str(site))


def center_in_sentence(plan: Result | Siting, position: int) -> str:
    name = None if plan.center_names is None else plan.center_names[position]
    return site_label(name, plan.centers[position])


def power_of(result: Result) -> float:
    """Of a distance in a cost."""
    return result.p if math.isfinite(result.p) else 1


def length(result: Result, value: float) -> str:
    return f"{number(value)} {result.unit}".rstrip()


def threshold(result: Result, value: float) -> str:
    """A length that the user gave."""
    return f"{precise(value)} {result.unit}".rstrip()


def cost_name(result: Result) -> str:
    """What a cost is, in a planner's words."""
    if result.question.within is not None:
        return "share left out" if result.is_mean else f"{people(result)} left out"
    if math.isinf(result.p):
        return f"longest {trip_noun(result)}"
    if result.relative_to is not None:
        return f"relative {trip_noun(result) if result.p == 1 else 'cost'}"
    if result.p == 1:
        return f"mean {trip_noun(result)}" if result.is_mean else f"total {measure_noun(result)}"
    return "cost"


def is_mean_trip(result: Result) -> bool:
    """Whether a group's cost is its mean trip."""
    is_plain = result.question.within is None and result.relative_to is None
    return is_plain and result.p == 1 and result.is_mean


def overall_label(result: Result) -> str:
    """Whose cost `overall_cost` is. It is not everyone's with sums, or where groups overlap."""
    everyones = result.everyones_cost(result.siting, result.group_costs)
    is_everyones = math.isclose(everyones, result.overall_cost, rel_tol=ROUNDING_ERROR)
    return "everyone" if is_everyones else "the mean of the groups"


def cost_unit(result: Result) -> str:
    """Nothing where the unit of a distance is not known."""
    if result.question.within is not None:
        return ""
    if result.relative_to is not None:
        return "times today's"
    power = "" if power_of(result) == 1 else f"^{result.p:g}"
    is_length = result.is_mean or math.isinf(result.p)
    return result.unit and f"{'' if is_length else f'{people(result)} × '}{result.unit}{power}"


def cost_heading(result: Result) -> str:
    name = cost_name(result)
    return f"{name} ({cost_unit(result)})" if cost_unit(result) else name


def figure_heading(result: Result) -> str:
    """Of the figures that `figure` gives."""
    return "covered" if is_coverage(result) else cost_heading(result)


def cost(result: Result, value: float, shown: Callable[[float], str] = number) -> str:
    """A cost with its unit, and its p-th root beside it."""
    if is_coverage(result):
        return f"{covered(value)} covered"
    if result.question.within is not None:
        return f"{shown(value)} left out"
    power = power_of(result)
    is_plain = power == 1 or result.relative_to is not None
    root = "" if is_plain else f" ({number(value ** (1 / power))} to the power {power:g})"
    return f"{shown(value)} {cost_unit(result)}".rstrip() + root


def is_coverage(result: Result) -> bool:
    """Whether costs are shown as the percent covered."""
    return result.question.within is not None and result.is_mean


def covered(left_out: float) -> str:
    """Only everyone is 100%."""
    return f"{min(max(1 - left_out, 0), 1 - 1e-4 * (left_out > 0)):.2%}"


def percent(share: float) -> str:
    """Only nobody is 0%, and only everyone 100%."""
    if share <= 0 or share >= 1 - ROUNDING_ERROR:
        return f"{share:.0%}"
    return "under 0.01%" if share < 1e-4 else f"{min(share, 1 - 1e-4):.2%}"


def mean_figure(trip: float) -> str:
    """A mean trip in a table."""
    return "no trip" if math.isnan(trip) else number(trip)


def figure(result: Result, value: float) -> str:
    """A cost in a table."""
    return covered(value) if is_coverage(result) else number(value)


def bound_figure(result: Result, bound: float) -> str:
    """As `figure`, but rounded so that it stays true."""
    return bound_text(bound, is_coverage(result))


def bound_text(bound: float, is_coverage: bool) -> str:
    if is_coverage:
        return f"{_to_place(1 - bound, _SHARE_PLACE, ROUND_CEILING):.2%}"
    return number(bound, ROUND_FLOOR)


def gap_figure(result: Result) -> str:
    """In percent of the bound, or in points of coverage. Nothing if the plan has no gap."""
    if result.gap is None:
        return ""
    if is_coverage(result):
        return coverage_gap(result.objective, result.lower_bound)
    return gap_percent(result.gap)


def coverage_gap(left_out: float, bound: float) -> str:
    return gap_percent(max(left_out - bound, 0)).replace("%", " points")


def gap_percent(share: float) -> str:
    """Rounded up, so that the true gap is no wider. A tiny one keeps its first digit."""
    if share <= ROUNDING_ERROR:
        return "0%"
    if not share < _WIDEST_EXACT_GAP:
        return f"{share:.3g} times" if math.isfinite(share) else "unbounded"
    place = min(_SHARE_PLACE, _first_place(share)) + (1 if share >= 0.1 else 0)
    return f"{_to_place(share, place, ROUND_CEILING):,%}"


def _first_place(value: float) -> int:
    """The power of ten of the first digit. `Decimal` takes none of NumPy's own scalars."""
    return Decimal(float(value)).adjusted()


def _to_place(value: float, place: int, rounding: str) -> Decimal:
    """To a power of ten. Binary noise is dropped first, or 0.3 would round down to 0.29."""
    return Decimal(f"{value:.13g}").quantize(Decimal(1).scaleb(place), rounding)


def none_within(result: Result, cutoff: float) -> str:
    """Why a point is unserved, whether the centers are too far or full."""
    room = " with room" * (result.usage is not None)
    return f"no center{room} within {threshold(result, cutoff)}"
