"""From validated points, sites and distances to a problem."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from fairclust.base.arrays import Floats, Ids, Indices, Objects
from fairclust.base.errors import InputError, listed
from fairclust.distances import Coordinates, Distances
from fairclust.distances.cosine import Cosine, directions
from fairclust.distances.embedding import magnitude
from fairclust.distances.kernels import EARTH_KM
from fairclust.distances.trips import TripRule
from fairclust.model.details import PointDetails
from fairclust.model.limits import check_size
from fairclust.model.plan import least_cost
from fairclust.model.problem import Axes, ProblemData
from fairclust.model.request import ProblemSpec
from fairclust.model.strategy import count_regions
from fairclust.params import DEFAULT_PARAMS
from fairclust.reading.candidates import open_sites
from fairclust.reading.capacity_columns import build_capacities
from fairclust.reading.limits import idle_limits, search_shortest
from fairclust.reading.points import Points
from fairclust.reading.rule_columns import build_rules
from fairclust.reading.sites import Sites

_MAX_DIGITS = 280  # of a cost, which leaves float64 room for the sums
_LEAST_DEMAND = 1e-300  # of the largest group, which leaves its shares their digits


def build_problem(
    spec: ProblemSpec,
    points: Points,
    sites: Sites | None,
    supplied: Distances | None,
    warnings: Sequence[str],
    supplied_unit: str = "",
) -> ProblemData:
    """Without sites, the points are the sites. `supplied` distances are not read here."""
    own_sites: Indices | None = None
    names = None if points.traits.names is None else points.traits.names[points.kept]
    is_each_point = sites is None or (supplied is not None and sites.ids is points.ids)
    sites = sites or Sites.at(points)
    if is_each_point:
        own_sites = np.arange(len(points.kept))
    groups, is_supplied = points.groups, supplied is not None
    unit = supplied_unit if is_supplied else "km" * points.is_on_globe
    question, fixed = spec.question(unit), open_sites(sites, spec)
    traits, warnings = sites.traits, list(warnings)
    kinds = None if traits.kinds is None else (traits.kind_column, traits.kinds)
    rules = build_rules(spec, sites.ids, traits.costs, kinds, fixed, warnings)
    k = _num_centers(spec, len(fixed))
    if rules.gives_k and rules.are_binding:
        k = rules.most_centers(fixed, len(sites.ids))
    # Presolve checks again where it turns out that no regions spare the memory.
    num_regions = count_regions(len(points.kept), k, DEFAULT_PARAMS)
    check_size(groups.weights, len(sites.ids), k, is_divided=not is_supplied and num_regions > 1)
    _check_demand(groups.weights.sum(axis=0))
    if (cutoff := question.rule.cutoff) is not None:
        check_range(cutoff, groups.weights.sum(axis=0), spec.p)
    axes = _axes(spec, points, sites) if points.axis_names else None
    distances = supplied
    if distances is None:
        assert axes is not None
        scaled = [_scaled(axes.points, axes)] * 2
        if axes.sites is not axes.points:
            scaled[1] = _scaled(axes.sites, axes)
        metric = "great_circle" if axes.is_geographic else spec.metric
        if metric == "cosine":
            check_directions(scaled[0], points.ids, "points")
            check_directions(scaled[1], sites.ids, "sites")
            scaled, metric = list(map(directions, scaled)), "euclidean"
        distances = Coordinates(scaled[0], scaled[1], metric)
        span = 20_016.0 if axes.is_geographic else float(np.ptp(np.vstack(scaled), axis=0).sum())
        check_range(span, groups.weights.sum(axis=0), spec.p)
        if not axes.is_geographic and spec.within is None and math.isfinite(spec.p):
            _check_diameter(distances, spec, k, groups.weights)
        distances = Cosine(distances) if spec.metric == "cosine" else distances

    num_dropped = len(points.all_ids) - len(points.kept)
    if num_dropped:
        dropped = listed(np.delete(points.all_ids, points.kept))
        warnings.append(f"Points with missing values, or in no area, were left out: {dropped}.")
    areas = _areas(spec, points, sites, axes, is_each_point)
    drawn = points.outlines, points.areas.details() if points.areas else None
    problem = ProblemData(
        distances=distances,
        weights=groups.weights,
        k=k,
        p=spec.p,
        group_names=groups.names,
        group_totals=groups.totals,
        point_ids=points.ids,
        site_ids=sites.ids,
        site_of_point=own_sites,
        has_site_ids=sites.has_ids,
        fixed=fixed,
        axes=axes,
        unit=unit,
        num_dropped=num_dropped,
        warnings=tuple(dict.fromkeys(warnings)),
        question=question,
        capacities=build_capacities(
            spec, points.loads, sites.traits.capacities, (len(points.kept), len(sites.ids))
        ),
        site_names=sites.traits.names,
        rules=rules,
        details=PointDetails(points.demand, groups.demand, names, *drawn),
        site_places=areas and _in_areas(areas[1]),
        areas=areas if spec.stay_in else None,
    )
    if is_supplied or question.rule == TripRule():
        return problem
    longest = _longest_trip(distances) if isinstance(distances, Coordinates) else 2.0
    ends = longest, search_shortest(distances, question.within)
    return replace(problem, warnings=(*problem.warnings, *idle_limits(problem, *ends, True)))


def _areas(
    spec: ProblemSpec, points: Points, sites: Sites, axes: Axes | None, is_each_point: bool
) -> tuple[Objects, Objects] | None:
    """Of the points and of the sites: their own cells of --stay-in, or else their polygons'."""
    if points.areas is None and spec.stay_in is None:
        return None
    found = [np.full(len(points.kept), None), np.full(len(sites.ids), None)]
    if (polygons := points.areas) and axes:
        found[0] = found[1] = polygons.labels[polygons.of_points]
        if not is_each_point:
            found[1] = polygons.labels_at(axes.sites, points.is_on_globe)
    for i, own in enumerate((points.traits.of(points.kept).areas, sites.traits.areas)):
        found[i] = found[i] if own is None else np.where(own.astype(bool), own, found[i])
    return found[0], found[1]


