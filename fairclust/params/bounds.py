"""The tuning numbers of the bounds."""

from dataclasses import dataclass


@dataclass(frozen=True)
class AscentParams:
    """A step size is the size of a step, as a share of what moves."""

    opening_step: float = 0.8  # stable below 1
    multiplier_step: float = 0.3
    level_step: float = 0.1
    rough_steps: int = 40  # of an iteration on a working set that still lacks the best sites
    fine_steps: int = 80
    coarse_cluster: int = 300  # with more points to a center, the step sizes shrink
    least_fineness: float = 0.35  # how far the levels' step size shrinks
    many_centers_fineness: float = 0.5  # and how far at least, with many centers
    fineness_power: float = 0.6  # the multipliers' step size shrinks by this power of that
    coupling_period: int = 40  # steps between measurements of the multipliers' couplings
    coupling_floor: float = 0.01  # keeps the step of an uncoupled multiplier finite
    max_multiplier_step: float = 0.3  # of its logarithm
    start_sharpness: int = 8  # the first multipliers go by this power of the groups' costs
    start_multiplier: float = 1e-3  # and each gets this much more
    listed_centers: int = 8  # with many centers, a point lists the sites as near as so many are
    list_growth: tuple[float, float] = (1.3, 2)  # but within this range of what its level reaches
    needed_opening: float = 1e-3  # a site this open stays in the working set
    close_gain: float = 0.97  # as does one that gains this share of the k-th best
    entry_mass: float = 0.02  # the share of k that entering sites get between them
    max_entry: float = 0.01  # and the most that one of them gets
    most_opening: float = 2  # under a price, of a site whose gain no level can lower
    rule_sweeps: int = 6  # over the prices of a budget and quotas, in a step
    rule_slack: float = 1e-4  # the share by which the openings may then miss a rule
    start_reach: float = 0.7  # a first level is at most this far toward the second center
    start_gain: float = 0.5  # the share of a center's loss that it gains at first
    start_quantile: float = 0.25  # the center whose loss that is
    least_start_lift: float = 0.05  # of a level above its point's cost, in typical costs


@dataclass(frozen=True)
class DivisionParams:
    """Of the regions into which a large map is divided, and of the shards for few centers."""

    region_points: int = 30_000  # the least of a region
    region_centers: int = 200  # and its least free centers, on average; its halo is then modest
    least_regions: int = 12  # a smaller problem takes seconds, and halos would only add to them
    halo: float = 1  # how far a region's halo extends, in the reach of the points' levels
    point_work: float = 20  # of a point in an iteration, besides a unit for each of its sites
    frozen_curvature: float = 4  # of a site, for each level step and each unit of its frozen gain
    local_share: float = (
        0.99  # of a group's weight, with which a region moves its multiplier itself
    )
    model_steps: int = 100  # toward the multipliers and the price that the groups' costs ask for
    first_share: float = 0.5  # of that way, which a multiplier goes
    share_growth: float = 1.2  # while it keeps its direction
    share_cut: float = 0.6  # when it turns round
    shares: tuple[float, float] = (0.1, 2)
    price_boost: float = 1.2  # the openings lag behind the price, so it moves this much further
    levelling_sharpness: tuple[float, ...] = (25, 125)  # a small group must be worth a center
    pieces: int = 4  # of a region, from all over the map, where the groups' costs are uneven
    uneven_share: float = 0.5  # of the gap, which that unevenness then explains
    wide_gap: float = 0.02  # beyond it, a search starts from a plan that is drawn anew
    longest_move: float = 2  # of a multiplier's logarithm, in one round
    shard_points: int = 8000  # the least of a shard, which must be a fair likeness of all
    shard_points_per_center: int = 500  # with 130, the bound on a plane stalled 0.5% too low
    shard_iterations: int = 3  # after which all points go on together, which is more exact
    least_shards: int = 8  # with fewer points, an iteration is over before tasks would start
    most_shards: int = 16


@dataclass(frozen=True)
class LpParams:
    """Of ClusterLP by cuts and priced columns."""

    max_rounds: int = 2000
    pass_work: float = 0.25  # of a pass for each pair, where a pivot's unit is 1
    least_passes: int = 2  # only passes raise the bound, and the first few hardly do
    entry_work: float = 0.1  # of a pivot for each entry of the matrix
    start_opening: float = 0.003  # sites this open in the warm start are the first columns
    max_new_cuts: int = 4000
    cut_excess: float = 3  # a new cut is violated this many times more than the mean one
    least_violation: float = 1e-7  # of the scale, over all points
    cut_age: int = 2  # solves for which a cut may be slack
    rounds_per_age: int = 30  # after which that grows by one, so that cuts cannot cycle
    new_covers: int = 20  # covering rows in a round, besides two for each center
    new_columns: int = 10  # likewise
    column_choice: int = 40  # they are spread from among this many times as many
    column_need: float = 0.3  # price if the bound lags by this share of what the cuts do
    dual_share: float = 0.3  # of a vertex's duals, in a blend with the best so far
    region_opening: float = 0.01  # a site this open has a region of its own
    level_cap: float = 1e6  # times the scale; beyond it HiGHS loses its digits
    first_penalty: float = 4  # for an unmet covering row, times the scale
    penalty_growth: float = 16
    max_penalty: float = 1e8


