"""How a problem's points and sites became those of a smaller one."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, get_index_dtype

from fairclust.base.arrays import Floats, Indices
from fairclust.model.trade_off import TradeOff, mixed


@dataclass(frozen=True, eq=False)
class Merging:
    """Points may be dropped, and points or sites at one place may be merged."""

    weights: csr_array  # (original points, groups)
    points: Indices  # the original points that were kept
    merged_into: Indices  # for each of those, its new point
    site_of: Indices  # for each original site, its new one
    trade_off: TradeOff | None = None

    def spread_over_points(self, values: csr_array) -> csr_array:
        """(rows, original points) from (rows, new points)."""
        shape = values.shape[1], self.weights.shape[0]
        return csr_array(values @ incidence(self.merged_into, self.points, shape))

    def shared_prices(self, multipliers: Floats, prices: Floats) -> Floats:
        """(original points,) Merged points share a price by their weights."""
        own = mixed(self.weights, multipliers, self.trade_off)[self.points]
        merged_into = self.merged_into
        own[np.bincount(merged_into, own)[merged_into] == 0] = 1
        shared = np.zeros(self.weights.shape[0])
        shared[self.points] = prices[merged_into] * (
            own / np.bincount(merged_into, own)[merged_into]
        )
        return shared

    def spread_over_sites(self, values: csr_array) -> csr_array:
        """(rows, original sites) from (rows, new sites)."""
        if not values.nnz:
            return values
        shape = values.shape[1], len(self.site_of)
        return csr_array(values @ incidence(self.site_of, np.arange(shape[1]), shape))


def incidence(merged: Indices, originals: Indices, shape: tuple[int, int]) -> csr_array:
    kind = get_index_dtype(maxval=max(shape))  # a wider one would spread to every product
    return csr_array((np.ones(len(merged)), (merged.astype(kind), originals.astype(kind))), shape)
