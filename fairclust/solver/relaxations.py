"""What the relaxations of a run leave behind for its later steps. No bound rests on it."""

import math
from dataclasses import dataclass

from fairclust.base.arrays import Floats, Indices
from fairclust.bounds.mir_cuts.cutting_planes import CutStart
from fairclust.model.openings import Openings
from fairclust.proofs.certificate import Certificate, SiteGains


@dataclass(eq=False)
class LagrangianState:
    openings: Openings  # the latest fractional plan
    multipliers: Floats | None = None  # (groups,) that go with it
    warm_start: Certificate | None = None  # prices to go on from, which go with the openings
    best: SiteGains | None = None  # the best certificate without radii, with its gains
    ranked_sites: Indices | None = None  # by their gains under the latest prices, if not `best`'s


@dataclass(eq=False)
class CutState:
    start: CutStart | None = None  # where the last guesses left off
    likely_guess: float = 0.0  # the one that cuts refuted on coarser cells
    centers_per_group: float = math.inf  # that a typical group uses; infinite where groups mix
    closed_most_of_gap: bool = False  # they got as far as they can, and left little
