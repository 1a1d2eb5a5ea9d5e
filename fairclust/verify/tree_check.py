"""Stored cuts and trees, checked in float64 over all sites without solving."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.sparse import csr_array

from fairclust.base.arrays import Floats, Indices
from fairclust.base.clock import Clock
from fairclust.distances import Coordinates
from fairclust.distances.trips import lengths_of
from fairclust.model.plan import least_cost
from fairclust.model.problem import ProblemData
from fairclust.model.proofs import LEAF, TreeProof
from fairclust.proofs.cuts import Cuts
from fairclust.proofs.reach import reach_scores, reach_shares
from fairclust.proofs.refutation import VERIFY_MARGIN, open_leaf
from fairclust.proofs.shares import MOST_STEPS, GroupIndex, cut_scores
from fairclust.proofs.splits import FEWER, MORE
from fairclust.solver.presolve import distinct_places
from fairclust.verify.spatial_order import SortedProblem


class _FalseCutError(Exception):
    pass


def fault_of(problem: ProblemData, ordered: SortedProblem, proof: TreeProof) -> str | None:
    """Why the proof does not rule out every plan that costs less than its bound, or None."""
    if fault := _fault_of_shape(problem, proof):
        return fault
    copies = _one_at_each_place(problem)
    try:
        if math.isinf(problem.p):
            scores_of = _by_reach(problem, proof)
        else:
            scores_of = partial(_by_cuts, problem, _members(problem, proof), ordered, proof, copies)
        leaf = open_leaf(proof, scores_of, problem.k, problem.fixed, copies, VERIFY_MARGIN)
    except _FalseCutError as error:
        return str(error)
    where = f" at the node {leaf}" * (len(proof.nodes) > 1)
    return None if leaf is None else f"k sites can give what the weighted cuts ask{where}"


def _by_cuts(
    problem: ProblemData,
    members: GroupIndex,
    ordered: SortedProblem,
    proof: TreeProof,
    copies: Indices,
    weights: csr_array,
) -> Floats:
    used = np.unique(weights.indices).astype(np.intp)
    cuts, weights = members.read(proof.cuts, used), weights[:, used]
    if len(false := used[~_hold(members, cuts, proof.bound)]):
        raise _FalseCutError(
            f"the cut {false[0]} needs more than its levels give, or has no usable divisor"
        )
    if len(proof.nodes) == 1 and ordered.instance.is_large:
        return ordered.scores(proof.cuts, used, weights.toarray()[0], copies)[None]
    found = cut_scores(problem.distances, problem.p, members, cuts, weights, Clock())
    assert found is not None
    return found


def _members(problem: ProblemData, proof: TreeProof) -> GroupIndex:
    """Without the points that have no level in any cut, save that each group keeps one."""
    members = GroupIndex.of(problem.weights)
    is_kept = np.isin(members.points, proof.cuts.levels.indices)
    is_kept[members.starts] = True
    sizes = np.add.reduceat(is_kept.astype(np.intp), members.starts)
    return GroupIndex(
        np.cumsum(sizes) - sizes, sizes, members.points[is_kept], members.weights[is_kept]
    )


def _by_reach(problem: ProblemData, proof: TreeProof) -> Callable[[csr_array], Floats]:
    cuts = proof.cuts
    is_stated = (cuts.needs == 1) & (cuts.divisors == 1) & (np.diff(cuts.levels.indptr) > 0)
    groups = cuts.groups.repeat(np.diff(cuts.levels.indptr))
    if not (
        is_stated.all()
        and len(groups)
        and (cuts.levels.data == proof.bound).all()
        and (problem.weights[cuts.levels.indices, groups] > 0).all()
    ):
        raise _FalseCutError(
            "a cut does not ask for a center within the bound of its group's points"
        )
    return partial(reach_scores, reach_shares(problem.distances, proof))


def _fault_of_shape(problem: ProblemData, proof: TreeProof) -> str | None:
    parents = [node for node, count in zip(proof.nodes, proof.counts, strict=True) if count != LEAF]
    if sorted(proof.nodes) != sorted(["", *(n + turn for n in parents for turn in (FEWER, MORE))]):
        return "its nodes are not the root and the two sides of each split"
    depths = np.array(list(map(len, proof.nodes))).repeat(np.diff(proof.constraint_weights.indptr))
    if (proof.constraint_weights.indices >= depths).any():
        return "a weight is on a split that is not above its leaf"
    if proof.regions.shape[1] > problem.distances.num_sites:
        return "a region holds a site that there is not"
    for values in proof.cut_weights.data, proof.constraint_weights.data, proof.cuts.levels.data:
        if not (np.isfinite(values) & (values >= 0)).all():
            return "a weight or a level is negative or not finite"
    if not proof.bound >= least_cost(problem.weights):
        return "the bound is not positive"
    return None


def _hold(members: GroupIndex, cuts: Cuts, bound: float) -> np.ndarray:
    totals, steps = members.totals(cuts.groups, cuts.levels), cuts.needs / cuts.divisors
    is_needed = (cuts.needs > 0) & (cuts.needs <= totals * (1 - VERIFY_MARGIN) - bound)
    return np.asarray(is_needed & np.isfinite(totals) & (abs(np.log(steps)) < np.log(MOST_STEPS)))


def _one_at_each_place(problem: ProblemData) -> Indices:
    """(sites,) 0 for a site whose twin does the same in any plan, else 1."""
    distances = lengths_of(problem.distances)
    if not isinstance(distances, Coordinates):
        return np.ones(distances.num_sites, np.intp)
    first, _ = distinct_places(distances.sites, distances.metric, problem.fixed)
    return np.bincount(first, minlength=distances.num_sites)
