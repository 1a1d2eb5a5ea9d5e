"""Nodes with a price for each point and a whole knapsack for each site.

They split on the centers of a region while the openings are broken, and then on where a point goes.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from fairclust.base.arrays import Flags, Floats, Indices
from fairclust.base.clock import Clock
from fairclust.bounds.lagrangian.volume import Iterate, Relaxation, climb
from fairclust.bounds.mir_cuts.splitting import broken_region
from fairclust.model.instance import Instance
from fairclust.model.plan import Assignment
from fairclust.proofs.priced_leaves import SOLVER_STEPS, TOLERANCES, Duals, PricedNode, Valued
from fairclust.proofs.refutation import SOLVER_MARGIN
from fairclust.proofs.splits import FEWER, MORE, BranchConstraint, Split, constraints_of
from fairclust.proofs.whole_knapsack import Items

_PATIENCE = 40  # steps in a round of the volume algorithm
_ROOT_PATIENCE = 150
_OVERSHOOT = 1e-3  # of the incumbent's cost, at which its steps aim
_MULTIPLIER_SCALE = 10  # how readily a multiplier moves, beside a price
_LEAST_MULTIPLIER = 0.2  # of an even mixture, in that scale
_LEAST_PRICE = 0.3  # of the cost, shared out by weight and load, likewise
_KNAPSACK_SHARE = 0.05  # of the gap, by which a knapsack may be too high
_LEAST_RULED_OUT = 0.15  # of a node's sites; fewer are not worth a split of their own
_RULING_MARGIN = 1e-6
_LEAST_OPENING = 0.02  # of a site that a region is made around
_LEAST_DOUBT = 0.1  # a count or a share nearer to a whole number is taken for one
_LEAST_BALL_DOUBT = 0.003  # the same in a ball, where a far trip may be at stake
_NODE_WORK = 6e6  # besides its steps
_PAIR_WORK = 60


@dataclass(frozen=True, eq=False)
class Leaf:
    bound: float
    duals: Duals
    rule_weights: Floats  # on the rows of a budget and quotas, only for the children to start from
    split: Split | None = None  # that would take it further


@dataclass(frozen=True, eq=False)
class NodeTask:
    node: str
    above: tuple[Split, ...]  # from the root down
    start: Leaf  # its parent's
    goal: float  # a bound that closes the node
    cost: float  # about the incumbent's, and above the goal


@dataclass(frozen=True, eq=False)
class SolvedNode:
    splits: tuple[tuple[str, Split], ...]  # that rule sites out
    leaves: tuple[tuple[str, Leaf], ...]
    plan: Assignment | None  # near the relaxed solution; it may be overfull
    work: float


def solve_nodes(
    instance: Instance, tasks: tuple[NodeTask, ...], clock: Clock
) -> tuple[SolvedNode, ...]:
    """Those that find the clock run out keep their parents' bounds."""
    with np.errstate(all="ignore"):
        return tuple(
            SolvedNode((), ((task.node, _inherited(task)),), None, 0)
            if clock.is_out
            else _Solver(instance, task).run()
            for task in tasks
        )


def _inherited(task: NodeTask) -> Leaf:
    duals = task.start.duals
    weights = np.pad(duals.constraint_weights, (0, len(task.node) - len(duals.constraint_weights)))
    return replace(task.start, duals=replace(duals, constraint_weights=weights), split=None)


