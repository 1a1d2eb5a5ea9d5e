"""From an unrefuted guess toward a plan: round the regions' counts, one after another."""

import numpy as np

from fairclust.base.clock import Clock
from fairclust.bounds.mir_cuts.covering_lp import CoveringSolution
from fairclust.bounds.mir_cuts.cutting_planes import CuttingPlanes
from fairclust.bounds.mir_cuts.regions import choose_split
from fairclust.model.openings import Openings
from fairclust.proofs.splits import BranchConstraint


def dive(
    cutting: CuttingPlanes, solution: CoveringSolution, p: float, max_work: float, clock: Clock
) -> Openings:
    """The last solution before both sides of a split are refuted, or the work is spent."""
    lp, sites, effort = cutting.lp, cutting.table.sites, cutting.table.params.covering.dive_effort
    while cutting.work < max_work and (split := choose_split(cutting.table, solution.y, p)):
        constraints, count = lp.constraints, solution.y[np.isin(sites, split.region)].sum()
        is_more = bool(count - split.count > 0.5)
        for side in is_more, not is_more:
            lp.restrict((*constraints, BranchConstraint(split, side)))
            if (found := cutting.converge(effort, max_work, clock)) and not found.is_refuted:
                solution = found
                break
        else:
            break
    return Openings.of(sites, solution.y)
