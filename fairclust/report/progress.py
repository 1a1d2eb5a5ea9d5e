"""The lines in which a run tells of itself, on a terminal and in a log."""

import math

from fairclust.model.log import Event, Progress, Reading, RoundProgress
from fairclust.model.result import relative_gap
from fairclust.report.wording import gap_percent, precise


def progress_line(now: Progress) -> str:
    line = f"{now.seconds:6.1f} s  {now.phase:<9} cost {precise(now.cost)}"
    if now.bound > 0:
        line += (
            f"  bound {precise(now.bound)}  gap {gap_percent(relative_gap(now.cost, now.bound))}"
        )
    return line


def round_line(now: RoundProgress) -> str:
    return f"{now.name}: {now.num_done:,} of {now.num_tasks:,} tasks done"


def log_line(event: Event) -> str | None:
    """The steps of child runs are left out: they are about other costs, and there are many."""
    if isinstance(event, Progress):
        return progress_line(event)
    if isinstance(event, RoundProgress):
        return f"{'':10}{round_line(event)}"
    if isinstance(event, Reading) or event.nested_in:
        return None
    gains = [
        f"{name} {after / before - 1:+.3%}" if 0 < before < math.inf else f"a first {name}"
        for name, (before, after) in {"cost": event.costs, "bound": event.bounds}.items()
        if after != before
    ]
    gained = ", ".join(gains) or ("another plan" if event.has_new_plan else "no gain")
    return f"{event.ended:6.1f} s  The step '{event.name}' took {event.seconds:.2f} s: {gained}"
