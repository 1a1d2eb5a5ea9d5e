import itertools
import math
import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from fairclust import InputError, Problem, evaluate, solve
from fairclust.base.clock import Clock
from fairclust.model.executor import LocalExecutor, WorkersLostError
from fairclust.model.options import Options
from fairclust.model.question import Question
from fairclust.solver.presolve import presolve
from fairclust.solver.solve import solve_presolved
from fairclust.solver.sweep import sweep_fairness
from fairclust.verify.bound_check import check_bounds
from tests.distances.test_near_pairs import listed
from tests.large import LARGE, clumps
from tests.support import KINDS, apart, matrix, random_problem, seeds, solve_with

ASKED = ["", "within", "fairness", "longest", "within fairness"]
ASKED += ["cutoff", "cutoff fairness", "cutoff longest", "cutoff within"]
kinds, methods = st.sampled_from((*KINDS, "cut off")), st.sampled_from(["best", "exact"])


def asked(seed, kind, words, has_limit):
    problem, random = random_problem(seed, kind, size=9), np.random.default_rng(seed)
    if kind == "cut off" and "cutoff" in words:  # as lists
        problem = replace(problem, distances=listed(matrix(problem).T))
    lengths = np.unique(matrix(problem).round(9))
    lengths = lengths[np.isfinite(lengths)]
    if kind not in ("lattice", "graph", "cut off"):  # only whole numbers can tie with a threshold
        lengths = lengths + 1e-7
    radii = lengths if seed % 4 == 0 else lengths[: len(lengths) // 2 + 1]  # some cover everyone
    question = Question(
        within=random.choice(radii) if "within" in words else None,
        max_distance=random.choice(lengths[len(lengths) // 2 :]) if has_limit else None,
        fairness=random.choice([0, 0.3, 0.9]) if "fairness" in words else 1.0,
    )
    if "cutoff" in words:
        cutoffs = [*lengths[lengths >= max(question.within or 0, 0.1)], 1000 * (1 + lengths[-1])]
        question = replace(
            question, cutoff=cutoffs[-1] if seed % 7 == 0 else random.choice(cutoffs)
        )
    p = 1 if "within" in words else math.inf if "longest" in words else problem.p
    return replace(problem, p=p, question=question)


def scorer(problem):
    """From centers to the groups' costs and the objective, with no code of the product's."""
    distances, weights, question = matrix(problem), problem.weights.toarray(), problem.question
    distances, weights = distances[weights.any(axis=1)], weights[weights.any(axis=1)]
    shares = problem.group_totals if np.allclose(weights.sum(axis=0), 1) else None
    limit = 1e300 if question.within is None and question.cutoff is None else math.inf
    limit = limit if question.max_distance is None else question.max_distance

    def score(centers):
        trips = distances[:, list(centers)].min(axis=1)
        if trips.max() > limit:
            return None, math.inf
        if question.within is None:
            trips = trips.clip(max=question.cutoff or math.inf)
        if problem.p == math.inf:
            costs = ((weights > 0) * trips[:, None]).max(axis=0)
        else:
            costs = (
                trips**problem.p if question.within is None else trips > question.within
            ) @ weights
        a = question.fairness
        return costs, a * costs.max() + (1 - a) * np.average(costs, weights=shares)

    return score


def least(problem, k):
    fixed, score = problem.fixed.tolist(), scorer(problem)
    free = [site for site in range(problem.distances.num_sites) if site not in fixed]
    plans = itertools.combinations(free, min(k - len(fixed), len(free)))
    return min(score([*fixed, *plan])[1] for plan in plans)


@pytest.mark.parametrize("has_limit", [False, True])
@pytest.mark.parametrize("words", ASKED)
@given(seed=seeds, kind=kinds, method=methods)
def test_costs_are_right_and_bounds_true(words, has_limit, seed, kind, method):
    problem = asked(seed, kind, words, has_limit)
    if (optimum := least(problem, problem.k)) == math.inf:
        with pytest.raises(InputError, match=r"That is proved|which proves"):
            solve(problem, method=method, workers=1)
        return
    result = solve(problem, method=method, workers=1, baseline=seed % 3 == 0)
    costs, objective = scorer(problem)(result.center_indices)
    assert result.group_costs == pytest.approx(costs, rel=1e-9)
    assert result.objective == pytest.approx(objective, rel=1e-9)
    trips = matrix(problem)[:, result.center_indices].min(axis=1)
    trips[trips > (problem.question.cutoff or math.inf)] = math.inf
    assert result.distances == pytest.approx(trips)
    assert np.array_equal(result.labels < 0, np.isinf(trips))
    shares = problem.weights.toarray() / problem.weights.sum(axis=0)
    assert result.unserved_weights == pytest.approx(np.isinf(trips) @ shares * problem.group_totals)
    assert set(problem.fixed) <= set(result.center_indices)
    assert len(result.centers) <= problem.k
    assert check_bounds(problem, result).faults == ()
    for bound in result.lower_bound, result.cut_bound or 0, result.branched_bound or 0:
        assert bound <= optimum * (1 + 1e-12)
    assert objective <= optimum * (1 + (1e-6 if method == "exact" else 0.02))
    assert method == "best" or result.status == "gap_reached"
    assert evaluate(problem, result.centers).objective == result.objective


@pytest.mark.parametrize("has_limit", [False, True])
@pytest.mark.parametrize("words", ["", "within", "cutoff"])
@given(seed=seeds, kind=kinds, method=methods, factor=st.sampled_from([0, 0.999, 1, 1.3]))
@pytest.mark.slow
def test_a_target_gives_the_least_k_of_a_sweep(words, has_limit, seed, kind, method, factor):
    problem = asked(seed, kind, words, has_limit)
    first = max(1, len(problem.fixed))
    optima = {k: least(problem, k) for k in range(first, problem.distances.num_sites + 1)}
    assume(math.isfinite(target := factor * min(optima[problem.k], 1e300)) and target < 1e200)
    problem = replace(problem, k=first, question=replace(problem.question, target=target))
    enough = [k for k, cost in optima.items() if cost <= target * (1 + 1e-13)]
    if not enough:
        with pytest.raises(InputError, match=r"No number of centers|which proves"):
            solve(problem, workers=1)
        return
    result = solve(problem, method=method, workers=1)
    assert result.k == result.min_centers == len(result.centers) == enough[0]
    assert scorer(problem)(result.center_indices)[1] <= target * (1 + 1e-9)
    assert check_bounds(problem, result).faults == ()
    if result.target_proof:  # the same proof says nothing of one center more
        more = replace(result, k=result.k + 1, min_centers=result.k + 1)
        assert any("too few" in fault for fault in check_bounds(problem, more).faults)


@given(seeds, kinds)
def test_a_refusal_names_a_k_and_a_limit_that_do(seed, kind):
    problem = asked(seed, kind, "", False)
    longest = least(replace(problem, p=math.inf), problem.k)
    assume(0 < longest < math.inf)
    problem = replace(problem, question=Question(max_distance=0.9 * longest))
    with pytest.raises(InputError, match=r"[Tt]he points \d") as refusal:
        solve(problem)
    limit = float(re.search(r"--max-distance ([\d.e+-]+) would do", str(refusal.value))[1])
    assert longest <= limit <= 1.02 * longest
    if more := re.search(r"--k (\d+) or", str(refusal.value)):
        assert least(problem, int(more[1])) < math.inf == least(problem, int(more[1]) - 1)


@pytest.mark.parametrize("start", [0, 1000, 500_000])
def test_a_trip_of_exactly_the_threshold_keeps_to_it_in_decimals(start):
    points = [[start + 0.1], [start + 0.4]]
    covered = solve(Problem.from_points(points, 1, within=0.3))
    assert (covered.fair_cost, covered.is_covered.all()) == (0, True)
    assert solve(Problem.from_points(points, 1, max_distance=0.3)).fair_cost == pytest.approx(0.15)
    assert solve(Problem.from_points(points, 1, within=0.299999)).fair_cost == 0.5
    assert solve(Problem.from_points(points, 1, cutoff=0.3)).unserved_weights == [0]
    assert solve(Problem.from_points(points, 1, cutoff=0.299999)).unserved_weights == [1]


def test_among_the_shortest_longest_trips_the_means_decide():
    points = [[0], [10], [20], [100], [101], [102], [109]]
    result = solve(Problem.from_points(points, 2, p=math.inf, groups=list("aaabbbb")))
    assert (result.fair_cost, result.lower_bound) == (10, 10)
    assert result.centers.tolist() in ([1, 4], [1, 5])


def test_a_target_that_loses_its_workers_still_gives_a_plan_that_meets_it():
    class Lost(LocalExecutor):
        def map_blocks(self, *_):
            raise WorkersLostError("The workers are gone.")

    problem = replace(apart(1), question=Question(target=2.5))
    result = solve_presolved(presolve(problem, Options(), Clock()), Options(), Lost(), Clock())
    assert (result.status, result.min_centers) == ("workers_lost", 1)
    assert result.fair_cost <= 2.5


@pytest.mark.slow
def test_no_plan_of_a_trade_off_is_dominated():
    shares, problem = [0, 0.25, 0.5, 0.75, 1], apart(6)
    presolved = presolve(problem, Options(), Clock())
    results = sweep_fairness(presolved, shares, Options(gap=0.3), LocalExecutor())
    worst, overall = np.array([(r.fair_cost, r.overall_cost) for r in results]).T
    assert worst[0] > worst[-1]
    assert (np.sign(np.diff(worst)) == -np.sign(np.diff(overall))).all()
    assert (np.diff(worst) <= 0).all()
    for share, result in zip(shares, results, strict=True):
        own = replace(problem, question=Question(fairness=share))
        assert result.objective == pytest.approx(scorer(own)(result.center_indices)[1])
        assert result.gap <= 0.3
        assert check_bounds(own, result).faults == ()


@pytest.mark.parametrize(
    "posed",
    [
        {"within": 1.5},
        {"max_distance": 4},
        {"within": 1, "max_distance": 4},
        {"cutoff": 1.5},
        {"cutoff": 1, "max_distance": 4},
    ],
)
@pytest.mark.slow
def test_passes_that_skip_pairs_keep_to_the_rule(posed):
    problem = clumps(1, "euclidean", 1, size=500, k=7, **posed)
    result = solve_with(LARGE, problem, gap=0.03)
    assert check_bounds(problem, result, params=LARGE).faults == ()
    assert check_bounds(problem, result).faults == ()
    assert result.gap < 0.1


@pytest.mark.slow
def test_a_target_on_cells_is_proved_for_the_points():
    problem = clumps(1, "euclidean", 1, size=1200, k=None, target=0.95)
    result = solve_with(LARGE, problem, gap=0.01)
    assert check_bounds(problem, result).faults == ()
    assert result.k - 1 <= result.min_centers > 4


def test_a_large_proof_about_the_fixed_sites_alone_holds():
    points = np.append(np.random.default_rng(0).normal(size=400), np.linspace(99, 101, 400))
    problem = Problem.from_points(points[:, None], fixed=[0], target=5)
    result = solve_with(LARGE, problem, gap=0.1)
    assert (result.k, result.min_centers) == (2, 2)
    assert check_bounds(problem, result, params=LARGE).faults == ()


@pytest.mark.parametrize("num_remote", [0, 2])
@pytest.mark.parametrize("seed", range(6))
def test_a_full_cover_among_many_partial_ones_is_found(seed, num_remote):
    random, k, size = np.random.default_rng(seed), 12, 5
    minutes = np.full((k * size + num_remote, 300), np.inf)
    for site in range(300):
        own = site * size + np.arange(size) if site < k else random.choice(k * size, size + 1)
        minutes[own, site] = 7
    groups = np.arange(len(minutes)) % (1 + seed % 2)
    problem = Problem.from_distances(random.permutation(minutes.T).T, k, within=10, groups=groups)
    assert solve(problem).fair_cost == pytest.approx(num_remote / len(minutes))


@given(seeds)
def test_covering_everyone_ends_the_run_with_more_groups_than_centers(seed):
    points = np.random.default_rng(seed).random((40, 2))
    k = solve(Problem.from_points(points, within=0.25, target=0), workers=1).k
    result = solve(Problem.from_points(points, k, within=0.25, groups=np.arange(40)), workers=1)
    assert (result.fair_cost, result.status) == (0, "gap_reached")
