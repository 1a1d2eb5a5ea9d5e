"""The tuning numbers of a run's phases.

Work is counted in pairs of a point and a site, not timed, so that a run can be repeated. A time
share is the part of the remaining time limit that a step may take.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class RunParams:
    base_sites: int = 120  # of a working set, besides those for each center
    sites_per_center: int = 12
    wide_gap: float = 0.03  # beyond this the plain LP says little about where the centers go
    num_searches: int = 2  # side by side, however many workers there are
    near_search_work: float = 4e6  # for the draws of a search near the openings, per effort
    max_near_draws: int = 10  # per effort
    metric_check_share: float = 0.2
    baseline_share: float = 0.3
    first_search_share: float = 0.3
    near_search_share: float = 0.25
    share_before_centroids: float = 0.85


@dataclass(frozen=True)
class BoundingParams:
    climbs_on_few_points: int = 12  # there the LP finishes sooner than a slow ascent would
    climbs_on_many_points: int = 40
    rough_climbs: int = 2
    climb_share: float = 0.25
    last_search_effort: int = 4
    max_working_sets: int = 3  # the ascent's working set may grow to this many usual ones
    entering_gain: float = 0.995  # a site enters with this share of the least open site's gain
    pooled_pairs: int = 100_000_000  # from here on, most climbs price a pool of sites only
    pool_share: float = 0.06  # of all sites
    pool_working_sets: int = 6  # the least size of the pool
    pool_stride: int = 6  # its second half takes every so many of the runners-up
    sites_per_climb: int = 15_000  # a pass over this many costs about as much as a climb
    max_pass_period: int = 8  # climbs between passes over all sites
    passes_in_reserve: float = 3  # with less time left than this, every pass is a full one
    least_rise: float = 2e-5  # of the cost: a smaller rise is not worth another climb
    least_rise_of_gap: float = 0.02
    flat_climbs: int = 2  # without such a rise, which end the ascent


@dataclass(frozen=True)
class RoundParams:
    max_rounds: int = 8
    num_batches: int = 2  # of each guess's trials
    max_redraws: int = 200  # of a batch whose trials all open too many centers
    low_guess: float = 0.2  # how far above the bound the first round's lowest guess is, in gaps
    max_work: float = 3e9  # of one guess in `best`: about a minute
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
class ShakeParams:
    max_rounds: int = 30
    patience: int = 8  # rounds without a better plan, where the gap is wide
    centers_per_round: int = 25  # elsewhere one round, and one more for each so many centers
    wide_progress: float = 1e-3  # a smaller share of the cost does not count as better
    progress: float = 1e-5
    wide_work: float = 1.5e8  # of one task
    work: float = 4e7
    max_shakes: int = 200
    shakes_per_draw: int = 6
    least_opening: float = 2e-3  # as a share of the largest, in the mean of the LPs' openings


RUN, BOUNDING, ROUNDS, SHAKES = RunParams(), BoundingParams(), RoundParams(), ShakeParams()
