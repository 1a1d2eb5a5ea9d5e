"""Whether weights on cuts and branch constraints rule out every plan: Farkas' argument."""

from collections.abc import Sequence

import numpy as np

from fairclust.base.arrays import Floats
from fairclust.model.budget import Budget
from fairclust.proofs.splits import BranchConstraint

VERIFY_MARGIN = 1e-12  # of the terms' sizes: more than their sums can err
SOLVER_MARGIN = 1e-8  # so that a proof still holds where distances are rounded otherwise
_LEAST = 1e-250  # underflow errs by an amount, not by a share


def is_refuted(
    scores: Floats,
    asked: float,
    constraints: Sequence[BranchConstraint],
    constraint_weights: Floats,
    budget: Budget,
    margin: float,
) -> bool:
    """`scores` is (sites,) Σ η·share and `asked` Σ η."""
    scores, size = scores.copy(), asked
    for constraint, weight in zip(constraints, constraint_weights.tolist(), strict=True):
        if weight and not constraint.closes:
            scores[constraint.split.region] += constraint.sign * weight
            asked += weight * constraint.side
            size += weight * (budget.k + abs(constraint.side))
    if not np.isfinite(scores).all():
        return False
    given = narrowed_by(budget, constraints).best(scores).gain
    return bool(asked - margin * size - _LEAST > given)


def narrowed_by(budget: Budget, constraints: Sequence[BranchConstraint]) -> Budget:
    """Without the sites that are closed. Under rules, a site that must open is paid for.

    Without rules a region of one site may stand for twins, so it is left to its weight.
    """
    copies, fixed = budget.copies.copy(), budget.fixed
    for constraint in constraints:
        region = constraint.split.region
        if constraint.closes:
            copies[region] = 0
        elif not budget.is_a_count and len(region) == constraint.side == 1:
            fixed = np.union1d(fixed, region)
    return Budget(budget.k, fixed, copies, budget.rules).tightened()
