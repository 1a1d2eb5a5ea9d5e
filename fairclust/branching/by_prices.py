"""Branch and bound from the best plan. HiGHS solves each node's LP, and a certificate bounds it.

Closing one site hardly moves the LP, since its neighbour takes over. So a node splits on a ball
around a point: either a center lies within it, which is a radius, or all its sites are closed.
"""

import heapq
import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from fairclust.base.arrays import Floats, Indices
from fairclust.base.clock import Clock
from fairclust.distances import Subset
from fairclust.model.executor import LocalExecutor
from fairclust.model.instance import Instance
from fairclust.model.result import Certificate
from fairclust.relaxation.certificate import certify, forced_bounds
from fairclust.relaxation.cluster_lp import StoppingRule, WarmStart, cluster_lp
from fairclust.relaxation.fractional import Openings
from fairclust.relaxation.radii import Radii
from fairclust.solver.state import RunState

MAX_PAIRS = 20_000_000  # points × sites that are not ruled out
MAX_WORK = 3e10  # without a time limit: about ten minutes
_NODES_AT_ONCE = 4
_NODE_WORK = 2e6  # what a node costs before its first pivot
_WHOLE = 1 - 1e-5


@dataclass(frozen=True, eq=False)
class Node:
    """The plans that open `fixed`, use only `sites` and serve each point within its radius."""

    sites: Indices
    fixed: Indices
    radii: Floats
    cutoff: float  # plans that cost this much are of no interest
    bound: float
    openings: Openings
    multipliers: Floats
    prices: Floats


@dataclass(frozen=True, eq=False)
class Expansion:
    children: tuple[Node, ...]
    centers: Indices  # a plan near the LP's solution
    floor: float  # on the plans that no child holds
    work: float


def close_by_branching(run: RunState) -> None:
    """Explore the lowest nodes first. Stopping early leaves the bound that is proved so far."""
    instance, gap = run.instance, max(run.options.target_gap, 1e-7) / 2
    if run.priced is None:
        return
    dual, cutoff = run.priced.certificate, run.cost / (1 + gap)
    is_possible = forced_bounds(instance, run.priced) < cutoff
    sites = np.union1d(np.flatnonzero(is_possible), instance.fixed)
    if len(sites) * instance.num_points > MAX_PAIRS:
        run.warnings.append(
            f"This problem is too large for branch and bound: {len(sites):,} sites cannot be ruled "
            f"out, and with {instance.num_points:,} points it takes "
            f"{MAX_PAIRS // instance.num_points:,}. The plan and the bound are those of "
            "--method best."
        )
        return
    radii = Radii(instance, cutoff).complete(run.clock)
    root = Node(
        sites, instance.fixed, radii, cutoff, run.bound, run.openings, dual.multipliers, dual.prices
    )
    numbers = itertools.count()
    heap, floor, work = [(root.bound, next(numbers), root)], cutoff, 0.0
    for batch in itertools.count(1):
        cutoff = run.cost / (1 + gap)
        run.branched_bound = min(floor, cutoff, heap[0][0] if heap else math.inf)
        if not heap or heap[0][0] >= cutoff or run.is_over:
            break
        if work > MAX_WORK and run.options.time_limit is None:
            run.warnings.append(
                "Branch and bound stopped before it closed the gap. With --time-limit it goes on "
                "for as long as that allows."
            )
            break
        nodes = [heapq.heappop(heap)[2] for _ in range(min(_NODES_AT_ONCE, len(heap)))]
        nodes = [replace(node, cutoff=cutoff) for node in nodes if node.bound < cutoff]
        for expansion in run.executor.map_blocks(explore, instance, nodes, run.clock):
            run.offer(expansion.centers)
            floor, work = min(floor, expansion.floor), work + expansion.work + _NODE_WORK
            for child in expansion.children:
                heapq.heappush(heap, (child.bound, next(numbers), child))
        if batch % 25 == 0:
            run.note("branching")
    run.note("branching")


