"""A task's leaves, packed as the run keeps them, so that it only has to string them together."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from fairclust.branching.tree import LeafWeights
from fairclust.proofs.cuts import Cuts
from fairclust.proofs.splits import Refutation

_KEY_BYTES = 16


@dataclass(frozen=True, eq=False)
class PackedLeaves:
    """Leaves share most of their cuts, and each is here once."""

    leaves: tuple[tuple[str, LeafWeights], ...]  # by positions among these cuts
    cuts: Cuts  # narrowed
    keys: tuple[str, ...]  # a hash of each cut, by which other tasks' copies are known

    @classmethod
    def of(cls, refutations: Mapping[str, Refutation]) -> Self:
        numbers, leaves, parts = dict[str, int](), [], []
        for node, refutation in refutations.items():
            known, cuts = len(numbers), refutation.cuts
            own = np.array([numbers.setdefault(key, len(numbers)) for key in _keys(cuts)], np.intp)
            distinct, firsts = np.unique(own, return_index=True)
            parts.append(cuts.take(firsts[distinct >= known]))
            weights = refutation.cut_weights, refutation.constraint_weights
            leaves.append((node, LeafWeights(own, *weights)))
        return cls(tuple(leaves), Cuts.joined(parts).narrowed(), tuple(numbers))


def _keys(cuts: Cuts) -> list[str]:
    heads = np.column_stack([cuts.groups, cuts.needs, cuts.divisors])
    return [
        hashlib.blake2b(
            head.tobytes() + cuts.levels[start : start + size].tobytes(), digest_size=_KEY_BYTES
        ).hexdigest()
        for head, start, size in zip(heads, cuts.starts, cuts.sizes, strict=True)
    ]
