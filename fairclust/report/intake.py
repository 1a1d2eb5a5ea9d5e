"""What was read, in a few lines, by which a user can catch a misread file before any solving."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from fairclust.base.arrays import Indices, systematic
from fairclust.base.errors import listed, plural, printable
from fairclust.distances import Coordinates, Distances
from fairclust.model.problem import ProblemData
from fairclust.model.units import is_on_roads
from fairclust.report.wording import head_count, number, percent, precise, rounded

_SAMPLE = 201  # points, and sites, from which typical distances are taken
_SEARCHED_SITES = 9  # in their place on roads, where each takes a search
_MOST_OPEN = 20_000  # sites, beyond which the way to the nearest is not worth the wait


@dataclass(frozen=True)
class Intake:
    """The fields are the keys of `check --json`. Typical distances are medians of a sample."""

    num_points: int
    num_dropped: int
    total_demand: float
    group_demands: dict[str, float]
    num_sites: int
    num_open_sites: int
    num_pairs: int
    num_holes: int  # pairs without a route
    is_supplied: bool
    measure: str  # on roads, what the distances are; else empty
    unit: str  # empty if it is not known
    axis_ranges: dict[str, tuple[float, float]]
    typical_pair: float | None
    typical_trip: float | None  # to the nearest open site; without any, to the nearest of all

    @classmethod
    def of(cls, problem: ProblemData) -> Self:
        problem = problem.whole or problem
        assert problem.details is not None
        demand, supplied = problem.details.demand, problem.supplied
        num_pairs = len(problem.point_ids) * len(problem.site_ids)
        people = systematic(
            demand if demand.any() else problem.has_demand.astype(float), _SAMPLE, 0.5
        )
        return cls(
            len(problem.point_ids),
            problem.num_dropped,
            float(demand.sum()),
            dict(zip(problem.group_names, problem.group_totals.tolist(), strict=True)),
            len(problem.site_ids),
            len(problem.opened),
            num_pairs,
            max(0, num_pairs - supplied.num_routes) if supplied else 0,
            supplied is not None,
            problem.measure,
            problem.unit,
            _ranges(problem),
            _finite(supplied.typical if supplied else _typical_pair(problem, people)),
            _finite(_typical_trip(problem, people)),
        )

    def lines(self) -> list[str]:
        groups = ""
        if len(self.group_demands) > 1:
            groups = f", in {len(self.group_demands):,} groups: {listed(self.group_demands, 3)}"
        dropped = f" ({self.num_dropped:,} more were left out)" * bool(self.num_dropped)
        people = f" with {head_count(self.total_demand)} people"
        people = ", each counted once" if self.total_demand == self.num_points else people
        opened = f", {self.num_open_sites:,} of them open" * bool(self.num_open_sites)
        pairs = f"{plural(self.num_pairs, 'pair')}, {self.num_holes:,} of them without a route"
        kind = f"supplied for {pairs}" if self.is_supplied else self._computed
        return [
            f"Read {plural(self.num_points, 'point')}{dropped}{people}{groups}.",
            f"{plural(self.num_sites, 'site')}{opened}. Distances are {kind}.",
            *filter(None, [self._typical]),
        ]

    def group_rows(self) -> list[list[str]]:
        rows = [
            [printable(name), number(demand), percent(min(1, demand / (self.total_demand or 1)))]
            for name, demand in self.group_demands.items()
        ]
        return [["group", "people", "of all"], *rows]

    def axis_rows(self) -> list[list[str]]:
        rows = [[printable(name), *map(precise, ends)] for name, ends in self.axis_ranges.items()]
        return [["coordinate", "from", "to"], *rows]

    @property
    def _computed(self) -> str:
        kind = "great-circle km" if self.unit else f"computed from {listed(self.axis_ranges, 4)}"
        kind = f"{self.measure} on the roads" if is_on_roads(self.measure) else kind
        return f"{kind}, for {plural(self.num_pairs, 'pair')}"

    @property
    def _typical(self) -> str:
        if self.typical_pair is None:
            return ""
        unknown = ", in the table's own unit" * (self.is_supplied and not self.unit)
        said = f"A typical pair is {self._length(self.typical_pair)} apart{unknown}."
        if self.typical_trip is not None:
            goal = "an open site" if self.num_open_sites else "some site"
            said += f" About half of all are within {self._length(self.typical_trip)} of {goal}."
        return said

    def _length(self, value: float) -> str:
        return f"{number(rounded(value, 3))} {self.unit}".rstrip()


def _typical_pair(problem: ProblemData, people: Indices) -> float:
    """Among those with a route."""
    count = _SAMPLE if isinstance(problem.distances, Coordinates) else _SEARCHED_SITES
    sites = np.linspace(0, len(problem.site_ids) - 1, count).astype(np.intp)
    lengths = _between(problem, people, sites).block(np.arange(count))
    return float(np.median(lengths[lengths < np.inf])) if lengths.min() < np.inf else np.nan


def _typical_trip(problem: ProblemData, people: Indices) -> float:
    """NaN where every point is a site, or where it would take long."""
    if len(problem.opened) and not problem.supplied:
        sites = problem.opened
    elif len(problem.opened):
        return float(np.median(problem.distances.nearest(problem.opened)[1][people]))
    elif problem.site_of_point is not None:
        return np.nan
    elif problem.supplied:
        return float(np.median(problem.supplied.nearest[people]))
    else:
        sites = np.arange(len(problem.site_ids))
    if len(sites) > _MOST_OPEN:
        return np.nan
    return float(np.median(_between(problem, people, sites).nearest(np.arange(len(sites)))[1]))


def _between(problem: ProblemData, points: Indices, sites: Indices) -> Distances:
    if isinstance(whole := problem.distances, Coordinates):
        return Coordinates(whole.points[points], whole.sites[sites], whole.metric)
    return whole.of_points(points).of_sites(sites)


def _ranges(problem: ProblemData) -> dict[str, tuple[float, float]]:
    if problem.axes is None:
        return {}
    return {
        name: (float(np.fmin.reduce(values)), float(np.fmax.reduce(values)))
        for name, values in zip(problem.axes.names, problem.axes.points.T, strict=True)
    }


def _finite(value: float) -> float | None:
    return value if np.isfinite(value) else None
