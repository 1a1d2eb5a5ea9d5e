"""Separation by itself, for openings that come from elsewhere than the covering LP."""

from dataclasses import dataclass, replace

import numpy as np

from fairclust.base.arrays import Floats, Indices
from fairclust.base.clock import Clock
from fairclust.bounds.mir_cuts.cost_table import CostTable
from fairclust.bounds.mir_cuts.separation import draw, separate
from fairclust.model.instance import Instance
from fairclust.model.openings import Openings
from fairclust.proofs.cuts import Cuts

_NUM_DRAWS = 4


@dataclass(frozen=True, eq=False)
class SeparationTask:
    guess: float
    groups: Indices  # sorted
    reach: Floats  # for each of their points, the longest trip that a level may stand for
    seeds: Cuts  # of these groups
    openings: Openings
    stream: tuple[int, ...]


def separate_groups(instance: Instance, task: SeparationTask, clock: Clock) -> Cuts:
    """Cuts that the openings break. The groups' tables have only the open sites."""
    if clock.is_out:
        return Cuts.joined()
    table = CostTable(instance.of_groups(task.groups), task.openings.sites, task.guess, task.reach)
    seeds = replace(task.seeds, groups=np.searchsorted(task.groups, task.seeds.groups))
    draws = draw(table, _NUM_DRAWS, np.random.default_rng(task.stream))
    y, caps = task.openings.over(table.sites), table.caps(task.guess)
    cuts, _ = separate(table, y, task.guess, caps, seeds, draws)
    return replace(cuts, groups=task.groups[cuts.groups])
