"""The one object that knows the allowed plans, against trying them all and against an LP."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from scipy.optimize import linprog

from tests.rules import allowed_plans, keeps_to, with_random_rules
from tests.support import random_problem, seeds


def posed(seed):
    problem = with_random_rules(random_problem(seed, "sites", size=9), seed)
    gains = np.random.default_rng(seed).normal(1, 1, len(problem.site_ids))
    return problem, problem.allowed, gains.round() if seed % 5 == 0 else gains


@given(seed=seeds)
def test_no_allowed_plan_gains_more_than_the_best(seed):
    problem, budget, gains = posed(seed)
    plans, choice = allowed_plans(problem), budget.best(gains)
    most = max(gains[plan].sum() for plan in plans)
    assert budget.k == max(map(len, plans))
    assert most <= choice.gain + 1e-12
    if problem.rules.budget is None:
        assert choice.gain == pytest.approx(most)
    shortfalls = (budget.thresholds(choice) - gains).clip(0)
    shortfalls[budget.fixed] = 0
    for plan in plans:  # which is what rules sites out
        assert gains[plan].sum() <= choice.gain - shortfalls[plan].sum() + 1e-9


@given(seed=seeds)
def test_the_best_is_the_bound_of_the_lp(seed):
    _, budget, gains = posed(seed)
    entries, lower, upper = budget.rows
    rows, sides = np.vstack([entries.toarray(), -entries.toarray()]), np.append(upper, -lower)
    bounds = [(0, copies) for copies in budget.free_copies]
    lp = linprog(-gains, rows[sides < np.inf], sides[sides < np.inf], bounds=bounds)
    assert budget.best(gains).gain == pytest.approx(gains[budget.fixed].sum() - lp.fun, abs=1e-8)


@given(seed=seeds)
def test_any_wish_is_completed_to_an_allowed_plan_and_an_allowed_one_is_kept(seed):
    problem, budget, gains = posed(seed)
    plan = budget.completed(np.argsort(gains)[: seed % len(gains)])
    assert keeps_to(problem, plan)
    assert len(set(plan)) == len(plan) > 0
    for plan in filter(None, allowed_plans(problem)):
        assert sorted(budget.completed(np.array(plan))) == sorted(plan)


@given(seed=seeds)
def test_a_swap_is_allowed_if_its_plan_is(seed):
    problem, budget, gains = posed(seed)
    plan, sites = budget.completed(np.argsort(gains)), np.arange(len(gains))
    for (site, slot), is_allowed in np.ndenumerate(budget.swaps(plan, sites)):
        after = np.append(np.delete(plan, slot), site)
        assert site in plan or is_allowed == keeps_to(problem, after)


def test_nothing_is_gained_where_no_plan_is_allowed():
    _, budget, gains = next(each for each in map(posed, range(99)) if len(each[1].required))
    closed = replace(budget, copies=0 * budget.copies)
    assert (closed.required, closed.best(gains).gain) == (None, -np.inf)
