"""The task of branch and bound: go depth first from one node, for a given amount of work."""

import hashlib
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fairclust.base.arrays import Indices
from fairclust.base.clock import Clock
from fairclust.bounds.mir_cuts.cost_table import CostTable
from fairclust.bounds.mir_cuts.cutting_planes import CutStart, CuttingPlanes, Effort
from fairclust.bounds.mir_cuts.pool import CutPool
from fairclust.bounds.mir_cuts.splitting import choose_split
from fairclust.branching.tree import LeafWeights, NodeResult, Tree
from fairclust.model.instance import Instance
from fairclust.proofs.cuts import Cuts
from fairclust.proofs.splits import BranchConstraint, Refutation, Split

_KEY_BYTES = 16
_NODE_EFFORT = Effort(span=2, horizon=1.5, num_draws=0)


@dataclass(frozen=True, eq=False)
class PackedLeaves:
    """Leaves share most of their cuts, and each is here once."""

    leaves: tuple[tuple[str, LeafWeights], ...]  # by positions among these cuts
    cuts: Cuts  # narrowed
    keys: tuple[str, ...]  # a hash of each cut, by which other tasks' copies are known

    @classmethod
    def of(cls, refutations: Mapping[str, Refutation]) -> Self:
        numbers, leaves, parts = dict[str, int](), [], []
        for node, refutation in refutations.items():
            known, cuts = len(numbers), refutation.cuts
            own = np.array([numbers.setdefault(key, len(numbers)) for key in _keys(cuts)], np.intp)
            distinct, firsts = np.unique(own, return_index=True)
            parts.append(cuts.take(firsts[distinct >= known]))
            weights = refutation.cut_weights, refutation.constraint_weights
            leaves.append((node, LeafWeights(own, *weights)))
        return cls(tuple(leaves), Cuts.joined(parts).narrowed(), tuple(numbers))


def _keys(cuts: Cuts) -> list[str]:
    heads = np.column_stack([cuts.groups, cuts.needs, cuts.divisors])
    return [
        hashlib.blake2b(
            head.tobytes() + cuts.levels[start : start + size].tobytes(), digest_size=_KEY_BYTES
        ).hexdigest()
        for head, start, size in zip(heads, cuts.starts, cuts.sizes, strict=True)
    ]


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
        if result.centers is not None and instance.allowed.allows(result.centers):
            plan = instance.plan(result.centers)
            best = plan if best is None or plan.rank < best.rank else best
        is_blocked = result.is_stuck and not clock.is_out
        if nodes.work >= task.max_work or (best and best.cost <= task.guess):
            break
    own = tuple((node, split) for node, split in tree.splits.items() if len(node) >= len(task.node))
    centers, cost = (None, math.inf) if best is None else (best.centers, best.cost)
    leaves = PackedLeaves.of(tree.leaves)
    return Subtree(own, leaves, tuple(tree.unexplored), centers, cost, is_blocked, nodes.work)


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
        solution = cutting.converge(_NODE_EFFORT, np.inf, clock)
        if solution is None:
            return NodeResult(start)
        if solution.is_refuted:  # over all sites, by shares that are not below the true ones
            return NodeResult(start, solution.duals)
        split = choose_split(table, solution.y, self.instance.p)
        centers = np.union1d(self.instance.fixed, table.sites[solution.y > 0.5])
        start = cutting.restart()
        return NodeResult(replace(start, cuts=start.cuts.narrowed()), split=split, centers=centers)
