"""The task of branch and bound: go depth first from one node, for a given amount of work."""

import math
from dataclasses import dataclass

import numpy as np

from fairclust.base.arrays import Indices
from fairclust.base.clock import Clock
from fairclust.bounds.mir_cuts.cost_table import CostTable
from fairclust.bounds.mir_cuts.cutting_planes import CutStart
from fairclust.bounds.mir_cuts.pool import CutPool
from fairclust.bounds.mir_cuts.regions import choose_split
from fairclust.branching.cut_nodes import CutNodes
from fairclust.branching.packing import PackedLeaves
from fairclust.branching.tree import Tree
from fairclust.model.instance import Instance
from fairclust.proofs.cuts import Cuts
from fairclust.proofs.splits import Refutation, Split


@dataclass(frozen=True, eq=False)
class SubtreeTask:
    node: str
    above: tuple[Split, ...]  # from the root down
    start: CutStart
    guess: float
    max_work: float
    stream: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Subtree:
    splits: tuple[tuple[str, Split], ...]
    leaves: PackedLeaves
    unexplored: tuple[tuple[str, CutStart], ...]
    centers: Indices | None  # the best plan on the way
    cost: float  # of that plan
    is_blocked: bool  # some node can be neither refuted nor split at this guess
    work: float


def load_for_cuts(instance: Instance, guess: float, clock: Clock) -> None:
    """What a process sets up for its first node by cuts, which takes as long as dozens of nodes."""
    table = CostTable.whole(instance, guess)
    CutPool(table).add(Cuts.joined(), np.empty(0, np.intp))
    choose_split(table, np.ones(1), instance.p)


def explore(instance: Instance, task: SubtreeTask, clock: Clock) -> Subtree:
    if clock.is_out:  # a wide round must not set up an LP for each task that is left
        return Subtree(
            (), PackedLeaves.of({}), ((task.node, task.start),), None, math.inf, False, 0
        )
    nodes = CutNodes(instance, task.guess, task.start, np.random.default_rng(task.stream))
    above = {task.node[:depth]: split for depth, split in enumerate(task.above)}
    tree: Tree[CutStart, Refutation] = Tree([(task.node, task.start)], above)
    best, is_blocked = None, False
    while tree.unexplored and not is_blocked and not clock.is_out:
        result = tree.advance(nodes, clock)
        if result.centers is not None and instance.budget.allows(result.centers):
            plan = instance.plan(result.centers)
            best = plan if best is None or plan.rank < best.rank else best
        is_blocked = result.is_stuck and not clock.is_out
        if nodes.work >= task.max_work or (best and best.cost <= task.guess):
            break
    own = tuple((node, split) for node, split in tree.splits.items() if len(node) >= len(task.node))
    centers, cost = (None, math.inf) if best is None else (best.centers, best.cost)
    leaves = PackedLeaves.of(tree.leaves)
    return Subtree(own, leaves, tuple(tree.unexplored), centers, cost, is_blocked, nodes.work)
