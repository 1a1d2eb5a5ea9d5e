"""Small problems with a budget and quotas, and their optima by trying every plan."""

import itertools
from dataclasses import replace

import numpy as np

from fairclust.model.rules import Quotas, Rules
from tests.support import matrix


def with_random_rules(problem, seed):
    """Some plan meets them. Costs are whole or not, and may be 0 or beyond the budget."""
    random, size = np.random.default_rng([seed, 1]), len(problem.site_ids)
    plan = np.union1d(problem.fixed, random.choice(size, random.integers(1, 4)))
    costs = random.integers(0, 6, size) * 1.0 if seed % 2 else random.lognormal(size=size)
    spent = costs[np.setdiff1d(plan, problem.fixed)].sum()
    budget = spent + random.choice([0, 1, 3]) if random.random() < 0.7 else None
    quotas = None
    if budget is None or random.random() < 0.5:
        kinds = random.integers(4, size=size)  # the last is no value
        counts = np.bincount(kinds[plan], minlength=4)[:3]
        least = (counts - random.integers(2, size=3)).clip(0)
        quotas = Quotas(
            "kind", tuple("abc"), kinds, least, counts + random.choice([0, 1, np.inf], 3)
        )
    rules = Rules(costs, budget, quotas, gives_k=bool(random.integers(2)))
    k = rules.most_centers(problem.fixed, size) if rules.gives_k else len(plan) + seed % 3
    return replace(problem, rules=rules, k=k)


def keeps_to(problem, plan):
    rules, plan = problem.rules, list(plan)
    if not set(problem.fixed) <= set(plan) or not (rules.gives_k or len(plan) <= problem.k):
        return False
    new = [site for site in plan if site not in problem.fixed]
    if rules.budget is not None and rules.costs[new].sum() > rules.budget * (1 + 1e-12):
        return False
    if (quotas := rules.quotas) is None:
        return True
    counts = np.bincount(quotas.kinds[plan], minlength=len(quotas.values))[: len(quotas.values)]
    return bool(((quotas.least <= counts) & (counts <= quotas.most)).all())


def allowed_plans(problem):
    fixed = problem.fixed.tolist()
    free = [site for site in range(len(problem.site_ids)) if site not in fixed]
    sets = (c for size in range(len(free) + 1) for c in itertools.combinations(free, size))
    return [plan for new in sets if keeps_to(problem, plan := [*fixed, *new])]


def least_objective(problem):
    """Infinite if no allowed plan reaches all demand."""
    blended, served = problem.blended(), problem.has_demand
    costs = problem.question.rule.count(matrix(problem))[served] ** problem.p
    weights = blended.weights[np.flatnonzero(served)].T
    plans = filter(None, allowed_plans(problem))
    return min((weights @ costs[:, plan].min(axis=1)).max() for plan in plans)
