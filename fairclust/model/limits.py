"""The sizes that fairclust takes, and a quick refusal beyond them."""

from scipy.sparse import csr_array

from fairclust.base.errors import InputError
from fairclust.base.machine import available_memory
from fairclust.distances import Coordinates
from fairclust.distances.trips import lengths_of
from fairclust.model.instance import Instance
from fairclust.model.strategy import WORKING_PAIRS
from fairclust.params import DEFAULT_PARAMS

MAX_POINTS = 8_000_000
MAX_SITES = 8_000_000
MAX_GROUPS = 20_000
MAX_COMPUTED_PAIRS = 10**13
MAX_TILED_PAIRS = 10**10  # holes included. A larger supplied table is stored as lists.
_POINT_BYTES = 600  # besides its near sites
_NEAR_SITES = 200  # of a point, in the mean
_PAIR_BYTES = 12
_WEIGHT_BYTES = 150  # for a point in a group, over all copies of the weights
_DIVIDED_POINT_BYTES, _DIVIDED_WEIGHT_BYTES = 400, 60  # the same, for a map in regions
_GROUP_BYTES = 64  # for a group and a working site
_WORKING_SITES = 36  # for each center


def check_instance(instance: Instance, needs_tables: bool) -> None:
    """Only after presolve is it known whether regions spare a process the pairs of a map.

    `needs_tables` says that its steps hold a number for each group and working site, at any size.
    """
    is_computed = isinstance(lengths_of(instance.distances), Coordinates)
    if is_computed and not instance.strategy.is_decomposed:
        check_size(instance.weights, instance.num_sites, instance.k, needs_tables=needs_tables)
        check_computed(instance.num_points, instance.num_sites)


def check_size(
    weights: csr_array,
    num_sites: int,
    k: int,
    num_listed: int = 0,
    is_divided: bool = False,
    needs_tables: bool = False,
) -> None:
    """Raise an InputError that says what would fit. `num_listed` supplied pairs stay in memory."""
    num_points, num_groups = weights.shape
    for count, limit, name in (
        (num_points, MAX_POINTS, "points"),
        (num_sites, MAX_SITES, "sites"),
        (num_groups, MAX_GROUPS, "groups"),
    ):
        if count > limit:
            raise InputError(f"There are {count:,} {name}, and at most {limit:,} fit. Merge some.")
    params, listed = DEFAULT_PARAMS, min(num_sites, _NEAR_SITES)
    if k < params.many_centers:  # a working set is then cut to fit
        listed = min(listed, max(WORKING_PAIRS // num_points, 3 * k))
    per_point = _POINT_BYTES + _PAIR_BYTES * listed
    for_points = num_points * per_point + _WEIGHT_BYTES * int(weights.nnz)
    for_groups = _GROUP_BYTES * num_groups * min(num_sites, _WORKING_SITES * k) * needs_tables
    if is_divided:  # a region holds its own groups and sites alone
        for_points = _DIVIDED_POINT_BYTES * num_points + _DIVIDED_WEIGHT_BYTES * int(weights.nnz)
        for_groups = 0
    needed, available = for_points + for_groups + _PAIR_BYTES * num_listed, available_memory()
    if needed <= available:
        return
    if (spare := available - for_points - for_groups) > 0:
        raise InputError(
            f"{num_listed:,} supplied pairs {_shortage(needed, available)} That fits about "
            f"{spare // _PAIR_BYTES:,} pairs: leave out the longest, and pass --cutoff."
        )
    points = num_points * max(0, available - for_groups) // (needed - for_groups)
    per_center = _GROUP_BYTES * num_groups * _WORKING_SITES
    centers = needs_tables * (spare + for_groups - _PAIR_BYTES * num_listed) // per_center
    fits = [f"{points:,} points at this k"] * (points > 0)
    fits += [f"k={centers:,} with all points"] * (centers > 0)
    raise InputError(
        f"{num_points:,} points with k={k:,} {_shortage(needed, available)}"
        + f" That fits about {', or '.join(fits)}." * bool(fits)
    )


def check_computed(num_points: int, num_sites: int) -> None:
    """In many dimensions, a pass over coordinates can skip no pair."""
    if num_points * num_sites > MAX_COMPUTED_PAIRS:
        raise InputError(
            f"{num_points:,} points and {num_sites:,} sites make more than the limit of "
            f"{MAX_COMPUTED_PAIRS:,} pairs. With these points {MAX_COMPUTED_PAIRS // num_points:,} "
            "sites fit: name candidates with --sites."
        )


def _shortage(needed: int, available: int) -> str:
    return (
        f"need about {needed / 2**30:.1f} GiB of memory, and {available / 2**30:.1f} GiB is free."
    )
