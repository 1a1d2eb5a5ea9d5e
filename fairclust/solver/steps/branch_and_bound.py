"""Branch and bound on cuts: trees for rising guesses, with their nodes spread over the workers.

A tree proves nothing until it is whole. Its size grows steeply with the guess, so a row of ever
larger trees costs little more than the last one, and a time limit still leaves a bound.
"""

import math
import time

import numpy as np

from fairclust.bounds.work import WORK_UNIT
from fairclust.branching.grafting import GraftedTree
from fairclust.branching.subtree import SubtreeTask, explore, load_for_cuts
from fairclust.model.proof import Proof
from fairclust.solver.recipe import Step
from fairclust.solver.state import RunState

_FIRST_TRY_WORK = 2  # for the guess that closes the gap
_FIRST_TRY_SHARE = 0.3  # of a time limit, at most
_FIRST_STEP = 0.2  # of the gap
_GROWTH = 4  # of the work, from one tree to the next
_LEAST_GROWTH = 1.2  # that is taken to have been seen
_STEP_GROWTH = (0.2, 1.5)  # the range, from one step to the next
_LAST_STRETCH = 1.4  # a step grows by this much to close the gap
_USABLE_SHARE = 0.6  # of the work that is left, for a tree of unknown size
_NUM_TASKS = 128  # in a round
_TAPERED_TASKS = 64  # the last ones of a round, which get ever less
_LEAST_TASK_WORK = 0.2  # with less left for each, there are fewer tasks


def cuts_lead(run: RunState) -> bool:
    """Whether cuts have proved more than prices, so that a tree should go on with them."""
    return run.cuts.start is not None and run.cut_bound > run.certificate.bound


def is_tiny(run: RunState) -> bool:
    return run.instance.num_points * run.instance.num_sites <= run.params.tiny_tree_pairs


def exact_effort(run: RunState) -> float:
    return run.params.exact_work if run.options.time_limit is None else math.inf


def goal_effort(run: RunState) -> float:
    params, is_exact = run.params, run.options.method == "exact"
    return params.exact_work if is_exact else params.goal_tree_work


def too_large(num_sites: int, num_points: int, max_sites: int) -> str:
    return (
        f"This problem is too large for branch and bound: {num_sites:,} sites cannot be ruled out, "
        f"and with {num_points:,} points it takes {max_sites:,}. The plan and the bound are those "
        "of --method best."
    )


def _fits(run: RunState) -> bool:
    return run.instance.num_group_pairs <= run.params.cut_tree_pairs


def _close_gap(run: RunState) -> None:
    """Stopping early leaves the bound of the last whole tree."""
    instance, params = run.instance, run.params
    if not _fits(run):
        most = params.cut_tree_pairs // instance.weights.nnz
        return run.warnings.append(too_large(instance.num_sites, instance.num_points, most))
    run.executor.warm_up(load_for_cuts, instance, run.closing_bound)
    branching = _Branching(run)
    first_try = min(_FIRST_TRY_WORK, _FIRST_TRY_SHARE * run.clock.remaining)
    branching.deepen(exact_effort(run), first_try)
    if run.is_over or run.bound >= run.closing_bound:
        return
    cause = "Its LPs lack the digits for costs that lie so far apart."
    if not branching.was_blocked:
        cause = "With --time-limit it goes on for as long as that allows."
    run.warnings.append(f"Branch and bound stopped before it closed the gap. {cause}")


def _branch_briefly(run: RunState) -> None:
    effort = run.params.brief_cut_tree_work
    _Branching(run).deepen(effort, first_try=effort * is_tiny(run))


def _refute_goal(run: RunState) -> None:
    """One tree, since no lower guess is of use."""
    branching = _Branching(run)
    branching.grow(branching.planted(run.closing_bound), goal_effort(run) * WORK_UNIT)


def _is_worth_a_try(run: RunState) -> bool:
    """On a small problem, or where the cuts left much."""
    is_small = run.instance.num_points * run.instance.num_sites <= run.params.small_tree_pairs
    return is_small or run.has_wide_gap


