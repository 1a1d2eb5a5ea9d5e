"""Small problems with capacities, and their optima by trying every assignment."""

import itertools
import math
from dataclasses import replace

import numpy as np

from fairclust.model.capacities import Capacities
from fairclust.model.question import Question
from fairclust.params import SolverParams
from tests.rules import allowed_plans, with_random_rules
from tests.support import matrix, random_problem


def crowded(seed, kind, words):
    """From loose to impossible. Some points have no load, and some a load but no demand."""
    problem, random = random_problem(seed, kind, size=7), np.random.default_rng(seed)
    k, (num_points, num_sites) = min(problem.k, 3), matrix(problem).shape
    loads = random.integers(0, 6, num_points) * random.choice([1, 0.25])
    mean = max(loads.sum() / k * random.choice([0.95, 1, 1.1, 1.3, 3]), 0.25)
    mean *= random.choice([0.4, 1]) if words.endswith(("within", "cutoff")) else 1
    sizes = mean * (random.uniform(0.6, 1.3, num_sites) if seed % 2 else np.ones(num_sites))
    sizes[: seed % 7 == 0] = np.inf
    lengths = np.sort(matrix(problem)[np.isfinite(matrix(problem))]) + 1e-7
    question = Question(
        within=lengths[len(lengths) // 3] if "within" in words else None,
        max_distance=lengths[len(lengths) * 4 // 5] if "limit" in words else None,
        cutoff=lengths[len(lengths) // 2] if "cutoff" in words else None,
        fairness=0.4 if "fairness" in words else 1.0,
    )
    p = 1 if "within" in words else math.inf if "longest" in words else problem.p
    problem = replace(problem, k=k, p=p, question=question, capacities=Capacities(loads, sizes))
    if "rules" in words:  # with few centers, or brute force would take long
        ruled = with_random_rules(problem, seed)
        rules = replace(ruled.rules, gives_k=False)
        return replace(ruled, k=min(ruled.k, 4), rules=rules)
    return problem


def objectives(problem, sites):
    """(plans,) of (plans, points) sites or -1, with no code of the product's.

    Infinite for a plan that is not allowed.
    """
    weights, question, capacities = problem.weights.toarray(), problem.question, problem.capacities
    trips = np.where(sites < 0, np.inf, matrix(problem)[np.arange(sites.shape[1]), sites])
    trips = np.where(weights.any(axis=1) | (capacities.loads > 0), trips, 0)
    limit = question.max_distance or (math.inf if question.within or question.cutoff else 1e300)
    is_allowed = (trips <= limit).all(axis=1)
    for site in np.unique(sites[sites >= 0]):
        is_allowed &= (sites == site) @ capacities.loads <= capacities.values[site] * (1 + 1e-12)
    trips = np.minimum(trips, 1e50 if question.within else question.cutoff or 1e50)
    if problem.p == math.inf:
        return np.where(is_allowed, trips[:, weights.any(axis=1)].max(axis=1), math.inf)
    costs = (trips**problem.p if question.within is None else trips > question.within) @ weights
    shares = problem.group_totals if np.allclose(weights.sum(axis=0), 1) else None
    overall, a = np.average(costs, axis=1, weights=shares), question.fairness
    return np.where(is_allowed, a * costs.max(axis=1) + (1 - a) * overall, math.inf)


def least(problem):
    """Infinite if there is no plan."""
    fixed, (num_points, num_sites) = problem.fixed.tolist(), matrix(problem).shape
    free = [site for site in range(num_sites) if site not in fixed]
    plans = [[*fixed, *c] for c in itertools.combinations(free, problem.k - len(fixed))]
    if problem.rules.are_binding:
        plans = list(filter(None, allowed_plans(problem)))
    nowhere = [-1] * bool(problem.question.within or problem.question.cutoff)
    costs = (objectives(problem, _assignments([*plan, *nowhere], num_points)) for plan in plans)
    return min((each.min() for each in costs), default=math.inf)


def _assignments(centers, num_points):
    return np.array(centers)[np.indices([len(centers)] * num_points).reshape(num_points, -1).T]


def objective_of(problem, result):
    sites = np.append(result.center_indices, -1)[result.labels]
    return objectives(problem, sites[None])[0]


def listing(length, centers):
    """Lists of about this length, and regions of so many centers. Little work is done."""
    return SolverParams(
        least_knapsack_list=length,
        knapsack_centers=1,
        knapsack_searched_pairs=0,
        knapsack_pairs=0,
        regional_knapsack_pairs=0,
        knapsack_sites_per_center=6,
        knapsack_iterations=60,
        packing_moves_per_point=2000,
        tight_gap=0.2,
        auction_centers=length,
        annealed_region_centers=centers,
        annealed_region_points=1,
        annealed_sites_per_center=8,
        annealed_pairs=0,
        annealing_tasks=2,
        annealing_rounds=3,
        least_annealing_moves=0,
        annealing_moves_per_point=500,
    )
