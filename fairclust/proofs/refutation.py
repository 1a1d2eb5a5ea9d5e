"""Whether weights on cuts and branch constraints rule out every plan: Farkas' argument."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.sparse import csr_array

from fairclust.base.arrays import Floats, Indices
from fairclust.model.proofs import LEAF, TreeProof
from fairclust.proofs.splits import BranchConstraint, Split, constraints_of

VERIFY_MARGIN = 1e-12  # of the terms' sizes: more than their sums can err
SOLVER_MARGIN = 1e-8  # so that a proof still holds where distances are rounded otherwise
_LEAST = 1e-250  # underflow errs by an amount, not by a share
_SCORES_AT_ONCE = 10_000_000
_MOST_LEAVES = 500  # at once; their cuts' levels are spread out in memory


def is_refuted(
    scores: Floats,
    asked: float,
    constraints: Sequence[BranchConstraint],
    constraint_weights: Floats,
    k: int,
    fixed: Indices,
    copies: Indices,
    margin: float,
) -> bool:
    """`scores` is (sites,) Σ η·share and `asked` Σ η. A site may count `copies` times."""
    scores, copies, size = scores.copy(), copies.copy(), asked
    for constraint, weight in zip(constraints, constraint_weights.tolist(), strict=True):
        if constraint.closes:
            copies[constraint.split.region] = 0
        elif weight:
            scores[constraint.split.region] += constraint.sign * weight
            asked, size = (
                asked + weight * constraint.side,
                size + weight * (k + abs(constraint.side)),
            )
    given = scores[fixed].sum()
    copies[fixed] = 0
    others = np.sort(scores.repeat(copies * (scores > 0)))[::-1][: k - len(fixed)]
    return bool(np.isfinite(scores).all() and asked - margin * size - _LEAST > given + others.sum())


def open_leaf(
    proof: TreeProof,
    scores_of: Callable[[csr_array], Floats],
    k: int,
    fixed: Indices,
    copies: Indices,
    margin: float,
) -> int | None:
    """The first leaf that is not refuted. `scores_of` takes (leaves, cuts) weights to scores."""
    splits = {
        node: Split(_row(proof.regions, i), int(proof.counts[i]))
        for i, node in enumerate(proof.nodes)
        if proof.counts[i] != LEAF
    }
    leaves = np.flatnonzero(proof.counts == LEAF)
    size = int(np.clip(_SCORES_AT_ONCE // len(copies), 1, _MOST_LEAVES))
    for chunk in np.split(leaves, range(size, len(leaves), size)):
        weights = proof.cut_weights[chunk]
        for leaf, scores, asked in zip(chunk, scores_of(weights), weights.sum(axis=1), strict=True):
            constraints = constraints_of(proof.nodes[leaf], splits)
            on_constraints = np.zeros(len(constraints))
            on_constraints[_row(proof.constraint_weights, leaf)] = proof.constraint_weights[
                [leaf]
            ].data
            if not is_refuted(scores, asked, constraints, on_constraints, k, fixed, copies, margin):
                return int(leaf)
    return None


def _row(matrix: csr_array, row: int) -> Indices:
    return np.asarray(matrix.indices[matrix.indptr[row] : matrix.indptr[row + 1]], np.intp)
