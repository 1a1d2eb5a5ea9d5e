"""From the user's problem to the instance that is solved."""

import math
import re
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from fairclust.base.arrays import Floats, Indices, inverse
from fairclust.base.clock import Clock
from fairclust.base.errors import InputError, listed, out_of_time
from fairclust.distances import Coordinates, Distances, Subset
from fairclust.distances.metric import MAX_CHECKED_POINTS, is_metric
from fairclust.distances.ordering import distinct_places
from fairclust.distances.roads.times import RoadTimes
from fairclust.distances.trips import TripRule
from fairclust.model.instance import Instance
from fairclust.model.limits import check_instance
from fairclust.model.merging import Merging, incidence
from fairclust.model.options import Options
from fairclust.model.plan import Plan, group_costs
from fairclust.model.problem import ProblemData
from fairclust.params import DEFAULT_PARAMS, SolverParams
from fairclust.solver.capacitated.packing import check_capacities, pack
from fairclust.solver.feasibility import (
    UnreachedError,
    check_rules,
    cover,
    enough_distance,
    nearest_lengths,
    refusal,
    rounded_up,
)
from fairclust.solver.paper.radii import check_appendix_size

_TRACE = 1e-9  # of their demand in groups, for points of the baseline that have no other
_METRIC_CHECK_SHARE = 0.2  # of a time limit


@dataclass(frozen=True, eq=False)
class Presolved:
    """Drops points without demand, merges duplicates and puts neighbours side by side."""

    problem: ProblemData
    instance: Instance
    points: Indices  # the problem's points that have demand or a load
    merged_into: Indices  # for each of those, the instance's point
    sites: Indices  # for each site of the instance, the problem's site
    site_of: Indices  # for each site of the problem, the instance's site

    @property
    def blind(self) -> Instance:
        """The instance of the total cost, where every unit of demand counts the same."""
        demand = self.instance.weights @ self.instance.totals
        if (details := self.problem.details) is not None:  # once, however many groups share it
            own = np.bincount(self.merged_into, details.demand[self.points], len(demand))
            demand = np.maximum(own * (demand > 0), _TRACE * demand)
        p = self.instance.p if math.isfinite(self.instance.p) else 1.0
        return replace(self.instance, weights=csr_array(demand[:, None]), p=p, totals=None)

    @property
    def merging(self) -> Merging:
        """The proofs' way back to the problem."""
        weights, trade_off = self.problem.weights, self.problem.trade_off
        return Merging(weights, self.points, self.merged_into, self.site_of, trade_off)

    def with_k(self, k: int) -> "Presolved":
        return self._within(replace(self.problem, k=k))

    def with_budget(self, budget: float) -> "Presolved":
        return self._within(self.problem.with_budget(budget))

    def _within(self, problem: ProblemData) -> "Presolved":
        allowed, rules = problem.allowed, self.instance.rules
        if rules is not None and allowed.rules is not None:
            rules = replace(rules, limit=allowed.rules.limit)
        instance = replace(self.instance, rules=rules).with_k(allowed.k)
        return replace(self, problem=problem, instance=instance)

    def with_plan(self, plan: Plan) -> "Presolved":
        """With as many centers as this plan, which reaches all points and overfills no site."""
        sized = self.with_k(len(plan.centers))
        return replace(sized, instance=sized.instance.starting_from(plan))

    def with_fairness(self, fairness: float) -> "Presolved":
        question = replace(self.problem.question, fairness=fairness)
        return replace(self, problem=replace(self.problem, question=question))


@dataclass(frozen=True, eq=False)
class _Geometry:
    """The points and sites that are left, and the distances between them."""

    distances: Distances
    among_points: Distances | None  # where they are known to be a metric
    kept: Indices  # for each point of the instance, the problem's point
    merged_into: Indices
    sites: Indices
    site_of: Indices


def presolve(
    problem: ProblemData, options: Options, clock: Clock, params: SolverParams = DEFAULT_PARAMS
) -> Presolved:
    """Refuses all that can be refused without solving."""
    check_method(problem, options)
    try:
        check_rules(problem)
        presolved = _presolve(problem.as_solved().without_idle_capacities(), options, clock, params)
    except InputError as error:
        if not problem.is_restricted:
            raise
        said = str(error)
        if problem.whole is not None:
            said += " The sites that --exclude or --close rules out do not count."
        if problem.may_close and re.search(r"\bk\b", said):
            said += f" With --close, k is {problem.k:,}: to raise it, close fewer."
        raise InputError(said) from None
    return replace(presolved, problem=problem)


