"""Branch and bound: trees for rising guesses, with their nodes spread over the workers.

A tree proves nothing until it is whole. Its size grows steeply with the guess, so a row of ever
larger trees costs little more than the last one, and a time limit still leaves a bound.
"""

import math
import time

import numpy as np

from fairclust.bounds.mir_cuts.cutting_planes import CutStart
from fairclust.branching.grafting import GraftedTree
from fairclust.branching.lp_nodes import LpStart
from fairclust.branching.subtree import NodeStart, SubtreeTask, explore
from fairclust.proofs.certificate import forced_bounds
from fairclust.solver.state import RunState


def close_by_branching(run: RunState) -> None:
    """For `exact`. Stopping early leaves the bound of the last whole tree."""
    if isinstance(start := _root(run), str):
        run.warnings.append(f"{start} The plan and the bound are those of --method best.")
        return
    seconds = run.params.trees.exact_seconds if run.options.time_limit is None else math.inf
    branching = _Branching(run, start)
    first_try = (
        run.params.trees.first_try_by_cuts
        if isinstance(start, CutStart)
        else run.params.trees.first_try_by_prices
    )
    first_try = min(first_try, run.params.trees.first_try_share * run.clock.remaining)
    branching.deepen(seconds * run.params.work.second, first_try * run.params.work.second)
    if run.is_over or run.bound >= run.closing_bound:
        return
    cause = "Its LPs lack the digits for costs that lie so far apart."
    if not branching.was_blocked:
        cause = "With --time-limit it goes on for as long as that allows."
    run.warnings.append(f"Branch and bound stopped before it closed the gap. {cause}")


def branch_briefly(run: RunState) -> None:
    """For `best`: on a tiny problem, and after cuts on a small one or where they left much."""
    num_pairs = run.instance.num_points * run.instance.num_sites
    is_tiny, have_cuts_paid = (
        num_pairs <= run.params.trees.tiny_pairs,
        run.cut_bound > run.certificate.bound,
    )
    is_worthwhile = have_cuts_paid and (
        num_pairs <= run.params.trees.small_pairs or run.has_wide_gap
    )
    if (is_tiny or is_worthwhile) and not isinstance(start := _root(run), str):
        work = run.params.trees.brief_seconds * run.params.work.second
        _Branching(run, start).deepen(work, work * is_tiny)


def refute_goal(run: RunState, seconds: float) -> None:
    """One tree, since no lower guess is of use."""
    if not isinstance(start := _root(run), str):
        _Branching(run, start).grow(
            GraftedTree(run.instance, run.closing_bound, start),
            seconds * run.params.work.second,
        )


def _root(run: RunState) -> NodeStart | str:
    """Where the kind of LP that proved the most left off, or why there can be no tree."""
    instance = run.instance
    if run.cut_start is not None and run.cut_bound > run.certificate.bound:
        if instance.num_group_pairs <= run.params.trees.cut_pairs:
            return run.cut_start
        num_sites, max_sites = (
            instance.num_sites,
            run.params.trees.cut_pairs // instance.weights.nnz,
        )
    elif run.priced is None:
        return "No bound was found to branch from."
    else:
        num_sites = int((forced_bounds(instance, run.priced) < run.cost).sum())
        max_sites, dual = (
            run.params.trees.priced_pairs // instance.num_points,
            run.priced.certificate,
        )
        if num_sites <= max_sites:
            return LpStart(run.openings, dual.multipliers, dual.prices)
    return (
        f"This problem is too large for branch and bound: {num_sites:,} sites cannot be ruled out, "
        f"and with {instance.num_points:,} points it takes {max_sites:,}."
    )


