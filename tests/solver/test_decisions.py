"""Closures, what-ifs, reasons and phases, against brute force."""

import math
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy.sparse import csr_array

from fairclust import InputError, Problem, evaluate, solve
from fairclust.report.answer import sentences
from fairclust.solver import reasons

OPEN, SITES = {0, 1, 2, 3}, range(9)
QUESTIONS = [
    {},
    {"p": 2},
    {"within": 30},
    {"cutoff": 35},
    {"max_distance": 70},
    {"fairness": 0.4},
    {"cost": "sum"},
    {"p": math.inf},
]


@dataclass
class Town:
    homes: pd.DataFrame
    sites: pd.DataFrame
    asked: dict
    kind: str

    @classmethod
    def of(cls, seed, **asked):
        random = np.random.default_rng(seed)
        homes = pd.DataFrame(random.uniform(0, 100, (40, 2)), columns=["x", "y"])
        homes["people"], homes["ward"] = random.integers(1, 50, 40), random.choice([*"abc"], 40)
        sites = pd.DataFrame(random.uniform(0, 100, (9, 2)), columns=["x", "y"])
        sites["price"], sites["ward"] = random.integers(1, 6, 9), [*"abcabcabc"]
        return cls(homes, sites, asked, ("coordinates", "matrix", "lists")[seed % 3])

    @property
    def lengths(self):
        steps = self.homes[["x", "y"]].to_numpy()[:, None] - self.sites[["x", "y"]].to_numpy()
        return np.linalg.norm(steps, axis=2)

    def problem(self, **flags):
        flags = self.asked | flags | {"weight": self.homes.people, "group": self.homes.ward}
        if "stay_in" in flags:
            flags["stay_in"] = self.homes.ward, self.sites.ward
        if self.kind == "coordinates":
            return Problem.from_points(self.homes, features="x,y", sites=self.sites, **flags)
        table = csr_array(self.lengths) if self.kind == "lists" else self.lengths
        return Problem.from_distances(table, sites=self.sites, **flags)

    def costs(self, plan):
        asked, lengths, people = self.asked, self.lengths, self.homes.people
        if "stay_in" in asked:
            lengths[self.homes.ward.to_numpy()[:, None] != self.sites.ward.to_numpy()] = np.inf
        trips = lengths[:, list(plan)].min(axis=1, initial=np.inf)
        counts = trips > asked["within"] if "within" in asked else trips
        counts = np.minimum(counts, asked.get("cutoff", np.inf))
        counts = pd.Series(np.where(trips > asked.get("max_distance", np.inf), np.inf, counts))
        if asked.get("p") == math.inf:
            return counts.groupby(self.homes.ward).max().to_numpy()
        totals = np.bincount(
            self.homes.ward.factorize(sort=True)[0], people * counts ** asked.get("p", 1)
        )
        return totals if asked.get("cost") == "sum" else totals / self.demand

    @property
    def demand(self):
        return self.homes.people.groupby(self.homes.ward).sum().to_numpy()

    def objective(self, plan):
        costs, shares = self.costs(plan), self.demand
        if self.asked.get("cost") == "relative":
            costs, shares = costs / self.costs(OPEN), shares * self.costs(OPEN)
        if (fairness := self.asked.get("fairness", 1)) == 1:
            return costs.max()
        return fairness * costs.max() + (1 - fairness) * np.average(costs, weights=shares)

    def best(self, sizes, allows):
        plans = (set(plan) for size in sizes for plan in combinations(SITES, size))
        return min(self.objective(plan) for plan in plans if allows(plan))

    def price(self, plan):
        return self.sites.price[list(plan)].sum()


def solved(town, best, **flags):
    if math.isinf(best):
        with pytest.raises(InputError):
            solve(town.problem(**flags))
        return None
    result = solve(town.problem(**flags), method="exact")
    assert result.objective == pytest.approx(best, rel=1e-5)
    assert result.objective == pytest.approx(town.objective(result.centers))
    assert result.lower_bound <= best * (1 + 1e-9)
    assert result.center_indices.tolist() == result.centers.tolist()
    return result


@pytest.mark.parametrize(("seed", "asked"), list(enumerate(QUESTIONS)))
def test_required_and_excluded_sites(seed, asked):
    town = Town.of(seed, **asked)
    best = town.best([4], lambda plan: {0, 5} <= plan and not plan & {2, 7})
    if result := solved(town, best, add=3, fixed=[0], require=[5], exclude=[2, 7]):
        assert result.centers[result.is_required].tolist() == [5]
        assert result.today.centers.tolist() == [0]


@pytest.mark.parametrize("seed", range(3))
def test_a_required_site_is_paid_for_and_counts_toward_quotas(seed):
    town = Town.of(seed)
    budget = town.price({8}) + 4

    def allows(plan):
        return {0, 8} <= plan and town.price(plan - {0}) <= budget and not plan & {1, 2, 5}

    flags = {"site_cost": "price", "budget": budget, "at_most": "ward=c:1", "exclude": [1]}
    result = solved(town, town.best(range(2, 7), allows), fixed=[0], require=[8], **flags)
    assert result.spent == town.price(set(result.centers) - {0})