def _presolve(
    problem: ProblemData, options: Options, clock: Clock, params: SolverParams
) -> Presolved:
    points, allowed = np.flatnonzero(problem.has_demand), problem.allowed
    if (capacities := problem.capacities) is not None:
        check_capacities(problem)
        geometry = _unmerged(problem)
        points = geometry.kept
        capacities = capacities.of(points, geometry.sites)
    elif isinstance(problem.distances, Coordinates):
        geometry = _merged(problem, problem.distances, points)
    elif isinstance(problem.distances, RoadTimes) and not _paper_flag(options):
        geometry = _on_roads(problem, problem.distances, points)
    else:
        geometry = _supplied(
            problem, points, _paper_flag(options) is not None, clock.share(_METRIC_CHECK_SHARE)
        )
    weights = _merged_weights(problem, points, geometry)
    question, is_computed = problem.question, isinstance(problem.distances, Coordinates)
    distances = question.rule.over(geometry.distances)
    if distances is not geometry.distances:
        geometry = replace(geometry, among_points=None)
    instance = Instance(
        distances,
        weights,
        min(allowed.k, len(geometry.sites)),
        float(problem.p),
        np.sort(geometry.site_of[problem.fixed]),
        np.bincount(geometry.site_of),
        geometry.among_points,
        _site_of_point(problem, geometry, options),
        params,
        totals=problem.totals,
        capacities=capacities,
        rules=allowed.rules and allowed.rules.of_sites(geometry.sites),
    )
    check_instance(instance, needs_tables=options.follows_paper)
    if options.guesses == "all":
        check_appendix_size(instance)
    presolved = Presolved(
        problem, instance, points, geometry.merged_into, geometry.sites, geometry.site_of
    )
    if question.max_distance is not None or question.target is not None:
        _check_all_sites(presolved)
    if capacities is not None and question.target is None:
        return _with_packing(presolved, clock.at_least(params.first_plan_seconds))
    if question.rule.allows_no_route or (is_computed and question.max_distance is None):
        return presolved
    if question.target is not None:  # each k that is tried looks for its own cover
        return replace(presolved, instance=replace(instance, cover=np.arange(instance.num_sites)))
    return _with_cover(presolved, clock.at_least(params.first_plan_seconds))


def _merged(problem: ProblemData, whole: Coordinates, points: Indices) -> _Geometry:
    """Coordinates reveal duplicates and neighbours, and are a metric."""
    places = whole.points if len(points) == whole.num_points else whole.points.take(points, axis=0)
    first, merged_into = distinct_places(places, whole.metric, np.empty(0, np.intp))
    kept, own_sites = points[first], problem.site_of_point
    if own_sites is not None and len(points) == whole.num_sites and not len(_apart(problem)):
        sites, site_of = own_sites[kept], merged_into[inverse(own_sites)]
    else:
        sites, site_of = distinct_places(whole.sites, whole.metric, _apart(problem))
    places, site_places = whole.points.take(kept, axis=0), whole.sites.take(sites, axis=0)
    distances = among = Coordinates(places, site_places, whole.metric, True)
    if distances.points is not distances.sites:
        among = Coordinates(distances.points, distances.points, whole.metric)
    return _Geometry(distances, among, kept, merged_into, sites, site_of)


def _apart(problem: ProblemData) -> Indices:
    """The sites that count by themselves, even where another stands at the same place."""
    return (
        problem.fixed if problem.allowed.rules is None else np.arange(problem.distances.num_sites)
    )


def _on_roads(problem: ProblemData, whole: RoadTimes, points: Indices) -> _Geometry:
    """Places reveal duplicates and neighbours here too, but the times are no metric."""
    first, merged_into = distinct_places(whole.points.vectors[points], "euclidean", points[:0])
    sites, site_of = distinct_places(whole.sites.vectors, "euclidean", _apart(problem))
    return _Geometry(
        whole.between(points[first], sites), None, points[first], merged_into, sites, site_of
    )


def _unmerged(problem: ProblemData) -> _Geometry:
    """Under capacities, twins may go to different centers, and twin sites may both be of use."""
    distances = whole = problem.distances
    kinds = problem.has_demand, problem.is_served & ~problem.has_demand
    points, sites = np.concatenate([*map(np.flatnonzero, kinds)]), np.arange(whole.num_sites)

    def order(places: Floats, metric: str) -> Indices:
        """That of merged places, so that the run without capacities is the plain problem's."""
        return np.argsort(distinct_places(places, metric, sites[:0])[1], kind="stable")

    def sorted_points(places: Floats, metric: str) -> Indices:
        parts = (np.flatnonzero(kind) for kind in kinds if kind.any())
        return np.concatenate([part[order(places[part], metric)] for part in parts])

    if isinstance(whole, Coordinates):
        points, sites = sorted_points(whole.points, whole.metric), order(whole.sites, whole.metric)
        distances = Coordinates(whole.points[points], whole.sites[sites], whole.metric)
    elif isinstance(whole, RoadTimes):
        points = sorted_points(whole.points.vectors, "euclidean")
        sites = order(whole.sites.vectors, "euclidean")
        distances = whole.between(points, sites)
    elif not np.array_equal(points, np.arange(whole.num_points)):
        distances = whole.of_points(points)
    return _Geometry(distances, None, points, np.arange(len(points)), sites, inverse(sites))


