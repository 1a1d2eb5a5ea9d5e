"""A tree's leaves, worked out again from the user's own problem, as tasks."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from fairclust.base.arrays import Flags, Floats, Indices
from fairclust.base.clock import Clock
from fairclust.distances import Coordinates
from fairclust.distances.ordering import distinct_places
from fairclust.distances.trips import lengths_of
from fairclust.model.executor import Executor, values_of
from fairclust.model.instance import Instance
from fairclust.model.problem import ProblemData
from fairclust.model.sorted_problem import SortedProblem
from fairclust.proofs.cuts import Cuts, StatedCuts
from fairclust.proofs.reach import reach_shares
from fairclust.proofs.refutation import VERIFY_MARGIN, Leaves
from fairclust.proofs.scores import all_scores
from fairclust.proofs.shares import MOST_STEPS, GroupIndex, cut_scores
from fairclust.proofs.splits import Split


@dataclass(frozen=True, eq=False)
class ReplayTask:
    """Its points and sites are in the order of the instance."""

    leaves: Leaves  # with weights on these cuts alone
    cuts: StatedCuts
    numbers: Indices  # of the cuts, among the tree's
    bound: float


def first_fault(
    subject: SortedProblem,
    cuts: StatedCuts,
    bound: float,
    runs: Sequence[Leaves],
    executor: Executor,
) -> str | None:
    """Why the runs of leaves do not prove the bound, if they do not."""
    copies = np.empty_like(subject.positions)
    copies[subject.positions] = distinct_sites(subject.problem)
    instance, tasks = replace(subject.instance, copies=copies), _Tasks(subject, cuts, bound, runs)
    if math.isinf(instance.p) and (fault := _fault_of_reach(subject, cuts, bound)):
        return fault
    if runs[0].paths == ("",):  # one leaf makes one task, but its pass may make many
        return _replay(instance, tasks[0], (executor, subject.likely))
    faults = values_of(executor.map_round(replay_leaves, instance, tasks, Clock()))
    return next(filter(None, faults), None)


def replay_leaves(instance: Instance, task: ReplayTask, clock: Clock) -> str | None:
    """The first fault. It takes no heed of the clock, since only a whole replay says anything."""
    with np.errstate(all="ignore"):  # a damaged table can hold any number
        return _replay(instance, task, None)


class _Tasks(Sequence[ReplayTask]):
    """Each is made when it is asked for: together they hold all levels, and some many times."""

    def __init__(
        self, subject: SortedProblem, cuts: StatedCuts, bound: float, runs: Sequence[Leaves]
    ) -> None:
        self._cuts, self._bound, self._runs, self._sites = cuts, bound, runs, subject.positions
        self._points = np.empty(len(subject.points), cuts.levels.indices.dtype)
        self._points[subject.points] = np.arange(len(subject.points))

    def __len__(self) -> int:
        return len(self._runs)

    def __getitem__(self, index: Any) -> Any:
        leaves, cuts = self._runs[index], self._cuts
        used = np.unique(leaves.cut_weights.indices).astype(np.intp)
        rows = cuts.levels[used]
        levels = csr_array((rows.data, self._points[rows.indices], rows.indptr), rows.shape)
        own = StatedCuts(cuts.groups[used], cuts.needs[used], cuts.divisors[used], levels)
        above = tuple((path, Split(self._sites[s.region], s.count)) for path, s in leaves.above)
        leaves = replace(leaves, above=above, cut_weights=leaves.cut_weights[:, used])
        return ReplayTask(leaves, own, used, self._bound)


def _replay(
    instance: Instance, task: ReplayTask, screening: tuple[Executor, Indices] | None
) -> str | None:
    """With an executor and likely sites for `screening`, a large pass skips what it can."""
    stated = replace(task.cuts, levels=task.cuts.levels.sorted_indices())
    weights, scores = task.leaves.cut_weights, None
    if math.isinf(instance.p):
        scores = (weights @ reach_shares(instance.distances, stated.levels, task.bound)).toarray()
    else:
        members = _with_levels(instance, stated)
        cuts = members.read(stated, np.arange(len(task.numbers)))
        if len(false := task.numbers[~hold(members, cuts, task.bound)]):
            return f"the cut {false[0]} needs more than its levels give, or has no usable divisor"
        if screening and instance.strategy.skips_far_pairs:
            scores = _screened(instance, stated, weights.toarray()[0], *screening)[None]
        else:
            scores = cut_scores(instance.distances, instance.p, members, cuts, weights, Clock())
    assert scores is not None
    if (leaf := task.leaves.first_open(scores, instance.allowed, VERIFY_MARGIN)) is None:
        return None
    where = f" at the node {leaf}" * bool(task.leaves.above)
    return f"an allowed plan can give what the weighted cuts ask{where}"


def distinct_sites(problem: ProblemData) -> Indices:
    """(sites,) 0 for a site whose twin does the same in any plan, else 1."""
    distances = lengths_of(problem.distances)
    is_each_of_use = problem.allowed.rules is not None or problem.capacities is not None
    if is_each_of_use or not isinstance(distances, Coordinates):
        return np.ones(distances.num_sites, np.intp)
    first, _ = distinct_places(distances.sites, distances.metric, problem.fixed)
    return np.bincount(first, minlength=distances.num_sites)


def _screened(
    instance: Instance, stated: StatedCuts, weights: Floats, executor: Executor, likely: Indices
) -> Floats:
    """(sites,) as `all_scores`."""
    members = GroupIndex.of(instance.weights)
    cuts = members.read(stated, np.arange(len(weights)))
    scores = all_scores(instance, members, cuts, weights, executor, Clock(), likely)
    assert scores is not None
    return scores


def _with_levels(instance: Instance, cuts: StatedCuts) -> GroupIndex:
    """Without the points that have no level in any cut, save that each group keeps one."""
    members, has_level = GroupIndex.of(instance.weights), np.zeros(instance.num_points, np.bool_)
    has_level[cuts.levels.indices] = True
    is_kept = has_level[members.points]
    is_kept[members.starts] = True
    sizes = np.add.reduceat(is_kept.astype(np.intp), members.starts)
    return GroupIndex(
        np.cumsum(sizes) - sizes, sizes, members.points[is_kept], members.weights[is_kept]
    )


def _fault_of_reach(subject: SortedProblem, cuts: StatedCuts, bound: float) -> str | None:
    if bound > subject.instance.distances.ceiling:
        return "no trip counts for as much as the bound"
    is_stated = (cuts.needs == 1) & (cuts.divisors == 1) & (np.diff(cuts.levels.indptr) > 0)
    groups = cuts.groups.repeat(np.diff(cuts.levels.indptr))
    if not (
        is_stated.all()
        and len(groups)
        and (cuts.levels.data.astype(float) == bound).all()
        and (subject.problem.weights[cuts.levels.indices, groups] > 0).all()
    ):
        return "a cut does not ask for a center within the bound of its group's points"
    return None


def hold(members: GroupIndex, cuts: Cuts, bound: float) -> Flags:
    totals, steps = members.totals(cuts.groups, cuts.levels), cuts.needs / cuts.divisors
    is_needed = (cuts.needs > 0) & (cuts.needs <= totals * (1 - VERIFY_MARGIN) - bound)
    return np.asarray(is_needed & np.isfinite(totals) & (abs(np.log(steps)) < np.log(MOST_STEPS)))
