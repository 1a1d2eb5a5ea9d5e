"""When a run has done what it was asked."""

from dataclasses import dataclass
from typing import ClassVar

from fairclust.model.result import relative_gap
from fairclust.params.steps import RunParams


@dataclass(frozen=True)
class GapTarget:
    """The plan is to be proved within a gap of the optimum."""

    gap: float
    headroom: ClassVar = 0.05  # the most by which the steps of a tree aim above its closing bound
    ends_the_run: ClassVar = False  # a better plan, or one that serves other groups, is welcome

    def closing_bound(self, cost: float, params: RunParams) -> float:
        return cost / (1 + max(params.closing_share * self.gap, params.least_gap))

    def is_met(self, cost: float, bound: float, params: RunParams) -> bool:
        return relative_gap(cost, bound) <= self.gap


@dataclass(frozen=True)
class CostGoal:
    """The only question is whether some plan costs no more than this."""

    cost: float
    headroom: float = GapTarget.headroom
    ends_the_run: ClassVar = True

    def closing_bound(self, cost: float, params: RunParams) -> float:
        return min(self.cost * (1 + params.goal_margin), cost)

    def is_met(self, cost: float, bound: float, params: RunParams) -> bool:
        return cost <= self.cost or bound >= self.closing_bound(cost, params)


Stopping = GapTarget | CostGoal
