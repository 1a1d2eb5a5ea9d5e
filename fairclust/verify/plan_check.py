"""The result that a stored plan should have, worked out again from the inputs and the request.

Where rounding can tip a tie, between two centers or two groups, the stored choice is kept if it is
right to the tolerance. What follows from it, such as the worst group, then follows exactly.
"""

import math
from dataclasses import replace

import numpy as np

from fairclust.base.arrays import Flags, Floats, Indices
from fairclust.base.errors import InputError
from fairclust.base.imports import has_geo
from fairclust.model.options import Options
from fairclust.model.plan import Assignment
from fairclust.model.problem import ProblemData
from fairclust.model.result import FAULTS, Result, Status, relative_gap
from fairclust.reading.ids import IdIndex
from fairclust.solver.capacitated.assignment import nearer_with_room
from fairclust.solver.phases import with_phases
from fairclust.solver.reasons import with_reasons
from fairclust.solver.scoring import (
    concluded,
    free_distances,
    score,
    score_assigned,
    score_given,
    with_deciding_group,
    with_free_centers,
)
from fairclust.storage.tables import StoredResult

_TOLERANCE = 1e-7  # of a figure: sums in another order, or on another machine
# Of a column's largest figure: format 1 lets free centers be scored before they are rounded.
_FREE_TOLERANCE = 1e-9
_PLACE_TOLERANCE = 1e-11  # of a coordinate that comes from a geometry: under a millimetre


def is_close(stated: Floats, expected: Floats, method: str) -> Flags:
    largest = float(np.max(np.abs(expected), where=np.isfinite(expected), initial=0))
    slack = _FREE_TOLERANCE * largest if method == "centroids" else 0.0
    return np.asarray(np.isclose(stated, expected, rtol=_TOLERANCE, atol=slack))


def rebuild(
    problem: ProblemData, options: Options, given: list[str] | None, stored: StoredResult
) -> Result:
    """`given` holds the ids that `evaluate` was asked about. Refuses a plan that is not allowed.

    The bounds and their proofs are taken as stated, for `proofs` to check. The logs are empty.
    """
    stated = stored.result
    if (len(stated.point_ids), len(stated.group_names)) != problem.weights.shape:
        raise InputError("The points or the groups are not those of the inputs.")
    problem = _with_stated_outlines(
        _with_stated_places(problem, stated), stated, stored.format_version
    )
    if given is not None:
        named = IdIndex(problem.site_ids, "candidate sites").named(given, "The request")
        return _concluded(problem, _with_ties(problem, score_given(problem, named), stated), stored)

    if problem.question.target is not None:
        problem = replace(problem, k=stated.k)
    result = _scored(problem, options, stated)
    if not math.isfinite(result.fair_cost):
        raise InputError("The plan does not reach all points with demand.")
    result = _with_ties(problem, result, stated)
    has_gap = options.method != "centroids" and len(result.centers) <= problem.k
    gap = relative_gap(result.objective, stated.lower_bound) if has_gap else math.inf
    result = replace(
        result,
        seed=options.seed,
        status=_status(gap, options, stated),
        proofs=stated.proofs,
        min_centers=stated.min_centers,
        target_proof=stated.target_proof,
        lower_bound=stated.lower_bound,
        gap=gap if math.isfinite(gap) else None,
    )
    if options.baseline:
        is_free = options.method == "centroids" and stored.format_version >= 3
        method = "centroids" if is_free else "best"
        result = _with_baseline(
            problem, options.model_copy(update={"method": method}), result, stated
        )
    return _concluded(problem, with_deciding_group(result, problem), stored)


def positions_among(problem: ProblemData, sites: Indices) -> Indices:
    """A result numbers all sites, and the problem those that are not ruled out."""
    if problem.in_whole is None:
        return sites
    if not np.isin(sites, problem.in_whole).all():
        raise InputError("A center is at a site that --exclude or --close rules out.")
    return np.searchsorted(problem.in_whole, sites)


def _concluded(problem: ProblemData, result: Result, stored: StoredResult) -> Result:
    stated = stored.result
    if problem.num_phases is not None:
        if stated.center_phases is None or len(stated.centers) != len(result.centers):
            raise InputError("The centers' phases are missing.")
        result = with_phases(result, problem, stated.center_phases)
    if stated.reasons is not None:
        result = _with_tied_reasons(problem, with_reasons(result, problem), stated)
    if (
        result.scaling
        and stated.scaling
        and np.allclose(result.scaling, stated.scaling, 1e-9, 1e-12)
    ):
        result = replace(result, scaling=stated.scaling)
    if stored.format_version < 3:
        return result
    return _with_tied_today(problem.whole or problem, concluded(result, problem), stated)


