"""From a plan to a result. Every cost is recomputed here, on the problem as the user posed it."""

import math
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from fairclust.base.arrays import Flags, Floats, Indices
from fairclust.base.errors import InputError, listed, plural
from fairclust.base.threads import side_by_side
from fairclust.distances import Coordinates, Distances
from fairclust.distances.cosine import Cosine, directions
from fairclust.model.capacities import Usage
from fairclust.model.plan import SHARES, Assignment, Plan, group_costs, least_cost
from fairclust.model.problem import ProblemData
from fairclust.model.result import Result
from fairclust.model.units import SUPPLIED
from fairclust.proofs.certificate import Certificate, trivial

# A group decides a plan when the proof rests on it although it has little of the demand.
_DECIDING_MULTIPLIER = 0.5
_TINY_SHARE = 0.02
_REMOTE_RATIO = 1.5
_NO_BETTER = 0.95  # of its cost
_TIE = 1e-12  # of two distances


def score(problem: ProblemData, centers: Indices) -> Result:
    """The result of a plan, before anything is proved about it."""
    return _result(problem, _nearest(problem.distances, centers))


def _nearest(distances: Distances, centers: Indices) -> Plan:
    """Without its costs."""
    centers = np.unique(centers).astype(np.intp)
    return Plan(centers, *distances.nearest(centers), np.empty(0))


def score_assigned(problem: ProblemData, plan: Assignment) -> Result:
    """The same under capacities."""
    capacities, lengths = problem.capacities, plan.lengths(problem.distances)
    assert capacities is not None
    nearest = problem.distances.nearest(plan.centers)[1]
    is_displaced = (lengths > nearest * (1 + _TIE)) & ~problem.question.is_cut_off(nearest)
    displaced = problem.weights[np.flatnonzero(is_displaced)]
    usage = Usage(
        capacities.filled(plan.sites)[plan.centers],
        capacities.values[plan.centers],
        np.bincount(displaced.indices, minlength=len(problem.group_names)),
        displaced.sum(axis=0) * problem.totals,
        np.where(problem.question.is_cut_off(nearest), np.inf, nearest),
    )
    result = _result(problem, Plan(plan.centers, plan.labels, lengths, np.empty(0)))
    return replace(result, usage=usage)


def _result(problem: ProblemData, plan: Plan) -> Result:
    counts = problem.question.rule.count(plan.distances)
    plan = replace(plan, group_costs=group_costs(counts, problem.weights, problem.p))
    check_underflow(replace(plan, distances=counts), problem.weights, problem.p)
    if (is_cut_off := problem.question.is_cut_off(plan.distances)).any():
        plan = replace(
            plan,
            labels=np.where(is_cut_off, -1, plan.labels),
            distances=np.where(is_cut_off, np.inf, plan.distances),
        )
    centers, axes, rules = plan.centers, problem.axes, problem.rules
    num_points, num_groups = problem.weights.shape
    required = problem.required
    return Result(
        method="evaluate",
        k=problem.k,
        p=problem.p,
        seed=0,
        status="evaluated",
        seconds=0.0,
        centers=problem.site_ids[centers],
        center_indices=centers,
        is_fixed=np.isin(centers, problem.opened),
        center_coordinates=axes.sites[centers] if axes else np.empty((len(centers), 0)),
        point_ids=problem.point_ids,
        labels=plan.labels,
        distances=plan.distances,
        point_coordinates=axes.points if axes else np.empty((num_points, 0)),
        axis_names=axes.names if axes else (),
        is_geographic=bool(axes and axes.is_geographic),
        unit=problem.unit,
        measure=problem.computed_measure or problem.measure or SUPPLIED,
        group_names=problem.group_names,
        group_costs=plan.group_costs,
        group_sizes=np.bincount(problem.weights.indices, minlength=num_groups),
        group_totals=problem.group_totals,
        is_mean=problem.is_mean,
        group_quantiles=group_quantiles(plan.distances, problem.weights),
        baseline_costs=None,
        proofs=(trivial(num_points, num_groups),),
        lower_bound=0.0,
        gap=None,
        num_dropped=problem.num_dropped,
        warnings=(*problem.warnings, *_off_road(problem, centers)),
        question=problem.question,
        center_names=problem.names_of(centers),
        center_places=None if problem.site_places is None else problem.site_places[centers],
        details=problem.details,
        center_costs=None if rules.costs is None else rules.costs[centers],
        budget=rules.budget,
        center_kinds=None if rules.quotas is None else rules.quotas.values_of(centers),
        quotas=() if rules.quotas is None else rules.quotas.counted(centers),
        relative_to=problem.relative_to,
        scaling=(axes.shift, axes.spread)
        if axes and problem.spec and problem.spec.scale != "none"
        else None,
        is_restricted=problem.is_restricted,
        is_required=np.isin(centers, required) if len(required) else None,
    )


