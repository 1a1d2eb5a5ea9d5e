"""Whether weights on cuts and limits rule out every plan. The solver and `verify` both ask here."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.sparse import csr_array

from fairclust.base.arrays import Floats, Indices
from fairclust.model.proofs import LEAF, TreeProof
from fairclust.proofs.splits import Limit, Split, limits_of

VERIFY_MARGIN = 1e-12  # of the terms' sizes: more than their sums can err
SOLVER_MARGIN = 1e-8  # so that a proof still holds where distances are rounded otherwise
_LEAST = 1e-250  # underflow errs by an amount, not by a share
_LOADS_AT_ONCE = 10_000_000
_MOST_LEAVES = 500  # at once; their cuts' levels are spread out in memory


def is_refuted(
    loads: Floats,
    asked: float,
    limits: Sequence[Limit],
    limit_weights: Floats,
    k: int,
    fixed: Indices,
    copies: Indices,
    margin: float,
) -> bool:
    """`loads` is (sites,) Σ η·share and `asked` Σ η. A site may count `copies` times."""
    loads, copies, size = loads.copy(), copies.copy(), asked
    for limit, weight in zip(limits, limit_weights.tolist(), strict=True):
        if limit.closes:
            copies[limit.split.region] = 0
        elif weight:
            loads[limit.split.region] += limit.sign * weight
            asked, size = asked + weight * limit.side, size + weight * (k + abs(limit.side))
    given = loads[fixed].sum()
    copies[fixed] = 0
    others = np.sort(loads.repeat(copies * (loads > 0)))[::-1][: k - len(fixed)]
    return bool(np.isfinite(loads).all() and asked - margin * size - _LEAST > given + others.sum())


def open_leaf(
    proof: TreeProof,
    loads_of: Callable[[csr_array], Floats],
    k: int,
    fixed: Indices,
    copies: Indices,
    margin: float,
) -> int | None:
    """The first leaf that is not refuted. `loads_of` takes (leaves, cuts) weights to loads."""
    splits = {
        node: Split(_row(proof.regions, i), int(proof.counts[i]))
        for i, node in enumerate(proof.nodes)
        if proof.counts[i] != LEAF
    }
    leaves = np.flatnonzero(proof.counts == LEAF)
    size = int(np.clip(_LOADS_AT_ONCE // len(copies), 1, _MOST_LEAVES))
    for chunk in np.split(leaves, range(size, len(leaves), size)):
        weights = proof.cut_weights[chunk]
        for leaf, loads, asked in zip(chunk, loads_of(weights), weights.sum(axis=1), strict=True):
            limits = limits_of(proof.nodes[leaf], splits)
            on_limits = np.zeros(len(limits))
            on_limits[_row(proof.limit_weights, leaf)] = proof.limit_weights[[leaf]].data
            if not is_refuted(loads, asked, limits, on_limits, k, fixed, copies, margin):
                return int(leaf)
    return None


def _row(matrix: csr_array, row: int) -> Indices:
    return np.asarray(matrix.indices[matrix.indptr[row] : matrix.indptr[row + 1]], np.intp)
