"""The swap search, for any number of centers.

Each round finds a new plan: by a draw from the openings, or by annealing the present one. As a
whole that is seldom better, but some of its parts are, and the crossover keeps those.
"""

from dataclasses import replace

import numpy as np

from fairclust.base.arrays import Floats, Floats32, Indices
from fairclust.base.clock import Clock
from fairclust.heuristics.crossover import crossover
from fairclust.heuristics.local_search import LocalSearch, SearchTask
from fairclust.heuristics.swap_state import EMPTY, SwapState, load, mix
from fairclust.heuristics.swaps import SmoothMax, descend, smooth_max
from fairclust.model.instance import Instance

_LAST_SHARPNESS = 1e5
_CENTERS_PER_GROUP = (10, 300)  # the range that the sharpness reckons with
_LEAST_MULTIPLIER = 0.03  # shared out evenly, so that slack groups are served too
_CROSSED_EXCESS = 1.05  # a plan that is so much dearer than a new one has nothing to add
SWEEPS = 10  # of an annealing, each at one temperature
MOVES_PER_CENTER = 3  # of a sweep
_HEAT = (0.15, 0.01)  # its first and last, as shares of a center's worth
_WORTH_QUANTILE = 0.2  # the center whose loss that is
_SURE_OPENING = 0.9  # a site that is more open is tried as often as one this open
_LEAST_ODDS = 0.02  # of a site that is not open at all


def search(instance: Instance, task: SearchTask, clock: Clock) -> Indices:
    """Costs, caps and sharpness go by the task's cost, so a far cheaper plan starts it anew."""
    while len(task.sites) > len(instance.fixed) and not clock.is_out:
        own = CrossoverSearch(instance, task, clock)
        centers = own.polish(task.centers)
        if own.is_resolved:
            return centers
        cost = instance.plan(centers).cost
        if not 0 < cost < task.cost / 2:  # free, or cheap only under the caps
            return centers if cost < task.cost else task.centers
        task = replace(task, centers=centers, cost=cost)
    return task.centers


def with_floor(multipliers: Floats) -> Floats:
    """As offsets of a smooth maximum, these let groups that cost the same keep the LP's weights."""
    weights = multipliers / multipliers.sum() + _LEAST_MULTIPLIER / len(multipliers)
    return np.asarray(weights / weights.sum())


def sharpness_scale(instance: Instance) -> float:
    """The more centers a group has, the less one swap moves its cost."""
    return float(np.clip(instance.k / instance.num_groups, *_CENTERS_PER_GROUP))


class CrossoverSearch(LocalSearch):
    def polish(self, centers: Indices) -> Indices:
        """From the centers, topped up by a draw: the task's draws, and then its annealings."""
        count, known = self.instance.num_groups, self.task.multipliers
        self.best_slots, self.least = self.topped_up(self.slots_of(centers)), np.inf
        if len(self.free):
            weights = with_floor(np.ones(count) if known is None else known)
            stages = sharpness_scale(self.instance) * np.array(
                self.instance.params.search_sharpness if count > 1 else [1]
            )
            self.improve_in_stages(weights, np.zeros(count), stages)
        if len(self.free) and count > 1 and not self.clock.is_out:
            load(self.state, self.best_slots)
            self.descend(SmoothMax(_LAST_SHARPNESS, np.zeros(count)))
        return self.centers_of(self.best_slots)

    def improve_in_stages(self, weights: Floats, shifts: Floats, stages: Floats) -> Indices:
        """On the smooth maxima log Σ weight·exp(sharpness·(cost + shift)), over the groups.

        The rounds are shared among the stages' sharpnesses. Returns the best slots under the last.
        """
        task, self._weights, self._slots = self.task, weights, self.topped_up(self.best_slots)
        shares = np.array_split(np.arange(task.num_draws + task.num_annealings), len(stages))
        for sharpness, numbers in zip(stages.tolist(), shares, strict=True):
            if self.clock.is_out and self.least < np.inf:
                break
            self._objective = SmoothMax(sharpness, np.log(weights) / sharpness + shifts)
            load(self.state, self._slots)
            self._value = smooth_max(self.state.totals, self._objective)
            if not len(numbers) or numbers[0] > 0 or not task.num_draws:
                self._slots, self._value = self._descended()
            for number in numbers:
                if number == 0 or (not self.clock.is_out and self.is_resolved):
                    self._take_round(is_drawn=number < task.num_draws)
        return self._slots

    def _take_round(self, is_drawn: bool) -> None:
        load(self.state, self.drawn_slots() if is_drawn else self._slots)
        if not is_drawn:
            self._anneal()
        found = [self._descended(), (self._slots, self._value)]
        if self._value < found[0][1] * _CROSSED_EXCESS:
            load(self.state, self._crossed(self._slots))
            found.insert(0, self._descended())
        self._slots, self._value = min(found, key=lambda pair: pair[1])

    def _descended(self) -> tuple[Indices, float]:
        self.descend(self._objective)
        return self.state.centers.copy(), smooth_max(self.state.totals, self._objective)

    def _anneal(self) -> None:
        state = self.state
        losses, rate = state.losses[:-1] @ self._slopes(state.totals), self.rate(self._objective)
        if not self.allowed.is_a_count and not len(losses := losses[state.centers != EMPTY]):
            return
        # The slower an annealing, the cooler it can be, and the more sites it can try.
        slowness = self.task.slowness
        worth = np.quantile(losses, _WORTH_QUANTILE) / slowness**0.25
        count, seen = int(slowness * MOVES_PER_CENTER * len(losses)), state.centers.copy()
        # The sites that the fractional plan leaves in doubt are tried the most.
        y = self.openings[self.free]
        odds = y * (1 - y.clip(max=_SURE_OPENING)) + min(_LEAST_ODDS * slowness, 1)
        for heat in np.geomspace(*_HEAT, SWEEPS):
            sites = self.random.choice(self.free, count, p=odds / odds.sum())
            rises = worth * heat * self.random.exponential(size=count)
            if not self.clock.is_out:
                descend(state, self.ledger(rate), sites, rises, self._objective, count, seen, False)

    def _crossed(self, slots: Indices) -> Indices:
        """With the plan that is loaded, by the tangent between the two."""
        state = self.state
        other, after, new_costs, new_totals = _loaded(state)
        load(state, slots)
        plan, before, old_costs, old_totals = _loaded(state)
        if not len(plan) or not len(other):
            return slots
        mix(state, self._slopes((old_totals + new_totals) / 2))
        changes = state.mixed * (new_costs.astype(float) - old_costs)
        rate = self.rate(self._objective)
        return self.kept(crossover(plan, other, before, after, changes, self.allowed.fees(rate)))

    def _slopes(self, totals: Floats) -> Floats:
        sharpness, offsets = self._objective
        return np.exp(sharpness * (totals + offsets - smooth_max(totals, self._objective)))


def _loaded(state: SwapState) -> tuple[Indices, Indices, Floats32, Floats]:
    """The centers, each point's own and its cost, and the groups' costs."""
    sites = np.append(state.centers, EMPTY)
    return sites[sites != EMPTY], sites[state.owner], state.first.copy(), state.totals.copy()
