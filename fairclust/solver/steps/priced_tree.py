"""Branch and bound on prices, lowest bound first. Whenever it stops, its lowest leaf is a bound."""

import heapq

import numpy as np

from fairclust.bounds.work import WORK_UNIT
from fairclust.branching.priced_nodes import Leaf, NodeTask, solve_nodes
from fairclust.branching.tree import Tree
from fairclust.model.result import relative_gap
from fairclust.proofs.certificate import forced_bounds
from fairclust.proofs.priced_leaves import Duals
from fairclust.proofs.priced_tree import PricedTree
from fairclust.proofs.splits import FEWER, MORE
from fairclust.solver.recipe import Step
from fairclust.solver.state import RunState
from fairclust.solver.steps.branch_and_bound import exact_effort, goal_effort, too_large

_ROUND_DOWN = 1 - 1e-12  # a leaf must pass the bound
_MAX_PRICES = 20_000_000  # over all leaves, so that the tree can be stored
_LEAST_WORK = 0.3  # in `best`
_BRIEF_WORK = 3  # the most there
_BRIEF_WORK_WITH_CAPACITIES = 20
_WORK_PER_GAP = 40_000  # times its square: 4 at 1%, and 16 at 2%
_LEAST_RISE = 0.03  # of the gap, in the later half of the work
_LEAST_ROUNDS = 6  # before that is asked
_ROUND_SHARE = 0.15  # of the leaves, which a round splits
_ROUND_LEAVES = 128
_NUM_TASKS = 16  # of a round


class _Growth:
    def __init__(self, run: RunState) -> None:
        self._run = run
        self._tree: Tree[None, Leaf] = Tree([])
        self._open: list[tuple[float, str]] = []  # a heap of all leaves
        self.effort = 0.0  # in units of work

    @property
    def bound(self) -> float:
        return min(self._open[0][0] * _ROUND_DOWN, self._run.cost, self._cost)

    @property
    def is_closed(self) -> bool:
        return self._open[0][0] * _ROUND_DOWN >= self._run.closing_bound

    @property
    def _cost(self) -> float:
        """The incumbent's, or one beyond the goal where there is none or it is far off."""
        run = self._run
        return min(
            run.cost, run.closing_bound * (1 + max(run.options.target_gap, run.stopping.headroom))
        )

    def plant(self) -> None:
        run, known = self._run, self._run.lagrangian
        dual = known.best.certificate if known.best else known.warm_start or run.certificate
        multipliers, goal = dual.multipliers + 1e-300, run.closing_bound / _ROUND_DOWN
        duals = Duals(multipliers / multipliers.sum(), dual.prices.clip(0), np.empty(0))
        self._solve([NodeTask("", (), Leaf(0.0, duals, np.zeros(1)), goal, self._cost)])

    def branch(self) -> bool:
        """A round on the lowest leaves, however many workers there are. False if none can be."""
        tree, tasks, goal = self._tree, [], self._run.closing_bound / _ROUND_DOWN
        if (
            len(tree.leaves) * (self._run.instance.num_points + self._run.instance.num_groups)
            > _MAX_PRICES
        ):
            return False
        count = int(np.clip(len(self._open) * _ROUND_SHARE, 1, _ROUND_LEAVES))
        for bound, node in heapq.nsmallest(count, self._open):
            if bound >= goal or (split := tree.leaves[node].split) is None:
                break
            leaf = tree.leaves[node]
            above = (*(tree.splits[node[:i]] for i in range(len(node))), split)
            tasks += [
                NodeTask(node + turn, above, leaf, goal, self._cost) for turn in (FEWER, MORE)
            ]
        if tasks:
            self._solve(tasks)
        return bool(tasks)

    def proof(self) -> PricedTree | None:
        instance, tree = self._run.instance, self._tree
        if not self._open or self.bound <= self._run.bound:
            return None
        outline = tree.outline(instance.num_sites, lambda leaf: leaf.duals.constraint_weights)
        multipliers, prices = (
            np.zeros((len(outline.nodes), size)) for size in instance.weights.shape[::-1]
        )
        for i, node in enumerate(outline.nodes):
            if leaf := tree.leaves.get(node):
                multipliers[i], prices[i] = leaf.duals.multipliers, leaf.duals.prices
        return PricedTree(self.bound, outline, multipliers, prices)

    def _solve(self, tasks: list[NodeTask]) -> None:
        run, count = self._run, min(len(tasks), _NUM_TASKS)
        batches = [tuple(tasks[i::count]) for i in range(count)]
        is_long = self.effort >= run.params.unrecorded_work
        solved = [each for own in run.map(solve_nodes, batches, run.clock, is_long) for each in own]
        # Only now, so that the tree is whole whatever befalls a round.
        for task in (task for task in tasks if task.node.endswith(FEWER)):
            self._tree.splits[task.node[:-1]] = task.above[-1]
            del self._tree.leaves[heapq.heappop(self._open)[1]]
        for each in solved:
            self._tree.splits.update(each.splits)
            self._tree.leaves.update(each.leaves)
            self.effort += each.work / WORK_UNIT
            for node, leaf in each.leaves:
                heapq.heappush(self._open, (leaf.bound, node))
            if each.plan is not None:
                run.offer(each.plan)