def _in_areas(areas: Objects) -> Objects:
    called = {area: area and f"in {area}" for area in set(areas)}
    return np.array(list(map(called.get, areas)), object)


def check_lists(problem: ProblemData, num_pairs: int) -> None:
    """The limits again, once it is known how many supplied pairs are to be held in memory."""
    check_size(problem.weights, len(problem.site_ids), problem.k, num_pairs)


def _num_centers(spec: ProblemSpec, num_open: int) -> int:
    """With a target, the least that there can be."""
    if spec.k is not None and num_open > spec.k:
        raise InputError(
            f"{'--fixed names' if num_open == len(spec.fixed) else 'There are'} {num_open:,} open "
            f"sites, and they count toward --k, which is {spec.k:,}. Raise --k, or give the number "
            "of new centers with --add."
        )
    if spec.close is not None and not (0 < num_open >= spec.close + (not spec.add)):
        raise InputError(
            f"--close {spec.close} takes more open sites than {num_open:,}, since a plan needs a "
            "center. --existing, --fixed and --fixed-column name the open ones."
        )
    if spec.add == num_open == 0:
        raise InputError("--add 0 leaves no center, since no site is open. Name the open sites.")
    return spec.k or max(1, num_open + (spec.add or 0) - (spec.close or 0))


def _longest_trip(distances: Coordinates) -> float:
    """No less than the true one: the diagonal of the box around all places."""
    both = distances.points, distances.sites
    corners = np.array([end(each, axis=0) for each in both for end in (np.min, np.max)])
    sides = np.ptp(corners, axis=0)
    if distances.metric == "great_circle":
        east = np.ptp([end(each[:, 1] % 360) for each in both for end in (np.min, np.max)])
        widest = math.cos(math.radians(np.clip(0, corners[:, 0].min(), corners[:, 0].max())))
        return EARTH_KM * math.radians(min(math.hypot(sides[0], widest * min(sides[1], east)), 180))
    by_metric = {"chebyshev": sides.max(), "manhattan": sides.sum()}
    return float(by_metric.get(distances.metric, math.hypot(*sides)))


def _axes(spec: ProblemSpec, points: Points, sites: Sites) -> Axes:
    where = points.coordinates
    shift, spread = np.zeros(where.shape[1]), np.ones(where.shape[1])
    at_sites = sites.coordinates
    if at_sites is None:
        at_sites = np.full((len(sites.ids), where.shape[1]), np.nan)
    if spec.scale == "standard":
        shift, spread = standard_scaling(where)
    is_derived = points.has_geometry or sites.has_geometry
    return Axes(points.axis_names, where, at_sites, shift, spread, points.is_on_globe, is_derived)


def standard_scaling(where: Floats) -> tuple[Floats, Floats]:
    """(axes,) the means and the deviations."""
    # The mean of equal numbers can be off by a bit, which would give them a deviation.
    is_constant = np.ptp(where, axis=0) == 0
    size = magnitude(where)  # the squares of the values themselves can leave float64's range
    shift = np.where(is_constant, where[0], (where / size).mean(axis=0) * size)
    return shift, np.where(is_constant, 1.0, (where / size).std(axis=0) * size)


def check_directions(vectors: Floats, ids: Ids, noun: str) -> None:
    if (is_zero := ~vectors.any(axis=1)).any():
        raise InputError(
            f"The {noun} {listed(ids[is_zero])} are 0 in every feature, and so have no direction "
            "for --metric cosine. Leave them out."
        )


def _scaled(places: Floats, axes: Axes) -> Floats:
    """A copy, since a result hands the places themselves to the user."""
    return (places - axes.shift) / axes.spread


def _check_demand(totals: Floats) -> None:
    if totals.max() < _LEAST_DEMAND:
        raise InputError(
            f"Weights that add up to {totals.max():.3g} are below the range of float64. Use a unit "
            "that brings them nearer to 1."
        )


def _check_diameter(distances: Coordinates, spec: ProblemSpec, k: int, weights: csr_array) -> None:
    """Refuse a problem where even the dearest plan underflows, unless k centers serve all free."""
    diameter = _longest_trip(distances)
    if diameter**spec.p * weights.sum(axis=0).max() < least_cost(weights):
        places = np.unique(distances.points[np.diff(weights.indptr) > 0], axis=0)
        if len(places) > k:
            raise _out_of_range(diameter, spec.p)


def check_range(longest: float, totals: Floats, p: float) -> None:
    if longest > 0:
        digits = (p if math.isfinite(p) else 1) * math.log10(longest)
        if max(abs(digits), abs(digits + math.log10(totals.max()))) > _MAX_DIGITS:
            raise _out_of_range(longest, p)


def _out_of_range(longest: float, p: float) -> InputError:
    return InputError(
        f"Distances of up to {longest:.3g} to the power p={p:g} give costs beyond the range of "
        "float64. Lower --p, or use a unit that brings the distances and the weights nearer to 1."
    )
