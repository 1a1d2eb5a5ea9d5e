"""What every proof of a lower bound can do. The kinds themselves are in `fairclust.proofs`."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from fairclust.model.executor import Executor
from fairclust.model.merging import Merging
from fairclust.model.sorted_problem import SortedProblem

# A result keeps the best proof of each kind, in tables of its own.
ProofKind = Literal["certificate", "cuts", "tree", "boxes", "unstored"]


@dataclass(frozen=True)
class Check:
    proved: float  # the bound that the proof's numbers give, which is 0 if they have a fault
    fault: str | None = None


class Proof(ABC):
    """Numbers from which it follows, without solving, that no plan costs less than `bound`."""

    bound: float
    kind: ProofKind

    @property
    def needs_blending(self) -> bool:
        """Whether, under `--fairness`, it is about a weight for every point in every group."""
        return True

    @abstractmethod
    def check(self, subject: SortedProblem, executor: Executor) -> Check:
        """Work the proof out again, in float64 and over all points and sites."""

    @abstractmethod
    def restored(self, merging: Merging) -> "Proof":
        """The same proof about the points and sites as they were before they were merged."""


def of_kind(proofs: Iterable[Proof], kind: ProofKind) -> Proof | None:
    return next((proof for proof in proofs if proof.kind == kind), None)


def bound_of(proofs: Iterable[Proof], kind: ProofKind) -> float | None:
    return None if (proof := of_kind(proofs, kind)) is None else proof.bound
