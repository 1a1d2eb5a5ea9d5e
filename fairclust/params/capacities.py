"""The tuning numbers for capacities."""

from dataclasses import dataclass
from typing import NamedTuple


@dataclass(frozen=True)
class SmoothingParams:
    widths: tuple[float, ...] = (0.5, 0.2, 0.08, 0.03, 0.01, 0.003)  # as shares of a typical price
    regional_widths: int = 5  # of those, where the annealing goes by regions
    site_width: float = 0.5  # of a width, for the choice among sites
    passed_widths: float = 3  # a site so far below the open ones keeps its last price of capacity
    least_weight: float = 0.05  # of an even mixture, in the widths
    bound_ratio: float = 2  # the widths go by the plan's cost, but by no more times the bound
    least_cost: float = 0.1  # unless that is less than this share of the cost
    time_share: float = 0.5  # of a time limit

    iterations: int = 250  # at each width
    least_iterations: int = 40
    work: float = 2e9  # pairs at each width, if the iterations would take more
    point_work: int = 20  # in pairs
    memory: int = 15  # of L-BFGS
    multiplier_scale: float = 15  # how readily the multipliers move, beside the prices

    pairs: int = 6_000_000  # the working set grows until the lists hold so many
    regional_pairs: int = 1_500_000
    sites: int = 12  # for each center, but to at least these
    entering: float = 0.15  # of its last size, before each width
    near_centers: float = 3  # a point lists as many working sites as there are for so many centers
    list_loss: float = 2e-3  # of the bound. If short lists cost more, they grow.
    list_growth: float = 1.5
    most_near_centers: float = 6
    least_length: int = 32  # of its list
    searched_pairs: int = 5_000_000  # up to so many, the lists are chosen from all pairs
    load_weight: float = 1e-3  # so that a point without weight lists near sites
    unlisted_service: float = 0.1  # by sites outside its list, beyond which a point's price falls


@dataclass(frozen=True)
class AuctionParams:
    near_centers: int = 8  # that a point lists
    least_weight: float = 0.02  # of an even mixture of the groups, and of the loads
    rounds: int = 24  # between which the lists are renewed
    rises: int = 100  # of a center's price, in a round
    first_rise: float = 0.002  # the least by which a price rises, where a plan's load costs 1
    growth: float = 1.5  # of that, in a round
    foresight: float = 1.5  # times a point's bill, up to which it looks for centers


@dataclass(frozen=True)
class AssignmentRegionParams:
    centers: int = 24  # at least, in a region
    points: int = 1500  # likewise
    sites: int = 24  # for each center, at least
    pairs: int = 12_000_000  # of all regions' tables, if that gives more sites
    moves_per_point: int = 1500  # in a round
    least_moves: int = 30_000_000  # likewise
    moves_per_pair: int = 300  # at most, which spares small problems
    rough_rounds: int = 3  # for a plan that has just been drawn
    rough_effort: float = 0.5  # of a round's moves, in those
    slight_overload: float = 0.1  # of the load, up to which the plain plan is tried as it is
    max_rounds: int = 14
    least_rounds: int = 3
    most_moves: int = 1_500_000_000  # of all those rounds
    patience: int = 3
    progress: float = 5e-4
    prior_step: float = 0.5  # toward the slopes, for each round
    tasks: int = 8  # in a round


@dataclass(frozen=True)
class CapacitatedRadiusParams:
    power: float = 8  # of the trips, whose sum the first plan minimises
    mending_power: float = 3  # the same, while a plan is brought within a radius
    start_gap: float = 0.2  # of that sum, for the first plan
    start_share: float = 0.3  # of a time limit
    first_step: float = 0.05  # of the longest trip, by which it is to fall
    shrink: float = 0.3  # of a step, for a second try beside it and after it fails
    patience: int = 3  # rounds in which both fail
    moves_per_point: int = 10_000  # of a try
    most_moves: int = 200_000_000
    hopeful_gap: float = 0.02
    max_guesses: int = 60
    resolution: float = 0.15  # of the gap: what is left below an open guess is not worth a tree
    guess_share: float = 0.3  # of a time limit


