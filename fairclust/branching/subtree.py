"""The task of branch and bound: go depth first from one node, for a given amount of work."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fairclust.base.arrays import Indices
from fairclust.base.clock import Clock
from fairclust.bounds.mir_cuts.cutting_planes import CutStart
from fairclust.branching.cut_nodes import CutNodes
from fairclust.branching.lp_nodes import LpNodes, LpStart
from fairclust.branching.nodes import NodeResult
from fairclust.model.instance import Instance
from fairclust.proofs.splits import FEWER, MORE, Refutation, Split, constraints_of

NodeStart = CutStart | LpStart


@dataclass(frozen=True, eq=False)
class SubtreeTask:
    node: str
    above: tuple[Split, ...]  # from the root down
    start: NodeStart
    guess: float
    max_work: float
    stream: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Subtree:
    splits: tuple[tuple[str, Split], ...]
    leaves: tuple[tuple[str, Refutation], ...]
    unexplored: tuple[tuple[str, NodeStart], ...]
    centers: Indices | None  # the best plan on the way
    is_blocked: bool  # some node can be neither refuted nor split at this guess
    work: float


def explore(instance: Instance, task: SubtreeTask, clock: Clock) -> Subtree:
    nodes: CutNodes | LpNodes
    if isinstance(task.start, CutStart):
        nodes = CutNodes(instance, task.guess, task.start, np.random.default_rng(task.stream))
    else:
        nodes = LpNodes(instance, task.guess)
    splits = {task.node[:depth]: split for depth, split in enumerate(task.above)}
    stack: list[tuple[str, Any]] = [(task.node, task.start)]
    leaves, plans, is_blocked = [], [], False
    while stack and not is_blocked and not clock.is_out:
        node, start = stack.pop()
        result: NodeResult[Any] = nodes.solve_node(constraints_of(node, splits), start, clock)
        if result.centers is not None and len(result.centers) <= instance.k:
            plans.append(instance.plan(result.centers))
        if result.ruled_out is not None:
            splits[node], refutation = result.ruled_out
            leaves.append((node + MORE, refutation))
            node += FEWER
        if result.refutation is not None:
            leaves.append((node, result.refutation))
        elif result.split is not None:
            splits[node] = result.split
            stack += [(node + FEWER, result.start), (node + MORE, result.start)]
        else:
            stack.append((node, result.start))
            is_blocked = result.ruled_out is None and not clock.is_out
        plans = sorted(plans, key=lambda plan: plan.rank)[:1]
        if nodes.work >= task.max_work or (plans and plans[0].cost <= task.guess):
            break
    own = tuple((node, split) for node, split in splits.items() if len(node) >= len(task.node))
    centers = plans[0].centers if plans else None
    return Subtree(own, tuple(leaves), tuple(stack), centers, is_blocked, nodes.work)
