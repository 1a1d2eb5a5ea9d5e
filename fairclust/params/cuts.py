"""The tuning numbers of the rounded cuts."""

from dataclasses import dataclass
from typing import NamedTuple


class SeparationParams(NamedTuple):
    """A tuple, so that the kernels can take it. A step size is a step's share of what moves."""

    level_cap: float = 4.0  # the most of a point's weight times its level, in guesses
    local_mass: float = 2.5  # no level is beyond the cost within which this much is open
    num_steps: int = 24  # of the iteration from one start
    steps_between_trials: int = 3  # of all divisors
    level_step: float = 0.15
    level_floor: float = 0.3  # a level moves as if it were this much higher, in mean costs
    damping: float = 0.94  # of the levels' step size, at each step
    opening_step: float = 3.0
    revival: float = 0.1  # of y: the least opening with which a site starts on new steps
    least_slack: float = 0.6  # the share of κ down to which a broken cut is deepened
    least_violation: float = 1e-3
    extra_sites: int = 4  # a sweep is as much work as if it had these too
    extra_points: int = 40


@dataclass(frozen=True)
class Effort:
    """Cutting ends when the last `span` rounds' rise, `horizon` times over, would not refute."""

    span: int
    horizon: float
    num_draws: int  # random starts of the separation, for each group
    center_span: float = 0  # further rounds, for each center of an average group
    span_share: float = 0  # of all rounds so far, if that is more


@dataclass(frozen=True)
class CoveringParams:
    guess_effort: Effort = Effort(span=6, horizon=2.5, num_draws=2, center_span=3, span_share=0.3)
    node_effort: Effort = Effort(span=2, horizon=1.5, num_draws=0)
    penalty: float = 1000  # for leaving all rows unmet, times k
    new_columns: int = 30
    column_choice: int = 10  # they are spread from among this many times as many
    least_gain: float = 2e-3  # of a new column, while the LP is under k
    rough_gain: float = 0.1  # a round prices once, and again while a column gains more
    new_rows: int = 10  # from the pool in a round, besides one for each new cut
    least_lack: float = 1e-4  # of a new row
    row_age: int = 2  # rounds for which a row may be slack
    column_age: int = 8
    pool_cuts: int = 2000
    pool_pairs: int = 8_000_000  # cuts × sites
    newest_weight: float = 0.3  # of a solution in the running mean
    mean_share: float = 0.5  # of the running mean in the point that is cut off
    least_opening: float = 2e-3
    neighbourhood: int = 32  # sites in a row, which take turns to enter a working set
    set_growth: float = 1.02  # of a working set at each renewal, so that it cannot cycle


@dataclass(frozen=True)
class SitePricingParams:
    """Of cutting on while each pass over very many sites brings new ones into the table."""

    headroom_effort: Effort = Effort(span=3, horizon=1.5, num_draws=2)
    turnover: int = 5  # one in so many sites of the table can be new in a round
    neighbourhood: int = 256  # sites in a row, which take turns to enter
    headroom: float = 0.006  # of k, by which the LP is to exceed it
    retreat: float = 0.004  # of a guess that stands
    margin: float = 5e-4  # of the scores, which lifting may raise
    patient_rounds: int = 20  # after which each round retreats
    reserve: float = 5  # as it does with time for fewer rounds than this
    max_rounds: int = 60


@dataclass(frozen=True)
class WorkParams:
    """Work is counted, not timed, so that a run can be repeated. Its unit is a pair in a sweep."""

    second: float = 4e9  # about what one fast core does in a second
    share: float = 30  # of one cut at one site, besides the pairs
    distance: float = 20  # to work one out, and its cost
    gather: float = 10  # for a value from anywhere in memory
    solve: float = 3e6  # for a call of HiGHS
    pivot: float = 4e4
    entry: float = 10  # of a pivot, for each entry of the matrix
    setup_pivots: int = 15

    def of_solve(self, num_entries: int, num_pivots: int) -> float:
        size = self.pivot + self.entry * num_entries
        return self.solve + (self.setup_pivots + num_pivots) * size
