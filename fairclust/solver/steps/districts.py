"""What the steps for districts share: how far apart the groups live, and how they form regions."""

import math
from typing import NamedTuple, Self

import numpy as np
from scipy.sparse import csr_array

from fairclust.base.arrays import Floats, Indices
from fairclust.distances.trips import LONGEST_TRIP, coordinates_of, lengths_of
from fairclust.model.limits import check_instance
from fairclust.model.strategy import LARGE_DISTRICT_CENTERS, Route
from fairclust.proofs.shares import GroupIndex
from fairclust.solver.recipe import Aim, Step
from fairclust.solver.state import RunState

_REACHED_CENTERS = 4  # no level stands for a longer trip than that to this center of the incumbent
_MOST_COSTS = 300_000_000  # in one group's table


class CutGroups(NamedTuple):
    """The groups that get cuts."""

    members: GroupIndex  # of all groups
    groups: Indices
    centers: Floats  # that each of those uses
    sizes: Floats  # about how many costs its table holds
    reach: Floats  # (points,) the longest trip that a level may stand for

    @classmethod
    def of(cls, run: RunState) -> Self:
        members, shares = GroupIndex.of(run.instance.weights), group_shares(run)
        around = np.bincount(nearest_labels(run)[run.closest[1]], minlength=shares.shape[0])
        sizes = members.sizes * ((shares > 0).T @ around) * _REACHED_CENTERS
        centers = centers_of_groups(shares)
        groups = np.flatnonzero((centers <= LARGE_DISTRICT_CENTERS) & (sizes <= _MOST_COSTS))
        last = run.instance.distances.ranked(run.plan.centers, _REACHED_CENTERS)[1][-1]
        # Under a threshold the nearest centers may all cost 0, and a level goes up to the ceiling.
        reach = np.where(last > 0, last, np.inf).clip(max=LONGEST_TRIP)
        return cls(members, groups, centers[groups], sizes[groups], reach)


def nearest_labels(run: RunState) -> Indices:
    """(points,) positions among the plan's centers, whatever the capacities are."""
    if run.instance.goes_to_nearest:
        return run.plan.labels.clip(0)
    return lengths_of(run.instance.distances).nearest(run.plan.centers)[0].clip(0)


def group_shares(run: RunState) -> csr_array:
    """(centers, groups) the share of each group's demand that is nearest to each center."""
    instance, points = run.instance, np.arange(run.instance.num_points)
    shape = len(run.plan.centers), len(points)
    served = (
        csr_array((np.ones(len(points)), (nearest_labels(run), points)), shape) @ instance.weights
    )
    return csr_array(served / instance.weights.sum(axis=0))


def centers_of_groups(shares: csr_array) -> Floats:
    """(groups,) how many centers each uses, with those that it hardly uses counting for less."""
    return np.asarray(1 / shares.power(2).sum(axis=0))


def centers_per_group(run: RunState) -> float:
    """How many of the plan's centers a typical group uses, if the groups live apart; else inf."""
    if (count := run.instance.num_groups) < 2:
        return math.inf
    shares = group_shares(run)
    # The mean, over pairs of groups, of the Bhattacharyya coefficient of their shares.
    overlap = ((shares.sqrt().sum(axis=1) ** 2).sum() - count) / (count * (count - 1))
    if overlap > run.params.most_overlap:
        return math.inf
    return float(np.median(centers_of_groups(shares)))


def middle_points(run: RunState, groups: Indices) -> Indices:
    """One of each group's."""
    by_group = run.instance.weights.tocsc()
    return np.asarray(
        by_group.indices[(by_group.indptr[groups] + by_group.indptr[groups + 1]) // 2]
    )


def compact_parts(run: RunState, groups: Indices, sizes: Floats, count: int) -> list[Indices]:
    """The groups in about so many parts of a map, with even sums of their sizes.

    The borders are new each time. Without coordinates, or under rules, there is one part.
    """
    if count < 2 or not run.strategy.splits_groups:
        return [groups]
    middles = middle_points(run, groups)
    random = np.random.default_rng(run.stream())
    parts = coordinates_of(run.instance.distances).site_regions(
        run.closest[0][middles], sizes, count, random
    )
    return [np.sort(groups[part]) for part in parts if len(part)]


def _survey(run: RunState) -> None:
    run.cuts.centers_per_group = centers_per_group(run)


def first_cells(run: RunState) -> int:
    """How many the first run on cells takes."""
    instance, params = run.instance, run.params
    by_groups = (
        params.cells_per_group * instance.num_groups * math.isfinite(run.cuts.centers_per_group)
    )
    return max(params.least_cells, params.cells_per_center * instance.k, by_groups)


def pick_route(run: RunState) -> None:
    """Only a plan shows whether the groups are districts, so the presolve leaves that open."""
    strategy = run.strategy
    if (strategy.district_centers or strategy.most_cells) and run.options.guesses != "all":
        _survey(run)
        run.route = strategy.route(run.cuts.centers_per_group, first_cells(run))
    if run.route is not Route.DISTRICTS and not strategy.holds_group_tables:
        check_instance(run.instance, needs_tables=True)


SURVEY_GROUPS = Step("survey the groups", _survey)
PICK_ROUTE = Step("pick the route", pick_route, Aim.ANSWER)
