"""Recipes, child runs and the log, with steps that are simple enough to follow by hand."""

from dataclasses import replace

import numpy as np
import pytest

from fairclust import Problem
from fairclust.base.clock import Clock
from fairclust.model.executor import LocalExecutor
from fairclust.model.log import StepRecord
from fairclust.model.options import Options
from fairclust.params import SolverParams
from fairclust.proofs.tree import UnstoredProof
from fairclust.report.progress import step_line
from fairclust.solver.recipe import Aim, CostGoal, Recipe, Step, right_after, unless
from fairclust.solver.state import RunState
from tests.large import clumps
from tests.support import instance_of, matrix

# One point, and sites that cost it 0, 1, 2, 4 and 8.
INSTANCE = instance_of(Problem.from_distances([[0, 1, 2, 4, 8]], 1))


def started(limit=None, listener=None):
    return RunState(INSTANCE, Options(), LocalExecutor(1), Clock(limit=limit), listener)


def offer(site, aim=Aim.ANSWER):
    return Step(f"offer {site}", lambda run: run.offer(np.array([site])), aim)


def prove(bound):
    return Step("prove", lambda run: run.prove(UnstoredProof(bound)))


def names(run):
    return [record.name for record in run.log]


def test_a_finished_run_takes_no_further_step():
    run = started().follow(Recipe(offer(3), offer(0), offer(1)))
    assert (names(run), run.cost) == (["offer 3", "offer 0"], 0)


@pytest.mark.parametrize(("limit", "bound", "cost"), [(None, 1, 1), (None, 8, 2), (1e-9, 1, 4)])
def test_a_steps_aim_says_how_late_it_is_taken(limit, bound, cost):
    steps = offer(1, Aim.GAP), offer(2, Aim.PLAN), offer(3, Aim.ANSWER)
    assert started(limit).follow(Recipe(offer(4), prove(bound), *steps)).cost == cost


def test_conditions_can_go_by_the_log():
    first, second = offer(4), offer(3)
    later = offer(2).when(right_after(first)), offer(1).when(unless(right_after(second)))
    assert names(started().follow(Recipe(first, second, *later))) == ["offer 4", "offer 3"]


def test_a_step_can_be_left_out_by_its_name():
    instance = replace(INSTANCE, params=SolverParams(left_out=("offer 2",)))
    run = RunState(instance, Options(), LocalExecutor(1), Clock())
    assert names(run.follow(Recipe(offer(4), offer(2), offer(3)))) == ["offer 4", "offer 3"]


def test_the_log_tells_what_each_step_gained():
    run = started().follow(Recipe(offer(4), prove(1), offer(3), prove(2), offer(4)))
    gains = [step_line(record).partition(" s: ")[2] for record in run.log]
    assert gains == ["a first cost", "a first bound", "cost -50.000%", "bound +100.000%", "no gain"]


def test_a_child_run_names_its_step_and_ends_once_its_goal_is_decided():
    def nest(run):
        recipe = Recipe(offer(4), offer(2), offer(1))
        run.offer(run.child(INSTANCE, recipe, run.clock, stopping=CostGoal(3)).plan.centers)

    events = []
    run = started(listener=events.append).follow(Recipe(Step("nest", nest)))
    assert run.cost == 2
    assert [(each.nested_in, each.name) for each in events if isinstance(each, StepRecord)] == [
        (("nest",), "offer 4"),
        (("nest",), "offer 2"),
        ((), "nest"),
    ]


def test_a_fault_in_a_child_run_keeps_its_plan_and_winds_the_parent_down():
    def fail(_):
        raise MemoryError

    def nest(run):
        recipe = Recipe(offer(3), Step("fail", fail), offer(1, Aim.PLAN))
        run.offer(run.child(INSTANCE, recipe, run.clock).plan.centers)

    run = started().follow(Recipe(offer(4), Step("nest", nest), offer(2, Aim.PLAN)))
    assert (run.cost, run.output().fault) == (4, "out_of_memory")
    with pytest.raises(MemoryError):  # without a plan there is nothing to write
        started().follow(Recipe(Step("fail", fail)))


def test_the_same_centers_are_no_new_plan():
    again = Step("again", lambda run: run.offer(run.plan.centers, lambda *_: True))
    log = started().follow(Recipe(offer(4), again)).log
    assert [record.has_new_plan for record in log] == [True, False]


def test_sites_at_the_points_are_known_without_a_search():
    instance = instance_of(clumps(0, "great_circle", 1))
    assert instance.site_of_point is not None
    assert instance.num_sites > instance.num_points
    sites, homes = RunState(instance, Options(), LocalExecutor(), Clock()).closest
    lengths = matrix(instance)
    assert sites.tolist() == lengths.argmin(axis=1).tolist()
    assert homes.tolist() == lengths.argmin(axis=0).tolist()


def test_steps_that_must_end_early_leave_the_others_their_time():
    hurried = Recipe(offer(2, Aim.PLAN)).ending_by(lambda run: run.clock.share(0))
    run = started(1000).follow(Recipe(offer(4), *hurried, offer(3, Aim.PLAN)))
    assert (run.cost, run.output().was_cut_short) == (4, True)


def test_time_is_kept_from_what_an_earlier_search_has_left():
    """A search for the fewest centers may take four fifths of the limit before the recipe."""
    run = started(1000)
    run.clock = run.clock.resumed(800)
    assert 199 < run.follow(Recipe(offer(4))).time_allowed <= 200
