"""The lines in which a run tells of itself, on a terminal and in a log."""

import math
from dataclasses import dataclass, field

from fairclust.model.log import Event, Goal, Phase, Progress, RoundProgress, StepRecord
from fairclust.model.result import relative_gap
from fairclust.report.wording import bound_text, coverage_gap, covered, gap_percent, number

_DOING: dict[Phase, str] = {
    "sizing": "Counting the centers that it takes",
    "start": "Drafting a plan",
    "cells": "Drafting a plan",
    "ascent": "Proving how good the plan is",
    "guesses": "Proving how good the plan is",
    "trials": "Improving the plan",
    "search": "Improving the plan",
    "serving": "Improving it for the others",
    "branching": "Ruling out better plans",
}


@dataclass
class Narrator:
    """Follows a run's events. `line` says how far it has got, in the words of the answer."""

    goal: Goal = field(default_factory=Goal)
    line: str = ""
    _figures: str = ""

    def hear(self, event: Event, is_verbose: bool = False) -> str | None:
        """The line that a log gets, if any. Unless it is verbose, only news is logged."""
        if isinstance(event, Goal):
            self.goal = event
        elif isinstance(event, RoundProgress):
            name = f"{event.name}: " * is_verbose
            return f"{'':10}{name}{event.num_done:,} of {event.num_tasks:,} parts done"
        elif isinstance(event, StepRecord):
            # The steps of child runs are about other costs, and there are many.
            return step_line(event) if is_verbose and not event.nested_in else None
        elif isinstance(event, Progress):
            before, self._figures = self._figures, self._standing(event)
            logged = f"{event.seconds:6.1f} s  {_DOING[event.phase]}: {self._figures}"
            self.line = logged.lstrip()
            return logged if is_verbose or self._figures != before else None
        return None

    def _standing(self, now: Progress) -> str:
        if math.isinf(now.cost):
            return "none yet"
        unit, is_coverage = self.goal.unit, self.goal.is_coverage
        said = f"{covered(now.cost)} covered" if is_coverage else f"{number(now.cost)} {unit}"
        if now.bound <= 0:
            return said.rstrip()
        gap = gap_percent(relative_gap(now.cost, now.bound))
        gap = coverage_gap(now.cost, now.bound) if is_coverage else gap
        return f"{said.rstrip()}, at best {bound_text(now.bound, is_coverage)} (gap {gap})"


def step_line(step: StepRecord) -> str:
    gains = [
        f"{name} {after / before - 1:+.3%}" if 0 < before < math.inf else f"a first {name}"
        for name, (before, after) in {"cost": step.costs, "bound": step.bounds}.items()
        if after != before
    ]
    gained = ", ".join(gains) or ("another plan" if step.has_new_plan else "no gain")
    return f"{step.ended:6.1f} s  The step '{step.name}' took {step.seconds:.2f} s: {gained}"
