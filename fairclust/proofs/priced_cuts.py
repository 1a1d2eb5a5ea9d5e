"""A proof under capacities by cuts and prices at once, since neither sees what the other does.

In a plan C that costs at most z, the prices give Σλ − z·Σμ ≤ Σ_{v in C} gain(v), where a gain is a
knapsack, and the cuts give Ση ≤ Σ_{v in C} score(v). No plan can if their sum is out of reach.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.sparse import csr_array

from fairclust.base.arrays import Floats
from fairclust.base.clock import Clock
from fairclust.model.executor import Executor
from fairclust.model.instance import Instance
from fairclust.model.merging import Merging
from fairclust.model.proof import Check
from fairclust.model.site_constraints import Choice
from fairclust.model.sorted_problem import SortedProblem
from fairclust.proofs.certificate import Certificate, certify, unproved
from fairclust.proofs.cuts import WeightedCuts
from fairclust.proofs.near_scores import near_scores
from fairclust.proofs.outline import Outline
from fairclust.proofs.priced_tree import fault_of_duals
from fairclust.proofs.refutation import VERIFY_MARGIN
from fairclust.proofs.replay import hold
from fairclust.proofs.shares import GroupIndex
from fairclust.proofs.tree import TreeProof


class Merits(NamedTuple):
    """What a pass over all sites finds."""

    dual: Certificate  # no price is above what it costs to stay unserved
    of_sites: Floats  # (sites,) each one's gain and score together
    choice: Choice
    asked: float  # Σλ + Ση
    size: float  # of all terms

    def highest_bound(self, margin: float) -> float:
        """The cost below which they rule out every plan, as far as the cuts hold."""
        rest = self.asked - self.choice.gain - margin * self.size
        weight = self.dual.multipliers.sum()
        if not 0 < rest < math.inf:
            return 0.0
        return float(rest / (weight * (1 + margin))) if weight else math.inf


def merits_of(
    instance: Instance, dual: Certificate, weighted: WeightedCuts, executor: Executor, clock: Clock
) -> Merits | None:
    """None if the clock runs out."""
    members, weights = GroupIndex.of(instance.weights), weighted.weights
    scores = near_scores(instance, members, weighted.cuts, weights, executor, clock)
    if scores is None or (priced := certify(instance, dual, executor, clock)) is None:
        return None
    choice, prices = instance.allowed.best(both := priced.gains + scores), priced.certificate.prices
    size = float(np.abs(prices).sum() + weights.sum() + abs(choice.gain))
    return Merits(priced.certificate, both, choice, float(prices.sum() + weights.sum()), size)


@dataclass(frozen=True, eq=False, kw_only=True)
class PricedCuts(TreeProof):
    """A tree of one leaf, which holds both."""

    multipliers: Floats  # (groups,)
    prices: Floats  # (points,)

    @classmethod
    def of(
        cls, instance: Instance, bound: float, dual: Certificate, weighted: WeightedCuts
    ) -> Self:
        stated = GroupIndex.of(instance.weights).stated(weighted.cuts, instance.num_points)
        return cls(
            bound, stated, Outline.of_one_leaf(), csr_array(weighted.weights[None]),
            multipliers=dual.multipliers, prices=dual.prices,
        )  # fmt: skip

    def restored(self, merging: Merging) -> Self:
        prices = merging.shared_prices(self.multipliers, self.prices)
        return replace(super().restored(merging), prices=prices)

    def check(self, subject: SortedProblem, executor: Executor) -> Check:
        instance, members = subject.instance, GroupIndex.of(subject.instance.weights)
        fault = self.outline.fault(subject.problem, self.bound) or self._fault()
        if fault := fault or self._fault_of_prices(subject):
            return Check(0.0, fault)
        stated = replace(self.cuts, levels=self.cuts.levels[:, subject.points].sorted_indices())
        cuts = members.read(stated, np.arange(len(stated.groups)))
        with np.errstate(all="ignore"):  # a damaged table can hold any number
            if not hold(members, cuts, self.bound).all():
                return Check(0.0, "a cut needs more than its levels give, or has no usable divisor")
            dual = unproved(self.multipliers, self.prices[subject.points])
            weighted = WeightedCuts(cuts, self.cut_weights.toarray()[0])
            merits = merits_of(instance, dual, weighted, executor, Clock())
            if merits is not None and merits.highest_bound(VERIFY_MARGIN) > self.bound:
                return Check(self.bound)
        return Check(0.0, "an allowed plan can give what the cuts and the prices ask")

    def _fault_of_prices(self, subject: SortedProblem) -> str | None:
        problem = subject.problem
        if len(self.nodes) > 1 or problem.capacities is None or math.isinf(problem.p):
            return "cuts go with prices only in one leaf, under capacities and with a finite p"
        if self.cuts.levels.data.astype(float).max(initial=0) > subject.instance.unserved_cost:
            return "a level is above what it costs to stay unserved"
        return fault_of_duals(problem, self.multipliers, self.prices)
