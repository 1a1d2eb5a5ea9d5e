from concurrent.futures import ThreadPoolExecutor

import highspy
import numpy as np
import pytest

from fairclust import Problem, solve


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
