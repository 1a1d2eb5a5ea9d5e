"""What a run tells of itself as it goes."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

Phase = Literal[
    "sizing", "start", "cells", "ascent", "guesses", "trials", "search", "serving", "branching"
]
GuessStatus = Literal[
    "optimal", "above_guess", "infeasible", "refuted", "unrefuted", "stopped", "failed"
]


@dataclass(frozen=True)
class GuessRecord:
    """One solved ClusterLP, or covering LP."""

    guess: float
    status: GuessStatus
    lp_value: float | None
    bound: float | None
    num_locations: int | None  # |P′|
    seconds: float
    worker: str
    round: int


@dataclass(frozen=True)
class TrialRecord:
    """One rounding trial."""

    guess: float
    trial: int
    num_centers: int
    feasible: bool
    cost: float | None
    polished_cost: float | None
    worker: str


@dataclass(frozen=True)
class Progress:
    """The best cost and bound at some moment: a row of the table `progress`."""

    phase: Phase
    seconds: float
    cost: float
    bound: float


@dataclass(frozen=True)
class StepRecord:
    """What one step of a recipe took and gained."""

    name: str
    nested_in: tuple[str, ...]  # the steps whose child runs it belongs to, the outermost first
    ended: float  # seconds since the run began
    seconds: float
    costs: tuple[float, float]  # before and after
    bounds: tuple[float, float]
    has_new_plan: bool


@dataclass(frozen=True)
class RoundProgress:
    """How far a long round of tasks has got."""

    name: str
    num_done: int
    num_tasks: int


@dataclass(frozen=True)
class Reading:
    """What the files were found to hold, before any solving."""

    lines: tuple[str, ...]
    notes: tuple[str, ...]


@dataclass(frozen=True)
class Goal:
    """How to read the costs of the progress that follows."""

    unit: str = ""  # where a cost is a trip
    is_coverage: bool = False  # whether it is the share that is left out


Event = Reading | Goal | Progress | StepRecord | RoundProgress
Listener = Callable[[Event], None]
