"""Nodes for groups that live apart: the covering LP with rounded cuts, split on regions."""

import numpy as np

from fairclust.base.clock import Clock
from fairclust.bounds.mir_cuts.cost_table import CostTable
from fairclust.bounds.mir_cuts.cutting_planes import CoverStart, CuttingPlanes
from fairclust.bounds.mir_cuts.regions import choose_split
from fairclust.branching.nodes import Visit
from fairclust.model.instance import Instance
from fairclust.params.cuts import NODE_EFFORT
from fairclust.proofs.splits import Limit


class CutNodes:
    """One LP and one pool of cuts serve all nodes of a task: a cut holds in each."""

    def __init__(
        self, instance: Instance, guess: float, start: CoverStart, random: np.random.Generator
    ) -> None:
        self.instance = instance
        self.cutting = CuttingPlanes(CostTable.whole(instance, guess), guess, start, random)

    @property
    def work(self) -> float:
        return self.cutting.work

    def visit(
        self, limits: tuple[Limit, ...], start: CoverStart, clock: Clock
    ) -> Visit[CoverStart]:
        cutting, table = self.cutting, self.cutting.table
        cutting.lp.restrict(limits)
        cutting.mean = start.openings.over(table.sites)
        solution = cutting.converge(NODE_EFFORT, np.inf, clock)
        if solution is None:
            return Visit(start)
        if solution.is_refuted:  # over all sites, by shares that are not below the true ones
            return Visit(start, solution.duals)
        split = choose_split(table, solution.y, self.instance.p)
        centers = np.union1d(self.instance.fixed, table.sites[solution.y > 0.5])
        return Visit(cutting.restart(), split=split, centers=centers)
