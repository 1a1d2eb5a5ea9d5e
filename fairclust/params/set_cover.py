"""The tuning numbers of set cover. Work is counted as in `covering.params.WorkParams`."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SetCoverParams:
    whole_points: int = 1500  # up to here all points are rows from the start
    first_points: int = 100  # else these many, besides those for each center
    points_per_center: int = 4
    new_points: int = 20  # in a round, besides those for each center
    new_per_center: int = 2
    max_rounds: int = 400
    reductions: int = 4  # of rows and columns in turn
    entry_work: float = 6  # of the search, for an entry of the matrix
    turn_work: float = 1000  # of the first turn, for each entry of the matrix
    turn_share: float = 0.02  # of a guess's work, at most
    search_share: float = 0.6  # of a turn of the tree
    least_coverage: float = 0.999  # a point with less in the LP becomes a row
    penalty: float = 1000  # for leaving all rows unmet, times k
    margin: float = 1e-6  # of k, by which an LP must exceed it
    split_rows: int = 200  # with the highest duals, whose overlaps are the regions to split on
    max_region_sites: int = 10_000_000  # over all splits of a tree, so that it can be stored


SET_COVER = SetCoverParams()
