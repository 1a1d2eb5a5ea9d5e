"""Proofs by cuts, as a result states them."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from fairclust.base.arrays import Floats, Indices

LEAF = -1  # in place of a count


@dataclass(frozen=True, eq=False)
class StatedCuts:
    groups: Indices  # (cuts,)
    needs: Floats  # (cuts,) b
    divisors: Floats  # (cuts,) d
    levels: csr_array  # (cuts, points) t


@dataclass(frozen=True, eq=False)
class CutProof:
    """Weighted cuts that no plan meets which costs at most `bound`."""

    bound: float
    cuts: StatedCuts
    weights: Floats  # (cuts,) η


@dataclass(frozen=True, eq=False)
class TreeProof:
    """The same in cases: each leaf has weights of its own, on cuts and on the splits above it."""

    bound: float
    cuts: StatedCuts
    nodes: tuple[str, ...]  # named as in `tree`
    counts: Indices  # (nodes,) of a split, or LEAF
    regions: csr_array  # (nodes, sites)
    cut_weights: csr_array  # (nodes, cuts)
    constraint_weights: csr_array  # (nodes, depths)

    @classmethod
    def unsplit(cls, proof: CutProof, num_sites: int) -> Self:
        weights, nothing = csr_array(proof.weights[None]), csr_array((1, num_sites))
        return cls(
            proof.bound, proof.cuts, ("",), np.array([LEAF]), nothing, weights, csr_array((1, 0))
        )
