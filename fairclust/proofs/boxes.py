"""A bound on the objective under `--fairness`, from boxes in which no plan lies.

A plan is a point in a plane: its worst group's cost, and everyone's. Cuts show that no plan keeps
to both sides of a box. So all plans lie above a staircase, whose lowest corner is the bound.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

from fairclust.model.executor import Executor
from fairclust.model.merging import Merging
from fairclust.model.proof import Check, Proof, ProofKind
from fairclust.model.sorted_problem import SortedProblem
from fairclust.model.trade_off import TradeOff
from fairclust.proofs.tree import TreeProof

_ROUNDING = 1e-12  # of a corner's objective, on another machine


@dataclass(frozen=True, eq=False)
class Box:
    """In no plan does every group cost at most `worst`, and everyone at most `overall`."""

    worst: float  # may be infinite
    overall: float
    proof: TreeProof  # of one leaf, for the weights of `TradeOff.along` the ratio of the two


def lowest_corner(boxes: Iterable[Box], trade_off: TradeOff) -> tuple[float, float]:
    """Of the staircase: a worst and an overall cost. No plan's worst is below its overall cost."""
    corners, worst = [], 0.0
    for box in sorted(boxes, key=lambda each: -each.overall):
        corners.append((max(worst, box.overall), box.overall))
        worst = max(worst, box.worst)
    corners += [(worst, 0.0)] * math.isfinite(worst)
    finite = (corner for corner in corners if math.isfinite(corner[0]))
    return min(finite, key=lambda corner: trade_off.objective(*corner))


@dataclass(frozen=True, eq=False)
class Boxes(Proof):
    bound: float
    boxes: tuple[Box, ...]
    kind: ProofKind = "boxes"

    @classmethod
    def of(cls, boxes: Iterable[Box], trade_off: TradeOff) -> Self:
        """Without those that lie within another."""
        kept: list[Box] = []
        for box in sorted(boxes, key=lambda each: (-each.overall, -each.worst)):
            if not kept or box.worst > kept[-1].worst:
                kept.append(box)
        return cls(trade_off.objective(*lowest_corner(kept, trade_off)), tuple(kept))

    @property
    def needs_blending(self) -> bool:
        return False

    def restored(self, merging: Merging) -> Self:
        boxes = (replace(box, proof=box.proof.restored(merging)) for box in self.boxes)
        return replace(self, boxes=tuple(boxes))

    def check(self, subject: SortedProblem, executor: Executor) -> Check:
        if (trade_off := subject.problem.trade_off) is None:
            return Check(0.0, "boxes are for a fairness below 1")
        if not all(0 < box.overall <= box.worst and box.overall < math.inf for box in self.boxes):
            return Check(0.0, "a box has a side that is not positive, or is higher than wide")
        lowest = trade_off.objective(*lowest_corner(self.boxes, trade_off))
        if not abs(self.bound - lowest) <= _ROUNDING * lowest:
            return Check(0.0, f"the boxes' lowest corner is at {lowest:.10g}")
        for number, box in enumerate(self.boxes):
            if fault := _fault(box, subject, trade_off, executor):
                return Check(0.0, f"in the box {number}, {fault}")
        return Check(self.bound)


def _fault(box: Box, subject: SortedProblem, trade_off: TradeOff, executor: Executor) -> str | None:
    ratio, problem = box.worst / box.overall, subject.problem
    weights = trade_off.along(problem.weights, ratio)
    problem = replace(problem, weights=weights, question=replace(problem.question, fairness=1.0))
    instance = replace(subject.instance, weights=weights[subject.points], trade_off=None)
    proof = replace(box.proof, bound=box.overall if math.isinf(ratio) else box.worst)
    return proof.check(replace(subject, problem=problem, instance=instance), executor).fault
