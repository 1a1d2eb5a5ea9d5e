"""A problem whose distances are times on roads."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import starmap

import numpy as np

from fairclust.base.arrays import Objects, digest
from fairclust.base.errors import InputError, listed
from fairclust.distances import Coordinates
from fairclust.distances.roads.times import RoadTimes
from fairclust.distances.trips import TripRule
from fairclust.model.doubts import about, noted
from fairclust.model.problem import ProblemData
from fairclust.model.request import FormatOptions, ProblemSpec
from fairclust.model.units import MANNERS, in_unit
from fairclust.reading.building import build_problem
from fairclust.reading.formats.source import Source
from fairclust.reading.limits import idle_limits, search_shortest
from fairclust.reading.points import Points
from fairclust.reading.roads.files import read_network
from fairclust.reading.roads.placing import FAR_KM, Placed, access_notes
from fairclust.reading.roads.profiles import OFF_ROAD, Profile
from fairclust.reading.roads.speeds import check_use, read_speeds
from fairclust.reading.sites import Sites
from fairclust.storage.places import StoragePath
from fairclust.storage.records import Record, read_record

_SAMPLE_SITES = 3  # whose times show whether a limit is far too long
_BEYOND_SAMPLE = 3  # times the longest of those: by way of one site, no trip has more legs


@dataclass(frozen=True)
class RoadFiles:
    roads: StoragePath | Source
    speeds: Source | None
    reading: FormatOptions
    # Where places on a network are kept. The folder is for one content of the files and settings.
    folder: StoragePath | None = None

    @property
    def name(self) -> str:
        return self.roads.shown if isinstance(self.roads, StoragePath) else self.roads.name


def build_routed(
    spec: ProblemSpec, points: Points, sites: Sites | None, files: RoadFiles, notes: Sequence[str]
) -> ProblemData:
    if not points.is_on_globe:
        raise InputError(
            "--roads needs places on the globe. Give the points a geometry, --lat and --lon, or "
            "--features X,Y with --crs."
        )
    unit, own_sites = "min" * (spec.road_cost is None), sites or Sites.at(points)
    spec.question(unit)  # a wrong unit is refused before the roads are read
    most_km = math.inf if spec.max_snap is None else in_unit(spec.max_snap, "km", "--max-snap")
    profile = Profile(spec.mode, read_speeds(files.speeds, spec.mode) if files.speeds else {})
    placed = _placed(spec, points, own_sites, files, profile, most_km)
    if files.speeds:
        check_use(files.speeds, profile.own_speeds, placed.classes, files.name)
    problem = build_problem(spec, points, sites, placed.times, notes, unit)
    said = list(access_notes(placed.points, points.ids, points.demand, most_km, not unit))
    if sites is not None:
        said += access_notes(placed.sites, sites.ids, None, most_km, not unit)
    said += _check_routes(problem, placed.times, files.name)
    assert problem.details is not None
    gaps = placed.sites.kilometres
    own = *starmap(noted, placed.notes), *(files.speeds.warnings if files.speeds else ())
    return replace(
        problem,
        details=replace(problem.details, roads=placed.drawn),
        far_sites={int(i): float(gaps[i]) for i in np.flatnonzero(gaps > FAR_KM)},
        site_places=_near_towns(problem, placed.towns) if placed.towns else problem.site_places,
        measure=f"minutes {MANNERS[spec.mode]}" if unit else f"sums of {spec.road_cost!r}",
        warnings=(*problem.warnings, *own, *(about(files.name, note) for note in said)),
    )


def _near_towns(problem: ProblemData, towns: Sequence[tuple[str, float, float]]) -> Objects:
    """(sites,) as in "near Iconi in Ngazidja"."""
    assert problem.axes is not None
    lines = Coordinates(problem.axes.sites, np.array([x[1:] for x in towns]), "great_circle")
    near = np.array([f"near {x[0]}" for x in towns], object)[
        lines.nearest(np.arange(len(towns)))[0]
    ]
    if (areas := problem.site_places) is not None:
        is_in = areas.astype(bool)
        near[is_in] += " " + areas[is_in]
    return near


def _placed(
    spec: ProblemSpec,
    points: Points,
    sites: Sites,
    files: RoadFiles,
    profile: Profile,
    most_km: float,
) -> Placed:
    assert sites.coordinates is not None
    key = digest(points.coordinates, sites.coordinates)
    kept = files.folder and files.folder / f"roads-{key}.parquet"
    if kept is not None and kept.exists():
        placed: Placed = read_record(kept)
        return placed
    network = read_network(files.roads, spec, profile, files.reading)
    pace = 60 / profile.speed(OFF_ROAD) if spec.road_cost is None else 0.0
    placed = Placed.on(network, files.name, points.coordinates, sites.coordinates, pace, most_km)
    if kept is not None:
        Record.of(placed).write(kept)
    return placed


def _check_routes(problem: ProblemData, times: RoadTimes, name: str) -> list[str]:
    """Refuse demand that reaches no site, unless the question lets it go unserved."""
    question, notes = problem.question, []
    stranded = np.isinf(times.nearest(np.arange(times.num_sites))[1]) & problem.is_served
    if stranded.any():
        assert problem.details is not None
        demand = problem.details.demand[stranded].sum()
        who = f"the points {listed(problem.point_ids[stranded])}, with a demand of {demand:,.6g},"
        if not question.rule.allows_no_route:
            raise InputError(
                f"{name}: {who} have no route to any site, which proves that no plan exists. Add "
                f"sites where they are.{problem.cutoff_hint}"
            )
        notes.append(f"{who} have no route to any site, so no plan serves them.")
    if question.rule != TripRule():
        sites = np.unique(np.linspace(0, times.num_sites - 1, _SAMPLE_SITES).astype(np.intp))
        sample = times.block(sites)[:, problem.is_served]
        longest = float(sample.max(where=np.isfinite(sample), initial=0))
        longest *= 1 if len(sites) == times.num_sites else _BEYOND_SAMPLE
        shortest = search_shortest(times, question.within)
        notes += idle_limits(problem, longest, shortest, bool(np.isfinite(sample).all()))
    return notes
