"""From validated points, sites and distances to a problem."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from fairclust.base.arrays import Floats, Indices
from fairclust.base.errors import InputError, listed
from fairclust.distances import Coordinates, Distances
from fairclust.distances.embedding import magnitude
from fairclust.model.details import PointDetails
from fairclust.model.limits import check_blending, check_size
from fairclust.model.plan import least_cost
from fairclust.model.problem import Axes, ProblemData
from fairclust.model.request import ProblemSpec
from fairclust.params import DEFAULT_PARAMS
from fairclust.reading.capacity_columns import build_capacities
from fairclust.reading.ids import IdIndex
from fairclust.reading.points import Points, Sites

_MAX_DIGITS = 280  # of a cost, which leaves float64 room for the sums
_LEAST_DEMAND = 1e-300  # of the largest group, which leaves its shares their digits


def build_problem(
    spec: ProblemSpec,
    points: Points,
    sites: Sites | None,
    supplied: Distances | None,
    warnings: Sequence[str],
) -> ProblemData:
    """Without sites, the points are the sites. `supplied` distances are not read here."""
    own_sites: Indices | None = None
    names = None if points.names is None else points.names[points.kept]
    if sites is None:
        capacities = None if points.capacities is None else points.capacities[points.kept]
        sites = Sites(points.ids, points.coordinates, capacities, names=names)
        own_sites = np.arange(len(points.kept))
    groups, is_supplied = points.groups, supplied is not None
    k = spec.k or max(1, len(set(spec.fixed)))
    # Presolve checks again where it turns out that no regions spare the memory.
    may_be_divided = (
        not is_supplied and DEFAULT_PARAMS.division.num_regions(len(points.kept), k) > 1
    )
    check_size(groups.weights, len(sites.ids), k, is_divided=may_be_divided)
    if spec.fairness < 1:
        check_blending(len(points.kept), len(groups.names))
    _check_demand(groups.weights.sum(axis=0))
    if (cutoff := spec.question.rule.cutoff) is not None:
        check_range(cutoff, groups.weights.sum(axis=0), spec.p)
    axes = _axes(spec, points, sites) if points.axis_names else None
    distances = supplied
    if distances is None:
        assert axes is not None
        scaled = [_scaled(axes.points, axes)] * 2
        if axes.sites is not axes.points:
            scaled[1] = _scaled(axes.sites, axes)
        metric = "great_circle" if axes.is_geographic else spec.metric
        distances = Coordinates(scaled[0], scaled[1], metric)
        span = 20_016.0 if axes.is_geographic else float(np.ptp(np.vstack(scaled), axis=0).sum())
        check_range(span, groups.weights.sum(axis=0), spec.p)
        if not axes.is_geographic and spec.within is None and math.isfinite(spec.p):
            _check_diameter(scaled, spec, groups.weights)

    fixed = np.empty(0, np.intp)
    if spec.fixed:
        fixed = np.sort(IdIndex(sites.ids, "candidate sites").named(spec.fixed, "--fixed"))
    if spec.k is not None and len(fixed) > spec.k:
        raise InputError(
            f"--fixed names {len(fixed)} sites, and they count toward --k, which is "
            f"{spec.k}. Raise --k."
        )
    num_dropped = len(points.all_ids) - len(points.kept)
    if num_dropped:
        dropped = listed(np.delete(points.all_ids, points.kept))
        warnings = [*warnings, f"Points with missing values were left out: {dropped}."]
    return ProblemData(
        distances=distances,
        weights=groups.weights,
        k=spec.k or max(1, len(fixed)),
        p=spec.p,
        group_names=groups.names,
        group_totals=groups.totals,
        point_ids=points.ids,
        site_ids=sites.ids,
        site_of_point=own_sites,
        fixed=fixed,
        axes=axes,
        unit="km" if points.is_on_globe and not is_supplied else "",
        num_dropped=num_dropped,
        warnings=tuple(dict.fromkeys(warnings)),
        question=spec.question,
        capacities=build_capacities(
            spec, points.loads, sites.capacities, (len(points.kept), len(sites.ids))
        ),
        site_names=sites.names,
        details=PointDetails(points.demand, groups.demand, names, points.outlines),
    )


def check_lists(problem: ProblemData, num_pairs: int) -> None:
    """The limits again, once it is known how many supplied pairs are to be held in memory."""
    check_size(problem.weights, len(problem.site_ids), problem.k, num_pairs)


def _axes(spec: ProblemSpec, points: Points, sites: Sites) -> Axes:
    where = points.coordinates
    shift, spread = np.zeros(where.shape[1]), np.ones(where.shape[1])
    at_sites = sites.coordinates
    if at_sites is None:
        at_sites = np.full((len(sites.ids), where.shape[1]), np.nan)
    if spec.scale == "standard":
        # The mean of equal numbers can be off by a bit, which would give them a deviation.
        is_constant = np.ptp(where, axis=0) == 0
        size = magnitude(where)  # the squares of the values themselves can leave float64's range
        shift = np.where(is_constant, where[0], (where / size).mean(axis=0) * size)
        spread = np.where(is_constant, 1.0, (where / size).std(axis=0) * size)
    is_derived = points.has_geometry or sites.has_geometry
    return Axes(points.axis_names, where, at_sites, shift, spread, points.is_on_globe, is_derived)


def _scaled(places: Floats, axes: Axes) -> Floats:
    """A copy, since a result hands the places themselves to the user."""
    return (places - axes.shift) / axes.spread


def _check_demand(totals: Floats) -> None:
    if totals.max() < _LEAST_DEMAND:
        raise InputError(
            f"Weights that add up to {totals.max():.3g} are below the range of float64. Use a unit "
            "that brings them nearer to 1."
        )


def _check_diameter(scaled: list[Floats], spec: ProblemSpec, weights: csr_array) -> None:
    """Refuse a problem where even the dearest plan underflows, unless k centers serve all free."""
    sides = np.ptp(np.vstack(scaled), axis=0)
    by_metric = {
        "euclidean": math.hypot(*sides),
        "chebyshev": sides.max(),
        "manhattan": sides.sum(),
    }
    diameter = float(by_metric[spec.metric])
    if diameter**spec.p * weights.sum(axis=0).max() < least_cost(weights):
        places = np.unique(scaled[0][np.diff(weights.indptr) > 0], axis=0)
        if len(places) > (spec.k or 1):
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