@dataclass(frozen=True)
class PassParams:
    """Of the passes over all sites, and of the estimates that stand in for them."""

    stored_pairs: int = 25_000_000  # beyond this, computing a distance beats reading it
    near_centers: int = 10  # a site of a short pass meets the points of about so many centers
    task_pairs: int = 25_000_000  # the least work of a task
    rough_work: float = 0.25  # of a pair in float32
    max_tasks: int = 64
    max_score_tasks: int = 16  # each returns a value for every site
    run_of_sites: int = 256  # neighbours that go to one task, so that they skip the same points
    cells_per_center: int = 8  # in the first stage
    least_cells: int = 256
    cut_cells: int = 64  # the same for one cut
    least_cut: int = 32  # points; smaller cuts are not worth a pass each
    cut_skipping: int = 4  # a site is out of the reach of all but one in so many cuts
    growth: int = 6  # of the cells, from one stage to the next
    least_cell: int = 8  # points, on average
    cell_work: int = 3  # in pairs
    num_probes: int = 128  # sites on which a stage is tried first
    most_left: float = 0.7  # of those; a stage that leaves more is skipped
    exact_per_center: int = 2  # sites with the highest upper bounds, worked out after a stage
    varied_share: float = 0.125  # of the ranked sites, from which each region's best are too
    long_pairs: float = 5e9  # a longer last stage is not begun if it plainly cannot end in time
    hoped_share: float = 0.2  # of the time for each of the first sites, which is mostly overhead
    sample_per_center: int = 40  # points in the first stage of an estimate
    least_sample: int = 1500
    sample_growth: int = 4  # of the points, and the reverse of the sites, from stage to stage
    num_regions: int = 256  # runs of sites, which take turns to stay in an estimate


@dataclass(frozen=True)
class SetCoverParams:
    """Work is counted as in `WorkParams`."""

    whole_points: int = 1500  # up to here all points are rows from the start
    first_points: int = 100  # else these many, besides those for each center
    points_per_center: int = 4
    new_points: int = 20  # in a round, besides those for each center
    new_per_center: int = 2
    max_rounds: int = 400
    reductions: int = 4  # of rows and columns in turn
    least_reduction: float = 0.03  # of the columns, for another such turn
    far_centers: int = 256  # that the search looks at in a step, for one to move from afar
    entry_work: float = 9  # of the search, for an entry of the matrix
    turn_work: float = 1000  # of the first turn, for each entry of the matrix
    turn_share: float = 0.02  # of a guess's work, at most
    search_share: float = 0.6  # of a turn of the tree
    least_coverage: float = 0.999  # a point with less in the LP becomes a row
    penalty: float = 1000  # for leaving all rows unmet, times k
    margin: float = 1e-6  # of k, by which an LP must exceed it
    split_rows: int = 200  # with the highest duals, whose overlaps are the regions to split on
    max_region_sites: int = 10_000_000  # over all splits of a tree, so that it can be stored
    # With more rows than these, and a simplex solve that would take more than this share of its
    # work, a guess is rough: it goes by a first-order LP and a core of sites.
    many_rows: int = 1500
    simplex_share: float = 0.25
    pivots_per_row: int = 2  # in that estimate
    least_rows_per_center: int = 8  # or else a net of points is added,
    most_rows_per_center: int = 32  # up to about these many
    net_spacing: float = 0.2  # of a typical cluster's radius
    crowded_row: float = 2  # times the median number of columns, beyond which a row needs a dual:
    crowded_dual: float = 0.3  # times the mean, for each further such number
    lp_steps: int = 50  # between restarts
    lp_restarts: int = 3
    rough_coverage: float = 0.95  # as `least_coverage`, for that LP
    core_work: float = 2500  # of the search in a round, for each entry of the core's matrix
    patience: float = 1.5  # times a round's gain: what later rounds may still bring
    lp_entry_work: float = 4  # of a step, for an entry of the matrix
    point_work: float = 4000  # to lay a net, for each point and each site
    read_work: float = 1000  # to find and pack a word of the matrix
    word_work: float = 300  # to drop the needless columns, for each word
    pair_work: float = 100  # and the needless rows, for each entry

    def goal(self, num_free: int) -> float:
        """What a cover's LP must exceed, so that the replay of its duals holds."""
        return (num_free + 1e-3) * (1 + self.margin)
