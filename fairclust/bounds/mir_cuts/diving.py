"""From an unrefuted guess toward a plan: round the regions' counts, one after another."""

import numpy as np

from fairclust.base.clock import Clock
from fairclust.bounds.mir_cuts.covering_lp import CoverSolution
from fairclust.bounds.mir_cuts.cutting_planes import CuttingPlanes
from fairclust.bounds.mir_cuts.regions import choose_split
from fairclust.model.openings import Openings
from fairclust.params.cuts import DIVE_EFFORT
from fairclust.proofs.splits import Limit


def dive(
    cutting: CuttingPlanes, solution: CoverSolution, p: float, max_work: float, clock: Clock
) -> Openings:
    """The last solution before both sides of a split are refuted, or the work is spent."""
    lp, sites = cutting.lp, cutting.table.sites
    while cutting.work < max_work and (split := choose_split(cutting.table, solution.y, p)):
        limits, count = lp.limits, solution.y[np.isin(sites, split.region)].sum()
        is_more = bool(count - split.count > 0.5)
        for side in is_more, not is_more:
            lp.restrict((*limits, Limit(split, side)))
            if (found := cutting.converge(DIVE_EFFORT, max_work, clock)) and not found.is_refuted:
                solution = found
                break
        else:
            break
    return Openings.of(sites, solution.y)
