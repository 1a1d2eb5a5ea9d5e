"""The ways to colour a map's points, each with its legend."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from fairclust.base.arrays import Flags, Floats, Indices
from fairclust.model.details import Siting
from fairclust.model.question import Question
from fairclust.model.result import Result
from fairclust.report import wording
from fairclust.report.comparing import Comparison

GAIN, LOSS, NEUTRAL = "#2166ac", "#c8452d", "#b4b4b4"
SERVED_NOW, UNSERVED_NOW = "#0b2545", "#5c1208"
_UNSERVED = "#8c8c8c"
TINTS = (
    "#3b75af", "#ef8636", "#519e3e", "#c53a32", "#8d69b8", "#84584e",
    "#d57dbf", "#b5b53a", "#58bbcc", "#1d3f66", "#f2c14e", "#1b7c69",
)  # fmt: skip
_RISING = ("#f5c95c", "#f39c45", "#e2633c", "#b73055", "#74206e", "#2a1150")
OF_TRIPS = "shorter", "longer"
_BREAKS = (0.25, 0.5, 0.75, 0.9, 0.98)  # shares of the demand


@dataclass(frozen=True, eq=False)
class Colouring:
    title: str
    colours: Sequence[str]
    labels: Sequence[str]  # of the first colours
    codes: Indices  # (points,) positions in `colours`; -1 is the last, which is neutral
    note: str = ""


def colourings(
    result: Result, plan: Siting, tints: Indices, cutoff: float | None
) -> dict[str, Colouring]:
    """Classes depend on the result and the cutoff alone, so that two plans can share a legend."""
    trips = np.where(np.isinf(plan.distances), np.nan, plan.distances)
    found = {
        "center": Colouring(
            "center",
            [*TINTS, NEUTRAL],
            [],
            np.where(plan.labels < 0, -1, tints[plan.labels]),
            "Each point has the colour of the center that it goes to.",
        ),
        "trip": _by_trip(result, trips),
    }
    if (within := result.question.within) is not None:
        labels = [f"{side} {wording.threshold(result, within)}" for side in ("within", "beyond")]
        labels[1] += ", or without room" * (result.usage is not None)
        codes = (~result.covered_in(plan)).astype(np.intp)
        found["coverage"] = Colouring("coverage", [GAIN, LOSS], labels, codes)
    if cutoff is not None:
        is_unserved = Question(cutoff=cutoff).is_cut_off(plan.distances)
        label = f"unserved: {wording.none_within(result, cutoff)}"
        found = {key: _marked(way, is_unserved, label) for key, way in found.items()}
    if result.details is not None and len(result.group_names) > 1:
        found["group"] = _by_group(result)
    return found


def _marked(way: Colouring, is_unserved: Flags, label: str) -> Colouring:
    """With a colour of their own for the unserved, after those that have a label."""
    place = len(way.labels)
    return replace(
        way,
        colours=[*way.colours[:place], _UNSERVED, *way.colours[place:]],
        labels=[*way.labels, label],
        codes=np.where(is_unserved, place, way.codes + (way.codes >= place)),
    )


def center_tints(places: Floats) -> Indices:
    """(centers,) each one's colour: one that its nearest neighbours have not taken."""
    count, places = len(TINTS), np.nan_to_num(places)
    tints = np.arange(len(places)) % count
    if len(places) > count and places.any():  # a tree of equal places takes quadratic time
        for i, near in enumerate(KDTree(places).query(places, count)[1]):
            taken = set(tints[near[near < i]].tolist())
            tints[i] = next(t % count for t in range(i, i + count) if t % count not in taken)
    return tints


def shared_tints(centers: list[Floats], kept: Indices | None) -> list[Indices]:
    """For one plan or two. `kept` has each center of the second by its position in the first."""
    if kept is None:
        return [center_tints(centers[0])]
    tints, count = center_tints(np.vstack([centers[0], centers[1][kept < 0]])), len(centers[0])
    return [tints[:count], tints[np.where(kept < 0, count + np.cumsum(kept < 0) - 1, kept)]]


def by_change(comparison: Comparison) -> Colouring:
    return diverging("change", comparison.changes, comparison.result.unit, OF_TRIPS)


def diverging(title: str, changes: Floats, unit: str, words: tuple[str, str]) -> Colouring:
    """A change below 0 is a gain, and the first of the words. An infinite one is of service."""
    sizes = np.abs(changes[np.isfinite(changes) & (changes != 0)])
    step = wording.rounded(float(np.median(sizes)), 1) if len(sizes) else 1.0
    much, (better, worse) = f"over {wording.number(step)} {unit}".rstrip(), words
    codes = 2 + np.sign(changes) * (1 + (np.abs(changes) > step))
    colours = [GAIN, "#7fb2dc", NEUTRAL, "#f2a27e", LOSS]
    labels = [f"{much} {better}", better, "the same", worse, f"{much} {worse}"]
    if np.isinf(changes).any():
        codes = 1 + codes + np.sign(changes) * np.isinf(changes)
        colours = [SERVED_NOW, *colours, UNSERVED_NOW]
        labels = ["newly served", *labels, "no longer served"]
    return Colouring(title, [*colours, NEUTRAL], labels, codes.astype(np.intp))


def rising(count: int) -> list[str]:
    """From light to dark."""
    channels = np.array([list(bytes.fromhex(each[1:])) for each in _RISING]).T
    places = np.linspace(0, len(_RISING) - 1, count)
    mixed = np.array([np.interp(places, range(len(_RISING)), each) for each in channels])
    return [f"#{each.tobytes().hex()}" for each in mixed.T.round().astype(np.uint8)]


def largest_groups(by_group: csr_array) -> Indices:
    """(points,) the first group with the most demand there; past the last if none has any.

    SciPy's `argmax` loops over the rows in Python.
    """
    rows = np.arange(by_group.shape[0]).repeat(np.diff(by_group.indptr))
    is_largest = by_group.data == by_group.max(axis=1).toarray().ravel()[rows]
    first = np.full(by_group.shape[0], by_group.shape[1])
    np.minimum.at(first, rows[is_largest], by_group.indices[is_largest].astype(np.intp))
    return first


def _by_trip(result: Result, trips: Floats) -> Colouring:
    demand = result.demand * np.isfinite(result.distances)
    lengths = np.where(demand > 0, result.distances, 0)
    weights = demand if demand.any() else None
    found = np.quantile(lengths, _BREAKS, weights=weights, method="inverted_cdf")
    breaks = sorted({wording.rounded(each, 2) for each in found})
    labels = [
        f"up to {wording.length(result, breaks[0])}",
        *(f"{wording.number(low)} to {wording.number(high)}" for low, high in pairwise(breaks)),
        f"over {wording.number(breaks[-1])}",
    ]
    codes = np.where(np.isnan(trips), -1, np.searchsorted(breaks, trips))
    return Colouring("trip length", [*rising(len(labels)), NEUTRAL], labels, codes)


def _by_group(result: Result) -> Colouring:
    """Of a point's largest groups, the one that is worst off."""
    assert result.details is not None
    order = result.worst_first
    ranked = result.details.by_group[:, order]
    counts, named = np.diff(ranked.indptr), order[: len(TINTS)]
    ranks = largest_groups(ranked)
    labels = [wording.short(result.group_names[j]) for j in named]
    labels += ["groups that are better off"] * (len(order) > len(named))
    codes = np.where(ranks < len(named), ranks, -1)
    note = "Each point has the colour of its largest group." * bool(counts.max() > 1)
    return Colouring("group", [*TINTS[: len(named)], NEUTRAL], labels, codes, note)
