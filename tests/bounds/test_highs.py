from concurrent.futures import ThreadPoolExecutor

import highspy
import numpy as np
import pytest

from fairclust import Problem, solve
from tests.support import optimum


def callers_lp(threads):
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", threads)
    highs.addVar(2, 5)
    highs.changeColCost(0, 3)
    highs.run()
    return highs.getModelStatus(), highs.getObjectiveValue()


def our_run():
    points = np.random.default_rng(4).random((30, 2))
    result = solve(
        Problem.from_points(points, 3, groups=np.arange(30) % 5), method="paper", workers=1
    )
    assert {guess.status for guess in result.guesses} <= {"optimal", "infeasible"}
    return result.centers.tolist(), result.lower_bound, [g.lp_value for g in result.guesses]


def on_a_new_thread(function):
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(function).result()


@pytest.mark.parametrize(("before", "after"), [(3, 3), (2, 1), (1, 2), (None, 4), (0, 0)])
def test_the_callers_solves_and_ours_share_a_thread(before, after):
    solved = highspy.HighsModelStatus.kOptimal, 6

    def take_turns():
        assert before is None or callers_lp(before) == solved
        ours = our_run()
        assert callers_lp(after) == solved
        return ours

    assert on_a_new_thread(take_turns) == on_a_new_thread(our_run)


def test_another_threads_scheduler_is_left_alone():
    with ThreadPoolExecutor(1) as pool:
        pool.submit(callers_lp, 2).result()
        our_run()
        # It still has its size, so it still refuses another.
        assert pool.submit(callers_lp, 3).result()[0] == highspy.HighsModelStatus.kNotset


def test_an_lp_with_entries_far_apart_is_solved():
    points = np.array(
        [
            [0.08189433566539431, 0.04494039993986166],
            [0.5415289337240702, 0.49040580506375187],
            [0.31734937439050004, 0.34881675919174915],
            [0.4841227529551933, 0.43209340806720886],
            [0.38343979273317297, 0.39607796948365587],
            [0.0711976642843096, 0.33456082145768273],
            [0.0392005579362369, 0.5167315232113853],
            [0.05350137740641434, 0.2420018688545909],
            [0.1963458357982562, 0.14207111051114255],
            [0.01332005699559376, 0.3497787892635544],
            [0.4329019629045699, 0.45819317631735257],
        ]
    )
    problem = Problem.from_points(points, 4, p=200, groups=np.arange(11) % 3)
    result = solve(problem, method="bicriteria", workers=1)
    assert {guess.status for guess in result.guesses} == {"optimal"}
    assert result.lower_bound <= optimum(problem)[0]


def test_an_lp_that_highs_cannot_decide_counts_as_stopped(monkeypatch):
    unknown = highspy.HighsModelStatus.kUnknown
    monkeypatch.setattr(highspy.Highs, "getModelStatus", lambda _: unknown)
    points = np.random.default_rng(4).random((12, 2))
    problem = Problem.from_points(points, 3, groups=np.arange(12) % 5)
    result = solve(problem, method="paper", workers=1)
    assert {guess.status for guess in result.guesses} == {"stopped"}
    assert result.lower_bound <= optimum(problem)[0]
