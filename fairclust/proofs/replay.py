"""The sites' scores under stored cuts, worked out again from the user's own problem."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from fairclust.base.arrays import Flags, Floats, Indices
from fairclust.base.clock import Clock
from fairclust.distances import Coordinates
from fairclust.distances.ordering import distinct_places
from fairclust.distances.trips import lengths_of
from fairclust.model.executor import LocalExecutor
from fairclust.model.problem import ProblemData
from fairclust.model.sorted_problem import SortedProblem
from fairclust.proofs.cuts import Cuts, StatedCuts
from fairclust.proofs.reach import reach_scores, reach_shares
from fairclust.proofs.refutation import VERIFY_MARGIN
from fairclust.proofs.scores import all_scores
from fairclust.proofs.shares import MOST_STEPS, GroupIndex, cut_scores


class FalseCutError(Exception):
    """A stored cut does not hold for every plan within the bound."""


def scorer(
    subject: SortedProblem, stated: StatedCuts, bound: float, copies: Indices, is_one_leaf: bool
) -> Callable[[csr_array], Floats]:
    """A function from (leaves, cuts) weights to (leaves, sites) scores, which checks its cuts."""
    problem = subject.problem
    if math.isinf(problem.p):
        return _by_reach(subject, stated, bound)
    members = _with_levels(problem, stated)

    def scores_of(weights: csr_array) -> Floats:
        used = np.unique(weights.indices).astype(np.intp)
        cuts, weights = members.read(stated, used), weights[:, used]
        if len(false := used[~_hold(members, cuts, bound)]):
            raise FalseCutError(
                f"the cut {false[0]} needs more than its levels give, or has no usable divisor"
            )
        if is_one_leaf and subject.instance.is_large:
            return _screened(subject, stated, used, weights.toarray()[0], copies)[None]
        found = cut_scores(problem.distances, problem.p, members, cuts, weights, Clock())
        assert found is not None
        return found

    return scores_of


def distinct_sites(problem: ProblemData) -> Indices:
    """(sites,) 0 for a site whose twin does the same in any plan, else 1."""
    distances = lengths_of(problem.distances)
    if not isinstance(distances, Coordinates):
        return np.ones(distances.num_sites, np.intp)
    first, _ = distinct_places(distances.sites, distances.metric, problem.fixed)
    return np.bincount(first, minlength=distances.num_sites)


def _screened(
    subject: SortedProblem, stated: StatedCuts, used: Indices, weights: Floats, copies: Indices
) -> Floats:
    """(sites,) as `all_scores`, in the user's order."""
    instance = replace(subject.instance, copies=copies[np.argsort(subject.positions)])
    members = GroupIndex.of(instance.weights)
    levels = csr_array(stated.levels[:, subject.points]).sorted_indices()
    cuts = members.read(replace(stated, levels=levels), used)
    scores = all_scores(instance, members, cuts, weights, LocalExecutor(), Clock(), subject.likely)
    assert scores is not None
    return scores[subject.positions]


def _with_levels(problem: ProblemData, cuts: StatedCuts) -> GroupIndex:
    """Without the points that have no level in any cut, save that each group keeps one."""
    members = GroupIndex.of(problem.weights)
    is_kept = np.isin(members.points, cuts.levels.indices)
    is_kept[members.starts] = True
    sizes = np.add.reduceat(is_kept.astype(np.intp), members.starts)
    return GroupIndex(
        np.cumsum(sizes) - sizes, sizes, members.points[is_kept], members.weights[is_kept]
    )


def _by_reach(
    subject: SortedProblem, cuts: StatedCuts, bound: float
) -> Callable[[csr_array], Floats]:
    problem, distances = subject.problem, subject.instance.distances
    if bound > distances.ceiling:
        raise FalseCutError("no trip counts for as much as the bound")
    is_stated = (cuts.needs == 1) & (cuts.divisors == 1) & (np.diff(cuts.levels.indptr) > 0)
    groups = cuts.groups.repeat(np.diff(cuts.levels.indptr))
    if not (
        is_stated.all()
        and len(groups)
        and (cuts.levels.data == bound).all()
        and (problem.weights[cuts.levels.indices, groups] > 0).all()
    ):
        raise FalseCutError(
            "a cut does not ask for a center within the bound of its group's points"
        )
    shares = reach_shares(distances, csr_array(cuts.levels[:, subject.points]), bound)
    return lambda weights: reach_scores(shares, weights)[:, subject.positions]


def _hold(members: GroupIndex, cuts: Cuts, bound: float) -> Flags:
    totals, steps = members.totals(cuts.groups, cuts.levels), cuts.needs / cuts.divisors
    is_needed = (cuts.needs > 0) & (cuts.needs <= totals * (1 - VERIFY_MARGIN) - bound)
    return np.asarray(is_needed & np.isfinite(totals) & (abs(np.log(steps)) < np.log(MOST_STEPS)))
