"""Plans under capacities: annealed whole, and then a few centers at a time."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from fairclust.base.arrays import Floats, Indices
from fairclust.base.clock import Clock
from fairclust.heuristics.ledger import Ledger
from fairclust.model.instance import Instance
from fairclust.model.openings import Openings
from fairclust.model.plan import Assignment
from fairclust.model.stage import NOISE, Stage
from fairclust.solver.capacitated.annealing import (
    ANNEALING_SHARPNESS,
    Objective,
    Part,
    Table,
    add_up,
    anneal,
    smooth_max,
    working_table,
)
from fairclust.solver.capacitated.assignment import scale_of, shed
from fairclust.solver.capacitated.cheapest_pairs import far_cost

_NUM_NOISES = 64
_MOVES_AT_ONCE = 20_000_000
_MOVES_PER_SECOND = 5e6  # of the time that is left. They take about a quarter of it.
_TOTAL_WEIGHT = 0.1  # of the total, beside the leading groups of a stage
_FLOAT32_ERROR = 1e-6
_HEAT = (0.04, 0.4)  # the first temperature, in costs of a point
_WHOLE_SWEEPS = 1000
_PART_SWEEPS = (30, 200)
_PART_CENTERS = 7  # the most that are solved again together
_JUMP_CHANCE = 0.25  # that a center comes over from far away
_MOVE_CHANCE = 0.5  # else, that one moves within the part
_SPARE_SITES = 3  # that are offered the money which such a move leaves
_BASE_SAMPLING_WEIGHT = 0.02  # of a site that the bound does not open
_TOLERANCE = 0.01  # of a center's share of the cost, by which a plan may get worse
_PRIOR_STEP = 0.05  # toward the slopes, for each part
_LEAST_PRIOR = 1e-4
_PART_WORK = 3000  # besides the moves


@dataclass(frozen=True, eq=False)
class AnnealingTask:
    stream: tuple[int, ...]
    sites: Indices  # sorted, with all of those below
    plan: Assignment  # to go on from
    openings: Openings  # of the bound, whose sites are favoured; may be empty
    multipliers: Floats
    cost: float  # about that of a good plan; positive
    num_moves: int
    stops_if_feasible: bool = False
    # (groups,) what is added to their costs, in a region. The multipliers then stay as they are.
    others: Floats | None = None
    stage: Stage | None = None  # in place of the fair cost. The plan keeps to its limits.

    @classmethod
    def mending(
        cls, instance: Instance, plan: Assignment, stream: tuple[int, ...], moves: int
    ) -> Self:
        """Until all points fit and reach their centers, if they come to."""
        nothing = Openings.whole(plan.centers[:0])
        even = np.ones(instance.num_groups) / instance.num_groups
        return cls(stream, plan.centers, plan, nothing, even, scale_of(instance, plan), moves, True)


@dataclass(frozen=True, eq=False)
class _State:
    centers: Indices  # positions in the working set
    slots: Indices  # (points,)
    wrong: float
    totals: Floats  # (groups,)
    values: tuple[float, float]  # what is to be lowered, and what settles a tie

    @property
    def rank(self) -> tuple[float, float, float]:
        return self.wrong, *self.values


def mixture(multipliers: Floats) -> Floats:
    floored = np.maximum(multipliers / (multipliers.sum() or 1), _LEAST_PRIOR / len(multipliers))
    return np.asarray(floored / floored.sum())


def _objective_of(task: AnnealingTask) -> Objective:
    prior, stage = mixture(task.multipliers), task.stage
    if stage is None:
        return Objective(prior, 0 * prior, np.full(len(prior), np.inf))
    prior = prior * stage.is_leading
    shares = stage.shares * (_TOTAL_WEIGHT if prior.any() else 1)
    limits = stage.limits * ((1 - _FLOAT32_ERROR) / task.cost)
    return Objective(prior / (prior.sum() or 1), shares, limits)


def anneal_plan(instance: Instance, task: AnnealingTask, clock: Clock) -> Assignment:
    """The best that it met, which may be overfull. Memory is points × the task's sites."""
    search = _Search(instance, task, clock)
    if task.others is None and search.may_go_on():
        search.anneal_whole()
    search.improve()
    return shed(instance, search.plan, mixture(task.multipliers))