class VolumeParams(NamedTuple):
    """A tuple, so that the kernel can take it. A step's size is a factor times Polyak's."""

    first_factor: float = 0.1
    most_factor: float = 2.0
    growth: float = 1.1  # after a step that raises the bound and keeps the direction
    cut: float = 0.66
    idle_steps: int = 10  # without a rise, after which the factor is cut
    most_share: float = 0.1  # of the newest solution in the mean
    least_rise: float = 0.05  # of what the bound lacks to the goal, in a round of steps
    most_rounds: int = 30


@dataclass(frozen=True)
class PricedTreeParams:
    """Seconds are amounts of work, as in `WorkParams`."""

    held_pairs: int = 20_000_000  # points × sites that are not ruled out, up to which it branches
    brief_pairs: int = 300_000  # the same in `best`
    brief_pairs_with_capacities: int = 2_000_000  # where the annealing takes long anyway
    max_prices: int = 20_000_000  # over all leaves, so that the tree can be stored
    least_seconds: float = 0.3  # in `best`
    brief_seconds: float = 3  # the most there
    brief_seconds_with_capacities: float = 20
    seconds_per_gap: float = 40_000  # times its square: 4 s at 1%, and 16 s at 2%
    least_rise: float = 0.03  # of the gap, in the later half of the work
    least_rounds: int = 6  # before that is asked
    most_balls: int = 8  # radii of ClusterLP that become the first splits
    round_share: float = 0.15  # of the leaves, which a round splits
    round_leaves: int = 128
    num_tasks: int = 16  # of a round

    patience: int = 40  # steps in a round of the volume algorithm
    root_patience: int = 150
    overshoot: float = 1e-3  # of the incumbent's cost, at which its steps aim
    multiplier_scale: float = 10  # how readily a multiplier moves, beside a price
    least_multiplier: float = 0.2  # of an even mixture, in that scale
    least_price: float = 0.3  # of the cost, shared out by weight and load, likewise
    row_scale: float = 1  # of a center's share of the cost, likewise
    knapsack_share: float = 0.05  # of the gap, by which a knapsack may be too high
    least_ruled_out: float = 0.15  # of a node's sites; fewer are not worth a split of their own
    ruling_margin: float = 1e-6
    least_opening: float = 0.02  # of a site that a region is made around
    least_doubt: float = 0.1  # a count or a share nearer to a whole number is taken for one
    least_ball_doubt: float = 0.003  # the same in a ball, where a far trip may be at stake
    node_work: float = 6e6  # besides its steps
    pair_work: float = 60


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
    near_sites: int = 4  # of each point, where there are as many sites as points
    most_near_sites: int = 32
    heat: tuple[float, float] = (0.04, 0.4)  # the first temperature, in costs of a point
    whole_sweeps: int = 1000
    part_sweeps: tuple[int, int] = (30, 200)
    part_centers: int = 7  # the most that are solved again together
    jump_chance: float = 0.25  # that a center comes over from another region
    move_chance: float = 0.5  # else, that one moves within the region
    spare_sites: int = 3  # that are offered the money which such a move leaves
    base_sampling_weight: float = 0.02  # of a site that the bound does not open
    tolerance: float = 0.01  # of a center's share of the cost, by which a plan may get worse
    prior_step: float = 0.05  # toward the slopes, for each part
    least_prior: float = 1e-4
    part_work: int = 3000  # besides the moves


@dataclass(frozen=True)
class PackingParams:
    moves_per_point: int = 20_000  # of the search for a first plan
    kept_room: float = 0.8  # of the largest sites' spare capacity, which a first draw aims for
    ample: float = 1.5  # times the load, unless it has this capacity anyway
    rounds: int = 20  # that share those moves, if it goes by regions
    patience: int = 4  # rounds without less overload
    most_pairs: int = 300_000  # of the integer program that decides after it
    nodes: int = 2000
