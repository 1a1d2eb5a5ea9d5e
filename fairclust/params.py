"""The knobs of the solver, and the thresholds by which tests send small problems down every way.

None can make a bound false or a plan infeasible. An instance carries them, so they reach every task
and are part of its key. Work is counted in the units of `bounds/work.py`, so runs can be repeated.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class SolverParams:
    left_out: tuple[str, ...] = ()  # the names of steps that no recipe takes
    num_searches: int = 2  # side by side, however many workers there are
    wide_gap: float = 0.03  # beyond this, the plain LP says little about where the centers go
    trusted_gap: float = 0.25  # beyond this, the paper's guesses run too, for their guarantee
    first_plan_seconds: float = 2  # even past the time limit
    report_seconds: float = 5  # between two words on how far a round has got

    # The sizes that pick a strategy
    many_centers: int = 100  # from here, a working set holds near pairs alone
    many_trips: int = 500_000  # points × centers; with fewer, all pairs are cheap enough
    threaded_pairs: int = 1000  # with fewer, threads mostly wait for the interpreter's lock
    stored_pairs: int = 25_000_000  # beyond this, computing a distance beats reading it
    sampled_points: int = 6000  # with more, most iterations end with an estimate and not a pass
    least_coarsened_points: int = 12_000  # that are solved on cells first
    region_points: int = 30_000  # the least of a region of a large map
    region_centers: int = 200  # and its least free centers, so that its halo is modest
    least_regions: int = 12  # a smaller map takes seconds, and halos would only add to them
    shard_points: int = 8000  # the least of a shard, which must be a fair sample of all
    shard_points_per_center: int = 500  # with 130, the bound on a plane stalled 0.5% too low
    least_shards: int = 8  # with fewer, an iteration is over before tasks would start
    most_shards: int = 16
    least_districts: int = 40  # groups, and free centers
    group_table_pairs: int = 500_000  # centers × groups, beyond which districts get no ascent
    annealed_region_centers: int = 24  # the least of a region under capacities
    annealed_region_points: int = 1500
    tiled_pairs: int = 1 << 26  # times on roads that a process keeps; then a sweep beats reading
    listed_pairs: int = 85_000_000  # the same, for the pairs within a limit
    swept_pairs: float = 2e10  # beyond this, one pass on roads takes minutes

    # Passes over all sites
    task_pairs: int = 25_000_000  # the least work of a task
    screening_cells: int = 256  # in the first stage of upper bounds on the gains
    screening_cells_per_center: int = 8
    screening_cells_per_cut: int = 64
    screening_growth: int = 6  # of the cells, from one stage to the next
    least_screening_cell: int = 8  # points, on average
    least_screened_cut: int = 32  # points; smaller cuts are not worth a pass each
    screening_probes: int = 128  # sites on which a stage is tried first
    most_probes_left: float = 0.7  # a stage that leaves a larger share of them is skipped
    least_sample: int = 1500  # points in the first stage of an estimate
    sample_per_center: int = 40

    # The ascent, and the cells before it
    iterations_on_few_points: int = 12  # there the LP finishes sooner than a slow ascent would
    iterations_on_many_points: int = 40
    early_answer_seconds: float = 4  # for a first answer with many centers, even past the limit
    listed_centers: int = 8  # with many centers, a point lists the sites as near as so many are
    list_growth: tuple[float, float] = (1.3, 2)  # but within this range of what its level reaches
    least_cells: int = 2000  # in the first run on cells
    cells_per_center: int = 40
    cells_per_group: int = 50  # where the groups live apart
    cells_time_share: float = 0.3  # of a time limit, for one run on cells
    cluster_lp_trips: int = 30_000_000  # points × many centers, beyond which `best` makes no guess

    # The searches
    farthest_points: int = 8192  # that a batch of seeds is taken from, with p = ∞
    least_seeding_batch: int = 16
    searched_centers: int = 3  # as `listed_centers`, for the swap search
    search_sharpness: tuple[float, ...] = (1, 5, 25)  # of its stages, for each center of a group
    search_rounds: int = 30
    weighting_pairs: float = 4e5  # that group weighting looks at, for each center
    weighting_least_centers: int = 300  # a search with fewer gets as much work
    weighting_region_centers: int = 600
    weighting_patience: int = 4  # rounds without a better plan
    enumerated_trips: int = 5_000_000  # plans × entries, up to which every plan is tried
    newton_steps: int = 10  # toward the fewest of many centers that meet a target

    # Cuts
    most_overlap: float = 0.4  # of two groups' centers, on average, where groups live apart
    cuts_first_centers: float = 3.5  # with no more for a typical group, cuts precede the ascent
    cut_rounds: int = 8
    cut_guess_work: float = 0.11  # of one guess, for each center
    cut_guess_passes: float = 6  # over all pairs, besides
    most_cut_pairs: float = 5e9  # beyond this, cuts come from cells or not at all
    whole_cut_table: int = 40_000_000  # pairs, up to which the working set is all sites
    working_cut_table: int = 25_000_000  # pairs, beyond that
    cut_sites_per_center: int = 20  # the least of such a working set
    cut_table_of_many_centers: int = 25_000_000  # pairs; a larger one rules cuts out
    cut_region_centers: int = 70  # of a map of districts that the cuts take whole
    district_cut_work: float = 0.07  # for each center, over all guesses
    priced_cut_rounds: int = 50  # under capacities

    # Branch and bound
    exact_work: float = 600  # without a time limit
    brief_cut_tree_work: float = 0.6  # in `best`
    goal_tree_work: float = 3  # in `best`, for a k that the bounds leave open
    subtree_work: float = 1  # of a task
    short_subtree_work: float = 0.25  # of a round's last tasks, each of which sets up an LP
    lone_subtree_work: float = 0.125  # of a task that all workers wait for
    unrecorded_work: float = 10  # after which the rounds are shown, and kept to resume from
    tiny_tree_pairs: int = 20_000  # on a problem this small, a tree on prices goes first
    small_tree_pairs: int = 2_000_000  # `best` branches on cuts up to here, or on a wide gap
    cut_tree_pairs: int = 120_000_000  # with a point counted once for each group
    priced_tree_pairs: int = 20_000_000  # with the sites that are not ruled out
    brief_tree_pairs: int = 300_000  # the same in `best`
    brief_capacitated_tree_pairs: int = 2_000_000  # where annealing takes long anyway
    most_tree_rows: int = 100_000_000  # of a stored tree, over all its tables
    replayed_leaves: int = 128  # in a task of `verify`

    # Set covers
    first_cover_work: float = 10  # to find a plan that reaches all points
    whole_cover_points: int = 1500  # up to here, all points are rows from the start
    first_cover_rows: int = 100  # else these many, besides those for each center
    first_cover_rows_per_center: int = 4
    new_cover_rows: int = 20  # in a round, besides those for each center
    new_cover_rows_per_center: int = 2
    cover_rounds: int = 400
    cover_turn_share: float = 0.02  # of a guess's work, at most, for the search's first turn
    far_centers: int = 256  # that the search looks at in a step, for one to move from afar
    many_cover_rows: int = 1500  # with more, a guess may go by a first-order LP and a core
    simplex_share: float = (
        0.25  # as it does if the simplex method would take this share of its work
    )

    # Capacities
    packing_moves_per_point: int = 20_000  # of the search for a first plan
    packing_pairs: int = 300_000  # of the integer program that decides after it
    tight_gap: float = 0.02  # to which the plain problem is solved, where it is only a start
    auction_centers: int = 8  # that a point lists
    annealed_sites_per_center: int = 24  # at least
    annealed_pairs: int = 12_000_000  # of all regions' tables, if that gives more sites
    annealing_moves_per_point: int = 1500  # in a round
    least_annealing_moves: int = 30_000_000
    annealing_rounds: int = 14
    annealing_tasks: int = 8  # in a round
    knapsack_iterations: int = 250  # at each width of the smoothed bound
    knapsack_pairs: int = 6_000_000  # the working set grows until its lists hold so many
    regional_knapsack_pairs: int = 1_500_000  # the same, where the annealing has regions
    knapsack_sites_per_center: int = 12  # but to at least these
    knapsack_centers: float = 3  # a point lists the working sites of about so many centers
    least_knapsack_list: int = 32
    knapsack_searched_pairs: int = 5_000_000  # up to here, the lists are chosen from all pairs
    programmed_pairs: int = 400  # up to which an integer program serves all groups

    # A fairness below 1
    few_groups: int = 12  # up to so many are blended with everyone
    few_weights: int = 20_000  # and any number, where that makes no more weights than these
    max_boxes: int = 12
    box_gap: float = 0.012  # a narrower gap is not worth boxes, whose number grows as it falls


DEFAULT_PARAMS = SolverParams()
