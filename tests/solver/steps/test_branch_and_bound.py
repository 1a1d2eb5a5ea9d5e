"""Trees against brute force. The swap search is off, so that a good plan cannot mask a bound."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, example, given
from hypothesis import strategies as st

from fairclust import Problem, solve
from fairclust.base.clock import Clock
from fairclust.bounds.mir_cuts.cutting_planes import CutStart
from fairclust.branching.grafting import GraftedTree
from fairclust.branching.subtree import SubtreeTask, explore
from fairclust.heuristics.local_search import LocalSearch
from fairclust.model.executor import LocalExecutor, TaskReport
from fairclust.model.openings import Openings
from fairclust.model.options import Options
from fairclust.model.sorted_problem import SortedProblem
from fairclust.params import DEFAULT_PARAMS, SolverParams
from fairclust.proofs.cuts import Cuts
from fairclust.solver.presolve import presolve
from fairclust.solver.recipe import Recipe
from fairclust.solver.solve import solve_presolved
from fairclust.solver.state import RunState
from fairclust.solver.steps import lexicographic
from fairclust.solver.steps.construct import CONSTRUCT
from fairclust.solver.steps.lagrangian import ASCENT
from fairclust.solver.steps.priced_tree import PRICES_TO_CLOSE
from fairclust.storage.places import StoragePath
from fairclust.storage.records import Record, read_record
from fairclust.verify.bound_check import check_bounds
from tests.cuts import replays
from tests.support import KINDS, apart, instance_of, optimum, random_problem, seeds, solve_with


def grown(instance, z):
    """A tree for the guess, one node to a task; or the plan that stands in its way."""
    openings = Openings.whole(np.union1d(instance.fixed, 0))
    tree = GraftedTree(instance, z, CutStart(Cuts.joined(), openings))
    while tree.unexplored:
        node, known = tree.unexplored.pop()
        above = tuple(tree.splits[node[:depth]] for depth in range(len(node)))
        subtree = explore(instance, SubtreeTask(node, above, known, z, 0, (0,)), Clock())
        if subtree.centers is not None and instance.plan(subtree.centers).cost <= z * (1 + 1e-6):
            return instance.plan(subtree.centers)
        assert not subtree.is_blocked
        tree.graft(subtree)
    return tree


@given(seed=seeds, kind=st.sampled_from(KINDS))
def test_a_tree_refutes_what_is_below_the_optimum_and_nothing_else(seed, kind):
    problem = random_problem(seed, kind, size=14)
    presolved, (least, _) = presolve(problem, Options(), Clock()), optimum(problem)
    instance = presolved.instance
    assume(least > 0 and len(problem.fixed) < instance.k < instance.num_sites)
    assert grown(instance, least).cost == pytest.approx(least)
    proof = grown(instance, least * (1 - 1e-5)).whole_proof().restored(presolved.merging)
    # In many tasks, and with points and sites in another order.
    spread = SolverParams(replayed_leaves=2, stored_pairs=0)
    for params in DEFAULT_PARAMS, spread:
        ordered = SortedProblem.of(problem, problem.fixed, params)
        assert proof.check(ordered, LocalExecutor(1)).fault is None
        assert replace(proof, bound=least).check(ordered, LocalExecutor(1)).fault is not None


@pytest.mark.parametrize("method", ["best", "exact"])
@given(seed=seeds, kind=st.sampled_from(KINDS))
def test_without_the_search_no_bound_exceeds_the_optimum(method, seed, kind):
    problem = random_problem(seed, kind, size=14)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(LocalSearch, "descend", lambda own, *_: (own.state.centers.copy(), np.inf))
        patch.setattr(lexicographic, "leximin_swaps", lambda _, plan, *rest: plan)
        result = solve(problem, method=method, workers=1)
    least, _ = optimum(problem)
    bounds = result.lower_bound, result.cut_bound or 0, result.branched_bound or 0
    assert max(bounds) <= least * (1 + 1e-12)
    assert result.status == "gap_reached"  # on so few points, `best` branches too
    verdict = check_bounds(problem, result)
    assert (verdict.faults, verdict.unproved_bound) == ((), None)


@pytest.mark.slow
def test_a_tree_does_not_depend_on_the_workers():
    one, two = (solve(apart(), method="exact", workers=count) for count in (1, 2))
    assert one.status == "gap_reached"
    assert len(one.proof("tree").nodes) > 1
    assert one.proof("tree").nodes == two.proof("tree").nodes
    assert (one.centers.tolist(), one.lower_bound) == (two.centers.tolist(), two.lower_bound)


class Recording(LocalExecutor):
    """Keeps the values of rounds in a folder, as the workers do."""

    def __init__(self, folder):
        super().__init__(1)
        self.folder, self.rounds, self.num_solved = StoragePath.of(folder), [], 0

    def map_round(self, function, instance, tasks, clock, parts=None):
        def value_of(task):
            if (done := self.folder / Record.of(task).key).exists():
                return read_record(done)
            Record.of(value := TaskReport(function(instance, task, clock), "local", 0.0)).write(
                done
            )
            self.num_solved += 1
            return value

        self.rounds.append(tasks)
        return list(map(value_of, tasks))


@pytest.mark.slow
def test_a_long_tree_goes_by_rounds_that_resume_and_keeps_each_cut_once(tmp_path):
    options, problem = Options(method="exact"), apart()
    presolved = presolve(
        problem,
        options,
        Clock(),
        SolverParams(
            short_subtree_work=0, lone_subtree_work=0, subtree_work=0, unrecorded_work=0.05
        ),
    )
    executor, again = Recording(tmp_path), Recording(tmp_path)
    result, resumed = (solve_presolved(presolved, options, on, Clock()) for on in (executor, again))
    assert (again.num_solved, resumed.proof("tree").nodes) == (0, result.proof("tree").nodes)
    assert result.status == "gap_reached"
    assert max(map(len, executor.rounds)) > 1
    tree = result.proof("tree")
    assert replays(problem, tree)
    rows = np.column_stack([tree.cuts.groups, tree.cuts.divisors, tree.cuts.levels.toarray()])
    assert len(np.unique(rows, axis=0)) == len(rows) < tree.cut_weights.nnz


def test_past_the_time_limit_a_task_hands_its_node_back():
    start = CutStart(Cuts.joined(), Openings.whole(np.array([0])))
    task = SubtreeTask("", (), start, 1.0, np.inf, (0,))
    subtree = explore(instance_of(apart()), task, Clock(limit=0))
    assert (subtree.unexplored, subtree.work, subtree.is_blocked) == ((("", start),), 0, False)


@pytest.mark.slow
def test_only_exact_states_a_bound_whose_tree_is_too_large_to_keep():
    small = SolverParams(most_tree_rows=10)
    best, exact = solve_with(small, apart()), solve_with(small, apart(), method="exact")
    assert (best.proof("tree"), best.lower_bound) == (None, best.cut_bound)
    assert (exact.proof("tree"), exact.status) == (None, "gap_reached")
    assert check_bounds(apart(), exact).unproved_bound == exact.lower_bound > exact.cut_bound


@pytest.mark.slow
def test_twin_sites_and_points_without_demand_are_in_the_proof():
    random = np.random.default_rng(1)
    points = random.integers(7, size=(90, 2))
    problem = Problem.from_points(
        points, 5, groups=random.integers(30, size=90), weight=random.integers(4, size=90)
    )
    result = solve(problem, method="exact")
    assert result.lower_bound > result.certified_bound
    verdict = check_bounds(problem, result)
    assert (verdict.faults, verdict.bound) == ((), result.lower_bound)


@given(seed=seeds, kind=st.sampled_from(KINDS))
@example(seed=84085, kind="matrix")  # a whole solution with prices that lack the digits
def test_branching_alone_gets_from_a_poor_plan_to_the_optimum(kind, seed):
    instance = instance_of(random_problem(seed, kind, size=16))
    run = RunState(instance, Options(method="exact"), LocalExecutor(1), Clock(), None)
    least, _ = optimum(instance)
    assume(not run.follow(Recipe(CONSTRUCT)).is_finished and least > 0)
    poor = run.plan
    run.follow(Recipe(ASCENT)).offer(poor, lambda *_: True)
    run.follow(Recipe(PRICES_TO_CLOSE))
    assert run.cost == pytest.approx(least, rel=1e-6)
    assert least / (1 + 1e-6) <= run.bound <= least * (1 + 1e-12)


@pytest.mark.slow
def test_exact_says_when_the_problem_is_too_large():
    small = SolverParams(cut_tree_pairs=10, priced_tree_pairs=10)
    result = solve_with(small, apart(), method="exact")
    assert any("too large for branch and bound" in warning for warning in result.warnings)
    assert result.lower_bound == result.cut_bound >= solve_with(small, apart()).lower_bound