class _Branching:
    def __init__(self, run: RunState, start: NodeStart) -> None:
        self.run, self.start, self.work = run, start, 0.0
        self.was_blocked = False
        self._began = time.perf_counter()

    def deepen(self, max_work: float, first_try: float) -> None:
        """Try the guess that closes the gap. If that takes long, work up to it."""
        run = self.run
        last = GraftedTree(run.instance, run.closing_bound, self.start)
        self.grow(last, first_try)
        step, done = (
            run.params.trees.first_step * (run.closing_bound - run.bound),
            list[GraftedTree](),
        )
        while not run.is_over and self.work < max_work and run.bound < run.closing_bound:
            is_last = run.bound + run.params.trees.last_stretch * step >= run.closing_bound
            tree = last if is_last else GraftedTree(run.instance, run.bound + step, self.start)
            self.grow(tree, max_work)
            if run.bound < min(tree.guess, run.closing_bound):
                break
            done.append(tree)
            step *= self._step_growth(done, max_work)

    def _step_growth(self, done: list[GraftedTree], max_work: float) -> float:
        """Aim at a tree some times larger, or at the largest that the rest allows."""
        run = self.run
        speed = self.work / (time.perf_counter() - self._began)
        left = min(max_work - self.work, speed * self.run.clock.remaining)
        growth = run.params.trees.usable_share * left / done[-1].work
        if growth > run.params.trees.growth * (
            1 + run.params.trees.growth / 2
        ):  # there is room for one more after it
            growth = run.params.trees.growth
        if len(done) < 2:
            return 1
        seen = max(done[-1].work / done[-2].work, run.params.trees.least_growth)
        steps = math.log(max(growth, run.params.trees.least_growth)) / math.log(seen)
        return float(np.clip(steps, *run.params.trees.step_growth))

    def grow(self, tree: GraftedTree, max_work: float) -> None:
        run = self.run
        while tree.unexplored and not tree.is_blocked and not run.is_over and self.work < max_work:
            tree.guess = guess = min(tree.guess, run.closing_bound)
            tasks = self._tasks(tree, max_work - self.work)
            subtrees = run.executor.map_blocks(explore, run.instance, tasks, run.clock)
            for subtree in subtrees:
                tree.graft(subtree)
                self.work += subtree.work
                if subtree.centers is not None:
                    run.offer(subtree.centers)
            self._search(tree, sum(subtree.work for subtree in subtrees))
            tree.is_blocked = any(s.is_blocked for s in subtrees) and guess <= run.closing_bound
            self.was_blocked |= tree.is_blocked
            if not tree.unexplored:
                proof = tree.whole_proof()
                if proof.bound > run.bound and (
                    proof.kind == "tree" or run.options.method == "exact"
                ):
                    run.prove(proof)
            run.note("branching")

    def _tasks(self, tree: GraftedTree, work_left: float) -> list[SubtreeTask]:
        """The same however many workers there are. They are short until there are enough."""
        run = self.run
        tree.unexplored.sort(key=lambda pair: (len(pair[0]), pair[0]))
        count = int(
            np.clip(
                work_left / run.params.work.second / run.params.trees.least_task_seconds,
                2,
                run.params.trees.num_tasks,
            )
        )
        nodes, tree.unexplored = tree.unexplored[:count], tree.unexplored[count:]
        most = (
            run.params.trees.task_seconds
            * run.params.work.second
            * len(nodes)
            / run.params.trees.num_tasks
        )
        work = min(most, work_left / len(nodes))
        return [
            SubtreeTask(
                node,
                tuple(tree.splits[node[:depth]] for depth in range(len(node))),
                start,
                tree.guess,
                work,
                self.run.stream(),
            )
            for node, start in nodes
        ]

    def _search(self, tree: GraftedTree, work: float) -> None:
        """Nodes that stay open are where a better plan would be."""
        run, starts = (
            self.run,
            [start for _, start in tree.unexplored[-self.run.params.run.num_searches :]],
        )
        tasks = []
        for start in starts if isinstance(self.start, CutStart) else ():
            sites = np.union1d(start.openings.sites, run.plan.centers)
            draws = work / (
                run.params.trees.work_per_drawn_pair * len(sites) * run.instance.num_points
            )
            count = int(np.clip(draws, 1, run.params.trees.max_draws))
            tasks.append(run.search_task(sites, start.openings, count, 0))
        if tasks and not run.is_over:
            run.search(tasks, 1)