class _Search:
    def __init__(self, instance: Instance, task: AnnealingTask, clock: Clock) -> None:
        self._task, self._clock, self._num_moves = task, clock, 0
        self._random, self._k = np.random.default_rng(task.stream), min(instance.k, len(task.sites))
        self._table = working_table(instance, task.sites, task.cost)
        self.chooser = CenterChooser(instance, task.sites, task.openings, self._table, self._random)
        self._outlet, self._allowed = self.chooser.outlet, self.chooser.allowed
        self._sites = np.append(task.sites, np.full(len(self._outlet), -1))
        self._points = np.arange(instance.num_points)
        self._ceiling = far_cost(instance, instance.unit(task.cost))
        self._objective = _objective_of(task)
        self._others = 0 * self._objective.prior if task.others is None else task.others / task.cost
        self._best = self._resumed(task.plan)

    @property
    def plan(self) -> Assignment:
        centers, own = self._sites[self._best.centers], self._best.centers[self._best.slots]
        sites = self._sites[own]
        if len(self._outlet):  # a trip at the ceiling gains nothing for the room that it takes
            sites[self._table.costs[own, self._points] >= np.float32(self._ceiling)] = -1
        return Assignment(np.sort(centers[centers >= 0]), sites)

    def may_go_on(self) -> bool:
        is_done = self._task.stops_if_feasible and not self._best.wrong
        is_done |= self._best.rank == (0, 0, 0) or self._clock.is_out
        return not is_done and self._num_moves < self._task.num_moves

    def _resumed(self, plan: Assignment) -> _State:
        centers = self.chooser.filled(np.searchsorted(self._task.sites, plan.centers))
        order = np.argsort(sites := self._sites[centers])
        slots = order[np.searchsorted(sites[order], plan.sites)]
        # The table's costs are rounded, so a group at its limit is held to what it costs there.
        totals, limits = self._others.copy(), self._objective.limits
        add_up(self._table, self._points, centers, slots, totals, np.empty(len(centers)))
        np.maximum(limits, totals * (1 + NOISE / 10), out=limits)
        return self._state_of(centers, slots)

    def anneal_whole(self) -> None:
        """It does not hear the clock, so it takes fewer sweeps where time is short."""
        centers, slots, points = self._best.centers.copy(), self._best.slots.copy(), self._points
        count = int(min(_MOVES_AT_ONCE, _MOVES_PER_SECOND * self._clock.remaining)) // len(points)
        part = Part(points, centers, slots, self._flags(centers), self._others, self._objective)
        self._anneal(part, min(_WHOLE_SWEEPS, max(_PART_SWEEPS[1], count)))
        self._meet(centers, slots)

    def improve(self) -> None:
        """A part may come out a little worse, and less so toward the end."""
        current, slopes = self._best, np.empty_like(self._others)
        while self.may_go_on():
            found = self._with_new_part(current)
            before, after = (self._smooth_value(s.totals, slopes) for s in (current, found))
            left = 1 - self._num_moves / self._task.num_moves
            slack = _TOLERANCE * before / self._k * left * self._random.exponential()
            if (found.wrong, after) <= (current.wrong, before + slack):
                current = found
                if self._task.others is None:
                    # The method of multipliers: the prior takes up what keeps the groups level.
                    prior = self._objective.prior
                    step = _PRIOR_STEP * (slopes - prior)
                    prior = mixture(prior + step) * (prior > 0)
                    self._objective = self._objective._replace(prior=prior)

    def _smooth_value(self, totals: Floats, slopes: Floats) -> float:
        prior, shares, _ = self._objective
        return smooth_max(totals, prior, ANNEALING_SHARPNESS, slopes) + float(shares @ totals)

    def _with_new_part(self, state: _State) -> _State:
        table, random = self._table, self._random
        size = int(random.integers(2, _PART_CENTERS + 1))
        chosen = self._around(state, point := self._troubled_point(state), size)
        leaving = random.choice(chosen) if random.random() < _MOVE_CHANCE else -1
        is_target = np.isin(state.slots, chosen, kind="table")
        if len(self._outlet) and state.slots[point] == len(state.centers) - 1:
            is_target = self._points == point  # no center is near it, or none has room
        if random.random() < _JUMP_CHANCE and len(chosen) < len(state.centers):
            far = self._around(state, int(random.integers(len(self._points))), 1 + size // 2)
            leaving, chosen = far[0], np.union1d(chosen, far)
        self._num_moves += _PART_WORK + len(self._points) // 10
        centers, sites = state.centers.copy(), table.near_sites[is_target].ravel()
        sites = sites[~self._flags(centers)[sites]] if leaving >= 0 else sites[:0]
        if len(sites) and not self._allowed.is_a_count:
            return self._with_exchange(state, chosen, int(leaving), sites)
        if has_moved := bool(len(sites)) and not table.is_fixed[centers[leaving]]:
            centers[leaving] = self.chooser.sampled(sites, 1)[0]
        return self._annealed(state, centers, chosen, has_moved)

    def _with_exchange(
        self, state: _State, chosen: Indices, leaving: int, sites: Indices
    ) -> _State:
        """The points of the centers that close start at their nearest open one."""
        old = state.centers
        near = self._table.near_sites[np.isin(state.slots, chosen, kind="table")].ravel()
        centers = self.chooser.exchanged(old, chosen, leaving, sites, near)
        slot_of = np.full(len(self._sites), -1)
        slot_of[centers] = np.arange(len(centers))
        slots = slot_of[old[state.slots]]
        left = np.flatnonzero(slots < 0)
        slots[left] = self._table.costs[np.ix_(centers, left)].argmin(axis=0)
        changed = np.concatenate(
            [slot_of[old[chosen]], slots[left], np.flatnonzero(~np.isin(centers, old))]
        )
        chosen = np.unique(changed[(changed >= 0) & (changed < len(centers) - len(self._outlet))])
        return self._annealed(self._meet(centers, slots), centers.copy(), chosen, True)

    def _annealed(self, state: _State, centers: Indices, chosen: Indices, is_new: bool) -> _State:
        """With other centers in some slots. Their points start anew, or from where they are."""
        table, is_inside = self._table, np.isin(state.slots, chosen, kind="table")
        if len(self._outlet):  # with the unserved that these centers could take
            unserved = np.flatnonzero(state.slots == len(centers) - 1)
            least = table.costs[np.ix_(centers[chosen], unserved)].min(axis=0, initial=np.inf)
            is_inside[unserved], chosen = least < self._ceiling, np.append(chosen, len(centers) - 1)
        if not len(points := np.flatnonzero(is_inside)):
            return state
        positions, own = np.full(len(centers), -1), np.zeros_like(state.totals)
        positions[chosen] = np.arange(len(chosen))
        slots = positions[state.slots[points]]
        add_up(table, points, state.centers[chosen], slots, own, np.empty(len(chosen)))
        if is_new:
            slots = table.costs[np.ix_(centers[chosen], points)].argmin(axis=0)
        is_open, others = self._flags(centers), state.totals - own
        part = Part(points, centers[chosen], slots, is_open, others, self._objective)
        self._anneal(part, int(np.exp(self._random.uniform(*np.log(_PART_SWEEPS)))))
        all_slots = state.slots.copy()
        centers[chosen], all_slots[points] = part.centers, chosen[slots]
        return self._meet(centers, all_slots)

    def _troubled_point(self, state: _State) -> int:
        """Any point; but while something is wrong, mostly one that is part of that."""
        if state.wrong and self._random.random() < 0.8:
            table, sites = self._table, state.centers[state.slots]
            is_over = np.bincount(sites, table.loads, len(table.limits)) > table.limits
            is_wrong = is_over[sites] | np.isinf(table.costs[sites, self._points])
            if len(points := np.flatnonzero(is_wrong)):
                return int(self._random.choice(points))
        return int(self._random.integers(len(self._points)))

    def _around(self, state: _State, point: int, count: int) -> Indices:
        """The slots of the point's own center and of those nearest to it."""
        costs = self._table.costs[state.centers, point].astype(float)
        costs[state.slots[point]] = -1
        costs = costs[: len(costs) - len(self._outlet)]
        return np.lexsort((self._random.random(len(costs)), costs))[:count]

    def _anneal(self, part: Part, num_sweeps: int) -> None:
        heat = float(np.exp(self._random.uniform(*np.log(_HEAT))))
        noise = self._random.exponential(size=_NUM_NOISES)
        state = int(self._random.integers(1 << 48))
        is_free = part.is_open & ~self._table.is_fixed
        ledger = Ledger.of(self._allowed, np.flatnonzero(is_free), 0)
        self._num_moves += len(part.points) * anneal(
            self._table, part, ledger, heat, num_sweeps, noise, state
        )

    def _meet(self, centers: Indices, slots: Indices) -> _State:
        state = self._state_of(centers, slots)
        self._best = min(self._best, state, key=lambda each: each.rank)
        return state

    def _state_of(self, centers: Indices, slots: Indices) -> _State:
        totals, filled = self._others.copy(), np.empty(len(centers))
        wrong = add_up(self._table, self._points, centers, slots, totals, filled)
        wrong += float((totals - self._objective.limits).clip(0).sum())
        values = float(totals.max()), 0.0
        if self._task.others is not None and totals.any():
            values = self._smooth_value(totals, 0 * totals), 0.0
        elif (stage := self._task.stage) is not None:
            values = stage.rank(totals)
        return _State(centers, slots, wrong, totals, values)

    def _flags(self, centers: Indices) -> np.ndarray:
        return np.bincount(centers, minlength=len(self._sites)) > 0


class CenterChooser:
    """It favours the sites that the bound opens. A whole plan of its making is allowed."""

    def __init__(
        self, instance: Instance, sites: Indices, openings: Openings, table: Table,
        random: np.random.Generator,
    ) -> None:  # fmt: skip
        self._table, self._random = table, random
        self.allowed = instance.allowed.among(sites)
        self._y = openings.over(sites) * ~table.is_fixed[: len(sites)]
        # The site that takes the unserved, or none. It is the last center of every plan.
        self.outlet = np.arange(len(sites), len(table.costs))

    def sampled(self, sites: Indices, count: int) -> Indices:
        weights = np.cumsum(self._y[sites] + _BASE_SAMPLING_WEIGHT)
        return np.asarray(sites[np.searchsorted(weights, self._random.random(count) * weights[-1])])

    def filled(self, centers: Indices) -> Indices:
        """A whole plan: the fixed sites, the given ones, and then large or likely ones."""
        size, limits = len(self._y), self._table.limits
        others = np.lexsort((self._random.random(size) / (self._y + 1e-3), -limits[:size]))
        return self._completed(np.append(centers, others))

    def exchanged(
        self, centers: Indices, slots: Indices, leaving: int, entering: Indices, near: Indices
    ) -> Indices:
        """A whole plan with one of the `entering` sites, and without the center in `leaving`.

        Under rules, a site may take the place of several centers, or several that of one. So the
        centers in `slots` may close too, and sites that are `near` them may open.
        """
        staying = self._random.permutation(slots[slots != leaving])
        others = np.delete(centers[: len(centers) - len(self.outlet)], slots)
        spares = self.sampled(np.append(near, entering), _SPARE_SITES)
        wanted = others, self.sampled(entering, 1), centers[staying], spares
        return self._completed(np.concatenate(wanted))

    def _completed(self, wanted: Indices) -> Indices:
        return np.append(self.allowed.completed(wanted), self.outlet)
