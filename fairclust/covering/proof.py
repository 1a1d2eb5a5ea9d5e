"""Whether weights on cuts and limits rule out every plan. The solver and `verify` both ask here."""

from collections.abc import Sequence

import numpy as np

from fairclust.base.arrays import Floats, Indices
from fairclust.model.tree import Limit

VERIFY_MARGIN = 1e-12  # of the terms' sizes: more than their sums can err
SOLVER_MARGIN = 1e-8  # so that a proof still holds where distances are rounded otherwise
_LEAST = 1e-250  # underflow errs by an amount, not by a share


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
