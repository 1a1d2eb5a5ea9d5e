"""Guesses that are refuted by mixed-integer rounding cuts, with trials from their solutions."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fairclust.base.arrays import Indices
from fairclust.base.bisection import Bracket
from fairclust.bounds.mir_cuts.cutting_planes import CutStart
from fairclust.bounds.mir_cuts.guess import CutOutput, CutTask, solve_cut_guess
from fairclust.bounds.work import DISTANCE_WORK, WORK_UNIT
from fairclust.branching.subtree import load_for_cuts
from fairclust.model.log import GuessRecord
from fairclust.model.openings import Openings
from fairclust.model.strategy import DISTRICT_CENTERS
from fairclust.proofs.certificate import levels_of
from fairclust.proofs.cuts import Cuts
from fairclust.proofs.shares import GroupIndex
from fairclust.solver.recipe import Step
from fairclust.solver.state import RunState
from fairclust.solver.steps.candidates import promising, sample_sites
from fairclust.solver.steps.guesses import Rounding, run_guesses, run_trials
from fairclust.solver.steps.local_search import polish

_APART_GAP = 0.005  # with more, cuts are tried if the ascent leaves this
_LIKELY_ROUNDS = 2  # further rounds that may refute nothing, where cuts are likely to pay
_BELOW_LIKELY = (0.004, 0.015)  # the guesses after coarser cells'
_BELOW_FAILED = (0.004, 0.02)  # and below those, if both stand
_HOPEFUL_GAP = 0.06  # times p: below it, the guess that would close the gap is tried
_RESOLUTION = 0.3  # the narrowest bracket, as a share of the gap
_MOST_GUESS_WORK = 8
_RANKED_SITES = 5  # of a working set, for each center, once the ascent has ranked them
_TRIAL_SHARE = 0.5  # of the trials that the paper's guarantee takes
_LEAST_DRAWN_OPENING = 0.02  # of a site that a trial can draw
_POLISHED_EXCESS = 1.05  # a trial whose trips are this much longer goes no further

Solved = list[tuple[float, CutOutput]]


def cuts_come_first(run: RunState) -> bool:
    """Whether the LP would serve groups with broken centers, which cuts round up."""
    has_few_centers = run.cuts.centers_per_group <= run.params.cuts_first_centers
    is_ascent_cheap = run.strategy.lists_near_pairs and not run.cuts.likely_guess
    return _may_cut(run) and not is_ascent_cheap and (has_few_centers or run.cuts.likely_guess > 0)


def cuts_closed_most_of_gap(run: RunState) -> bool:
    return run.cuts.closed_most_of_gap


def _may_cut(run: RunState) -> bool:
    """The cuts hold a dense table of costs, which many centers soon make too large."""
    instance, params = run.instance, run.params
    least_table = _RANKED_SITES * instance.num_free * instance.weights.nnz
    if instance.strategy.lists_near_pairs and least_table > params.cut_table_of_many_centers:
        return False
    return run.options.guesses != "all" and instance.num_group_pairs <= params.most_cut_pairs


def _is_worth_cutting(run: RunState) -> bool:
    are_apart = math.isfinite(run.cuts.centers_per_group)
    if run.strategy.lists_near_pairs and run.cuts.centers_per_group > DISTRICT_CENTERS:
        return False
    least_gap = _APART_GAP if are_apart else run.params.wide_gap
    return cuts_come_first(run) or (_may_cut(run) and run.gap > least_gap)


def _refute(run: RunState, next_guesses: Callable[[RunState, Solved], list[float]]) -> None:
    """Close in on the highest guess that cuts refute.

    Where that is not likely to pay, it ends with the first round that refutes nothing.
    """
    params, known = run.params, Solved()
    num_free_rounds = _LIKELY_ROUNDS * cuts_come_first(run)
    if run.options.method == "exact" and run.instance.num_group_pairs <= params.whole_cut_table:
        # The guesses leave most workers idle, and a tree will need their table on all.
        run.executor.warm_up(load_for_cuts, run.instance, run.closing_bound)
    for number in range(params.cut_rounds):
        if (
            run.is_over
            or run.bound >= run.closing_bound
            or not (guesses := next_guesses(run, known))
        ):
            break
        solved = _solve_guesses(run, guesses, known)
        known += solved
        if not solved or (not run.cut_bound and number >= num_free_rounds):
            break
        _round(run, solved)
    if known:
        run.cuts.start = _start(run, run.bound, known)
    is_limited = run.has_wide_gap and any(each.status == "stopped" for _, each in known)
    is_halved = 2 * run.cut_bound > run.cost + run.certificate.bound
    got_far = run.cut_bound > 0 and (is_halved or not is_limited)
    run.cuts.closed_most_of_gap = got_far and run.gap <= params.trusted_gap


def _round(run: RunState, solved: Solved) -> None:
    """Trials keep to the open sites, which are few. The best then try their neighbours."""
    roundings = []
    for guess, each in solved:
        drawn, mean = (
            y.above(_LEAST_DRAWN_OPENING) for y in (each.openings, each.restart.openings)
        )
        if len(drawn.sites):
            roundings.append(Rounding(guess, drawn, None, mean.sites, _TRIAL_SHARE))
    plans = {plan.centers.tobytes(): plan for plan in run_trials(run, roundings)}
    ranked = sorted(plans.values(), key=lambda plan: plan.rank)
    polish(run, ranked[: run.params.num_searches], _POLISHED_EXCESS**run.instance.p)
    run.note("trials")


def _guesses_for_gap(run: RunState, known: Solved) -> list[float]:
    """Two guesses, however many workers there are; none once little is left between them."""
    whole = Bracket(run.bound, run.closing_bound)
    if not known and whole.low < (likely := min(run.cuts.likely_guess, whole.high)):
        return [likely * (1 - share) for share in _BELOW_LIKELY]
    standing = (z for z, each in known if each.status != "refuted" and z > whole.low)
    lowest = min(standing, default=math.inf)
    below = [lowest * (1 - share) for share in _BELOW_FAILED]
    if run.cuts.likely_guess > 0 and not run.cut_bound and whole.low < min(below) < math.inf:
        return below
    if lowest > whole.high and known and run.gap < _HOPEFUL_GAP * run.instance.p:
        return [whole.high, whole.middle]
    bracket = whole.below(lowest)
    is_narrow = known and bracket.width <= _RESOLUTION * (run.cost - bracket.low)
    return [] if is_narrow else bracket.thirds


def _guesses_for_goal(run: RunState, known: Solved) -> list[float]:
    """One round, since no bound below the goal is of use."""
    return [] if known else [run.closing_bound, Bracket(run.bound, run.closing_bound).middle]


def _solve_guesses(run: RunState, guesses: list[float], known: Solved) -> Solved:
    params, instance = run.params, run.instance
    effort = min(params.cut_guess_work * instance.k, _MOST_GUESS_WORK)
    work = effort * WORK_UNIT + params.cut_guess_passes * DISTANCE_WORK * instance.num_group_pairs
    tasks = [
        (z, CutTask(z, _working_set(run, known), _start(run, z, known), work, run.stream()))
        for z in guesses
    ]

    def reduce(record: GuessRecord, output: CutOutput) -> GuessRecord:
        if output.proof:
            run.prove(output.proof)
        return replace(record, status=output.status, bound=record.guess if output.proof else None)

    return run_guesses(run, solve_cut_guess, tasks, reduce)


def _working_set(run: RunState, known: Solved) -> Indices | None:
    instance, params = run.instance, run.params
    if known:  # an unrefuted guess has not had to renew its set
        return max(known, key=lambda pair: (pair[1].status != "unrefuted", pair[0]))[1].sites
    if instance.num_group_pairs <= params.whole_cut_table:
        return None
    if not cuts_come_first(run):  # the ascent has run
        return np.sort(promising(run, _RANKED_SITES * instance.num_free))
    size = max(
        params.working_cut_table // instance.weights.nnz, params.cut_sites_per_center * instance.k
    )
    return sample_sites(run, min(size, run.strategy.most_working_sites))


def _start(run: RunState, guess: float, known: Solved) -> CutStart:
    """From the nearest guess above, whose cuts all hold, and the nearest below."""
    if not known:
        return CutStart(_counting_cuts(run, guess), Openings.whole(run.plan.centers))
    ranked = sorted(known, key=lambda pair: abs(pair[0] - guess))
    sides = {z > guess: each.restart.cuts for z, each in reversed(ranked)}
    return CutStart(Cuts.joined(list(sides.values())), ranked[0][1].restart.openings)


def _counting_cuts(run: RunState, guess: float) -> Cuts:
    """For each group that lives apart, the centers that it needs by the ascent, rounded up.

    No site saves a group more than the best one among its points does, so that is the divisor.
    """
    instance, priced = run.instance, run.lagrangian.best
    if priced is None or cuts_come_first(run) or math.isinf(run.cuts.centers_per_group):
        return Cuts.joined()
    multipliers, gains = priced.certificate.multipliers, priced.gains.copy()
    gains[instance.fixed] = 0
    most, members = np.zeros(instance.num_groups), GroupIndex.of(instance.weights)
    np.maximum.at(most, (instance.weights[run.closest[1]] * multipliers).argmax(axis=1), gains)
    groups = np.flatnonzero((most > 0) & (multipliers > 0))
    levels = levels_of(instance, priced.certificate)[members.points[members.entries(groups)]]
    return members.rounded(groups, levels, most[groups] / multipliers[groups], guess)


CUTS = Step("cuts", lambda run: _refute(run, _guesses_for_gap)).when(_is_worth_cutting)
CUTS_AT_GOAL = Step("cuts", lambda run: _refute(run, _guesses_for_goal)).when(_is_worth_cutting)
