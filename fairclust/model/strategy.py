"""How a problem of some size and kind is solved. Every test of size is made here."""

import enum
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

from fairclust.distances import Coordinates, Distances
from fairclust.distances.trips import LimitedTrips, lengths_of
from fairclust.params import SolverParams

if TYPE_CHECKING:
    from fairclust.model.instance import Instance

WORKING_PAIRS = 120_000_000  # the most in a working set of all pairs: about 460 MiB of float32
_MANY_POINTS = 10_000  # beyond this, a simplex solve takes far longer than the ascent
_SPARSE_SITES = 1000  # for each of many centers, up to which pricing meets few pairs
_SHARD_GROUPS = 100  # the most, since each shard gets a table of sites × groups
_FIRST_CELL_POINTS = 6  # for each of the coarsest cells, at least
VERY_MANY_GROUPS = 1000  # are districts with any number of centers
# That a typical group uses. With more, it is no district, and rounding gains nothing on it.
DISTRICT_CENTERS, LARGE_DISTRICT_CENTERS = 8, 40


class Route(enum.Enum):
    """Which recipe lowers the fair cost."""

    FEW_CENTERS = enum.auto()
    MANY_CENTERS = enum.auto()
    CELLS = enum.auto()  # many points and few centers
    DISTRICTS = enum.auto()  # many groups that live apart


@dataclass(frozen=True)
class Strategy:
    lists_near_pairs: bool  # a point matters to so few sites that a working set holds no others
    has_quick_lp: bool  # a simplex solve of ClusterLP takes about as long as the ascent
    skips_far_pairs: bool  # in a pass over all sites
    pricing_is_sparse: bool  # such a pass meets so few pairs that no screening spares time
    estimates_gains: bool  # from samples of the points, in place of most passes
    has_cells: bool  # neighbouring points can stand in for each other, in bounds on their gains
    most_cells: int  # in a first run on cells; 0 if the points are solved directly
    splits_groups: bool  # they can be dealt out to regions of a map
    holds_group_tables: bool  # steps may hold a number for each center and group
    district_centers: int  # of a typical group, up to which groups that live apart are districts
    most_working_sites: int
    num_regions: int  # into which the ascent, the passes and the swap search are divided
    num_shards: int  # systematic samples, into which the ascent is divided where centers are few
    num_annealed_regions: int  # under capacities

    @classmethod
    def of(cls, instance: "Instance") -> Self:
        """It goes by the problem, and never by the workers."""
        params, k, size = instance.params, instance.k, instance.num_points
        lengths, has_rules = lengths_of(instance.distances), instance.rules is not None
        is_near = k >= params.many_centers and k * size >= params.many_trips
        is_near |= instance.is_region
        skips, is_sparse = skips_far_pairs(instance.distances, params), lengths.skips_far_pairs
        num_regions = num_shards = 1
        if isinstance(lengths, Coordinates):
            is_sparse = is_near and lengths.has_few_axes and instance.num_sites <= _SPARSE_SITES * k
            is_plain = not (has_rules or instance.capacities or math.isinf(instance.p))
            is_plain &= lengths.is_ordered and not isinstance(instance.distances, LimitedTrips)
            if is_plain and skips and is_sparse:
                num_regions = count_regions(size, instance.num_free, params)
            if not is_near and instance.num_groups <= _SHARD_GROUPS:
                num_shards = _count_shards(size, k, params)
        # A cell cannot stand for a threshold, and a sample ranks the sites by their gains alone.
        has_cells = isinstance(instance.distances, Coordinates)
        is_screened = skips and not is_sparse and not has_rules
        is_coarsened = is_screened and has_cells and size >= params.least_coarsened_points
        holds_tables = k * instance.num_groups <= params.group_table_pairs
        by_centers = k // params.annealed_region_centers
        return cls(
            lists_near_pairs=is_near,
            has_quick_lp=size <= _MANY_POINTS,
            skips_far_pairs=skips,
            pricing_is_sparse=is_sparse,
            estimates_gains=is_screened and size > params.sampled_points,
            has_cells=has_cells,
            most_cells=size // _FIRST_CELL_POINTS * is_coarsened,
            splits_groups=isinstance(lengths, Coordinates) and not has_rules,
            holds_group_tables=holds_tables,
            district_centers=_district_centers(instance, holds_tables),
            most_working_sites=instance.num_sites if is_near else max(WORKING_PAIRS // size, 3 * k),
            num_regions=num_regions,
            num_shards=num_shards,
            num_annealed_regions=max(1, min(by_centers, size // params.annealed_region_points)),
        )

    @property
    def is_decomposed(self) -> bool:
        """Whether each iteration, pass and search is a round of regions."""
        return self.num_regions > 1

    def route(self, centers_per_group: float = math.inf, num_cells: float = math.inf) -> Route:
        """Only a plan shows how many centers a typical group uses, and so how many cells fit."""
        if centers_per_group <= self.district_centers:
            return Route.DISTRICTS
        if num_cells <= self.most_cells:
            return Route.CELLS
        return Route.MANY_CENTERS if self.lists_near_pairs else Route.FEW_CENTERS


def skips_far_pairs(distances: Distances, params: SolverParams) -> bool:
    """Stored and computed distances share one path up to the size that is stored, so that the
    sums, and with them the plan, agree to the last bit.
    """
    num_pairs = distances.num_points * distances.num_sites
    return distances.skips_far_pairs and num_pairs > params.stored_pairs


def count_regions(num_points: int, num_free: int, params: SolverParams) -> int:
    count = min(num_points // params.region_points, num_free // params.region_centers)
    return count if count >= params.least_regions else 1


def _count_shards(num_points: int, k: int, params: SolverParams) -> int:
    least = max(params.shard_points, params.shard_points_per_center * k)
    count = min(num_points // least, params.most_shards)
    return count if count >= params.least_shards else 1


def _district_centers(instance: "Instance", holds_group_tables: bool) -> int:
    count, least = instance.num_groups, instance.params.least_districts
    if count < least or instance.num_free < (1 if count >= VERY_MANY_GROUPS else least):
        return 0
    return DISTRICT_CENTERS if holds_group_tables else LARGE_DISTRICT_CENTERS