class _Branching:
    def __init__(self, run: RunState) -> None:
        self._run, self._params = run, run.params
        self._work, self._began = 0.0, time.perf_counter()
        self.was_blocked = False

    def planted(self, guess: float) -> GraftedTree:
        assert self._run.cuts.start is not None
        return GraftedTree(self._run.instance, guess, self._run.cuts.start)

    def deepen(self, effort: float, first_try: float) -> None:
        """Try the guess that closes the gap. If that takes long, work up to it."""
        run, max_work = self._run, effort * WORK_UNIT
        last = self.planted(run.closing_bound)
        self.grow(last, first_try * WORK_UNIT)
        step, done = _FIRST_STEP * (run.closing_bound - run.bound), list[float]()
        while not run.is_over and self._work < max_work and run.bound < run.closing_bound:
            is_last = run.bound + _LAST_STRETCH * step >= run.closing_bound
            tree = last if is_last else self.planted(run.bound + step)
            self.grow(tree, max_work)
            if run.bound < min(tree.guess, run.closing_bound):
                break
            done.append(tree.work)
            step *= self._step_growth(done, max_work)

    def grow(self, tree: GraftedTree, max_work: float) -> None:
        run = self._run
        while tree.unexplored and not tree.is_blocked and not run.is_over and self._work < max_work:
            tree.guess = guess = min(tree.guess, run.closing_bound)
            tasks = self._tasks(tree, max_work - self._work)
            is_long = self._work >= self._params.unrecorded_work * WORK_UNIT
            subtrees = run.map(explore, tasks, run.clock, is_long)
            for subtree in subtrees:
                tree.graft(subtree)
                self._work += subtree.work
                if subtree.centers is not None and subtree.cost <= run.cost:
                    run.offer(subtree.centers)
            tree.is_blocked = any(s.is_blocked for s in subtrees) and guess <= run.closing_bound
            self.was_blocked |= tree.is_blocked
            if not tree.unexplored:
                self._prove(tree.whole_proof())
            run.note("branching")

    def _prove(self, proof: Proof) -> None:
        """Only `exact` may state a bound whose tree is not kept."""
        run = self._run
        if proof.bound > run.bound and (proof.kind == "tree" or run.options.method == "exact"):
            run.prove(proof)

    def _step_growth(self, done: list[float], max_work: float) -> float:
        """From the work of the trees so far, aim at one some times larger, if the rest allows."""
        clock, left = self._run.clock, max_work - self._work
        if clock.limit is not None:  # without one, nothing may depend on the machine's speed
            left = min(left, self._work / (time.perf_counter() - self._began) * clock.remaining)
        growth = _USABLE_SHARE * left / done[-1]
        if growth > _GROWTH * (1 + _GROWTH / 2):  # one more tree will fit after it
            growth = _GROWTH
        if len(done) < 2:
            return 1
        seen = max(done[-1] / done[-2], _LEAST_GROWTH)
        steps = math.log(max(growth, _LEAST_GROWTH)) / math.log(seen)
        return float(np.clip(steps, *_STEP_GROWTH))

    def _tasks(self, tree: GraftedTree, work_left: float) -> list[SubtreeTask]:
        """The same however many workers there are.

        The fewer tasks follow one, the shorter it is. So few open nodes soon become many, and no
        round waits for a long task that began late.
        """
        params = self._params
        tree.unexplored.sort(key=lambda pair: (len(pair[0]), pair[0]))
        count = int(np.clip(work_left / WORK_UNIT / _LEAST_TASK_WORK, 2, _NUM_TASKS))
        nodes, tree.unexplored = tree.unexplored[:count], tree.unexplored[count:]
        least, tasks = params.short_subtree_work if len(nodes) > 1 else params.lone_subtree_work, []
        for i, (node, start) in enumerate(nodes):
            effort = params.subtree_work * min(1, (len(nodes) - i) / _TAPERED_TASKS)
            work = min(max(effort, least) * WORK_UNIT, work_left / len(nodes))
            above = tuple(tree.splits[node[:depth]] for depth in range(len(node)))
            tasks.append(SubtreeTask(node, above, start, tree.guess, work, self._run.stream()))
        return tasks


_NAME = "branch on cuts"
CUTS_TO_CLOSE = Step(_NAME, _close_gap).when(cuts_lead)
CUTS_BRIEFLY = Step(_NAME, _branch_briefly).when(cuts_lead, _fits, _is_worth_a_try)
CUT_TREE_AT_GOAL = Step(_NAME, _refute_goal).when(cuts_lead, _fits)
