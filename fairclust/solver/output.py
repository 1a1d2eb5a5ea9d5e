"""What a run hands to the postsolve, in the instance's terms."""

from dataclasses import dataclass, replace

from fairclust.base.arrays import Indices
from fairclust.model.log import GuessRecord, Progress, TrialRecord
from fairclust.model.proof import Proof
from fairclust.model.result import Fault
from fairclust.proofs.certificate import Certificate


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
