"""The tuning numbers of the search for plans."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SearchParams:
    """Costs are shares of the cost of the plan that a search starts from."""

    seeding_sharpness: int = 4  # a group draws centers by this power of its cost
    seeding_batch: float = 0.4  # with many centers, this share of the open ones is drawn at once
    least_batch: int = 16
    farthest_points: int = 8192  # that a batch is taken from, with p = ∞
    point_cap: float = 4  # the most that one point can cost, so that the sums keep their digits
    listed_centers: int = 3  # with many centers, a point lists the sites as near as so many are
    last_sharpness: float = 1e5
    base_swaps: int = 200  # the most in one stage of a descent, besides those for each center
    swaps_per_center: int = 20
    rate_shares: tuple[float, ...] = (1, 0.7, 0.35)  # of money's worth, in the descents of a trade
    rate_range: tuple[float, float] = (0.7, 1.4)  # by which that worth is scattered
    rate_quantile: float = 0.1  # without an LP, the center whose loss for its cost gives it
    num_ranked: int = 4  # the largest group costs that go before the total
    leximin_swaps: int = 50  # the most for each center


@dataclass(frozen=True)
class RegionParams:
    """Of the search that improves a plan region by region."""

    sharpness: tuple[float, ...] = (1, 5, 25)  # of the stages, for each center of a group
    centers_per_group: tuple[float, float] = (10, 300)  # the range that the sharpness reckons with
    least_multiplier: float = 0.03  # shared out evenly, so that slack groups are served too
    crossed_excess: float = 1.05  # a plan that is so much dearer than a new one has nothing to add
    sweeps: int = 10  # of an annealing, each at one temperature
    moves_per_center: int = 3  # of a sweep
    heat: tuple[float, float] = (0.15, 0.01)  # its first and last, as shares of a center's worth
    worth_quantile: float = 0.2  # the center whose loss that is
    sure_opening: float = 0.9  # a site that is more open is tried as often as one this open
    least_odds: float = 0.02  # of a site that is not open at all
    least_opening: float = 0.01  # of a site that a plan is drawn from
    sites_per_center: int = 5  # the likeliest others, among which it is improved
    draws: int = 2  # of one task, in a round of the step that perturbs
    annealings: int = 4
    annealed_points: int = 200_000  # over a rounding's annealings; with more, each rounding has one
    max_rounds: int = 30
    progress: float = 0.02  # a round that closes a smaller share of the gap is idle
    enough_progress: float = 1e-3  # one that gains this share of the cost is not
    base_sites: int = 40  # for each draw or annealing, besides those for each center
    round_pairs: float = 4e6  # with fewer pairs of a point and a site, the rounds are repeated
    most_repeats: int = 10
    sites_per_repeat: int = 6  # among few sites, further rounds only find the same plans


@dataclass(frozen=True)
class CoverageParams:
    """Of the annealing for `--within`."""

    least_centers: int = 20  # that are free to move, from which coverage is annealed
    max_rounds: int = 4
    progress: float = 1e-3  # a round that gains a smaller share of the cost is the last
    working_pairs: int = 200_000_000
    time_share: float = 0.6
    moves_per_center: int = 200_000
    most_entries: int = 800_000_000  # points in reach, over all moves
    step_moves: int = 10_000  # between looks at the groups' costs
    entries_per_move: int = 20  # of the weights, where those make for longer steps
    heat: float = 0.07  # the first temperature, as a share of what a center is worth
    cooling: float = 0.05  # the last, as a share of that
    jump_chance: float = 0.15
    step_size: float = 0.5  # of the groups' weights, toward the worst off
