"""Closures, phases and the reasons for the centers, as sentences and as tables of text."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from fairclust.base.arrays import Flags, Indices
from fairclust.base.errors import plural
from fairclust.model.details import Siting
from fairclust.model.result import Result
from fairclust.report import wording
from fairclust.report.wording import (
    center_in_sentence,
    cost,
    figure,
    group_label,
    has_groups,
)

_MOST_NAMED = 12  # sites in one sentence
_SMALL = 0.1  # of the mean catchment, or of the mean group


def _named(plan: Siting, centers: Indices) -> str:
    return _listed([center_in_sentence(plan, i) for i in centers])


def _listed(all_labels: Sequence[str]) -> str:
    rest = len(all_labels) - _MOST_NAMED
    labels = [*all_labels[:_MOST_NAMED], *[f"{rest:,} more"] * (rest > 0)]
    comma = "; " if any(", " in label for label in labels) else ", "
    return " and ".join(filter(None, (comma.join(labels[:-1]), labels[-1])))


def closures(result: Result) -> Iterator[str]:
    if result.today is None or not result.is_restricted:
        return
    if (closed := result.closed) is None:
        yield "Every open site stays open."
        return
    count, demand = len(closed.centers), result.catchments(closed).sum()
    share, cutoff = wording.percent(demand / result.demand.sum()), result.question.cutoff
    where = "" if cutoff is None else f", and within {wording.threshold(result, cutoff)},"
    yield (
        f"Of the {len(result.today.centers):,} open sites, {count:,} close{'s' * (count == 1)}: "
        f"{_named(closed, np.arange(count))}. Today {'it is' if count == 1 else 'they are'} the "
        f"nearest{where} for {share} of the {wording.people(result)}."
    )
    if len(new := np.flatnonzero(~result.is_fixed)):
        yield f"The plan opens {_named(result.siting, new)}."


def moves(result: Result) -> Iterator[str]:
    if (own := result.moves) is None:
        return
    changes = [
        f"{verb} {_listed(labels)}"
        for verb, labels in (("gives up", own.left), ("takes", own.joined))
        if labels
    ]
    stay = len(result.centers) - len(own.joined)
    if changes:
        kept = f"The plan keeps {plural(stay, 'center')} of the run {own.run_id}."
        yield f"{kept} It {', and '.join(changes)}."
    else:
        yield f"No center has moved since the run {own.run_id}."


def phases(result: Result) -> Iterator[str]:
    if len(result.phases) < 2 or result.center_phases is None:
        return
    first, own = result.phases[0], np.flatnonzero(result.center_phases == 1)
    said = f"It is built in {len(result.phases)} phases, and the first opens "
    said += _named(result.siting, own) if len(own) else "nothing, since its share pays for no site"
    if first.fair_cost is None:
        yield f"{said}. That does not yet reach everyone."
    else:
        whose = "the worst-off group" if has_groups(result) else "the plan"
        yield f"{said}. After it, {whose} is at {cost(result, first.fair_cost)}."


def is_needed(result: Result) -> Flags:
    """(centers,) whether the objective rises without it."""
    assert result.reasons is not None
    return result.reasons.cost_without > result.objective * (1 + wording.ROUNDING_ERROR)


def reasons(result: Result) -> Iterator[str]:
    if (own := result.reasons) is None or (count := len(result.centers)) < 2:
        return
    what = "The worst-off group's figure" if has_groups(result) else "The plan's figure"
    what = "The blend" if result.question.fairness < 1 else what
    if (needed := int(is_needed(result).sum())) == count:
        said = f"{what} rests on all {count:,} centers: it is worse without any one of them."
    else:
        said = f"{what} rests on {needed:,} of the {count:,} centers"
        said += f", and stays as it is without any one{' of the others' * bool(needed)}."
    if len(kept := np.flatnonzero(result.is_fixed)) > 1 and is_needed(result)[kept].any():
        most = kept[np.lexsort((own.overall_cost_without[kept], own.cost_without[kept]))[-1]]
        after = "the others make no plan"
        if math.isfinite(without := own.cost_without[most]):
            after = f"it is {cost(result, without)}"
        said += (
            f" Of the open sites, {center_in_sentence(result.siting, most)} would be missed most: "
        )
        said += f"without it, {after}."
    if result.usage is not None:
        said += (
            " These reasons are estimates: they send a center's people to the next nearest, "
            "whether it has room or not."
        )
    yield said


def catchments(result: Result) -> Iterator[str]:
    if result.reasons is None or len(sizes := result.catchments(result.siting)) < 2:
        return
    least, most = int(sizes.argmin()), int(sizes.argmax())
    if sizes[least] < sizes[most]:
        small, large = (center_in_sentence(result, i) for i in (least, most))
        yield (
            f"The centers serve from {wording.counted(result, sizes[least])}, at {small}, to "
            f"{wording.head_count(sizes[most])}, at {large}."
        )


def small_groups(result: Result) -> Iterator[str]:
    """It names flags, so the report keeps it for the analyst."""
    if result.reasons is None:
        return
    sizes = result.catchments(result.siting)
    totals, positions = result.group_totals, {name: j for j, name in enumerate(result.group_names)}
    groups = np.array([positions.get(name, -1) for name in result.reasons.group_losing_most])
    is_small = np.append(totals < _SMALL * totals.mean(), False)[groups]
    is_small &= (sizes < _SMALL * sizes.mean()) & ~result.is_fixed & is_needed(result)
    if not (count := int(is_small.sum())):
        return
    own = groups[is_small]
    group, size = own[totals[own].argmin()], wording.rounded(2 * np.median(totals[own]), 1)
    ways = ["a --fairness below 1 would give everyone a say"]
    if "=" in result.group_names[group]:
        ways.insert(0, f"--min-group {size:.12g} would judge the groups below that size as one")
    yield (
        f"Small groups take {plural(count, 'center')} with under a tenth of the mean catchment: "
        f"{group_label(result, group)} has one for {wording.counted(result, totals[group])}. "
        f"If that is not meant, {', and '.join(ways)}."
    )


def closed_rows(result: Result, closed: Siting) -> list[list[str]]:
    """With the mean trip of those who go to each site today."""
    demand, count = result.catchments(closed), len(closed.centers)
    columns = {"closes": [center_in_sentence(closed, i) for i in range(count)]}
    columns[f"{wording.people(result)} today"] = list(map(wording.head_count, demand))
    for when, trips in ("today", closed.distances), ("in the plan", result.distances):
        trips = trips.clip(max=result.question.cutoff or np.inf)
        with np.errstate(invalid="ignore"):
            totals = np.where(result.demand > 0, result.demand * trips, 0)
            means = np.bincount(closed.labels + 1, totals, count + 1)[1:] / demand
        columns[f"their mean {wording.trip_noun(result)} {when}"] = [
            wording.length(result, x) if math.isfinite(x) else "" for x in means
        ]
    return table(columns)


def phase_rows(result: Result) -> list[list[str]]:
    own = result.phases
    columns = {"phase": [str(x.phase) for x in own], "centers": [f"{x.num_centers:,}" for x in own]}
    if result.spent is not None:
        columns["price of the phase"] = [wording.amount(x.spent or 0) for x in own]
    columns["worst group: " * has_groups(result) + wording.figure_heading(result)] = [
        _figure(result, x.fair_cost, "some have no route") for x in own
    ]
    if has_groups(result):
        columns[wording.overall_label(result)] = [_figure(result, x.overall_cost, "") for x in own]
        columns["worst group"] = [wording.plain_group(x.worst_group or "") for x in own]
    return table(columns)


def _figure(result: Result, value: float | None, otherwise: str) -> str:
    return otherwise if value is None or math.isinf(value) else figure(result, value)


def table(columns: dict[str, list[str]]) -> list[list[str]]:
    return [list(columns), *map(list, zip(*columns.values(), strict=True))]
