"""What is checked of supplied distances as they pass: codes, and who reaches a site."""

from dataclasses import replace

import numpy as np

from fairclust.base.arrays import Floats, Indices
from fairclust.base.errors import InputError, listed
from fairclust.model.problem import ProblemData, SuppliedPairs
from fairclust.reading import sentinels
from fairclust.reading.building import check_range
from fairclust.reading.formats.source import Source
from fairclust.reading.limits import idle_limits

_SAMPLE = 1001  # of a batch, for its median
_BIG_M = 1000  # times all other distances


def without_codes(source: Source, values: Floats) -> Floats:
    """Distances with infinity for what is beyond doubt a code for no route."""
    is_code = sentinels.is_certain(source, values)
    if is_code.any():
        code = sentinels.shown(float(values[is_code][0]))
        source.note(f"{code} was read as no route. If it is a distance, pass --missing none.")
        return np.where(is_code, np.inf, values)
    return values


class Lengths:
    def __init__(self, num_points: int) -> None:
        self.nearest = np.full(num_points, np.inf)
        self.longest: Floats = np.empty(0)  # the few largest, rising
        self.num_finite, self.shortest = 0, np.inf  # of those above 0
        self._medians: list[tuple[float, int]] = []  # of each batch, with its number of routes

    def see(self, points: Indices | None, values: Floats) -> None:
        """Distances without NaN. Without `points` they are (sites, points)."""
        if points is None:
            np.minimum(self.nearest, values.min(axis=0), out=self.nearest)
        else:
            np.minimum.at(self.nearest, points, values)
        self.longest = sentinels.extremes(values.ravel(), self.longest)
        if count := len(routes := values[np.isfinite(values)]):
            sample = np.random.default_rng(0).choice(routes, _SAMPLE) if count > _SAMPLE else routes
            self._medians.append((float(np.median(sample)), count))
        self.num_finite += count
        self.shortest = routes.min(where=routes > 0, initial=self.shortest)

    def checked(
        self,
        problem: ProblemData,
        source: Source,
        may_be_turned: bool = False,
        allows_big_m: bool = False,
    ) -> ProblemData:
        """The problem with what was seen.

        With `may_be_turned`, points without a row are taken for a sign of a transposed table.
        `allows_big_m` is for a matrix from Python, where a huge number for no route is the custom.
        """
        stranded, rule = np.isinf(self.nearest) & problem.is_served, problem.question.rule
        may_strand = rule.allows_no_route and not may_be_turned and self.num_finite > 0
        if stranded.any() and may_strand:
            source.note(
                f"it gives the points {listed(problem.point_ids[stranded])} no distance to any "
                f"site, so no plan {'serves' if rule.within is None else 'covers'} them."
            )
        elif stranded.any():
            read = "".join(f" ({w.split(': ')[-1]})" for w in source.warnings if "no route" in w)
            raise InputError(
                f"{source.name}: the points {listed(problem.point_ids[stranded])} have "
                f"{problem.needs}, but no distance to any site, which proves that no plan exists."
                f"{read} Supply their distances, or set their demand to zero."
                f"{problem.cutoff_hint * (self.num_finite > 0 and not may_be_turned)}"
            )
        if doubted := sentinels.suspects(source, self.longest, of_distances=True):
            doubt = sentinels.doubt(doubted, "no route")
            stranded = np.isin(self.nearest, doubted) & problem.has_demand
            # For coverage and past a cutoff, a long trip and no route count the same.
            is_moot = may_strand and (rule.count(np.array(doubted)) == rule.far_count).all()
            is_barred = min(doubted) > (rule.max_distance or np.inf)
            others = np.setdiff1d(self.longest, doubted).max(initial=0)
            is_barred |= allows_big_m and min(doubted) >= _BIG_M * others
            if stranded.any() and not is_moot:
                raise InputError(
                    f"{source.name}: {doubt} The points {listed(problem.point_ids[stranded])} have "
                    "no other distance."
                )
            source.note(doubt, None if is_moot or is_barred else "codes")
        longest = float(self.longest.max(initial=0))
        check_range(longest, problem.weights.sum(axis=0), problem.p)
        is_whole = self.num_finite >= len(self.nearest) * len(problem.site_ids)
        shortest = self.shortest, not self.nearest.all()
        source.warnings += idle_limits(problem, longest, shortest, is_whole)
        medians, counts = np.array(sorted(self._medians) or [(np.nan, 1)]).T
        typical = float(medians[np.searchsorted(counts.cumsum(), counts.sum() / 2)])
        return replace(problem, supplied=SuppliedPairs(self.num_finite, typical, self.nearest))