class _Solver:
    """Where it rules sites out, it goes on with the side of that split that lacks them."""

    def __init__(self, instance: Instance, task: NodeTask) -> None:
        self._instance, self._task = instance, task
        splits = {task.node[:depth]: split for depth, split in enumerate(task.above)}
        self._path, self._work = task.node, _NODE_WORK
        self._node = self._below(constraints_of(task.node, splits))
        wanted = _KNAPSACK_SHARE * (1 - task.start.bound / task.cost)
        self._tolerance = next((each for each in TOLERANCES if each <= wanted), TOLERANCES[-1])
        self._splits, self._leaves = list[tuple[str, Split]](), list[tuple[str, Leaf]]()

    def run(self) -> SolvedNode:
        leaf, plan = _inherited(self._task), None
        if not self._task.node:  # most sites go by the run's own prices, which the root starts from
            leaf = self._without_hopeless(*self._best_of(leaf, []))
        if self._node.is_empty:
            leaf = replace(leaf, bound=np.inf)
        elif self._node.is_small and leaf.bound < self._task.goal:
            leaf, plan = self._solved(leaf)
        return SolvedNode(
            tuple(self._splits), (*self._leaves, (self._path, leaf)), plan, self._work
        )

    def _solved(self, start: Leaf) -> tuple[Leaf, Assignment | None]:
        (leaf, y, x), sites = self._climbed(start), self._node.sites
        leaf, shortfalls = self._best_of(leaf, [])
        if leaf.bound < start.bound:  # its knapsacks may have had another tolerance
            leaf, shortfalls = self._best_of(leaf, [start.duals])
        plan, leaf = self._plan(y, x), self._without_hopeless(leaf, shortfalls * (y < 0.5))
        if self._node.is_empty:
            return replace(leaf, bound=np.inf), plan
        if leaf.bound < self._task.goal and (others := self._nearest_prices()):
            leaf, _ = self._best_of(leaf, others)
        kept = np.searchsorted(sites, self._node.sites)
        is_open = leaf.bound < self._task.goal
        return replace(leaf, split=self._split(y[kept], x[kept]) if is_open else None), plan

    def _best_of(self, leaf: Leaf, others: list[Duals]) -> tuple[Leaf, Floats]:
        """The leaf with the duals that prove the most, and the sites' shortfalls under those."""
        pairs = ((duals, self._valued(self._node, duals)) for duals in (leaf.duals, *others))
        duals, valued = max(pairs, key=lambda pair: pair[1].bound)
        return replace(leaf, duals=duals, bound=valued.bound), valued.shortfalls

    def _without_hopeless(self, leaf: Leaf, shortfalls: Floats) -> Leaf:
        """Reduced-cost fixing: a split whose other side has a leaf at once."""
        node, goal = self._node, self._task.goal
        is_out = leaf.bound + shortfalls > goal * (1 + _RULING_MARGIN)
        if leaf.bound >= goal or is_out.sum() < max(
            1, _LEAST_RULED_OUT * node.allowed.free_copies.sum()
        ):
            return leaf
        split = Split(node.sites[is_out], 0)

        def side(is_more: bool, weight: float) -> tuple[PricedNode, Leaf]:
            own = self._below((*node.constraints, BranchConstraint(split, is_more)))
            weights = np.append(leaf.duals.constraint_weights, weight)
            duals = replace(leaf.duals, constraint_weights=weights)
            return own, replace(leaf, duals=duals, bound=self._valued(own, duals).bound)

        if (closed := side(True, float(shortfalls[is_out].min()))[1]).bound < goal:
            return leaf
        self._splits.append((self._path, split))
        self._leaves.append((self._path + MORE, closed))
        self._path, (self._node, leaf) = self._path + FEWER, side(False, 0.0)
        return leaf

    def _below(self, constraints: tuple[BranchConstraint, ...]) -> PricedNode:
        node = PricedNode.of(self._instance, constraints)
        self._work += _PAIR_WORK * len(node.sites) * len(node.points)
        return node

    def _valued(self, node: PricedNode, duals: Duals) -> Valued:
        return node.valued(duals, self._tolerance, SOLVER_STEPS, SOLVER_MARGIN)

    def _climbed(self, start: Leaf) -> tuple[Leaf, Floats, Floats]:
        """The kernel counts the centers itself. All other rules are rows with weights."""
        instance, node, task = self._instance, self._node, self._task
        depths, rows, sides = node.rows()
        rules, lower = instance.allowed.floors(node.sites)
        weights = (
            csr_array(instance.weights[node.points])
            if len(node.points) < instance.num_points
            else instance.weights
        )
        demand = weights.indptr.astype(np.intp), weights.indices.astype(np.intp), weights.data
        problem = Relaxation(
            node.costs, node.loads, node.limits, node.allowed.free_copies == 0,
            node.allowed.num_free, node.unserved_cost, *demand, node.paid, np.vstack([rows, rules]),
            np.append(sides, lower), self._tolerance, SOLVER_STEPS,
        )  # fmt: skip
        duals, on_rules = start.duals, np.resize(start.rule_weights, len(lower))
        on_rows = np.append(duals.constraint_weights[depths], on_rules)
        best = Iterate(duals.multipliers.copy(), duals.prices[node.points], on_rows)
        patience = _PATIENCE if task.node else _ROOT_PATIENCE
        _, y, x, work = climb(
            problem, best, self._scales(best, weights), task.goal * (1 + 10 * SOLVER_MARGIN),
            task.cost * (1 + _OVERSHOOT), patience, Items.of(len(node.points)),
        )  # fmt: skip
        self._work += work
        prices, on_splits = np.zeros(instance.num_points), np.zeros(len(self._path))
        prices[node.points], on_splits[depths] = best.prices, best.row_weights[: len(depths)]
        duals = Duals(best.multipliers, prices, on_splits)
        return Leaf(0.0, duals, best.row_weights[len(depths) :]), y, x

    def _scales(self, at: Iterate, weights: csr_array) -> Iterate:
        """How readily each dual moves: about by its own size."""
        cost, count = self._task.cost, len(at.multipliers)
        shares = weights.sum(axis=1) / (weights.sum() or 1) + self._node.loads / (
            self._node.loads.sum() or 1
        )
        of_groups = _MULTIPLIER_SCALE / cost * (at.multipliers + _LEAST_MULTIPLIER / count)
        of_rows = np.full(len(at.row_weights), cost / self._instance.k)
        return Iterate(of_groups, at.prices + _LEAST_PRICE * cost * shares, of_rows)

    def _nearest_prices(self) -> list[Duals]:
        """Once the centers are settled: the worst group's costs if all went to their nearest."""
        instance, node = self._instance, self._node
        if node.allowed.num_free and node.allowed.free_copies.any():
            return []
        costs = np.zeros(instance.num_points)
        costs[node.points] = np.minimum(
            node.costs[node.allowed.fixed].min(axis=0, initial=np.inf), node.unserved_cost
        )
        costs = np.minimum(costs, np.finfo(np.float64).max)
        multipliers = np.zeros(instance.num_groups)
        multipliers[(node.paid + instance.weights.T @ costs).argmax()] = 1
        prices = np.minimum(instance.weights @ multipliers * costs, 2 * self._task.cost)
        return [Duals(multipliers, prices, np.zeros(len(self._path)))]

    def _plan(self, y: Floats, x: Floats) -> Assignment | None:
        node = self._node
        if not len(own := np.sort(node.allowed.completed(np.argsort(-y, kind="stable")))):
            return None
        sites = node.sent_to.copy()
        sites[node.points] = node.sites[own[self._likeliest(own, x)]]
        if node.unserved_cost < np.inf:
            sites[node.points[x[own].sum(axis=0) < 0.5]] = -1
        return Assignment(node.sites[own], sites)

    def _likeliest(self, sites: Indices, x: Floats) -> Indices:
        """(points,) positions among the sites: where each mostly goes, or else the nearest."""
        shares, nearest = x[sites], self._node.costs[sites].argmin(axis=0)
        return np.asarray(np.where(shares.any(axis=0), shares.argmax(axis=0), nearest))

    def _split(self, y: Floats, x: Floats) -> Split | None:
        """Where the mean solution is in doubt, or else anywhere. None once all is decided."""
        node, least = self._node, _LEAST_DOUBT
        free = np.flatnonzero(node.allowed.free_copies * (node.allowed.num_free > 0))
        if split := self._on_region(free, y[free]):
            return split
        sizes = node.loads / (node.loads.sum() or 1) * len(node.loads) + 1
        doubts = np.minimum(x, 1 - x) * sizes * (not self._instance.goes_to_nearest)
        if doubts.max(initial=0) <= least and len(free):
            return Split(node.sites[free[[np.minimum(y[free], 1 + least - y[free]).argmax()]]], 0)
        odds = np.where(np.isfinite(node.costs), doubts + least * x * sizes / 2, -1)
        odds[node.allowed.free_copies > 0] -= 2 * (not len(free))
        if self._instance.goes_to_nearest or odds.max(initial=-1) < 0:
            return None
        site, point = np.unravel_index(odds.argmax(), odds.shape)
        return Split(node.sites[[site]], 0, sent=int(node.points[point]))

    def _on_region(self, free: Indices, y: Floats) -> Split | None:
        node = self._node
        if not len(support := np.flatnonzero(y > _LEAST_OPENING)) or not len(node.points):
            return None
        found = None if self._instance.capacities else self._ball(free, support, y[support])
        if found is None:
            apart = node.costs[np.ix_(free[support], node.costs.argmin(axis=1)[free])]
            found = broken_region(apart, support, y[support], self._instance.p, _LEAST_DOUBT)
        if found is None:
            return None
        # The mean openings may break a constraint a little, and would then ask for it again.
        (inside, count), (_, rows, sides) = found, node.rows()
        is_same = (np.abs(rows[:, free]) == inside).all(axis=1) & np.isin(
            sides, (count + 1, -count)
        )
        is_new = count < min(inside.sum(), node.allowed.num_free) and not is_same.any()
        return Split(node.sites[free[inside]], count) if is_new else None

    def _ball(self, free: Indices, support: Indices, y: Floats) -> tuple[Flags, int] | None:
        """Around a point: the sites that hold a part of a center, with the most at stake beyond."""
        node, least = self._node, _LEAST_BALL_DOUBT
        settled = node.costs[node.allowed.fixed].min(axis=0, initial=np.inf)
        order = (costs := node.costs[free[support]]).argsort(axis=0, kind="stable")
        costs = np.minimum(np.take_along_axis(costs, order, axis=0), settled)
        masses, inner, outer = y[order].cumsum(axis=0)[:-1], costs[:-1], costs[1:]
        is_split = (np.minimum(masses, 1 - masses) > least) & (inner < outer) & (outer < np.inf)
        if not is_split.any():
            return None
        stakes = np.where(is_split, masses * (1 - masses) * (outer - inner), -1)
        at = np.unravel_index(stakes.argmax(), stakes.shape)
        return node.costs[free, at[1]] <= inner[at] + (outer[at] - inner[at]) * 3 / 4, 0
