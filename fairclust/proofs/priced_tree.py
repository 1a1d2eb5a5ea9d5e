"""A proof in cases whose leaves hold prices. Without any split it is one sharper certificate."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fairclust.base.arrays import Floats, Indices, inverse
from fairclust.base.clock import Clock
from fairclust.distances.trips import LONGEST_TRIP, LimitedTrips, lengths_of, rule_of
from fairclust.model.executor import Executor, values_of
from fairclust.model.instance import Instance
from fairclust.model.merging import Merging
from fairclust.model.problem import ProblemData
from fairclust.model.proof import Check, Proof, ProofKind
from fairclust.model.sorted_problem import SortedProblem
from fairclust.proofs.certificate import certify, unproved
from fairclust.proofs.outline import LEAF, Outline
from fairclust.proofs.priced_leaves import TOLERANCES, VERIFY_STEPS, Duals, PricedNode
from fairclust.proofs.reach import nearer_than
from fairclust.proofs.refutation import VERIFY_MARGIN
from fairclust.proofs.replay import distinct_sites
from fairclust.proofs.splits import Split, constraints_of


@dataclass(frozen=True, eq=False)
class PricedTask:
    """Its points and sites are in the order of the instance."""

    leaves: tuple[tuple[int, str, Duals], ...]  # each with its number and its path
    above: tuple[tuple[str, Split], ...]
    bound: float


@dataclass(frozen=True, eq=False)
class PricedTree(Proof):
    """The Lagrangian bound of every leaf is above `bound`."""

    bound: float
    outline: Outline
    multipliers: Floats  # (nodes, groups)
    prices: Floats  # (nodes, points)
    kind: ProofKind = "tree"

    @classmethod
    def of_one_leaf(cls, bound: float, multipliers: Floats, prices: Floats) -> Self:
        return cls(bound, Outline.of_one_leaf(), multipliers[None], prices[None])

    @property
    def nodes(self) -> tuple[str, ...]:
        return self.outline.nodes

    def restored(self, merging: Merging) -> Self:
        """Only points that were not merged are ever sent to a site."""
        originals = np.append(
            merging.points[np.unique(merging.merged_into, return_index=True)[1]], -1
        )
        outline = replace(self.outline.restored(merging), sent=originals[self.outline.sent])
        prices = np.zeros((len(self.prices), merging.weights.shape[0]))
        for leaf in np.flatnonzero(self.outline.counts == LEAF):
            prices[leaf] = merging.shared_prices(self.multipliers[leaf], self.prices[leaf])
        return replace(self, outline=outline, prices=prices)

    def check(self, subject: SortedProblem, executor: Executor) -> Check:
        if fault := self.outline.fault(subject.problem, self.bound) or self._fault(subject):
            return Check(0.0, fault)
        copies = np.empty_like(subject.positions)
        copies[subject.positions] = distinct_sites(subject.problem)
        instance, bound = replace(subject.instance, copies=copies), self.bound
        if math.isinf(instance.p):
            instance, bound = below(instance, bound), 0.0
        if self._holds_by_near_pairs(instance, bound, subject.points, executor):
            return Check(self.bound)
        outline, points = self.outline, np.append(inverse(subject.points), -1)
        splits = {
            path: replace(each, region=subject.positions[each.region], sent=int(points[each.sent]))
            for path, each in outline.splits().items()
        }
        tasks = []
        for run in outline.runs(instance.params.replayed_leaves):
            leaves = tuple((int(i), outline.nodes[i], self._duals(i, subject.points)) for i in run)
            tasks.append(PricedTask(leaves, outline.above(run, splits), bound))
        opened = values_of(executor.map_round(first_open_leaf, instance, tasks, Clock()))
        if (leaf := next((each for each in opened if each is not None), None)) is None:
            return Check(self.bound)
        return Check(0.0, f"the prices of the node {leaf} prove less")

    def _holds_by_near_pairs(
        self, instance: Instance, bound: float, points: Indices, executor: Executor
    ) -> bool:
        """One leaf can be about any number of points and sites. Its node would meet all pairs."""
        if len(self.nodes) > 1 or instance.goes_to_nearest:
            return False
        prices, weight = self.prices[0, points], float(self.multipliers.sum())
        if PricedNode.of(instance, ()).is_short_of_room(prices, weight, bound, VERIFY_MARGIN):
            return True
        priced = certify(instance, unproved(self.multipliers[0], prices), executor, Clock())
        return priced is not None and priced.certificate.bound > bound * weight

    def _duals(self, leaf: int, points: Indices) -> Duals:
        weights = self.outline.weights_of(leaf)
        return Duals(self.multipliers[leaf], self.prices[leaf, points], weights)

    def _fault(self, subject: SortedProblem) -> str | None:
        problem = subject.problem
        if fault := fault_of_duals(problem, self.multipliers, self.prices):
            return fault
        if not problem.is_served[self.outline.sent[self.outline.sent >= 0]].all():
            return "a split sends a point without demand"
        if math.isinf(problem.p) and rule_of(problem.distances).far_count < math.inf:
            return "with p = inf and a cutoff, prices prove nothing"
        return None


def fault_of_duals(problem: ProblemData, multipliers: Floats, prices: Floats) -> str | None:
    """Of one leaf, or with a row for each."""
    if not (np.isfinite(multipliers) & (multipliers >= 0)).all():
        return "a multiplier is negative or not finite"
    # A point without demand or load need not be served, so its price would prove nothing.
    if not np.isfinite(prices).all() or prices[..., ~problem.is_served].any():
        return "a price is not finite, or is put on a point without demand"
    return None


def below(instance: Instance, bound: float) -> Instance:
    """Whose plans are those with no trip of demand as long as the bound. All of them are free."""
    longest = rule_of(instance.distances).max_distance
    longest = LONGEST_TRIP if longest is None else longest
    limits = np.where(instance.heaviest > 0, min(nearer_than(bound), longest), longest)
    distances = LimitedTrips(
        lengths_of(instance.distances), limits, np.zeros(len(limits), np.bool_)
    )
    return replace(instance, distances=distances, p=1.0)


def first_open_leaf(instance: Instance, task: PricedTask, clock: Clock) -> int | None:
    """It takes no heed of the clock, since only a whole replay says anything."""
    splits = dict(task.above)
    with np.errstate(all="ignore"):  # a damaged table can hold any number
        for number, path, duals in task.leaves:
            node = PricedNode.of(instance, constraints_of(path, splits))
            values = (node.valued(duals, each, VERIFY_STEPS, VERIFY_MARGIN) for each in TOLERANCES)
            if not any(each.bound > task.bound for each in values):
                return number
    return None