def _supplied(problem: ProblemData, points: Indices, needs_metric: bool, clock: Clock) -> _Geometry:
    """A matrix stays in its order, and counts as a metric only once it is checked."""
    whole, own_sites, among = problem.distances, problem.site_of_point, None
    sites = np.arange(whole.num_sites)
    distances = whole if len(points) == whole.num_points else whole.of_points(points)
    is_plain = problem.question.rule == TripRule() and math.isfinite(problem.p)
    is_checked = needs_metric or (is_plain and whole.num_sites <= MAX_CHECKED_POINTS)
    if own_sites is not None and is_checked:
        square = Subset(whole, np.arange(whole.num_points), own_sites)
        if is_metric(square, Clock() if needs_metric else clock):
            among = Subset(whole, points, own_sites[points])
    return _Geometry(distances, among, points, np.arange(len(points)), sites, sites)


def _merged_weights(problem: ProblemData, points: Indices, geometry: _Geometry) -> csr_array:
    shape = len(geometry.kept), problem.distances.num_points
    if len(geometry.kept) == len(points):  # there is nothing to add up
        weights = csr_array(problem.weights[geometry.kept])
    else:
        weights = csr_array(incidence(geometry.merged_into, points, shape) @ problem.weights)
    weights.sort_indices()
    return weights


def _site_of_point(problem: ProblemData, geometry: _Geometry, options: Options) -> Indices | None:
    """Only in the paper's setting, without which the paper's methods are refused."""
    own_sites = problem.site_of_point
    if geometry.among_points is not None and own_sites is not None and not len(_apart(problem)):
        return geometry.site_of[own_sites[geometry.kept]]
    if flag := _paper_flag(options):
        raise InputError(
            f"{flag} needs a metric, and these distances are not one: they must be finite, "
            "symmetric, zero from a point to itself, and obey the triangle inequality. The "
            "default, --method best with --guesses grid, takes any distances."
        )
    return None


def _with_cover(presolved: Presolved, clock: Clock) -> Presolved:
    """Find a plan that reaches all points, or name those that the best attempt leaves out."""
    problem, instance = presolved.problem, presolved.instance
    try:
        return replace(presolved, instance=replace(instance, cover=cover(instance, clock)))
    except UnreachedError as error:
        if clock.is_out and not error.is_proved:
            raise out_of_time("reaches all points") from None
        left_out = problem.point_ids[presolved.points[np.isin(presolved.merged_into, error.points)]]
        reason = refusal(instance, left_out, error.is_proved, problem.question.max_distance)
        raise InputError(f"{reason}{problem.cutoff_hint}") from None


def _with_packing(presolved: Presolved, clock: Clock) -> Presolved:
    instance = presolved.instance
    centers = _with_cover(replace(presolved, instance=instance.unweighted), clock).instance.cover
    assert centers is not None
    return replace(presolved, instance=replace(instance, packing=pack(instance, centers, clock)))


def _check_all_sites(presolved: Presolved) -> None:
    """Refuse a limit or a target that no number of centers meets."""
    problem, instance = presolved.problem, presolved.instance
    question, lengths = problem.question, nearest_lengths(instance)
    counts = question.rule.count(lengths)
    if len(far := presolved.points[np.isinf(counts)[presolved.merged_into]]):
        enough = (
            ""
            if question.target is not None or instance.rules is not None
            else f" With --k {instance.k}, {enough_distance(instance.unweighted)}"
        )
        raise InputError(
            f"The points {listed(problem.point_ids[far])} have no site within --max-distance "
            f"{question.max_distance:g}, which proves that no plan exists. Any number of centers "
            f"needs {rounded_up(lengths.max())}.{enough}"
        )
    least = float(group_costs(counts, instance.weights, instance.p).max())
    if not question.is_met(least):
        raise InputError(
            f"No number of centers meets --target {question.target:g}: with every site open, the "
            f"fair cost is {rounded_up(least)}. Raise the target, or add sites."
        )


def check_method(problem: ProblemData, options: Options) -> None:
    """Refuse a method whose setting the problem plainly is not, without reading a distance."""
    rule_flag = "a budget or quotas" if problem.rules.are_binding else None
    is_decided = (
        problem.is_restricted or problem.num_phases or (problem.spec and problem.spec.stay_in)
    )
    if is_decided and options.method not in ("best", "exact"):
        raise InputError(
            f"--method {options.method} takes none of --require, --exclude, --close, --stay-in "
            "and --phases. Use --method best or exact."
        )
    problem.question.check_method(problem.p, problem.capacities is not None, options, rule_flag)
    distances, p = problem.as_solved().distances, problem.as_solved().p
    is_euclidean = isinstance(distances, Coordinates) and distances.metric == "euclidean"
    if options.method == "centroids" and not (is_euclidean and p == 2):
        raise InputError(
            "--method centroids takes means, so it needs --p 2 and Euclidean features, or "
            "--p 1 and --metric cosine."
        )
    if (flag := _paper_flag(options)) and (problem.site_of_point is None or len(problem.fixed)):
        raise InputError(
            f"{flag} needs the paper's setting: the candidate sites are the points, and none is "
            "fixed. The default, --method best with --guesses grid, has no such limit."
        )


def _paper_flag(options: Options) -> str | None:
    if options.follows_paper:
        return f"--method {options.method}"
    return "--guesses all" if options.guesses == "all" else None
