"""The sizes that fairclust takes, and a quick refusal beyond them."""

from fairclust.base.errors import InputError
from fairclust.base.machine import available_memory
from fairclust.params import DEFAULT_PARAMS

MAX_POINTS = 5_000_000
MAX_SITES = 5_000_000
MAX_GROUPS = 20_000
MAX_COMPUTED_PAIRS = 4 * 10**12
MAX_SUPPLIED_PAIRS = 10**10
_BLENDED_BYTES = 150  # for each point and group, over all copies of the weights


def check_size(num_points: int, num_sites: int, num_groups: int, k: int, is_supplied: bool) -> None:
    """Raise an InputError that says what would fit."""
    for count, limit, name in (
        (num_points, MAX_POINTS, "points"),
        (num_sites, MAX_SITES, "sites"),
        (num_groups, MAX_GROUPS, "groups"),
    ):
        if count > limit:
            raise InputError(f"There are {count:,} {name}, and at most {limit:,} fit. Merge some.")
    limit = MAX_SUPPLIED_PAIRS if is_supplied else MAX_COMPUTED_PAIRS
    if num_points * num_sites > limit:
        raise InputError(
            f"{num_points:,} points and {num_sites:,} sites make more than the limit of "
            f"{limit:,} pairs. With these points {limit // num_points:,} sites fit: name "
            "candidates with --sites."
        )
    available = available_memory()

    def fits(points: int, centers: int) -> bool:
        return memory_needed(points, num_sites, num_groups, centers) <= available

    if not fits(num_points, k):
        points = next((n for n in _shrinking(num_points) if fits(n, k)), 0)
        centers = next((c for c in _shrinking(k) if fits(num_points, c)), 0)
        needed = memory_needed(num_points, num_sites, num_groups, k)
        raise InputError(
            f"{num_points:,} points with k={k:,} need about {needed / 2**30:.1f} GiB of memory, "
            f"and {available / 2**30:.1f} GiB is free. That fits about {points:,} points at this k"
            + (f", or k={centers:,} with all points." if centers else ".")
        )


def check_blending(num_points: int, num_groups: int) -> None:
    """Under `--fairness`, every point has a weight in every group."""
    needed, available = _BLENDED_BYTES * num_points * num_groups, available_memory()
    if needed > available:
        raise InputError(
            f"--fairness needs about {needed / 2**30:.1f} GiB for {num_points:,} points and "
            f"{num_groups:,} groups, and {available / 2**30:.1f} GiB is free. That fits "
            f"{available // (_BLENDED_BYTES * num_points):,} groups: merge some."
        )


def memory_needed(num_points: int, num_sites: int, num_groups: int, k: int) -> int:
    """Bytes for two working sets at a time, and the arrays over points and groups."""
    most_pairs = DEFAULT_PARAMS.run.working_pairs
    working = min(max(most_pairs // num_points, 3 * k), 360 + 36 * k, num_sites)
    return num_points * (12 * working + 600) + 64 * num_groups * working


def _shrinking(count: int) -> list[int]:
    return [smaller for i in range(1, 150) if (smaller := int(count * 0.9**i))]
