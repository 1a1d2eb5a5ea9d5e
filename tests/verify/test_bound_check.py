from dataclasses import replace

import pytest

from fairclust import Problem, solve
from fairclust.verify.bound_check import check_bounds


@pytest.mark.parametrize(("excess", "holds"), [(1e-15, True), (1e-11, False)])
def test_a_bound_may_differ_by_the_rounding_of_large_prices(excess, holds):
    problem = Problem.from_points([[0], [1], [3]], 1)
    result = solve(problem)
    prices = result.proof("certificate").prices + 1e10  # with one center, the gains rise by as much

    def judged(bound):
        certificate = replace(result.proof("certificate"), prices=prices, bound=bound)
        return check_bounds(problem, replace(result, proofs=(certificate,), lower_bound=bound))

    proved = judged(0.0).bound
    assert proved > 0.5
    assert (judged(proved + excess * prices.sum()).faults == ()) == holds
