"""The first plan, where rules, holes or capacities make one hard to find; and short time limits."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given

from fairclust import InputError, Problem, solve
from fairclust.base.clock import Clock
from fairclust.bounds.ruled_cover import ruled_cover
from fairclust.model.capacities import Capacities
from fairclust.model.executor import LocalExecutor
from fairclust.model.options import Options
from fairclust.params import DEFAULT_PARAMS, SolverParams
from fairclust.solver.capacitated.assignment import is_feasible
from fairclust.solver.capacitated.packing import pack, roomiest_sites
from fairclust.solver.recipe import Aim, Recipe, Step
from fairclust.solver.state import RunState
from fairclust.solver.steps import trade_off
from fairclust.solver.steps.construct import CONSTRUCT
from fairclust.solver.steps.lagrangian import ASCENT
from tests.capacities import listing
from tests.rules import allowed_plans, with_random_rules
from tests.support import instance_of, random_problem, seeds, solve_with

NO_PROGRAM = {"packing_pairs": 0, "packing_moves_per_point": 100}
SPENT = Clock(started=0, limit=1)


@pytest.mark.parametrize("params", [DEFAULT_PARAMS, listing(8, 4)], ids=["whole", "regions"])
@pytest.mark.parametrize("room", [np.full(400, 50), np.repeat([50, 60], [20, 380])])
def test_only_the_cheap_sites_have_room_for_all(params, room):
    random = np.random.default_rng(1)
    prices = np.repeat([1.0, 3.0], [20, 380])
    problem = Problem.from_points(
        random.random((400, 2)), site_cost=prices, budget=9, capacity=room
    )
    instance = instance_of(problem, replace(params, **NO_PROGRAM))
    assert is_feasible(instance, instance.packing)
    assert instance.allowed.allows(instance.packing.centers)


@given(seeds)
def test_no_allowed_plan_has_more_room_than_the_roomiest(seed):
    problem, random = (
        with_random_rules(random_problem(seed, "sites"), seed),
        np.random.default_rng(seed),
    )
    assume(plans := list(filter(None, allowed_plans(problem))))
    room = random.integers(1, 9, len(problem.site_ids)).astype(float)
    capacities = Capacities(np.array([room.sum()]), room)
    found = roomiest_sites(problem.allowed, capacities, random.permutation(len(room)), Clock())
    assert room[found].sum() == max(room[plan].sum() for plan in plans)


@pytest.mark.parametrize("params", [DEFAULT_PARAMS, listing(8, 4)], ids=["whole", "regions"])
def test_points_are_packed_with_no_time_at_all(params):
    random = np.random.default_rng(2)
    loads = random.integers(1, 9, 500)
    problem = Problem.from_points(random.normal(size=(500, 2)), 12, weight=loads, capacity=190)
    instance = instance_of(problem, params)
    assert is_feasible(instance, pack(instance, np.arange(12), SPENT))


def along_a_road(**keywords):
    """Only every third site is cheap, and only those reach everyone within the budget."""
    prices = np.where(np.arange(60) % 3 == 1, 1, 5)
    places = np.arange(60.0)[:, None]
    return Problem.from_points(places, site_cost=prices, budget=20, max_distance=1, **keywords)


def test_a_ruled_cover_heeds_the_clock():
    instance = instance_of(along_a_road())
    start = instance.allowed.completed(np.arange(4))
    assert len(ruled_cover(instance, start, Clock())[0]) == 20
    centers, is_proved = ruled_cover(instance, start, SPENT)
    assert (centers.tolist(), is_proved) == (start.tolist(), False)


def test_a_limit_that_leaves_no_plan_is_named_and_nothing_is_claimed():
    assert len(solve(along_a_road(), time_limit=1e-9).centers) == 20
    with pytest.raises(InputError, match=r"--time-limit ran out .* reaches all points\. There may"):
        solve_with(SolverParams(first_plan_seconds=0), along_a_road(), time_limit=1e-9)


@pytest.mark.slow
def test_quick_plans_come_near_the_fewest_centers_without_any_bisection(monkeypatch):
    """Nine towns of two centers each, since one would be overfull."""
    random = np.random.default_rng(3)
    towns = 50.0 * np.array(list(itertools.product(range(3), repeat=2))).repeat(30, axis=0)
    problem = Problem.from_points(towns + random.normal(size=towns.shape), target=1.2, capacity=20)
    monkeypatch.setattr("fairclust.solver.steps.min_centers.Bisection.narrow", lambda _: None)
    assert solve(problem, gap=0.5).k == 18


def test_a_ray_that_had_too_little_time_is_tried_again():
    random = np.random.default_rng(4)
    problem = Problem.from_points(random.normal(size=(80, 2)), 4, groups=np.arange(80) % 20)
    instance, limits = instance_of(problem).with_fairness(0.5), []

    def starve_the_first(ray):
        limits.append(ray.clock.limit)
        ray.clock = replace(ray.clock, limit=0) if len(limits) == 1 else ray.clock

    recipe = Recipe(CONSTRUCT, Step("starve", starve_the_first, Aim.ANSWER), ASCENT)
    run = RunState(instance, Options(), LocalExecutor(1), Clock(limit=1000))
    assert run.follow(Recipe(trade_off.tangents(recipe))).bound > 0
    assert limits[1] > 2 * limits[0]
