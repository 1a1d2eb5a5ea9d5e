"""What the commands do, from Python alone."""

import inspect
import math
import signal
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import fairclust
from fairclust import InputError, Problem, evaluate, read_result, solve, sweep

POINTS = np.random.default_rng(0).normal(size=(14, 3))
GROUPS = np.arange(14) % 2


def problem_of(k=3, points=POINTS, **flags):
    return Problem.from_points(points, k, group=np.where(GROUPS, "<b>", "$a$"), **flags)


def test_a_result_shows_itself_briefly_and_users_text_stays_text():
    result = solve(problem_of())
    assert max(len(repr(result)), len(repr(problem_of()))) < 200
    shown = result._repr_html_()
    assert ("<table" in shown, "data:image/png" in shown, "<b>" in shown) == (True, True, False)
    assert result.tables["group_costs"].to_pandas().cost.max() == result.fair_cost


def test_it_is_saved_checked_reported_and_exported(cli):
    result = solve(problem := problem_of(scale="standard"), baseline=True)
    assert result.verify(problem).is_valid
    assert evaluate(problem, [1, 2]).verify(problem).is_valid
    result.save("r")
    stored = read_result("r")
    assert (stored.run_id, stored.folder, result.folder) == (result.run_id, "r", "r")
    assert stored.verify(problem).is_valid
    assert not stored.verify(problem_of(points=POINTS[::-1], scale="standard")).is_valid
    assert stored.assign(POINTS[:4])["distance"].to_pylist() == pytest.approx(result.distances[:4])
    with pytest.raises(InputError, match="--overwrite"):
        solve(problem).save("r")
    for _ in range(2):
        result.report("plan.html")
    Path("mine.html").write_text("mine")
    with pytest.raises(InputError, match="in the way"):
        result.report("mine.html")
    assert cli("export r plan.xlsx")[0] == cli("report r")[0] == 0
    assert "was solved in Python" in cli("verify r")[2]


@pytest.mark.parametrize(
    ("flags", "name", "swept"),
    [
        ({"k": 1}, "k", {"ks": [2, 3]}),
        ({"k": None, "add": 1, "fixed": [0]}, "add", {"ks": [0, 2]}),
        ({"k": None, "close": 1, "fixed": range(5)}, "close", {"ks": [0, 3]}),
        ({}, "fairness", {"fairness": [0, 1]}),
        ({"k": None, "budget": 9, "site_cost": 1 + GROUPS}, "budget", {"budgets": [2, 4]}),
    ],
)
@pytest.mark.slow
def test_a_sweep_gives_what_separate_runs_do(flags, name, swept):
    results = sweep(problem_of(**flags), gap=0, **swept)
    for result, value in zip(results, *swept.values(), strict=True):
        own = problem_of(**flags | {name: value})
        assert result.objective == pytest.approx(solve(own, gap=0).objective)
        assert result.verify(problem_of(**flags)).is_valid


def test_ctrl_c_returns_the_plan_so_far(request):
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job has none
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    problem, seen = Problem.from_points(np.random.default_rng(0).normal(size=(900, 6)), 9), []

    def interrupt(step):
        seen.append(step.cost)
        if len(seen) == 1:
            signal.raise_signal(signal.SIGINT)

    result = solve(problem, gap=0, progress=interrupt)
    assert (result.status, len(result.centers)) == ("interrupted", 9)
    assert result.fair_cost <= seen[0] * (1 + 1e-9)
    assert result.verify(problem).is_valid
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_progress_is_shown_when_asked_for(capsys):
    solve(problem_of())
    assert not capsys.readouterr().err
    solve(problem_of(), progress=True)
    assert "at best" in capsys.readouterr().err


def test_help_explains_the_keywords():
    assert "time_limit" in inspect.signature(solve).parameters
    assert "time_limit: Seconds" in solve.__doc__
    assert "cutoff: A longer" in fairclust.Problem.from_points.__doc__


@pytest.mark.parametrize(
    "flags",
    [
        {},
        {"p": 2},
        {"p": math.inf},
        {"within": 0.3},
        {"cutoff": 0.4},
        {"capacity": 14},
        {"exclude": [3]},
    ],
)
def test_cosine_against_brute_force(flags):
    lengths = cdist(POINTS, POINTS, "cosine").clip(0, flags.get("cutoff"))
    counts, p = lengths > flags["within"] if "within" in flags else lengths, flags.get("p", 1)

    def cost(plan):
        own = counts[:, plan].min(axis=1)
        return own.max() if p == math.inf else max((own[j == GROUPS] ** p).mean() for j in (0, 1))

    best = min(map(cost, combinations(set(range(14)) - set(flags.get("exclude", ())), 3)))
    problem = problem_of(points=POINTS * np.arange(1, 15)[:, None], metric="cosine", **flags)
    result = solve(problem, method="exact")
    assert [result.fair_cost, result.lower_bound] == pytest.approx([best, best], rel=1e-5)
    assert result.measure == "cosine distances"
    assert result.verify(problem).is_valid


def test_cosine_centroids_are_directions_that_beat_the_points():
    problem = problem_of(metric="cosine")
    result = solve(problem, method="centroids", baseline=True)
    trips = cdist(POINTS, result.center_coordinates, "cosine").min(axis=1)
    assert result.distances == pytest.approx(trips)
    assert result.lower_bound <= result.fair_cost < solve(problem).fair_cost
    assert result.verify(problem).is_valid


def test_a_row_of_zeros_has_no_direction():
    with pytest.raises(InputError, match="points 1 are 0 in every feature"):
        Problem.from_points([[1.0, 0], [0, 0]], 1, metric="cosine")
