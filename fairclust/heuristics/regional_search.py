"""The search for plans with many free centers, which improves them region by region.

Each round finds a new plan: by a draw from the openings, or by annealing the present one. As a
whole that is seldom better, but some of its regions are, and the crossover keeps those.
"""

import numpy as np

from fairclust.base.arrays import Floats, Floats32, Indices, spans
from fairclust.distances.base import RUN
from fairclust.heuristics.crossover import crossover
from fairclust.heuristics.local_search import LocalSearch
from fairclust.heuristics.swap_state import EMPTY, SwapState, load, mix
from fairclust.heuristics.swaps import SmoothMax, descend, smooth_max
from fairclust.params.heuristics import RegionParams

FLAT = 1e-3  # a sharpness


def improve_by_regions(search: LocalSearch) -> None:
    """The task's draws, and then an annealing for each of its perturbations."""
    instance, multipliers = search.instance, search.task.multipliers
    weights = with_floor(
        np.ones(instance.num_groups) if multipliers is None else multipliers,
        instance.params.regions,
    )
    scale = np.clip(instance.k / instance.num_groups, *instance.params.regions.centers_per_group)
    stages = scale * np.array(instance.params.regions.sharpness if instance.num_groups > 1 else [1])
    improve_in_stages(search, weights, np.zeros(instance.num_groups), stages)
    if instance.num_groups > 1 and not search.clock.is_out:
        load(search.state, search.best_slots)
        search.descend(SmoothMax(search.params.last_sharpness, np.zeros(instance.num_groups)))


def with_floor(multipliers: Floats, params: RegionParams) -> Floats:
    """As offsets of a smooth maximum, these let groups that cost the same keep the LP's weights."""
    weights = multipliers / multipliers.sum() + params.least_multiplier / len(multipliers)
    return np.asarray(weights / weights.sum())


def improve_in_stages(
    search: LocalSearch, weights: Floats, shifts: Floats, stages: Floats
) -> Indices:
    """On the smooth maxima log Σ weight·exp(sharpness·(cost + shift)), over the groups.

    The rounds are shared among the stages' sharpnesses. Returns the best slots under the last.
    """
    task, rounds = search.task, _Rounds(search, weights)
    shares = np.array_split(np.arange(task.num_draws + task.num_perturbations), len(stages))
    for sharpness, numbers in zip(stages.tolist(), shares, strict=True):
        if search.clock.is_out and search.least < np.inf:
            break
        objective = SmoothMax(sharpness, np.log(weights) / sharpness + shifts)
        rounds.aim(objective, is_descended=not len(numbers) or numbers[0] > 0 or not task.num_draws)
        for number in numbers:
            if number == 0 or (not search.clock.is_out and search.is_resolved):
                rounds.take(is_drawn=number < task.num_draws)
    return rounds.slots


class _Rounds:
    def __init__(self, search: LocalSearch, weights: Floats) -> None:
        self._weights = weights
        self._search, self._state, self._params = (
            search,
            search.state,
            search.instance.params.regions,
        )
        self.slots, self._value = search.topped_up(search.best_slots), np.inf
        # The sites that the fractional plan leaves in doubt are tried the most.
        y = search.openings[search.free]
        odds = y * (1 - y.clip(max=self._params.sure_opening)) + self._params.least_odds
        self._odds = odds / odds.sum()

    def aim(self, objective: SmoothMax, is_descended: bool) -> None:
        self._objective = objective
        load(self._state, self.slots)
        self._value = smooth_max(self._state.totals, objective)
        if is_descended:
            self.slots, self._value = self._descended()

    def take(self, is_drawn: bool) -> None:
        load(self._state, self._search.drawn_slots() if is_drawn else self.slots)
        if is_drawn:
            self._repair()
        else:
            self._anneal()
        found = [self._descended(), (self.slots, self._value)]
        if self._value < found[0][1] * self._params.crossed_excess:
            load(self._state, self._crossed(self.slots))
            found.insert(0, self._descended())
        self.slots, self._value = min(found, key=lambda pair: pair[1])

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
            flat = SmoothMax(FLAT, np.log(self._weights) / FLAT)
            order, seen = (
                self._search.random.permutation(sites.astype(np.intp)),
                state.centers.copy(),
            )
            descend(
                state, self._search.ledger(), order, np.empty(0), 0, flat, 4 * len(runs), seen, True
            )
            state.is_settled[:] = False

    def _anneal(self) -> None:
        search, state, params = self._search, self._state, self._params
        losses, rate = state.losses[:-1] @ self._slopes(state.totals), search.rate(self._objective)
        if search.budget.rules is not None and not len(losses := losses[state.centers != EMPTY]):
            return
        worth = np.quantile(losses, params.worth_quantile)
        count, seen = params.moves_per_center * len(losses), state.centers.copy()
        for heat in np.geomspace(*params.heat, params.sweeps):
            sites = search.by_area(search.random.choice(search.free, count, p=self._odds))
            rises = worth * heat * search.random.exponential(size=count)
            if not search.clock.is_out:
                descend(
                    state, search.ledger(rate), sites, rises, 0, self._objective, count, seen, False
                )

    def _crossed(self, slots: Indices) -> Indices:
        """With the plan that is loaded, by the tangent between the two."""
        state = self._state
        other, after, new_costs, new_totals = _loaded(state)
        load(state, slots)
        plan, before, old_costs, old_totals = _loaded(state)
        if not len(plan) or not len(other):
            return slots
        mix(state, self._slopes((old_totals + new_totals) / 2))
        changes = state.mixed * (new_costs.astype(float) - old_costs)
        search = self._search
        rate = search.rate(self._objective)
        return search.allowed(
            crossover(plan, other, before, after, changes, search.budget.fees(rate))
        )

    def _slopes(self, totals: Floats) -> Floats:
        sharpness, offsets = self._objective
        return np.exp(sharpness * (totals + offsets - smooth_max(totals, self._objective)))


def _loaded(state: SwapState) -> tuple[Indices, Indices, Floats32, Floats]:
    """The centers, each point's own and its cost, and the groups' costs."""
    sites = np.append(state.centers, EMPTY)
    return sites[sites != EMPTY], sites[state.owner], state.first.copy(), state.totals.copy()
