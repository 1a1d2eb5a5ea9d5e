"""What a plan is to do for the other groups, once the fair cost is settled."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from fairclust.base.arrays import Flags, Floats, Indices
from fairclust.model.instance import Instance
from fairclust.model.plan import Plan

NOISE = 1e-12  # the share by which sums of the same costs may differ
NUM_RANKED = 4  # the largest group costs that go before the total


@dataclass(frozen=True, eq=False)
class Stage:
    """Within the groups' limits, lower the largest cost of the leading groups, then the total."""

    limits: Floats  # (groups,)
    is_leading: Flags  # (groups,) none is, if only the total is left to lower
    shares: Floats  # (groups,) of each one's cost in the total

    @classmethod
    def of(cls, costs: Floats, is_held: Flags, totals: Floats | None) -> Self:
        """The held groups keep their own costs, and the others stay below the worst of theirs."""
        limits = np.where(is_held, costs, costs[~is_held].max(initial=0))
        shares = np.ones(len(costs)) if totals is None else totals
        return cls(limits, ~is_held, shares / shares.sum())

    @classmethod
    def first(cls, instance: Instance) -> Self | None:
        """The fair cost itself: all groups lead, without limits. One group needs no stages."""
        if (count := instance.num_groups) == 1:
            return None
        return cls.of(np.full(count, np.inf), np.zeros(count, np.bool_), instance.totals)

    def for_total(self) -> "Stage":
        """The same limits, and no group leads."""
        return Stage(self.limits, np.zeros_like(self.is_leading), self.shares)

    def of_groups(self, groups: Indices, scales: Floats) -> "Stage":
        """For a part of the points, which has the (groups,) scales of these groups' costs."""
        shares = self.shares[groups] * scales
        return Stage(self.limits[groups], self.is_leading[groups], shares / shares.sum())

    def rank(self, costs: Floats) -> tuple[float, float]:
        return float(costs[self.is_leading].max(initial=0)), float(self.shares @ costs)

    def value(self, costs: Floats) -> float:
        """The cost that it lowers first."""
        return self.rank(costs)[0 if self.is_leading.any() else 1]

    def prefers(self, plan: Plan, other: Plan) -> bool:
        """Whether the plan keeps to the limits, and is better than the other."""
        costs, others = plan.group_costs, other.group_costs
        if (costs > self.limits * (1 + NOISE)).any():
            return False
        (largest, total), (other_largest, other_total) = self.rank(costs), self.rank(others)
        return largest < other_largest * (1 - NOISE) or total < other_total * (1 - NOISE)
