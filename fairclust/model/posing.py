"""A planner's decisions as the same problem with other sites, weights or pairs."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from fairclust.base.arrays import Indices, grouped
from fairclust.base.errors import InputError, listed, plural
from fairclust.base.machine import available_memory
from fairclust.distances import Distances
from fairclust.distances.pair_table import ListedPairs, SiteLists
from fairclust.model.plan import group_costs
from fairclust.model.problem import ProblemData
from fairclust.model.request import ProblemSpec
from fairclust.model.site_constraints import is_affordable

_PAIR_BYTES = 36  # in the lists, and in the copies that the solver makes of them


def with_choices(
    problem: ProblemData, spec: ProblemSpec, required: Indices, excluded: Indices
) -> ProblemData:
    """From a problem whose fixed sites are the open ones. Sites that no plan may have go."""
    ids, opened, rules = problem.site_ids, problem.fixed, problem.rules
    if len(both := np.intersect1d(required, excluded)):
        raise InputError(f"--require and --exclude both name {listed(ids[both])}.")
    new, fixed = np.setdiff1d(required, opened), np.union1d(required, opened)
    rules, sites = replace(rules, required=new), np.arange(len(ids))
    if len(shut := np.intersect1d(excluded, opened)) > (spec.close or 0):
        raise InputError(
            f"--exclude names the open sites {listed(ids[shut])}. To close them, pass --close "
            f"{len(shut)} or more."
        )
    if spec.close is not None:
        fixed, sites = np.unique(required), sites if spec.add else opened
        rules = replace(rules, closable=np.setdiff1d(opened, required), most_new=spec.add or None)
    _check_required(problem, spec, fixed, new)
    if not len(sites := np.setdiff1d(sites, excluded)):
        raise InputError("--exclude leaves no site at all.")
    problem = replace(problem, fixed=fixed, rules=rules, k=max(problem.k, len(fixed))).among(sites)
    if rules.gives_k and rules.are_binding:
        return replace(problem, k=problem.rules.most_centers(problem.fixed, len(sites)))
    return problem


def _check_required(problem: ProblemData, spec: ProblemSpec, fixed: Indices, new: Indices) -> None:
    named, costs = listed(problem.site_ids[new]), problem.rules.costs
    if spec.k is None and not problem.rules.gives_k and len(new) > (spec.add or 0):
        raise InputError(
            f"--require names the new sites {named}, and they count toward --add. Pass --add "
            f"{len(new)} or more."
        )
    if not problem.rules.gives_k and len(fixed) > problem.k:
        raise InputError(
            f"With those of --require, {len(fixed):,} sites must be in the plan, which has only "
            f"{plural(problem.k, 'center')}. {'Raise --k' if spec.k else 'Lower --close'}."
        )
    spent = 0 if costs is None else math.fsum(costs[new])
    if spec.budget is not None and not is_affordable(spent, spec.budget):
        raise InputError(
            f"The sites {named} of --require cost {spent:,.12g}, and --budget is "
            f"{spec.budget:,.12g}."
        )


def with_setting(problem: ProblemData, spec: ProblemSpec, name: str, value: Any) -> ProblemData:
    """With another `k`, `add`, `close`, `budget` or `fairness`, and the same sites."""
    changed = ProblemSpec.checked(**spec.model_dump(exclude_unset=True) | {name: value})
    problem = replace(problem, spec=changed)
    if name == "fairness":
        return replace(problem, question=replace(problem.question, fairness=value))
    if name == "budget":
        if spec.budget is None:
            raise InputError("A sweep over budgets needs a problem with a budget. Give it any one.")
        _check_required(problem, changed, problem.fixed, problem.rules.required)
        return problem.with_budget(value)
    num_open = len((problem.whole or problem).opened)
    k = changed.k or num_open + (changed.add or 0) - (changed.close or 0)
    if k < max(1, len(problem.fixed)) or (
        name == "close" and num_open - value > len(problem.opened)
    ):
        raise InputError(
            f"With {name}={value}, no plan has the sites that must be in it, and no others."
        )
    return replace(problem, k=k, rules=replace(problem.rules, gives_k=False))


def relative_to_today(problem: ProblemData) -> ProblemData:
    """Each group's cost over its cost today, when everyone goes to the nearest open site."""
    if not len(problem.opened):
        raise InputError(
            "--cost relative compares with today, and no site is open. Name the open ones with "
            "--existing, --fixed or --fixed-column."
        )
    rule = replace(problem.question, max_distance=None).rule
    trips = rule.count(problem.distances.nearest(problem.opened)[1])
    costs = group_costs(trips, problem.weights, problem.p)
    names, weights = np.array(problem.group_names, object), problem.weights
    if np.isinf(costs).any():
        raise InputError(
            f"--cost relative compares with today, when some of {listed(names[np.isinf(costs)])} "
            "have no route to an open site. With --cutoff D, such a trip counts as D."
        )
    if not costs.all():
        raise InputError(
            f"--cost relative divides by today's trips, which are 0 for {listed(names[costs == 0])}"
            ". Join small groups with --min-group, or use --cost mean."
        )
    parts = weights.data / costs[weights.indices], weights.indices, weights.indptr
    return replace(problem, weights=csr_array(parts, weights.shape), relative_to=costs)


def within_areas(problem: ProblemData, of_points: Indices, of_sites: Indices) -> ProblemData:
    """With only the pairs whose point and site have the same number, from 0."""
    count, whole = 1 + int(max(of_points.max(), of_sites.max())), problem.distances
    sizes = np.bincount(of_points, minlength=count)[of_sites]
    if (num_pairs := int(sizes.sum())) * _PAIR_BYTES > (memory := available_memory()):
        raise InputError(
            f"The areas of --stay-in hold {num_pairs:,} pairs of a point and a site, and about "
            f"{memory // _PAIR_BYTES:,} fit the free memory. Name fewer candidates, with --sites "
            "or --site-spacing."
        )
    starts = np.append(0, sizes.cumsum())
    lists = SiteLists(starts, np.empty(num_pairs, np.int32), np.empty(num_pairs))
    for points, sites in zip(grouped(of_points, count), grouped(of_sites, count), strict=True):
        for place, block in whole.of_points(points).blocks(sites) if len(points) else ():
            entries = starts[sites[place], None] + np.arange(len(points))
            lists.points[entries], lists.lengths[entries] = points, block
    return replace(
        problem,
        distances=_with_routes(lists, whole.num_points),
        measure=problem.computed_measure or problem.measure,
        areas=None,
    )


def _with_routes(lists: SiteLists, num_points: int) -> Distances:
    if len(holes := np.flatnonzero(np.isinf(lists.lengths))):
        starts = lists.starts - np.searchsorted(holes, lists.starts)
        lists = SiteLists(starts, np.delete(lists.points, holes), np.delete(lists.lengths, holes))
    return ListedPairs(lists, num_points)
