"""Groups that each have a territory, such as counties or wards, and how a map shades them."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np
from matplotlib.ticker import MaxNLocator
from scipy.spatial import KDTree

from fairclust.base.arrays import Floats, Indices
from fairclust.base.errors import printable
from fairclust.model.result import Result
from fairclust.report import colouring, wording
from fairclust.report.colouring import Colouring
from fairclust.report.comparing import Comparison

_MOST_SEARCHED, _MOST_ASKED = 250_000, 5_000  # points, in the test of whether groups live apart
# Of a compact district's points, at most this / √n have their nearest neighbour in another.
_BORDER = 2.5
_AGREEMENT = 0.25, 0.75  # the least and the most that is asked for, beyond what chance gives
_NEIGHBOURS = 5  # the farthest of which ends the ground that a point stands for
# A remote point must not claim a country: its ground ends with that of this share of the points,
# or at this share of the map's width.
_UNCUT, _FAR = 0.98, 0.03


@dataclass(frozen=True, eq=False)
class Districts:
    column: str
    groups: Indices  # (districts,) positions among the groups, the worst off first
    of_points: Indices  # (points,) positions among the districts, or -1
    of_areas: Indices | None  # (areas,) the same, if no polygon of `--areas` holds two of them

    @classmethod
    def of(cls, result: Result) -> Self | None:
        """Of several such columns, the one with the worst group."""
        if result.details is None or len(result.axis_names) != 2:
            return None
        by_column: dict[str, list[int]] = {}
        for group in result.worst_first:
            column, sign, _ = result.group_names[group].partition("=")
            if sign:
                by_column.setdefault(column, []).append(group)
        for column, groups in by_column.items():
            members = result.details.by_group[:, groups]
            counts = np.diff(members.indptr)
            if len(groups) < 2 or counts.max() != 1:
                continue
            of_points = np.full(len(counts), -1)
            of_points[counts > 0] = members.indices
            of_areas = _of_areas(result, of_points)
            if of_areas is not None or _live_apart(result.point_coordinates, of_points):
                return cls(column, np.array(groups), of_points, of_areas)
        return None

    def names(self, result: Result) -> list[str]:
        return [printable(result.group_names[j].partition("=")[2]) for j in self.groups]

    def of_areas_with(self, result: Result, least: int) -> Indices:
        """As `of_areas`, but -1 for an area with fewer points of any district."""
        assert result.areas is not None
        assert result.areas.of_points is not None
        assert self.of_areas is not None
        inside = result.areas.of_points[self.of_points >= 0]
        sizes = np.bincount(inside + 1, minlength=len(self.of_areas) + 1)[1:]
        return np.where(sizes >= least, self.of_areas, -1)

    def by_cost(self, result: Result) -> Colouring:
        """In equal steps from 0, so that districts that fare alike look alike."""
        costs = result.group_costs[self.groups]
        least = 0 if result.relative_to is None else min(costs.min(), 1)
        ticks = np.array(MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(least, costs.max() or 1))
        steps = np.append(ticks[ticks < costs.max()] if costs.max() > least else least, costs.max())
        ends = [wording.figure(result, wording.rounded(each, 9)) for each in steps]
        labels = [f"{low} to {high}" for low, high in pairwise(ends)]
        return Colouring(
            wording.figure_heading(result),
            colouring.rising(len(labels) + 1)[:-1],  # the darkest would hide the names
            labels,
            np.searchsorted(steps[1:-1], costs),
        )

    def by_change(self, comparison: Comparison) -> Colouring:
        """Of the coverage where that is asked about and changes, and else of the mean trip."""
        result = comparison.result
        if (covered := comparison.services.get("covered")) is not None:
            changes = 100 * (covered[1:, 0] - covered[1:, 1])
            what, unit, words = "coverage", "points", ("more covered", "fewer covered")
        else:
            changes = np.nan_to_num(np.diff(comparison.mean_trips[1:])[:, 0])
            what, unit, words = f"mean {wording.trip_noun(result)}", result.unit, colouring.OF_TRIPS
        changes = np.where(comparison.gains_and_losses[1:].any(axis=1), changes, 0)
        title = f"change in {what}, against {comparison.title}"
        return colouring.diverging(title, changes[self.groups], unit, words)

    def facts(self, result: Result) -> list[list[str]]:
        """The lines of each one's tip."""
        name = "" if wording.is_coverage(result) else f"{wording.cost_name(result)} "
        today, facts = result.today_costs if result.relative_to is None else None, []
        for j in self.groups:
            lines = [name + wording.cost(result, result.group_costs[j])]
            if today is not None and np.isfinite(today[j]):
                lines.append(f"today {wording.cost(result, today[j])}")
            facts.append([*lines, wording.counted(result, result.group_totals[j])])
        return facts


def reaches(places: Floats) -> Floats:
    """(points,) how far the ground of each extends, where no borders are known."""
    distinct, owners = np.unique(places @ [1, 1j], return_inverse=True)
    distinct = np.column_stack([distinct.real, distinct.imag])
    farthest = min(_NEIGHBOURS + 1, len(distinct))
    found = KDTree(distinct).query(distinct, [farthest])[0][:, 0]
    width = np.ptp(np.quantile(distinct, [1 - _UNCUT, _UNCUT], axis=0), axis=0).max()
    return np.asarray(found.clip(max=max(np.quantile(found, _UNCUT), _FAR * width))[owners])


def _of_areas(result: Result, of_points: Indices) -> Indices | None:
    areas = result.areas
    if not areas or areas.of_points is None or not areas.outlines.astype(bool).any():
        return None
    is_known = (areas.of_points >= 0) & (of_points >= 0)
    around, own = areas.of_points[is_known], of_points[is_known]
    of_areas = np.full(len(areas.outlines), -1)
    of_areas[around] = own
    return of_areas if np.array_equal(of_areas[around], own) else None


def _live_apart(places: Floats, of_points: Indices) -> bool:
    """Whether nearest neighbours share their group as often as those of compact districts do."""
    rows = np.flatnonzero((of_points >= 0) & np.isfinite(places).all(axis=1))
    rows = np.random.default_rng(0).permutation(rows)[:_MOST_SEARCHED]
    # Rows of one group at one place, such as a household's, count once.
    rows = rows[np.sort(np.unique(np.c_[places[rows], of_points[rows]], True, axis=0)[1])]
    own, sizes = of_points[rows], np.bincount(of_points[rows])
    if np.count_nonzero(sizes) < 2:
        return False
    if not len(asked := np.flatnonzero(sizes[own] > 1)[:_MOST_ASKED]):
        return len(np.unique(places[rows], axis=0)) == len(rows)  # each place is a district
    near = KDTree(places[rows]).query(places[rows[asked]], 2)[1]
    others = np.where(near[:, 0] == asked, near[:, 1], near[:, 0])
    chance = ((sizes / len(rows)) ** 2).sum()
    agreement = (np.mean(own[others] == own[asked]) - chance) / (1 - chance)
    return bool(agreement >= np.clip(1 - _BORDER / np.sqrt(sizes[sizes > 0].mean()), *_AGREEMENT))