def _with_tied_reasons(problem: ProblemData, result: Result, stated: Result) -> Result:
    """Another substitute passes if the plan with it is allowed, and costs the same."""
    own, other, centers = result.reasons, stated.reasons, result.center_indices
    if own is None or other is None or len(stated.centers) != len(centers) or result.usage:
        return result
    ids, names = own.substitutes.copy(), own.substitute_names.copy()
    is_odd = [str(a) != str(b) for a, b in zip(ids, other.substitutes, strict=True)]
    for i in np.flatnonzero(is_odd & own.has_substitute):
        site = IdIndex(problem.site_ids, "allowed sites").named([other.substitutes[i]], "A reason")
        cost = score(problem, np.append(np.delete(centers, i), site)).objective
        is_allowed = replace(problem.allowed, fixed=centers[:0]).swaps(centers, site)[0, i]
        if is_allowed and is_close(np.array(cost), own.cost_with_substitute[i], "best"):
            named = problem.names_of(site)
            ids[i], names[i] = problem.site_ids[site[0]], None if named is None else named[0]
    return replace(result, reasons=replace(own, substitutes=ids, substitute_names=names))


def _with_tied_today(problem: ProblemData, result: Result, stated_result: Result) -> Result:
    """Of two open sites that tie for a point, either passes."""
    own, stated = result.today, stated_result.today
    if own is None or stated is None or len(stated.centers) != len(own.centers):
        return result
    sites = np.where(stated.labels < 0, -1, own.center_indices[stated.labels])
    lengths = Assignment(own.center_indices, sites).lengths(problem.distances)
    is_tied = np.isfinite(lengths) & is_close(lengths, own.distances, "best")
    return replace(result, today=replace(own, labels=np.where(is_tied, stated.labels, own.labels)))


def _with_baseline(
    problem: ProblemData, options: Options, result: Result, stated: Result
) -> Result:
    """Its plan is checked like any other. Format 1 kept only its costs."""
    if stated.details is None:
        return replace(result, baseline_costs=stated.baseline_costs)
    if stated.baseline is None or stated.baseline_costs is None:
        raise InputError("The baseline is missing.")
    stated = replace(stated, **vars(stated.baseline), group_costs=stated.baseline_costs)
    try:
        blind = _with_ties(problem, _scored(problem, options, stated), stated)
    except InputError as error:
        raise InputError(f"In the baseline: {error}") from None
    return replace(result, baseline_costs=blind.group_costs, baseline=blind.siting)


def _with_stated_outlines(problem: ProblemData, stated: Result, format_version: int) -> ProblemData:
    """They are only drawn, and depend on the build of GEOS, if there is one."""
    own = problem.details
    if own is None or stated.details is None:
        return problem
    outlines = None if own.outlines is None and has_geo() else stated.details.outlines
    areas, drawn = own.areas, stated.details.areas
    if format_version < 4:
        areas = areas and drawn
    elif areas and drawn and len(areas.outlines) == len(drawn.outlines):
        areas = replace(areas, outlines=drawn.outlines)
    roads = own.roads and stated.details.roads
    return replace(problem, details=replace(own, outlines=outlines, areas=areas, roads=roads))


def _with_stated_places(problem: ProblemData, stated: Result) -> ProblemData:
    """Another build of PROJ or GEOS gives other last digits. Distances are from today's."""
    axes = (problem.whole or problem).axes
    if axes is None or not axes.is_derived or axes.points.shape != stated.point_coordinates.shape:
        return problem

    def kept(own: Floats, others: Floats) -> Floats:
        return np.where(np.isclose(others, own, _PLACE_TOLERANCE, _PLACE_TOLERANCE), others, own)

    sites = axes.sites.copy()
    for plan in filter(None, (stated.siting, stated.baseline, stated.today)):
        is_site = np.isin(plan.center_indices, np.arange(len(sites)))
        opened = plan.center_indices[is_site]
        sites[opened] = kept(sites[opened], plan.center_coordinates[is_site])
    points = kept(axes.points, stated.point_coordinates)
    axes = replace(axes, points=points, sites=sites)
    if problem.whole is None:
        return replace(problem, axes=axes)
    whole = replace(problem.whole, axes=axes)
    return replace(problem, axes=replace(axes, sites=sites[problem.in_whole]), whole=whole)


