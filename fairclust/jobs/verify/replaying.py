"""Stored cuts and trees, checked in float64 over all sites without solving."""

import numpy as np
from scipy.sparse import csr_array

from fairclust.base.arrays import Indices
from fairclust.base.clock import Clock
from fairclust.covering.proof import VERIFY_MARGIN, is_refuted
from fairclust.covering.shares import MOST_STEPS, Members, loads
from fairclust.distances import Coordinates
from fairclust.jobs.verify.sorting import SortedProblem
from fairclust.model.cuts import Cuts
from fairclust.model.plan import least_cost
from fairclust.model.problem import ProblemData
from fairclust.model.proofs import LEAF, TreeProof
from fairclust.model.tree import FEWER, MORE, Split, limits_of
from fairclust.solver.presolve import distinct_places

_LOADS_AT_ONCE = 10_000_000
_MOST_LEAVES = 500  # at once; their cuts' levels are spread out in memory


def fault_of(problem: ProblemData, ordered: SortedProblem, proof: TreeProof) -> str | None:
    """Why the proof does not rule out every plan that costs at most its bound, or None."""
    if fault := _fault_of_shape(problem, proof):
        return fault
    members, copies = Members.of(problem.weights), _one_at_each_place(problem)
    splits = {
        node: Split(_row(proof.regions, i), int(proof.counts[i]))
        for i, node in enumerate(proof.nodes)
        if proof.counts[i] != LEAF
    }
    leaves = np.flatnonzero(proof.counts == LEAF)
    size = int(np.clip(_LOADS_AT_ONCE // len(copies), 1, _MOST_LEAVES))
    for chunk in np.split(leaves, range(size, len(leaves), size)):
        used = np.unique(proof.cut_weights[chunk].indices).astype(np.intp)
        cuts, weights = members.read(proof.cuts, used), proof.cut_weights[chunk][:, used]
        if len(false := used[~_hold(members, cuts, proof.bound)]):
            return f"the cut {false[0]} needs more than its levels give, or has no usable divisor"
        if splits:
            found = loads(problem.distances, problem.p, members, cuts, weights, Clock())
        else:
            found = ordered.loads(proof.cuts, used, weights.toarray()[0], copies)[None]
        assert found is not None
        for leaf, own, asked in zip(chunk, found, weights.sum(axis=1), strict=True):
            limits = limits_of(proof.nodes[leaf], splits)
            on_limits = np.zeros(len(limits))
            on_limits[_row(proof.limit_weights, leaf)] = proof.limit_weights[[leaf]].data
            choice = problem.k, problem.fixed, copies
            if not is_refuted(own, asked, limits, on_limits, *choice, VERIFY_MARGIN):
                where = f" at the node {leaf}" if splits else ""
                return f"k sites can give what the weighted cuts ask{where}"
    return None


def _fault_of_shape(problem: ProblemData, proof: TreeProof) -> str | None:
    parents = [node for node, count in zip(proof.nodes, proof.counts, strict=True) if count != LEAF]
    if sorted(proof.nodes) != sorted(["", *(n + turn for n in parents for turn in (FEWER, MORE))]):
        return "its nodes are not the root and the two sides of each split"
    depths = np.array(list(map(len, proof.nodes))).repeat(np.diff(proof.limit_weights.indptr))
    if (proof.limit_weights.indices >= depths).any():
        return "a weight is on a split that is not above its leaf"
    if proof.regions.shape[1] > problem.distances.num_sites:
        return "a region holds a site that there is not"
    for values in proof.cut_weights.data, proof.limit_weights.data, proof.cuts.levels.data:
        if not (np.isfinite(values) & (values >= 0)).all():
            return "a weight or a level is negative or not finite"
    if not proof.bound >= least_cost(problem.weights):
        return "the bound is not positive"
    return None


def _hold(members: Members, cuts: Cuts, bound: float) -> np.ndarray:
    totals, steps = members.totals(cuts.groups, cuts.levels), cuts.needs / cuts.divisors
    is_needed = (cuts.needs > 0) & (cuts.needs <= totals * (1 - VERIFY_MARGIN) - bound)
    return np.asarray(is_needed & np.isfinite(totals) & (abs(np.log(steps)) < np.log(MOST_STEPS)))


def _one_at_each_place(problem: ProblemData) -> Indices:
    """(sites,) 0 for a site whose twin does the same in any plan, else 1."""
    distances = problem.distances
    if not isinstance(distances, Coordinates):
        return np.ones(distances.num_sites, np.intp)
    first, _ = distinct_places(distances.sites, distances.metric, problem.fixed)
    return np.bincount(first, minlength=distances.num_sites)


def _row(matrix: csr_array, row: int) -> Indices:
    return np.asarray(matrix.indices[matrix.indptr[row] : matrix.indptr[row + 1]], np.intp)