RELATIVE = [{"cost": "relative"}, {"cost": "relative", "fairness": 0.5, "p": 2}]


@pytest.mark.parametrize(("seed", "asked"), list(enumerate(QUESTIONS + RELATIVE)))
def test_closures(seed, asked):
    town = Town.of(seed, **asked)
    if result := solved(town, town.best([2], OPEN.issuperset), fixed=OPEN, close=2):
        assert sorted([*result.centers, *result.closed_centers]) == sorted(OPEN)
        assert len(result.closed_centers) == 2


@pytest.mark.parametrize(("seed", "asked"), list(enumerate(QUESTIONS[:-1] + RELATIVE)))
def test_moves(seed, asked):
    town, close, add = Town.of(seed, **asked), 1 + seed % 2, 1 + seed % 3
    size, flags = (
        len(OPEN) - close + add,
        {"site_cost": "price", "budget": 5} if seed % 4 == 0 else {},
    )

    def allows(plan):
        return len(OPEN - plan) <= close and not (flags and town.price(plan - OPEN) > 5)

    if result := solved(
        town, town.best(range(1, size + 1), allows), fixed=OPEN, close=close, add=add, **flags
    ):
        assert allows(set(result.centers))


def test_a_closure_can_be_named_or_forbidden():
    town = Town.of(0)
    best = town.best([2], lambda plan: 1 in plan and plan <= {0, 1, 2})
    assert 3 in solved(town, best, fixed=OPEN, close=2, require=[1], exclude=[3]).closed_centers
    scored = evaluate(town.problem(fixed=OPEN, close=2, exclude=[0, 3]))
    assert scored.closed_centers.tolist() == [0, 3]
    assert scored.fair_cost == pytest.approx(town.objective({1, 2}))


def test_no_more_sites_close_than_were_asked_for():
    sites = [[0.0], [50], [60], [70]]
    result = solve(Problem.from_points([[0.0], [1]], sites=sites, fixed=range(4), close=1))
    assert len(result.closed_centers) == 1


@pytest.mark.parametrize(("seed", "asked"), list(enumerate(QUESTIONS)))
def test_points_stay_in_their_areas(seed, asked):
    town = Town.of(seed, stay_in="ward", **asked)
    solved(town, town.best([4], lambda plan: 6 not in plan), k=4, exclude=[6])


def test_an_area_without_a_site_is_refused_and_spellings_are_one():
    town = Town.of(0, stay_in="ward")
    best, town.sites["ward"] = town.best([3], bool), [*"ABCABCABC"]
    assert solve(town.problem(k=3), gap=0).fair_cost == pytest.approx(best)
    town.sites["ward"] = [*"ababababa"]
    with pytest.raises(InputError, match="No site has 'c' in the column"):
        town.problem(k=3)


def test_small_groups_are_judged_as_one():
    flags = {"weight": [500, 30, 40, 90], "group": [*"abcd"], "min_group": 50}
    result = evaluate(Problem.from_points([[0.0], [10], [20], [5]], 1, **flags), [0])
    assert result.group_names == ("group=a", "group=d", "group=the 2 under 50")
    assert result.group_costs.tolist() == pytest.approx([0, 5, 1100 / 70])


@pytest.mark.parametrize("size", [1, 4])
@pytest.mark.parametrize(("seed", "asked"), list(enumerate([*QUESTIONS, {"stay_in": "ward"}])))
def test_reasons(seed, asked, size):
    town, plan = Town.of(seed, **asked), set(range(size))
    if math.isinf(town.objective(plan)):
        town.asked = {"cutoff": 80}
    own = evaluate(town.problem(k=size, exclude=[8]), plan).reasons
    for center in plan:
        rest = plan - {center}
        assert own.cost_without[center] == pytest.approx(town.objective(rest))
        least = min(town.objective(rest | {site}) for site in range(size, 8))
        assert own.cost_with_substitute[center] == pytest.approx(least)
        if own.has_substitute[center]:
            assert town.objective(rest | {own.substitutes[center]}) == pytest.approx(least)
        if np.isfinite(rises := town.costs(rest) - town.costs(plan)).all() and rises.any():
            assert own.group_losing_most[center] == f"ward={'abc'[rises.argmax()]}"


def test_a_substitute_keeps_to_the_budget():
    town = Town.of(3)
    result = solve(town.problem(site_cost="price", budget=6))
    plan = set(result.centers)
    for center, cost in zip(result.centers, result.reasons.cost_with_substitute, strict=True):
        plans = [plan - {center} | {site} for site in set(SITES) - plan]
        costs = [town.objective(each) for each in plans if town.price(each) <= 6]
        assert cost == pytest.approx(min(costs, default=np.inf))


