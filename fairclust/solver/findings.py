"""What a run's relaxations leave for its later steps, and what it hands to the postsolve."""

import math
from dataclasses import dataclass, replace

from fairclust.base.arrays import Floats, Indices
from fairclust.bounds.mir_cuts.cutting_planes import CutStart
from fairclust.model.log import GuessRecord, Progress, TrialRecord
from fairclust.model.openings import Openings
from fairclust.model.proof import Proof
from fairclust.model.result import Fault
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


@dataclass(frozen=True, eq=False)
class FewestCenters:
    """For `--target`."""

    count: int  # the fewest that are not ruled out
    proof: Proof | None  # about plans with a center less; None if there are no such plans


@dataclass(frozen=True, eq=False)
class SolverOutput:
    centers: Indices
    bound: float
    proofs: tuple[Proof, ...]
    plain_certificate: Certificate | None  # the best without radii
    guesses: tuple[GuessRecord, ...]
    trials: tuple[TrialRecord, ...]
    progress: tuple[Progress, ...]
    warnings: tuple[str, ...]
    was_cut_short: bool
    fault: Fault | None = None
    fewest: FewestCenters | None = None
    assigned: Indices | None = None  # (points,) each one's center, under capacities

    def with_plan_of(self, other: "SolverOutput") -> "SolverOutput":
        return replace(self, centers=other.centers, assigned=other.assigned)
