"""A recipe is an ordered list of named steps, and a run follows it until it may stop."""

import enum
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, ClassVar

from fairclust.base.clock import Clock
from fairclust.model.result import relative_gap
from fairclust.model.strategy import Route

_CLOSING_SHARE = 0.99  # of the target gap, so that rounding cannot miss it
GOAL_MARGIN = 1e-7  # by which a bound must pass a goal
_LEAST_GAP = 5e-7  # costs in float32 prove no less

if TYPE_CHECKING:
    from fairclust.solver.state import RunState

Condition = Callable[["RunState"], bool]
Deadline = Callable[["RunState"], Clock]


class Aim(enum.Enum):
    """What a step is for, which says how late in a run it is still taken."""

    GAP = enum.auto()  # only while the gap is open and there is time
    PLAN = enum.auto()  # a better plan is welcome at any gap, while there is time
    ANSWER = enum.auto()  # there is no whole answer without it, so it goes past the time limit


@dataclass(frozen=True)
class Step:
    name: str
    improve: Callable[["RunState"], None]
    aim: Aim = Aim.GAP
    conditions: tuple[Condition, ...] = ()
    deadline: Deadline | None = None  # where it must end before the run does

    def when(self, *conditions: Condition) -> "Step":
        """The same step, for runs in which these hold too."""
        return replace(self, conditions=(*conditions, *self.conditions))

    def applies(self, run: "RunState") -> bool:
        if self.name in run.params.left_out:
            return False
        is_too_late = {Aim.GAP: run.is_over, Aim.PLAN: run.clock.is_out, Aim.ANSWER: False}
        return not is_too_late[self.aim] and all(holds(run) for holds in self.conditions)


class Recipe:
    """Unpack one with `*` to take its steps into another."""

    def __init__(self, *steps: Step) -> None:
        self.steps = steps

    def __iter__(self) -> Iterator[Step]:
        return iter(self.steps)

    def when(self, *conditions: Condition) -> "Recipe":
        return Recipe(*(step.when(*conditions) for step in self))

    def ending_by(self, deadline: Deadline) -> "Recipe":
        return Recipe(*(replace(step, deadline=deadline) for step in self))


def unless(condition: Condition) -> Condition:
    return lambda run: not condition(run)


def on(*routes: Route) -> Condition:
    return lambda run: run.route in routes


def right_after(step: Step) -> Condition:
    return lambda run: bool(run.log) and run.log[-1].name == step.name


def has_new_plan_from(*steps: Step) -> Condition:
    names = {step.name for step in steps}
    return lambda run: any(each.name in names and each.has_new_plan for each in run.log)


def counts_centers_alone(run: "RunState") -> bool:
    """For a step that takes all sites for alike, and so knows no budget and no quota."""
    return run.instance.allowed.is_a_count


@dataclass(frozen=True)
class GapTarget:
    """The plan is to be proved within a gap of the optimum."""

    gap: float
    headroom: ClassVar = 0.05  # the most by which the steps of a tree aim above its closing bound
    ends_the_run: ClassVar = False  # a better plan, or one that serves other groups, is welcome

    def closing_bound(self, cost: float) -> float:
        return cost / (1 + max(_CLOSING_SHARE * self.gap, _LEAST_GAP))

    def is_met(self, cost: float, bound: float) -> bool:
        return relative_gap(cost, bound) <= self.gap


@dataclass(frozen=True)
class CostGoal:
    """The only question is whether some plan costs no more than this."""

    cost: float
    headroom: float = GapTarget.headroom
    ends_the_run: ClassVar = True

    def closing_bound(self, cost: float) -> float:
        return min(self.cost * (1 + GOAL_MARGIN), cost)

    def is_met(self, cost: float, bound: float) -> bool:
        return cost <= self.cost or bound >= self.closing_bound(cost)


Stopping = GapTarget | CostGoal
