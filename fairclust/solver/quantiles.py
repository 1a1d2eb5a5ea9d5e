"""The distances within which shares of each group's demand lie."""

import numpy as np
from scipy.sparse import csr_array

from fairclust.base.arrays import Floats
from fairclust.base.threads import side_by_side
from fairclust.model.plan import SHARES

_BINS = 4096
_TRIPS_AT_ONCE = 1 << 15
_DOUBT = 1e-8  # more than the order of a sum can change a share


def group_quantiles(distances: Floats, weights: csr_array) -> Floats:
    """(groups, shares) from (points,) distances."""
    by_group, rows = weights.tocsc(), np.empty((weights.shape[1], len(SHARES)))

    def of_group(group: int) -> Floats:
        own = slice(by_group.indptr[group], by_group.indptr[group + 1])
        lengths, demand = distances[by_group.indices[own]], by_group.data[own]
        if len(lengths) > _BINS:
            lengths, demand = _condensed(lengths, demand)
        return np.asarray(np.quantile(lengths, SHARES, weights=demand, method="inverted_cdf"))

    for group, row in side_by_side(of_group, range(len(rows)), weights.nnz):
        rows[group] = row
    return rows


def _condensed(lengths: Floats, demand: Floats) -> tuple[Floats, Floats]:
    """Fewer trips with the same quantiles, which spares sorting them all.

    Only the bins where a quantile falls keep their trips. Each other bin becomes one trip.
    """
    sample = lengths[:: len(lengths) // _BINS]
    scale = np.quantile(sample, max(SHARES[:-1]), method="higher") * 2
    if not 1e-300 < scale < np.inf:
        return lengths, demand
    bins = np.empty(len(lengths), np.intp)
    for start in range(0, len(bins), _TRIPS_AT_ONCE):
        own = slice(start, start + _TRIPS_AT_ONCE)
        bins[own] = lengths[own].clip(max=scale) / scale * _BINS
    sums = np.bincount(bins, demand)
    used, inner = np.flatnonzero(sums), np.array(SHARES[1:-1])
    shares = sums.cumsum() / sums.sum()
    is_kept = np.zeros(len(sums), np.bool_)
    is_kept[[used[0], used[-1], *np.searchsorted(shares, inner)]] = True
    kept, merged = np.flatnonzero(is_kept[bins]), used[~is_kept[used]]
    fewer = np.append(lengths[kept], (merged + 0.5) / _BINS * scale)
    their_demand: Floats = np.append(demand[kept], sums[merged].astype(np.float64))
    # Where a share ends just at a trip, the last digits of the sum over all trips decide.
    ends = their_demand[np.argsort(fewer)].cumsum() / sums.sum()
    after = np.searchsorted(ends, inner - _DOUBT), np.searchsorted(ends, inner + _DOUBT)
    is_clear = np.array_equal(*after) and demand[kept].min() > 1e-14 * sums.sum()
    return (fewer, their_demand) if is_clear else (lengths, demand)
