"""Whether weights on cuts and branch constraints rule out every plan: Farkas' argument."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from fairclust.base.arrays import Floats, Indices
from fairclust.model.site_constraints import SiteConstraints
from fairclust.proofs.splits import BranchConstraint, Split, constraints_of

VERIFY_MARGIN = 1e-12  # of the terms' sizes: more than their sums can err
SOLVER_MARGIN = 1e-8  # so that a proof still holds where distances are rounded otherwise
_LEAST = 1e-250  # underflow errs by an amount, not by a share


def is_refuted(
    scores: Floats,
    asked: float,
    constraints: Sequence[BranchConstraint],
    constraint_weights: Floats,
    allowed: SiteConstraints,
    margin: float,
) -> bool:
    """`scores` is (sites,) Σ η·share and `asked` Σ η."""
    scores, size = scores.copy(), asked
    for constraint, weight in zip(constraints, constraint_weights.tolist(), strict=True):
        if weight and not constraint.closes:
            scores[constraint.split.region] += constraint.sign * weight
            asked += weight * constraint.side
            size += weight * (allowed.k + abs(constraint.side))
    if not np.isfinite(scores).all():
        return False
    given = narrowed_by(allowed, constraints).best(scores).gain
    return bool(asked - margin * size - _LEAST > given)


def narrowed_by(
    allowed: SiteConstraints, constraints: Sequence[BranchConstraint]
) -> SiteConstraints:
    """Without the sites that are closed. Under rules, a site that must open is paid for.

    Without rules a region of one site may stand for twins, so it is left to its weight.
    """
    copies, fixed = allowed.copies.copy(), allowed.fixed
    for constraint in constraints:
        region = constraint.split.region
        if constraint.closes:
            copies[region] = 0
        elif not allowed.is_a_count and len(region) == constraint.side == 1:
            fixed = np.union1d(fixed, region)
    return SiteConstraints(allowed.k, fixed, copies, allowed.rules).tightened()


@dataclass(frozen=True, eq=False)
class Leaves:
    numbers: Indices  # among the tree's nodes
    paths: tuple[str, ...]
    above: tuple[tuple[str, Split], ...]  # the splits on the way to any of them
    cut_weights: csr_array  # (leaves, cuts)
    constraint_weights: csr_array  # (leaves, depths)

    def first_open(self, scores: Floats, allowed: SiteConstraints, margin: float) -> int | None:
        """The number of the first that its (leaves, sites) scores do not refute."""
        splits, weights = dict(self.above), self.constraint_weights
        for i, asked in enumerate(self.cut_weights.sum(axis=1)):
            constraints = constraints_of(self.paths[i], splits)
            own, row = np.zeros(len(constraints)), slice(*weights.indptr[i : i + 2])
            own[weights.indices[row]] = weights.data[row]
            if not is_refuted(scores[i], asked, constraints, own, allowed, margin):
                return int(self.numbers[i])
        return None
