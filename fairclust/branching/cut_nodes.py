"""Nodes for groups that live apart: the covering LP with rounded cuts, split on regions."""

from dataclasses import replace

import numpy as np

from fairclust.base.clock import Clock
from fairclust.bounds.mir_cuts.cost_table import CostTable
from fairclust.bounds.mir_cuts.cutting_planes import CutStart, CuttingPlanes
from fairclust.bounds.mir_cuts.regions import choose_split
from fairclust.branching.nodes import NodeResult
from fairclust.model.instance import Instance
from fairclust.proofs.splits import BranchConstraint, Refutation


class CutNodes:
    """One LP and one pool of cuts serve all nodes of a task: a cut holds in each."""

    def __init__(
        self, instance: Instance, guess: float, start: CutStart, random: np.random.Generator
    ) -> None:
        self.instance = instance
        self.cutting = CuttingPlanes(CostTable.whole(instance, guess), guess, start, random)

    @property
    def work(self) -> float:
        return self.cutting.work

    def solve_node(
        self, constraints: tuple[BranchConstraint, ...], start: CutStart, clock: Clock
    ) -> NodeResult[CutStart, Refutation]:
        cutting, table = self.cutting, self.cutting.table
        cutting.lp.restrict(constraints)
        cutting.mean = start.openings.over(table.sites)
        solution = cutting.converge(table.params.covering.node_effort, np.inf, clock)
        if solution is None:
            return NodeResult(start)
        if solution.is_refuted:  # over all sites, by shares that are not below the true ones
            return NodeResult(start, solution.duals)
        split = choose_split(table, solution.y, self.instance.p)
        centers = np.union1d(self.instance.fixed, table.sites[solution.y > 0.5])
        start = cutting.restart()
        return NodeResult(replace(start, cuts=start.cuts.narrowed()), split=split, centers=centers)