def _grow(run: RunState, effort: float, is_patient: bool) -> None:
    growth, history = _Growth(run), list[tuple[float, float]]()
    with run.proving(growth.proof):
        growth.plant()
        while not (growth.is_closed or run.is_finished or run.clock.is_out):
            history.append((growth.effort, growth.bound))
            if growth.effort >= effort or not (is_patient or _is_paying(run, history)):
                break
            if not growth.branch():
                break
            run.note("branching", growth.bound)
    run.note("branching")


def _is_paying(run: RunState, history: list[tuple[float, float]]) -> bool:
    """A wider gap is worth more work, as long as the later half of that has narrowed it."""
    (effort, bound) = history[-1]
    earlier = max((before for spent, before in history if spent <= effort / 2), default=0)
    is_rising = bound - earlier >= _LEAST_RISE * (run.closing_bound - bound)
    gap = relative_gap(run.closing_bound, max(bound, run.bound))
    is_worth = effort < _WORK_PER_GAP * gap**2
    return effort < _LEAST_WORK or (is_worth and (is_rising or len(history) < _LEAST_ROUNDS))


def _num_pairs(run: RunState) -> int:
    """With the sites that the prices do not rule out."""
    instance, priced = run.instance, run.lagrangian.best
    if priced is None:
        return instance.num_points * instance.num_sites
    return instance.num_points * int((forced_bounds(instance, priced) < run.closing_bound).sum())


def is_quick(run: RunState) -> bool:
    instance, params = run.instance, run.params
    most = (
        params.brief_tree_pairs if instance.goes_to_nearest else params.brief_capacitated_tree_pairs
    )
    return (
        instance.num_points * instance.num_sites <= params.priced_tree_pairs
        and _num_pairs(run) <= most
    )


def _branch_briefly(run: RunState) -> None:
    has_capacities = not run.instance.goes_to_nearest
    _grow(run, _BRIEF_WORK_WITH_CAPACITIES if has_capacities else _BRIEF_WORK, False)


def _close_gap(run: RunState) -> None:
    if (num_pairs := _num_pairs(run)) > (most := run.params.priced_tree_pairs):
        size = run.instance.num_points
        return run.warnings.append(too_large(num_pairs // size, size, most // size))
    _grow(run, exact_effort(run), True)
    if not run.is_over and run.bound < run.closing_bound:
        run.warnings.append("Branch and bound stopped before it closed the gap.")


def _refute_goal(run: RunState) -> None:
    if _num_pairs(run) <= run.params.priced_tree_pairs:
        _grow(run, goal_effort(run), True)


_NAME = "branch on prices"
PRICES_AT_A_GLANCE = Step(_NAME, lambda run: _grow(run, _LEAST_WORK, True)).when(is_quick)
PRICES_BRIEFLY = Step(_NAME, _branch_briefly).when(is_quick)
PRICES_TO_CLOSE = Step(_NAME, _close_gap)
PRICES_AT_GOAL = Step(_NAME, _refute_goal)
