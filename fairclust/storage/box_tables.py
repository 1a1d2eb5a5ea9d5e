"""The boxes of a trade-off's proof as the columns of their tables, and back."""

import math
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
from scipy.sparse import vstack

from fairclust.model.proof import Proof
from fairclust.proofs.boxes import Box, Boxes
from fairclust.proofs.cuts import StatedCuts
from fairclust.proofs.tree import TreeProof
from fairclust.storage.columns import entries, finite, matrix, positions, values_of
from fairclust.storage.proof_tables import Columns

BOX_TABLES = ("boxes", "box_cuts", "box_levels")  # from format 3


def box_columns(proof: Proof, group_names: Sequence[str]) -> dict[str, Columns]:
    """A cut on everyone has no group."""
    assert isinstance(proof, Boxes)
    cuts, everyone = [box.proof.cuts for box in proof.boxes], len(group_names)
    groups = np.concatenate(
        [box.proof.cuts.groups + everyone * math.isinf(box.worst) for box in proof.boxes]
    )
    numbers, points, levels = entries(vstack([each.levels for each in cuts], "csr"))
    return {
        "boxes": {
            "box": np.arange(len(cuts)),
            "worst_cost": finite(np.array([box.worst for box in proof.boxes])),
            "overall_cost": np.array([box.overall for box in proof.boxes]),
        },
        "box_cuts": {
            "cut": np.arange(len(groups)),
            "box": np.arange(len(cuts)).repeat([len(each.groups) for each in cuts]),
            "group": pa.array([*group_names, None], pa.string()).take(groups),
            "need": np.concatenate([each.needs for each in cuts]),
            "divisor": np.concatenate([each.divisors for each in cuts]),
            "weight": np.concatenate([box.proof.cut_weights.toarray()[0] for box in proof.boxes]),
        },
        "box_levels": {"cut": numbers, "point_index": points, "level": levels},
    }


def read_boxes(tables: dict[str, pa.Table], bound: float) -> Boxes:
    sides, cuts, levels = (tables[name] for name in BOX_TABLES)
    everyone, owners = len(tables["group_costs"]), values_of(cuts, "box", int)
    groups = positions(cuts, "group", tables["group_costs"], null=everyone)
    where = values_of(levels, "cut", int), values_of(levels, "point_index", int)
    by_cut = matrix(values_of(levels, "level"), *where, len(cuts), len(tables["assignments"]))
    needs, divisors, weights = (values_of(cuts, name) for name in ("need", "divisor", "weight"))
    pairs = values_of(sides, "worst_cost", null=math.inf), values_of(sides, "overall_cost")
    boxes = []
    for number, (worst, overall) in enumerate(zip(*pairs, strict=True)):
        own, is_open = np.flatnonzero(owners == number), math.isinf(worst)
        if not len(own) or (is_open and (groups[own] != everyone).any()):
            raise ValueError(f"the box {number} has no cuts, or one on a group that it leaves free")
        stated = StatedCuts(groups[own] * (not is_open), needs[own], divisors[own], by_cut[own])
        proof = TreeProof.of_cuts(overall if is_open else worst, stated, weights[own])
        boxes.append(Box(float(worst), float(overall), proof))
    if not boxes:
        raise ValueError("there are no boxes")
    return Boxes(bound, tuple(boxes))
