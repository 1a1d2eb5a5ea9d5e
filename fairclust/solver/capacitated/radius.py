"""The longest trip under capacities. A guess of it asks whether all points fit within that reach.

The annealing answers yes. The answer no is a positive bound on how many points are left out.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.sparse import csr_array

from fairclust.base.bisection import Bracket
from fairclust.base.clock import Clock
from fairclust.distances.trips import LimitedTrips
from fairclust.model.instance import Instance
from fairclust.model.plan import Assignment
from fairclust.proofs.priced_tree import PricedTree, below
from fairclust.solver.capacitated.assignment import is_feasible
from fairclust.solver.capacitated.regions import mend
from fairclust.solver.capacitated.search import AnnealingTask
from fairclust.solver.capacitated.start import FIRST_PACKING, KNAPSACK_BOUND
from fairclust.solver.recipe import CostGoal, GapTarget, Recipe, Step
from fairclust.solver.state import RunState
from fairclust.solver.steps.min_centers import proof_beyond
from fairclust.solver.steps.priced_tree import PRICES_AT_GOAL, is_quick

_GOAL = 1e-4  # of the lightest point. Any positive bound would do.
_POWER = 8  # of the trips, whose sum the first plan minimises
_MENDING_POWER = 3  # the same, while a plan is brought within a radius
_START_GAP = 0.2  # of that sum, for the first plan
_START_SHARE = 0.3  # of a time limit
_FIRST_STEP = 0.05  # of the longest trip, by which it is to fall
_SHRINK = 0.3  # of a step, for a second try beside it and after it fails
_PATIENCE = 3  # rounds in which both fail
_MOVES_PER_POINT = 10_000  # of a try
_MOST_MOVES = 200_000_000
_HOPEFUL_GAP = 0.02
_MAX_GUESSES = 60
_RESOLUTION = 0.15  # of the gap: what is left below an open guess is not worth a tree
_GUESS_SHARE = 0.3  # of a time limit
_Try = tuple[float, Assignment, tuple[int, ...]]  # a radius, a plan and a random stream
_REFUTE = Recipe(
    FIRST_PACKING,
    KNAPSACK_BOUND,
    PRICES_AT_GOAL.when(lambda run: run.options.method == "exact" or is_quick(run)),
)


def _shorter_than(instance: Instance, radius: float, p: float) -> Instance:
    """Its plans have no trip that counts as long as the radius, and cost the sum of d^p."""
    limited, own = below(instance, radius).distances, instance.distances
    assert isinstance(limited, LimitedTrips)
    if isinstance(own, LimitedTrips):  # some groups are held to their longest trips
        limits = np.where(own.is_counted, np.minimum(limited.limits, own.limits), own.limits)
        return replace(instance, distances=replace(own, limits=limits), p=p)
    is_counted = np.ones(instance.num_points, np.bool_)
    return replace(instance, distances=replace(limited, is_counted=is_counted), p=p)


def _start(run: RunState, recipe: Recipe) -> None:
    """A high power of the trips is a smooth stand-in for the longest."""
    plan = run.plan.assignment
    smooth = replace(run.instance.unweighted, p=_POWER, packing=plan)
    clock, stopping = run.clock.share(_START_SHARE), GapTarget(_START_GAP)
    run.offer(run.child(smooth, recipe, clock, run.hints, stopping=stopping).plan.assignment)
    run.note("trials")


def _mend(instance: Instance, task: _Try, clock: Clock) -> Assignment | None:
    """A plan whose trips are all shorter than the task's radius, if it finds one."""
    (radius, plan, stream) = task
    limited = _shorter_than(instance, radius, _MENDING_POWER).unweighted
    moves = min(_MOVES_PER_POINT * instance.num_points, _MOST_MOVES)
    ranked = np.random.default_rng(stream).permutation(instance.num_sites)
    found = mend(limited, AnnealingTask.mending(limited, plan, stream, moves), ranked, clock)
    return found if is_feasible(limited, found) else None


def _shorten(run: RunState) -> None:
    """Steps down from the plan's longest trip, which grow while they succeed."""
    instance = run.instance
    step, num_failed = _FIRST_STEP, 0
    while not run.is_over and num_failed < _PATIENCE:
        least = Bracket(run.bound, run.cost).middle
        radii = (max(run.cost / (1 + share), least) for share in (step, step * _SHRINK))
        tasks = [(radius, run.plan.assignment, run.stream()) for radius in radii]
        found = run.executor.map_blocks(_mend, instance, tasks, run.clock)
        for each in filter(None, found):
            run.offer(each)
        step = 2 * step if found[0] else step * _SHRINK
        num_failed += not any(found)
        run.note("trials")


def _refute(run: RunState) -> None:
    """It bisects, but where the gap is narrow or must close, it tries the closing guess first."""
    lowest_open = np.inf
    for _ in range(_MAX_GUESSES):
        bracket = Bracket(run.bound, min(run.closing_bound, lowest_open))
        is_hopeful = run.gap < _HOPEFUL_GAP or run.options.method == "exact"
        is_closing = is_hopeful and run.closing_bound < lowest_open
        is_narrow = bracket.width <= _RESOLUTION * (run.cost - run.bound)
        if run.is_over or (is_narrow and not is_closing):
            break
        radius = bracket.high if is_closing else bracket.middle
        if not _decide(run, radius):
            lowest_open = radius
        run.note("branching")


def _decide(run: RunState, radius: float) -> bool:
    """Whether a plan or a proof was found."""
    instance = _leaving_out(run.instance, radius, run.plan.assignment)
    goal = _GOAL * float(instance.weights.data.min())
    clock = run.clock.share(_GUESS_SHARE)
    child = run.child(instance, _REFUTE, clock, stopping=CostGoal(goal, 1 / _GOAL))
    if child.cost == 0:
        run.offer(child.plan.assignment)
    elif isinstance(tree := proof_beyond(child, goal), PricedTree):
        # Capped prices prove as much where no point may be left out, and all trips are free.
        prices = np.minimum(tree.prices, tree.multipliers * instance.heaviest)
        multipliers = np.pad(tree.multipliers, ((0, 0), (0, run.instance.num_groups - 1)))
        run.prove(replace(tree, bound=radius, multipliers=multipliers, prices=prices))
    else:
        return False
    return True


def _leaving_out(instance: Instance, radius: float, plan: Assignment) -> Instance:
    """Its cost is the share of the points and the load that finds no room within the radius."""
    limited, loads = below(instance, radius), instance.require_capacities().loads
    assert isinstance(limited.distances, LimitedTrips)
    sites = np.where(np.isfinite(plan.lengths(limited.distances)), plan.sites, -1)
    shares = (loads / (loads.sum() or 1) + 1 / len(loads)) / 2
    return replace(
        limited,
        distances=replace(limited.distances, beyond=1.0),
        weights=csr_array(shares[:, None]),
        totals=None,
        packing=Assignment(plan.centers, sites),
    )


def start(recipe: Recipe) -> Step:
    return Step("anneal a high power", partial(_start, recipe=recipe))


SHORTEN = Step("shorten the longest trip", _shorten)
REFUTE = Step("refute radii", _refute)