def explore(whole: Instance, node: Node, clock: Clock) -> Expansion:
    """Bound a node, rule out sites by their reduced costs, and split what is left."""
    if not len(node.sites):
        return Expansion((), whole.fixed, math.inf, 0.0)
    distances = Subset(whole.distances, np.arange(whole.num_points), node.sites)
    fixed, k = np.searchsorted(node.sites, node.fixed), min(whole.k, len(node.sites))
    instance = Instance(
        distances, whole.weights, k, whole.p, fixed, np.ones_like(node.sites), None, None
    )
    y = node.openings.over(node.sites)
    y[fixed] = 0
    y *= min(1, (k - len(fixed)) / (y.sum() or 1))
    y[fixed] = 1
    start = Openings.of(np.arange(len(y)), y)
    dual = Certificate(node.multipliers, node.prices, node.radii, node.cutoff, 0.0)
    warm = WarmStart(node.cutoff, start, np.union1d(fixed, 0), dual)
    rule = StoppingRule(1e-8, stops_at_guess=True, share_of_rest=0.1)
    lp = cluster_lp(instance, Radii(instance, node.cutoff, node.radii), warm, rule, clock)

    bound, openings = max(node.bound, lp.floor), lp.openings
    likeliest = openings.sites[np.argsort(-openings.values, kind="stable")]
    centers = node.sites[np.append(fixed, likeliest[~np.isin(likeliest, fixed)])[:k]]
    if bound >= node.cutoff:
        return Expansion((), centers, bound, lp.work)
    priced = certify(instance, lp.certificate, LocalExecutor(1), clock)
    if priced is None or lp.value is None:
        return Expansion((), centers, bound, lp.work)
    is_kept = forced_bounds(instance, priced) < node.cutoff
    is_kept[fixed] = True
    dual = lp.certificate
    parent = Node(
        node.sites[is_kept],
        node.fixed,
        node.radii,
        node.cutoff,
        bound,
        Openings(node.sites[openings.sites], openings.values),
        dual.multipliers,
        dual.prices,
    )
    children = _split_on_ball(whole, parent) or _split_on_site(whole, parent)
    if not children and whole.plan(centers).cost < node.cutoff:
        children = (parent,)  # this plan lowers the cutoff, and the LP then has to be tighter
    return Expansion(children, centers, node.cutoff if children else bound, lp.work)


def _split_on_ball(instance: Instance, node: Node) -> tuple[Node, ...]:
    """Split on the ball that holds the most undecided mass, with the most at stake."""
    block = instance.distances.block(node.openings.sites)
    order = block.argsort(axis=0, kind="stable")
    ordered = np.take_along_axis(block, order, axis=0)
    mass = np.cumsum(node.openings.values[order], axis=0)[:-1]
    inner, outer = ordered[:-1], ordered[1:]
    is_split = (
        (mass > 1 - _WHOLE) & (mass < _WHOLE) & (outer > inner * (1 + 1e-6)) & np.isfinite(outer)
    )
    if not is_split.any():
        return ()
    points = np.nonzero(is_split)[1]
    mass, inner, outer = mass[is_split], inner[is_split], outer[is_split]
    best = int((mass * (1 - mass) * (outer**instance.p - inner**instance.p)).argmax())
    point, radius = points[best], (inner[best] + 3 * outer[best]) / 4
    radii = node.radii.copy()
    radii[point] = min(radii[point], radius)
    to_point = np.concatenate([rows[:, point] for _, rows in instance.distances.blocks(node.sites)])
    return replace(node, radii=radii), replace(node, sites=node.sites[to_point > radius])


def _split_on_site(instance: Instance, node: Node) -> tuple[Node, ...]:
    """Where no ball is undecided, split on the least decided site, if there is one."""
    openings = node.openings
    doubt = np.minimum(openings.values, 1 - openings.values) * ~np.isin(openings.sites, node.fixed)
    if len(node.fixed) == instance.k or doubt.max(initial=0) <= 1e-9:
        return ()
    site = openings.sites[doubt.argmax()]
    return (
        replace(node, sites=np.union1d(node.sites, site), fixed=np.union1d(node.fixed, site)),
        replace(node, sites=np.setdiff1d(node.sites, site)),
    )
