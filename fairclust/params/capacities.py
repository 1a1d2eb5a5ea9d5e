"""The tuning numbers for capacities."""

from dataclasses import dataclass
from typing import NamedTuple


@dataclass(frozen=True)
class SmoothingParams:
    widths: tuple[float, ...] = (0.5, 0.2, 0.08, 0.03, 0.01, 0.003)  # as shares of a typical price
    site_width: float = 0.5  # of that, for the choice among sites
    iterations: int = 250  # at each width
    least_iterations: int = 40
    work: float = 1.5e10  # pairs at each width, if the iterations would take more
    memory: int = 15  # of L-BFGS
    passed_widths: float = 3  # a site so far below the open ones keeps its last price of capacity
    least_weight: float = 0.05  # of an even mixture, in the widths


class AnnealingParams(NamedTuple):
    """A tuple, so that the kernel can take it."""

    near_centers: int = 4  # that a point may move to
    swap_tries: int = 2
    site_tries: int = 2  # for each center in a sweep
    cooling: float = 0.03  # the last temperature, as a share of the first
    rise: float = 1.12  # of an overfull center's penalty, in a sweep
    fall: float = 0.96  # of another's
    calm_share: float = 0.85  # of the sweeps, after which no penalty falls
    inertia: float = 0.7  # of the groups' slopes
    sharpness: float = 150  # of the smooth maximum, where a plan costs 1


@dataclass(frozen=True)
class AssignmentSearchParams:
    working_pairs: int = 60_000_000
    near_sites: int = 4  # of each point, where there are as many sites as points
    most_near_sites: int = 32
    heat: tuple[float, float] = (0.04, 0.4)  # the first temperature, in costs of a point
    whole_sweeps: int = 1000
    part_sweeps: tuple[int, int] = (30, 200)
    part_centers: int = 7  # the most that are solved again together
    jump_chance: float = 0.25  # that a center comes over from another region
    move_chance: float = 0.5  # else, that one moves within the region
    base_sampling_weight: float = 0.02  # of a site that the bound does not open
    tolerance: float = 0.01  # of a center's share of the cost, by which a plan may get worse
    prior_step: float = 0.05  # toward the slopes, for each part
    least_prior: float = 1e-4
    draw_share: float = 0.3  # of a task's work, for fresh plans
    part_work: int = 3000  # besides the moves


@dataclass(frozen=True)
class PackingParams:
    moves_per_point: int = 20_000  # of the search for a first plan
    most_pairs: int = 300_000  # of the integer program that decides after it
    nodes: int = 2000