def _off_road(problem: ProblemData, centers: Indices) -> list[str]:
    gaps = problem.far_sites
    far = sorted(gaps.keys() & set(centers.tolist()), key=lambda site: (-gaps[site], site))
    if not far:
        return []
    return [
        f"The centers {listed(problem.site_ids[far], 10)} are far from a road, by up to "
        f"{gaps[far[0]]:.3g} km. Check that they can be built and supplied."
    ]


def check_underflow(plan: Plan, weights: csr_array, p: float) -> None:
    """Refuse a plan whose cost is not 0, but too small for float64 to tell from other plans'."""
    if plan.cost >= least_cost(weights):
        return
    if longest := float(plan.distances[np.diff(weights.indptr) > 0].max()):
        raise InputError(
            f"The plan's distances of up to {longest:.3g}, to the power p={p:g} and weighted, give "
            "costs below the range of float64. Lower --p, or use a unit that makes the distances "
            "or the weights larger."
        )


def score_given(problem: ProblemData, centers: Indices) -> Result:
    """The result of a user's own plan, which must reach all demand that the question requires."""
    centers = np.union1d(centers, np.append(problem.fixed, problem.opened))
    if not len(centers):
        raise InputError("The plan has no centers. Name some.")
    plan = _nearest(problem.distances, centers)
    is_far = np.isinf(problem.question.rule.count(plan.distances)) & problem.is_served
    if (stranded := is_far & (plan.labels < 0)).any():
        raise InputError(
            f"The points {listed(problem.point_ids[stranded])} have {problem.needs}, but no "
            "distance to any of these centers. Supply their distances, or add a center that they "
            f"reach.{problem.cutoff_hint}"
        )
    if is_far.any() and (limit := problem.question.max_distance) is not None:
        raise InputError(
            f"The plan sends the points {listed(problem.point_ids[is_far])} farther than "
            f"--max-distance {limit:g}: up to {float(plan.distances[is_far].max())!r}. Raise the "
            "limit, or leave it out."
        )
    return _result(replace(problem, k=len(centers)), plan)


def free_distances(problem: ProblemData, coordinates: Floats) -> Distances:
    """From the points to (centers, axes) centers in the user's units."""
    distances, axes = problem.as_solved().distances, problem.axes
    assert isinstance(distances, Coordinates)
    assert axes is not None
    scaled = (coordinates - axes.shift) / axes.spread
    if isinstance(problem.distances, Cosine):
        return Cosine(Coordinates(distances.points, directions(scaled), "euclidean"))
    return Coordinates(distances.points, scaled, "euclidean")


def with_free_centers(result: Result, problem: ProblemData, coordinates: Floats) -> Result:
    """The result with its centers moved off the sites. They are then named by their positions.

    They are scored as they are stored: in the user's units, which can hold fewer of their digits.
    """
    coordinates = np.where(result.is_fixed[:, None], result.center_coordinates, coordinates)
    distances = free_distances(problem, coordinates)
    plan = Plan.of(np.arange(len(coordinates)), distances, problem.weights, problem.p)
    check_underflow(plan, problem.weights, problem.p)
    names = np.array([f"centroid-{i}" for i in range(len(coordinates))], dtype=object)
    names[result.is_fixed] = [str(name) for name in result.centers[result.is_fixed]]
    if result.center_names is not None:
        result = replace(
            result, center_names=np.where(result.is_fixed, result.center_names, np.array(None))
        )
    return replace(
        result,
        centers=names,
        center_places=None,
        center_indices=np.where(result.is_fixed, result.center_indices, -1),
        center_coordinates=coordinates,
        labels=plan.labels,
        distances=plan.distances,
        group_costs=plan.group_costs,
        group_quantiles=group_quantiles(plan.distances, problem.weights),
        gap=None,
    )


def with_spare_centers(result: Result, problem: ProblemData) -> Result:
    """Say so if fewer than k centers are of use. Fixed ones count whether they serve or not."""
    is_used = result.is_fixed | (False if result.is_required is None else result.is_required)
    is_used[result.labels[problem.is_served & (result.labels >= 0)]] = True
    # A center that serves nobody may still keep the unserved within the limit.
    may_be_needed = result.question.max_distance is not None and result.unserved_weights.any()
    if result.has_rules:  # which leave k out of reach, or ask for centers that serve nobody
        result = _with_idle_centers(result, is_used | may_be_needed)
    if (count := int(is_used.sum())) >= result.k or may_be_needed or result.has_rules:
        return result
    warning = f"Only {count:,} of the {result.k:,} centers {'is' if count == 1 else 'are'} of use"
    if count == len(result.centers):
        good = "shorten any trip" if result.question.within is None else "cover anyone more"
        warning += f": no further site would {good}."
    else:
        warning += f": no demand goes to {listed(result.centers[~is_used])}."
    return replace(result, warnings=(*result.warnings, warning))


