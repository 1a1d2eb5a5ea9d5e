"""What is asked beyond the plain problem. Each question is that problem with other costs."""

import math
from dataclasses import dataclass

from fairclust.base.arrays import Flags, Floats
from fairclust.base.errors import InputError
from fairclust.distances.trips import LONGEST_TRIP, TripRule
from fairclust.model.options import Options
from fairclust.model.trade_off import objective

TARGET_SLACK = 1e-11  # a cost that was copied from another run may differ in its last digits
# In binary, 0.4 − 0.1 is more than 0.3. This covers coordinates a million times the threshold.
_THRESHOLD_SLACK = 1e-9


@dataclass(frozen=True)
class Question:
    """The fields are the flags of the same names."""

    within: float | None = None
    max_distance: float | None = None
    fairness: float = 1.0
    target: float | None = None
    cutoff: float | None = None

    @property
    def rule(self) -> TripRule:
        """The thresholds as they apply: a trip that passes one only by rounding keeps to it."""
        cutoff = self.cutoff if self.within is None else None
        return TripRule(_with_slack(self.within), _with_slack(self.max_distance), cutoff)

    def is_cut_off(self, lengths: Floats) -> Flags:
        """Whether each trip is longer than the cutoff, which leaves its point unserved."""
        return lengths > self.longest_served

    @property
    def longest_served(self) -> float:
        return _with_slack(self.cutoff) or math.inf

    def objective(self, fair_cost: float, overall_cost: float) -> float:
        return objective(self.fairness, fair_cost, overall_cost)

    def is_met(self, fair_cost: float) -> bool:
        return self.target is None or fair_cost <= self.target * (1 + TARGET_SLACK)

    def check_method(
        self, p: float, has_capacity: bool, options: Options, rule_flag: str | None
    ) -> None:
        asked = {
            "--within": self.within is not None,
            "--max-distance": self.max_distance is not None,
            "--cutoff": self.cutoff is not None,
            "--fairness": self.fairness < 1,
            "--target": self.target is not None,
            "--p inf": math.isinf(p),
        }
        flag = next((flag for flag, is_asked in asked.items() if is_asked), rule_flag)
        method = "--guesses all" if options.guesses == "all" else f"--method {options.method}"
        if has_capacity and method not in ("--method best", "--method exact"):
            raise InputError(
                f"{method} sends each point to its nearest center, so it does not take --capacity. "
                "Use --method best or exact, with the default guesses."
            )
        if flag and method not in ("--method best", "--method exact"):
            raise InputError(
                f"{method} is for the plain problem, and does not take {flag}. Use --method best "
                "or exact, with the default guesses."
            )


def _with_slack(threshold: float | None) -> float | None:
    return None if threshold is None else min(threshold * (1 + _THRESHOLD_SLACK), LONGEST_TRIP)