def _scored(problem: ProblemData, options: Options, stated: Result) -> Result:
    stated = replace(stated, center_indices=positions_among(problem, stated.center_indices))
    _check_plan(problem, options, stated)
    is_free = options.method == "centroids"
    result = _score_free(problem, stated) if is_free else score(problem, stated.center_indices)
    return replace(result, method=options.method)


def _check_plan(problem: ProblemData, options: Options, stated: Result) -> None:
    sites, is_free = stated.center_indices, options.method == "centroids"
    allowed = (
        problem.k / (1 - options.gamma) + 1e-9 if options.method == "bicriteria" else problem.k
    )
    if not len(sites):
        raise InputError("The plan has no centers.")
    if len(sites) > allowed and not (problem.rules.are_binding and problem.rules.gives_k):
        raise InputError("The plan has too many centers.")
    if sites.min() < (-1 if is_free else 0) or sites.max() >= len(problem.site_ids):
        raise InputError("A center's site_index is not that of a site.")
    if not np.array_equal(np.sort(sites[np.isin(sites, problem.fixed)]), np.sort(problem.fixed)):
        raise InputError("A fixed or required site is not open, or is listed twice.")
    if len(np.unique(sites)) < problem.allowed.k and len(
        np.setdiff1d(problem.rules.closable, sites)
    ):
        raise InputError("More sites close than --close allows.")
    if problem.rules.are_binding and not problem.allowed.allows(np.unique(sites)):
        raise InputError("The plan is over the budget, or breaks a quota or --add.")


def _score_free(problem: ProblemData, stated: Result) -> Result:
    assert problem.axes is not None
    sites, coordinates = stated.center_indices, stated.center_coordinates
    if coordinates.shape[1] != len(problem.axes.names) or not np.isfinite(coordinates).all():
        raise InputError("The centers' coordinates are not complete.")
    # Only the fixed centers keep anything of their sites.
    on_sites = replace(
        score(problem, np.zeros(1, np.intp)),
        centers=problem.site_ids[sites],
        center_indices=sites,
        is_fixed=np.isin(sites, problem.fixed),
        center_coordinates=problem.axes.sites[sites],
        center_names=None if problem.site_names is None else problem.site_names[sites],
    )
    return with_free_centers(on_sites, problem, coordinates)


def _with_ties(problem: ProblemData, result: Result, stated: Result) -> Result:
    """Under capacities, the whole assignment is the stored one."""
    distances, sites = problem.distances, result.center_indices
    if result.method == "centroids":
        distances, sites = free_distances(problem, result.center_coordinates), np.arange(len(sites))
    is_known = (stated.labels >= 0) & (stated.labels < len(sites))
    plan = Assignment(sites, np.where(is_known, sites.take(stated.labels, mode="clip"), -1))
    if problem.capacities is not None:
        result = replace(_assigned(replace(problem, k=result.k), plan), method=result.method)
    assigned = plan.lengths(distances)
    is_nearest = np.isfinite(assigned) & is_close(assigned, result.distances, result.method)
    is_right = is_close(stated.group_costs, result.group_costs, result.method)
    return replace(
        result,
        labels=np.where(is_nearest, stated.labels, result.labels),
        group_costs=np.where(is_right, stated.group_costs, result.group_costs),
    )


def _assigned(problem: ProblemData, plan: Assignment) -> Result:
    capacities, result = problem.capacities, score_assigned(problem, plan)
    assert capacities is not None
    question = problem.question
    if np.isinf(question.rule.count(result.distances))[problem.is_served].any():
        raise InputError("A point with demand or a load has no center within its reach.")
    if not capacities.fits(plan.sites):
        raise InputError("A center is overfull.")
    cutoff = question.longest_served
    if (nearer_with_room(problem.distances, capacities, plan, _TOLERANCE, cutoff) >= 0).any():
        raise InputError("A point passes a nearer center that has room for it.")
    return result


def _status(gap: float, options: Options, stated: Result) -> Status:
    if gap <= options.target_gap:
        return "gap_reached"
    if stated.status in FAULTS:
        return stated.status
    is_cut_short = options.time_limit is not None and stated.status == "time_limit"
    return "time_limit" if is_cut_short else "converged"
