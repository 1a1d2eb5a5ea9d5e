"""Whether weights on cuts and branch constraints rule out every plan: Farkas' argument."""

from collections.abc import Sequence

import numpy as np

from fairclust.base.arrays import Floats, Indices
from fairclust.proofs.splits import BranchConstraint

VERIFY_MARGIN = 1e-12  # of the terms' sizes: more than their sums can err
SOLVER_MARGIN = 1e-8  # so that a proof still holds where distances are rounded otherwise
_LEAST = 1e-250  # underflow errs by an amount, not by a share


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
