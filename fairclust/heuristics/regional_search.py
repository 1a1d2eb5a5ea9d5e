"""The search for plans with many free centers, which improves them region by region.

Each round finds a new plan: by a draw from the openings, or by annealing the present one. As a
whole that is seldom better, but some of its regions are, and the crossover keeps those.
"""

import numpy as np

from fairclust.base.arrays import Floats, Indices, spans
from fairclust.distances.base import RUN
from fairclust.heuristics.crossover import crossover
from fairclust.heuristics.local_search import LocalSearch
from fairclust.heuristics.swap_state import EMPTY, load, mix
from fairclust.heuristics.swaps import SmoothMax, descend, smooth_max

_FLAT = 1e-3  # a sharpness


def improve_by_regions(search: LocalSearch) -> None:
    """The task's draws, and then an annealing for each of its perturbations."""
    task, rounds = search.task, _Rounds(search)
    stages = search.instance.params.regions.sharpness if search.instance.num_groups > 1 else (1.0,)
    count = task.num_draws + task.num_perturbations
    for stage, numbers in zip(stages, np.array_split(np.arange(count), len(stages)), strict=True):
        if search.clock.is_out and search.least < np.inf:
            return
        rounds.aim(stage, is_descended=not len(numbers) or numbers[0] > 0 or not task.num_draws)
        for number in numbers:
            if number == 0 or (not search.clock.is_out and search.is_resolved):
                rounds.take(is_drawn=number < task.num_draws)
    if search.instance.num_groups > 1 and not search.clock.is_out:
        load(search.state, search.best_slots)
        search.descend(
            SmoothMax(search.params.last_sharpness, np.zeros(search.instance.num_groups))
        )


class _Rounds:
    def __init__(self, search: LocalSearch) -> None:
        self._search, self._state = search, search.state
        self._params, num_groups = search.instance.params.regions, search.instance.num_groups
        self._slots, self._value = search.topped_up(search.best_slots), np.inf
        multipliers = (
            np.ones(num_groups) if search.task.multipliers is None else search.task.multipliers
        )
        multipliers = multipliers / multipliers.sum() + self._params.least_multiplier / num_groups
        self._log_multipliers = np.log(multipliers / multipliers.sum())
        # The sites that the fractional plan leaves in doubt are tried the most.
        y = search.openings[search.free]
        odds = y * (1 - y.clip(max=self._params.sure_opening)) + self._params.least_odds
        self._odds = odds / odds.sum()

    def aim(self, sharpness: float, is_descended: bool) -> None:
        """With the multipliers as offsets, groups that cost the same keep the LP's weights.

        The sharpness goes by what one center changes in one group.
        """
        instance = self._search.instance
        sharpness *= float(
            np.clip(instance.k / instance.num_groups, *self._params.centers_per_group)
        )
        self._objective = SmoothMax(sharpness, self._log_multipliers / sharpness)
        load(self._state, self._slots)
        self._value = smooth_max(self._state.totals, self._objective)
        if is_descended:
            self._slots, self._value = self._descended()

    def take(self, is_drawn: bool) -> None:
        load(self._state, self._search.drawn_slots() if is_drawn else self._slots)
        if is_drawn:
            self._repair()
        else:
            self._anneal()
        found = [self._descended(), (self._slots, self._value)]
        if self._value < found[0][1] * self._params.crossed_excess:
            load(self._state, self._crossed(self._slots))
            found.insert(0, self._descended())
        self._slots, self._value = min(found, key=lambda pair: pair[1])

    def _descended(self) -> tuple[Indices, float]:
        self._search.descend(self._objective)
        return self._state.centers.copy(), smooth_max(self._state.totals, self._objective)

    def _repair(self) -> None:
        """Give a center to the points whose lists have none.

        Their costs would swamp the smooth maximum, so this goes by the multipliers alone.
        """
        state, of_run = self._state, self._state.near.of_run
        runs = np.unique(np.flatnonzero(self._search.is_stranded) // RUN)
        sites = np.unique(of_run.others[spans(of_run.starts[runs], np.diff(of_run.starts)[runs])])
        if len(sites):
            flat = SmoothMax(_FLAT, self._log_multipliers / _FLAT)
            order, seen = (
                self._search.random.permutation(sites.astype(np.intp)),
                state.centers.copy(),
            )
            descend(state, order, np.empty(0), 0, flat, 4 * len(runs), seen, True)
            state.is_settled[:] = False

    def _anneal(self) -> None:
        search, state, params = self._search, self._state, self._params
        worth = np.quantile(state.losses[:-1] @ self._slopes(state.totals), params.worth_quantile)
        count, seen = params.moves_per_center * len(state.centers), state.centers.copy()
        for heat in np.geomspace(*params.heat, params.sweeps):
            sites = search.by_area(search.random.choice(search.free, count, p=self._odds))
            rises = worth * heat * search.random.exponential(size=count)
            if not search.clock.is_out:
                descend(state, sites, rises, 0, self._objective, count, seen, False)

    def _crossed(self, slots: Indices) -> Indices:
        """With the plan that is loaded, by the tangent between the two."""
        state, ends = self._state, []
        for is_loaded in True, False:
            if not is_loaded:
                load(state, slots)
            sites = np.append(state.centers, EMPTY)
            ends.append(
                (sites[sites != EMPTY], sites[state.owner], state.first.copy(), state.totals.copy())
            )
        (other, after, new_costs, new_totals), (plan, before, old_costs, old_totals) = ends
        if len(plan) != len(other) or not len(plan):  # some centers are of no use
            return slots
        mix(state, self._slopes((old_totals + new_totals) / 2))
        changes = state.mixed * (new_costs.astype(float) - old_costs)
        return crossover(plan, other, before, after, changes)

    def _slopes(self, totals: Floats) -> Floats:
        sharpness, offsets = self._objective
        return np.exp(sharpness * (totals + offsets - smooth_max(totals, self._objective)))
