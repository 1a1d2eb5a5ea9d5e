"""Mixed-integer rounding cuts as values. docs/method.md says what they mean."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from fairclust.base.arrays import Floats, Indices, narrowed, spans
from fairclust.model.merging import Merging


@dataclass(frozen=True, eq=False)
class Cuts:
    """Each cut has a level for every point of its group, in the order of the points."""

    groups: Indices  # (cuts,)
    needs: Floats  # (cuts,) b
    divisors: Floats  # (cuts,) d
    sizes: Indices  # (cuts,) of their groups
    levels: Floats  # t, one cut after another

    @classmethod
    def joined(cls, parts: Sequence["Cuts"] = ()) -> Self:
        counts, reals = np.empty(0, np.intp), np.empty(0)
        return cls(
            np.concatenate([counts, *(part.groups for part in parts)]),
            np.concatenate([reals, *(part.needs for part in parts)]),
            np.concatenate([reals, *(part.divisors for part in parts)]),
            np.concatenate([counts, *(part.sizes for part in parts)]),
            np.concatenate([reals, *(part.levels for part in parts)]),
        )

    def __len__(self) -> int:
        return len(self.groups)

    @property
    def starts(self) -> Indices:
        """(cuts,) where each cut's levels begin."""
        return np.cumsum(self.sizes) - self.sizes

    def take(self, chosen: Indices) -> "Cuts":
        sizes = self.sizes[chosen]
        levels = self.levels[spans(self.starts[chosen], sizes)]
        return Cuts(self.groups[chosen], self.needs[chosen], self.divisors[chosen], sizes, levels)

    def narrowed(self) -> Self:
        """To send and to keep: most levels were found in float32. No sum may be taken in that."""
        return replace(self, levels=narrowed(self.levels, np.float32))

    def widened(self) -> Self:
        return replace(self, levels=self.levels.astype(float, copy=False))


@dataclass(frozen=True, eq=False)
class WeightedCuts:
    cuts: Cuts
    weights: Floats  # (cuts,) 0 for one that is only kept to start from

    @classmethod
    def joined(cls, parts: Sequence["WeightedCuts"] = ()) -> Self:
        weights = np.concatenate([np.empty(0), *(each.weights for each in parts)])
        return cls(Cuts.joined([each.cuts for each in parts]), weights)

    def take(self, chosen: Indices) -> "WeightedCuts":
        return WeightedCuts(self.cuts.take(chosen), self.weights[chosen])


@dataclass(frozen=True, eq=False)
class StatedCuts:
    """Cuts as a result stores them, with only the levels above 0."""

    groups: Indices  # (cuts,)
    needs: Floats  # (cuts,) b
    divisors: Floats  # (cuts,) d
    levels: csr_array  # (cuts, points) t, in float32 where that holds them all exactly

    def restored(self, merging: Merging) -> "StatedCuts":
        """Merged points have the same level, as far as they are in the cut's group.

        Under a trade-off a cut may be on everyone. A level outside its group counts for nothing.
        """
        levels = merging.spread_over_points(self.levels)
        if levels.nnz > self.levels.nnz and merging.trade_off is None:
            groups = self.groups.repeat(np.diff(levels.indptr))
            levels.data *= merging.weights[levels.indices, groups] > 0
            levels.eliminate_zeros()
        return replace(self, levels=levels.sorted_indices())
