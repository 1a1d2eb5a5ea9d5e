"""Proofs by cuts, checked plainly and with no code of the solver's."""

import itertools
import math

import numpy as np

from tests.support import cost_of, matrix


def shares(problem, cuts):
    """(cuts, sites), by the formula of docs/method.md."""
    costs, weights, rows = matrix(problem) ** problem.p, problem.weights.toarray(), []
    for group, need, divisor, levels in zip(
        cuts.groups, cuts.needs, cuts.divisors, cuts.levels.toarray(), strict=True
    ):
        savings = weights[:, group] @ np.maximum(levels[:, None] - costs, 0)
        count, steps = math.ceil(need / divisor), np.minimum(savings, need) / divisor
        last = need / divisor - count + 1
        rows.append((steps // 1 + np.minimum(steps % 1 / last, 1)) / count)
    return np.array(rows).reshape(-1, costs.shape[1])


def all_plans(problem):
    """Each plan with its cost."""
    distances, fixed = matrix(problem), problem.fixed.tolist()
    free = [site for site in range(distances.shape[1]) if site not in fixed]
    for size in range(0 if fixed else 1, problem.k - len(fixed) + 1):
        for chosen in itertools.combinations(free, size):
            yield [*fixed, *chosen], cost_of(problem, [*fixed, *chosen], distances)


def replays(problem, tree):
    """Whether the tree is whole, each of its cuts holds, and each leaf is refuted."""
    cuts, position = tree.cuts, {node: i for i, node in enumerate(tree.nodes)}
    totals = (cuts.levels.toarray() * problem.weights.toarray().T[cuts.groups]).sum(axis=1)
    rows, on_limits = shares(problem, cuts), tree.outline.constraint_weights.toarray()

    def is_refuted(node):
        if node not in position:
            return False
        if tree.outline.counts[position[node]] >= 0:
            return is_refuted(node + "0") and is_refuted(node + "1")
        weights = tree.cut_weights[[position[node]]].toarray()[0]
        load, asked = weights @ rows, weights.sum()
        for depth, turn in enumerate(node):
            above = position[node[:depth]]
            region, count = tree.outline.regions[[above]].indices, tree.outline.counts[above]
            weight = on_limits[position[node], depth] if depth < on_limits.shape[1] else 0
            if (turn, count) == ("0", 0):
                load[region] = -np.inf
            else:
                load[region] += weight if turn == "1" else -weight
                asked += weight * (count + 1 if turn == "1" else -count)
        holds = (cuts.needs <= totals - tree.bound)[weights > 0].all()
        return holds and np.sort(load.clip(0))[-problem.k :].sum() < asked

    return is_refuted("")
