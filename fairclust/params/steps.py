"""The tuning numbers of a run's steps.

Work is counted in pairs of a point and a site, not timed, so that a run can be repeated. A time
share is the part of the remaining time limit that a step may take.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class RunParams:
    left_out: tuple[str, ...] = ()  # the names of steps that no recipe takes
    many_centers: int = 100  # from here, a working set holds near pairs alone
    many_trips: int = 500_000  # points × centers; with fewer, all pairs are cheap enough
    base_sites: int = 120  # of a working set, besides those for each center
    sites_per_center: int = 12
    wide_gap: float = 0.03  # beyond this the plain LP says little about where the centers go
    num_searches: int = 2  # side by side, however many workers there are
    threaded_pairs: int = 1000  # with fewer, threads mostly wait for the interpreter's lock
    metric_check_share: float = 0.2
    baseline_share: float = 0.3
    first_search_share: float = 0.3
    near_search_share: float = 0.25
    share_before_centroids: float = 0.85
    neighbours: int = 12  # of a whole center, among which a plan is polished
    closing_share: float = 0.99  # of the target gap, so that rounding cannot miss it
    goal_margin: float = 1e-7  # by which a bound must pass a goal
    least_gap: float = 5e-7  # costs in float32 prove no less


@dataclass(frozen=True)
class LagrangianParams:
    iterations_on_few_points: int = 12  # there the LP finishes sooner than a slow ascent would
    iterations_on_many_points: int = 40
    rough_iterations: int = 2
    grace_seconds: float = 4  # for those and a first rounding of many centers, even past the limit
    iteration_share: float = 0.25
    search_after: tuple[int, ...] = (1, 3, 5, 8, 16)  # the iterations that a short search follows
    search_after_warm: tuple[int, ...] = (0, 2, 5, 12)
    max_working_sets: int = 3  # the ascent's working set may grow to this many usual ones
    entering_gain: float = 0.995  # a site enters with this share of the least open site's gain
    sampled_points: int = 6000  # with more, most iterations end with an estimate and not a pass
    passes_in_reserve: float = 3  # with less time left than this, each iteration ends with a pass
    least_rise: float = 2e-5  # of the cost: a smaller rise is not worth another iteration
    least_rise_of_gap: float = 0.02
    flat_iterations: int = 2  # without such a rise, which end the ascent
    flat_iterations_on_few_points: int = 3  # there an iteration is cheap, and spares the LP much
    flat_iterations_with_many_centers: int = 4  # there no LP makes up for an early end


@dataclass(frozen=True)
class CellParams:
    least_points: int = 12_000  # that are solved on cells first
    least_cells: int = 2000  # in the first run on cells
    cells_per_center: int = 40
    cells_per_group: int = 50  # where the groups live apart
    last_ratio: int = 3  # and in the last
    sharded_ratio: int = 6  # the same, where the points' own ascent spreads over the workers
    growth: int = 4
    emphasis: float = 1  # of the multipliers in the cells' weights, beside an even mixture
    gap_share: float = 0.5  # of the target, for the run on cells
    first_gap: float = 0.005  # at most, since the first run chooses the plan's outline
    least_gap: float = 1e-3
    least_loss: float = 0.15  # in target gaps
    hopeless_loss: float = 2
    final_ratio: float = 1.15  # of the true gap to that on cells, below which refining ends
    hoped_ratio: float = 1.4  # of the gap that coarser cells left, where shards will follow
    grace_seconds: float = 1.5  # that those, and then their pass, get even past the limit
    coarse_share: float = 0.3
    pass_share: float = 0.6
    runs_with_cuts: int = 2  # lifting the cuts of these loses little
    pricing_loss: float = 0.01  # of the guess that the cells refute over their own sites
    pricing_hope: float = 0.005  # a guess so far above it is tried, if it closes the gap
    lifting_loss: float = 0.001  # of the one that they refute over all sites
    pricing_share: float = 0.75
    table_sites: int = 250  # for each center, with which the cutting goes on
    table_pairs: int = 100_000_000
    least_spread: float = 0.1  # of a cell's neighbours along an axis, for a slope to be fitted


@dataclass(frozen=True)
class PaperParams:
    max_rounds: int = 8
    num_batches: int = 2  # of each guess's trials
    max_redraws: int = 200  # of a batch whose trials all open too many centers
    low_guess: float = 0.2  # how far above the bound the first round's lowest guess is, in gaps
    max_work: float = 3e9  # of one guess in `best`: about a minute
    most_trips: int = 30_000_000  # points × many centers, beyond which `best` makes no guess
    pass_allowance: float = 10  # further work for each pair, which is forty passes
    brief_work: float = 3e8  # where the LP can add little to the ascent
    brief_tolerance: float = 2e-3
    tolerance_of_wide_gap: float = 0.005  # a smaller share of the gap is not worth another solve
    tolerance_of_gap: float = 0.025
    tolerance_of_target: float = 1 / 7
    least_tolerance: float = 5e-6
    resolution: float = 3  # the narrowest bracket, in tolerances
    guess_share: float = 0.7
    trial_share: float = 0.5


@dataclass(frozen=True)
class CutParams:
    """Seconds here and for the trees are amounts of work: about what one core does in that time."""

    most_overlap: float = 0.4  # of two groups' centers, on average, where groups live apart
    few_centers: float = 3.5  # with no more for a typical group, cuts come before the ascent ends
    apart_gap: float = 0.005  # with more, cuts are tried if the ascent leaves this
    max_rounds: int = 8
    likely_rounds: int = 2  # further rounds that may refute nothing, where cuts are likely to pay
    below_likely: tuple[float, float] = (0.004, 0.015)  # the guesses after coarser cells'
    below_failed: tuple[float, float] = (0.004, 0.02)  # and below those, if both stand
    hopeful_gap: float = 0.06  # times p: below it, the guess that would close the gap is tried
    resolution: float = 0.3  # the narrowest bracket, as a share of the gap
    guess_seconds: float = 0.11  # of one guess, for each center
    most_guess_seconds: float = 8
    guess_passes: float = 6  # over all pairs, besides
    most_pairs: float = 5e9  # beyond this, cuts come from cells or not at all
    whole_pairs: int = 40_000_000  # up to here the working set is all sites
    working_pairs: int = 25_000_000  # beyond that
    sites_per_center: int = 20  # the least of a working set
    sites_of_many_centers: int = 5  # the same, for each of many centers
    table_of_many_centers: int = 25_000_000  # the most pairs of that, with many centers
    trial_share: float = 0.5  # of the trials that the paper's guarantee takes
    least_opening: float = 0.02  # of a site that a trial can draw
    polished_excess: float = 1.05  # a trial whose trips are this much longer goes no further
    neighbours: int = 32  # of each center, in that polish
    trusted_gap: float = 0.25  # beyond this the paper's guesses run too, for their guarantee


@dataclass(frozen=True)
class DistrictParams:
    least_count: int = 40  # of the groups, and of the free centers
    dense_pairs: int = 500_000  # centers × groups, beyond which districts get no ascent
    work_per_center: float = 4e5  # of a search, in pairs
    least_centers: int = 300  # a search with fewer gets as much work
    patience: int = 4  # rounds of searches without a better plan
    search_centers: int = 600  # in a region of the search
    cut_centers: int = 70  # of a map that the cuts take whole
    seconds_per_center: float = 0.07  # of work, for all guesses together
    most_seconds: float = 450
    priced_rounds: int = 50  # of the ascent with cuts, under capacities


@dataclass(frozen=True)
class TreeParams:
    max_rows: int = 100_000_000  # of a stored tree, over all its tables
    exact_seconds: float = 600  # without a time limit
    brief_seconds: float = 0.6  # in `best`
    tiny_pairs: int = 20_000  # on a problem this small, a tree on prices goes first
    small_pairs: int = 2_000_000  # `best` branches on cuts up to here, or if they leave much
    cut_pairs: int = 120_000_000  # points × sites, with a point counted once for each group
    first_try: float = 2  # seconds for the guess that closes the gap
    first_try_share: float = 0.3  # of a time limit, at most
    first_step: float = 0.2  # of the gap
    growth: float = 4  # of the work, from one tree to the next
    least_growth: float = 1.2  # that is taken to have been seen
    step_growth: tuple[float, float] = (0.2, 1.5)  # the range, from one step to the next
    last_stretch: float = 1.4  # a step grows by this much to close the gap
    usable_share: float = 0.6  # of the work that is left, for a tree of unknown size
    num_tasks: int = 128  # in a round
    task_seconds: float = 1  # of each
    tapered_tasks: int = 64  # the last ones of a round, which get ever less
    short_seconds: float = 0.25  # but no less than this, since each sets up an LP of its own
    lone_seconds: float = 0.125  # of a task that all workers wait for
    unrecorded_seconds: float = 10  # after which the rounds are shown, and kept to resume from
    least_task_seconds: float = 0.2  # with less left for each, there are fewer tasks
    replayed_leaves: int = 128  # in a task of `verify`
    replayed_scores: int = 10_000_000  # leaves × sites in one, at most


@dataclass(frozen=True)
class LexicographicParams:
    resolve_share: float = 0.9  # a stage is solved in full once its trips fall to this share
    least_spare: float = 0.005  # of the centers: with fewer for the other groups, there is no stage
    gap: float = 0.005  # of such a stage
    stage_share: float = 0.4
    search_work: float = 6e6  # of one task of a stage's short search
    max_annealings: int = 40
    swap_pairs: float = 2e7  # entries × sites, up to which the last swaps try all sites
    near_share: float = 0.25  # of that, on a larger problem
    enumerated_trips: int = 5_000_000  # plans × entries, up to which every plan is tried
    programmed_pairs: int = 400  # under capacities, up to which an integer program serves


@dataclass(frozen=True)
class GroupCoverParams:
    few_centers: float = 1.5  # for a typical group, up to which the groups are covered first
    most_pairs: int = 500_000_000  # beyond this, among a sample of the sites
    most_costs: int = 20_000_000  # groups × sites
    task_pairs: int = 50_000_000
    excess: float = 1.1  # of the best plan's trips, for the first guess
    precision: float = 1e-3
    guess_seconds: float = 0.1  # of work
    share: float = 0.2


@dataclass(frozen=True)
class PCenterParams:
    guess_seconds: float = 2  # of work
    stage_seconds: float = 0.3  # the same, for the groups after the worst
    centers_per_work: int = 500  # with more free centers, both grow in proportion
    growth: float = 4  # of those in `exact`, once no guess is left to try
    most_seconds: float = 1e5  # under a time limit
    hopeful_gap: float = 0.02  # below it, the guess that would close the gap is tried
    resolution: float = 0.2  # the narrowest bracket, as a share of the gap
    rough_resolution: float = 0.12  # the same on either side, once the guesses are rough
    rough_precision: float = 1e-3  # and as a share of the cost
    least_step: float = 0.02  # down from the radius of the groups after the worst, in such guesses
    share: float = 0.75  # of a time limit, before the groups' means
    means_centers: int = 1000  # free ones, up to which the plan is perturbed for the means


@dataclass(frozen=True)
class FeasibilityParams:
    seconds: float = 10  # of work, to find a plan that reaches all points
    share: float = 0.3  # of a time limit, for a plan that covers everyone
    brief_seconds: float = 0.1  # for each try at a k or a limit that would do
    precision: float = 0.01  # of those
    rough_seconds: float = 1  # of work in rough tries, after which the best so far is named
    step: float = 0.85  # of a limit that would do, for the next try with many centers
    # Of the integer program that looks for such a plan under a budget or quotas:
    ruled_rounds: int = 60
    ruled_rows: int = 50  # new in a round, besides one for each center
    ruled_pairs: int = 5_000_000
    ruled_nodes: int = 200
    ruled_gap: float = 0.2  # of its cost, which only guides it


@dataclass(frozen=True)
class MinCentersParams:
    growth: float = 1.3  # of k, until drawn centers meet the target
    newton_steps: int = 10  # with many centers
    near_enough: float = 0.01  # the bisection takes over if they still aim lower by this share
    longest_step: float = 4  # the factor by which one of them changes the free centers
    warm_step: float = 0.2  # a run goes on from the last if k changes by a smaller share
    first_gap: float = 0.02
    descent: int = 8  # below an undecided k, the next is lower by one in so many of those left
    tree_seconds: float = 3  # of work in `best`, for a k that the bounds leave open
    probe_share: float = 0.3
    share: float = 0.8  # of a time limit, before the plan with that k is improved


@dataclass(frozen=True)
class TradeOffParams:
    few_groups: int = 12  # up to so many are blended with everyone
    few_weights: int = 20_000  # and any number, where that makes no more weights than these
    tree_weights: int = 2_000_000  # the same for branch and bound, which holds all pairs anyway
    first_gap: float = 0.02  # of a ray
    gap_share: float = 0.2  # of the gap so far, to which a later one is solved
    ray_share: float = 0.3  # of a time limit
    least_rise: float = 0.1  # of the gap, by a tangent. With less, no further one is solved.
    max_tangents: int = 10
    least_box_rise: float = 0.25  # the same for the corner that a box is for
    max_boxes: int = 12
    box_gap: float = 0.012  # a narrower gap is not worth boxes, whose number grows as it falls


@dataclass(frozen=True)
class CapacitatedParams:
    loose: float = 1.5  # times the load: with less capacity, the plain problem is only a start
    tight_gap: float = 0.02  # to which it is then solved
    first_effort: float = 0.3  # of a search before the bound
    plain_share: float = 0.2
    loose_share: float = 0.5  # the same, where the plain problem may be the whole of it
    search_share: float = 0.3