def _with_idle_centers(result: Result, is_used: Flags) -> Result:
    warning = f"No demand goes to the centers {listed(result.centers[~is_used])}."
    return result if is_used.all() else replace(result, warnings=(*result.warnings, warning))


def with_deciding_group(result: Result, problem: ProblemData) -> Result:
    """Name the group that sets the fair cost by itself, if it is tiny or remote."""
    costs, multipliers = result.group_costs, Certificate.among(result.proofs).multipliers
    is_shared = result.question.fairness < 1 or math.isinf(result.p)
    if len(costs) < 2 or result.fair_cost == 0 or is_shared:
        return result
    sizes = result.group_totals / result.group_totals.sum()  # beside the other groups
    is_tiny = sizes < min(_TINY_SHARE, 0.25 / len(costs))
    worst, leading = int(costs.argmax()), int(multipliers.argmax())
    if costs[worst] > _REMOTE_RATIO**result.p * np.sort(costs)[-2] and sizes[worst] < 1 / len(
        costs
    ):
        group, reason = worst, "no other group comes near its cost"
    elif (
        is_tiny[leading]
        and multipliers[leading] > _DECIDING_MULTIPLIER
        and costs[leading] > 0.9 * costs[worst]
    ):
        group, reason = leading, f"it carries {multipliers[leading]:.0%} of the proof's weight"
    else:
        return result
    name, size = result.group_names[group], int(result.group_sizes[group])
    total = result.group_totals[group]
    demand = f"{total:,.0f}" if 1e5 <= total < 1e15 else f"{total:,.6g}"
    share = np.format_float_positional(100 * total / result.demand.sum(), 2, False, False, "-")
    warning = (
        f"The group {name!r} decides this plan: {reason}. It has "
        f"{plural(size, 'point')} and a demand of {demand}, "
        f"{share}% of all demand. {_advice(result, problem, group)}"
    )
    return replace(result, deciding_group=name, warnings=(*result.warnings, warning))


def _advice(result: Result, problem: ProblemData, group: int) -> str:
    """By the cause: no candidate is nearer to the group, or it is small."""
    own = csr_array(problem.weights[:, [group]])
    points = np.flatnonzero(np.diff(own.indptr))
    trips = problem.plain.distances.of_points(points).nearest(np.arange(len(problem.site_ids)))[1]
    if (
        group_costs(trips, csr_array(own[points]), problem.p)[0]
        > _NO_BETTER * result.group_costs[group]
    ):
        return "With every candidate open it would hardly do better, so it needs nearer candidates."
    return (
        "If that is not meant, --min-group judges the small groups of a column as one, and a "
        "--fairness below 1 gives everyone's cost a say."
    )


def group_quantiles(distances: Floats, weights: csr_array) -> Floats:
    """(groups, shares) from (points,) distances."""
    by_group, rows = weights.tocsc(), np.empty((weights.shape[1], len(SHARES)))

    def of_group(group: int) -> Floats:
        own = slice(by_group.indptr[group], by_group.indptr[group + 1])
        lengths, demand = distances[by_group.indices[own]], by_group.data[own]
        return np.asarray(np.quantile(lengths, SHARES, weights=demand, method="inverted_cdf"))

    for group, row in side_by_side(of_group, range(len(rows)), weights.nnz):
        rows[group] = row
    return rows


def with_today(result: Result, problem: ProblemData) -> Result:
    """Only where a plan may differ from the open sites, or is measured by them.

    Today need not keep to a limit or to capacities, so everyone goes to the nearest open site.
    """
    whole = problem.whole or problem
    is_same = result.is_fixed.all() and not problem.may_close and problem.relative_to is None
    if not len(whole.opened) or is_same:
        return result
    question = replace(problem.question, max_distance=None)
    today = score(replace(whole, question=question), whole.opened)
    return replace(result, today=today.siting, today_costs=today.group_costs)


def concluded(result: Result, problem: ProblemData) -> Result:
    """Beside today's plan, and with the centers' positions among all sites, ruled out or not."""
    if (in_whole := problem.in_whole) is not None:
        blind = result.baseline
        blind = blind and replace(blind, center_indices=in_whole[blind.center_indices])
        result = replace(result, center_indices=in_whole[result.center_indices], baseline=blind)
    return with_today(result, problem)