def test_a_shortlisted_substitute_has_its_exact_cost(monkeypatch):
    monkeypatch.setattr(reasons, "LEAST_WORK", 1)
    random = np.random.default_rng(0)
    problem = Problem.from_points(random.random((600, 2)), 6, group=random.integers(0, 3, 600))
    result = solve(problem)
    assert result.reasons.is_shortlisted
    for i, site in enumerate(result.reasons.substitutes):
        cost = evaluate(problem, [*np.delete(result.centers, i), site]).fair_cost
        assert result.reasons.cost_with_substitute[i] == pytest.approx(cost)
        assert cost < result.fair_cost * 1.03


def test_reasons_under_capacities_say_that_they_are_estimates():
    flags = {"sites": [[0.0], [10], [20], [21]], "capacity": [2, 1, 1, 5], "k": 3}
    result = evaluate(Problem.from_points([[0.0], [1], [10]], **flags), [0, 1, 2])
    assert result.reasons.cost_without.tolist() == pytest.approx([np.inf, 11 / 3, 1 / 3])
    assert "These reasons are estimates" in " ".join(sentences(result))


@pytest.mark.parametrize(("seed", "asked"), list(enumerate([*QUESTIONS, {"stay_in": "ward"}])))
@pytest.mark.slow
def test_each_phase_is_the_best_after_those_before(seed, asked):
    town = Town.of(seed, **asked)
    result = solve(town.problem(add=5, fixed=[0], phases=3), gap=0)
    built, count = {0}, len(result.new_centers)
    for phase, size in zip(result.phases, map(len, np.array_split(range(count), 3)), strict=True):
        town.asked = {name: each for name, each in asked.items() if name != "max_distance"}
        left = set(result.centers) - built
        least = min(town.objective(built | set(step)) for step in combinations(left, size))
        built |= set(result.centers[result.center_phases == phase.phase])
        assert town.objective(built) == pytest.approx(least)
        assert phase.num_centers == len(built)
        stated = np.inf if phase.fair_cost is None else phase.fair_cost
        assert stated == pytest.approx(town.costs(built).max())


@pytest.mark.parametrize("seed", range(3))
def test_phases_under_a_budget_cost_the_same(seed):
    town = Town.of(seed)
    result = solve(town.problem(site_cost="price", budget=14, phases=2), gap=0)
    plan, half = set(result.centers), result.spent / 2
    best = town.best(range(1, 7), lambda step: step <= plan and town.price(step) <= half)
    assert result.phases[0].fair_cost == pytest.approx(best)
    assert result.phases[0].spent <= half


def test_the_answer_says_where_small_groups_take_centers():
    places = [[0.0], [1], [2], [3], [100], [200]]
    flags = {"weight": [5000] * 4 + [64, 80], "group": [*"aaaabc"]}
    said = " ".join(sentences(solve(Problem.from_points(places, 3, **flags))))
    assert "Small groups take 2 centers" in said
    assert "b (group) has one for 64 people" in said
    assert "--min-group 100 " in said


@pytest.mark.parametrize(("far", "advice"), [(99, "nearer candidates"), (150, "--min-group")])
def test_the_advice_for_a_deciding_group_names_its_cause(far, advice):
    flags = {"weight": [5000, 5000, 10], "group": [*"abc"], "sites": [[0.0], [99], [far]]}
    problem = Problem.from_points([[0.0], [90], [150]], add=0, fixed=[0, 1], **flags)
    assert advice in solve(problem).warnings[-1]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({"k": 2, "require": [1], "exclude": [1]}, "both name 1"),
        ({"k": 2, "require": [1, 2, 3]}, "Raise --k"),
        ({"k": 2, "require": [99]}, "--require"),
        ({"add": 1, "fixed": [0], "require": [1, 2]}, "Pass --add 2"),
        ({"add": 1, "fixed": [0], "exclude": [0]}, "pass --close 1"),
        ({"k": 1, "exclude": SITES}, "no site at all"),
        ({"site_cost": "price", "budget": 0.5, "require": [1]}, "--budget is 0.5"),
        ({"close": 1}, "more open sites than 0"),
        ({"close": 4, "fixed": OPEN}, "more open sites than 4"),
        ({"close": 1, "fixed": OPEN, "k": 3}, "Leave out --k"),
        ({"close": 1, "fixed": OPEN, "require": [7]}, "Pass --add 1"),
        ({"close": 1, "fixed": OPEN, "phases": 2}, "one of the two"),
        ({"close": 1, "fixed": OPEN, "at_most": "ward:0"}, "--at-most"),
        ({"close": 3, "fixed": OPEN, "capacity": 400}, "close fewer"),
        ({"close": 1, "add": 1, "fixed": OPEN, "p": math.inf}, "--close with --add"),
        ({"k": 2, "phases": 3}, "needs as many new centers"),
        ({"k": 2, "phases": 2, "capacity": 1000}, "no room for everyone"),
        ({"k": 2, "cost": "relative"}, "no site is open"),
        ({"add": 2, "fixed": OPEN, "cost": "relative", "within": 30}, "neither --within"),
        ({"add": 2, "fixed": [0], "cost": "relative", "stay_in": "ward"}, "no route"),
    ],
)
def test_refusals(flags, message):
    with pytest.raises(InputError, match=message):
        solve(Town.of(0).problem(**flags))
