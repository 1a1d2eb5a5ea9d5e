"""Rounds of guesses by rounded cuts, with trials drawn from their solutions."""

import math
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from fairclust.base.arrays import Indices
from fairclust.bounds.mir_cuts.cutting_planes import CutStart
from fairclust.bounds.mir_cuts.guess import CutOutput, CutTask, solve_cut_guess
from fairclust.model.openings import Openings
from fairclust.model.result import GuessRecord
from fairclust.proofs.certificate import levels_of
from fairclust.proofs.cuts import Cuts
from fairclust.proofs.screening import best_gains
from fairclust.proofs.shares import GroupIndex
from fairclust.solver.state import RunState
from fairclust.solver.steps.construct import polish, sample_sites
from fairclust.solver.steps.guesses import run_guesses
from fairclust.solver.steps.trials import Rounding, run_trials

Known = list[tuple[float, CutOutput]]


def centers_per_group(run: RunState) -> float:
    """How many of the plan's centers a typical group uses, if the groups live apart; else inf."""
    instance, plan = run.instance, run.plan
    if instance.num_groups < 2:
        return math.inf
    points = np.arange(instance.num_points)
    served = csr_array((np.ones(len(points)), (plan.labels, points))) @ instance.weights
    shares = served.toarray() / instance.weights.sum(axis=0)  # (centers, groups)
    # The mean, over pairs of groups, of the Bhattacharyya coefficient of their shares.
    pairs = instance.num_groups * (instance.num_groups - 1)
    overlap = ((np.sqrt(shares).sum(axis=1) ** 2).sum() - instance.num_groups) / pairs
    return (
        math.inf
        if overlap > run.params.cuts.most_overlap
        else float(np.median(1 / (shares**2).sum(axis=0)))
    )


def refute_guesses(run: RunState, is_likely: bool) -> bool:
    """Close in on the highest guess that cuts refute. Returns whether they got as far as they can.

    Where that is not likely to pay, it ends with the first round that refutes nothing.
    """
    known: Known = []
    for number in range(run.params.cuts.max_rounds):
        if run.is_over or not (guesses := _next_guesses(run, known)):
            break
        solved = _solve_guesses(run, guesses, known)
        known += solved
        if not solved or (
            not run.cut_bound and number >= run.params.cuts.likely_rounds * is_likely
        ):
            break
        _round(run, solved)
        run.note("trials")
    if known:
        run.cut_start = _start(run, run.bound, known)
    is_limited = run.has_wide_gap and any(each.status == "stopped" for _, each in known)
    is_halved = 2 * run.cut_bound > run.cost + run.certificate.bound
    return run.cut_bound > 0 and (is_halved or not is_limited)


def _round(run: RunState, solved: Known) -> None:
    """Trials keep to the open sites, which are few. The best then try their neighbours."""
    roundings = []
    for guess, each in solved:
        drawn, mean = (
            y.above(run.params.cuts.least_opening) for y in (each.openings, each.restart.openings)
        )
        if len(drawn.sites):
            roundings.append(Rounding(guess, drawn, None, mean.sites, run.params.cuts.trial_share))
    plans = {plan.centers.tobytes(): plan for plan in run_trials(run, roundings)}
    ranked = sorted(plans.values(), key=lambda plan: plan.rank)
    rivals = sorted(run.trial_plans + ranked, key=lambda plan: plan.rank)
    run.trial_plans = rivals[: run.params.cuts.num_rivals]
    polish(
        run, ranked[: run.params.run.num_searches], run.params.cuts.polished_excess**run.instance.p
    )


def _next_guesses(run: RunState, known: Known) -> list[float]:
    """Two guesses, however many workers there are; none once little is left between them."""
    low, closing = run.bound, run.closing_bound
    if low >= closing:
        return []
    if run.goal is not None:
        return [] if known else [closing, (low + closing) / 2]
    if not known and low < (likely := min(run.likely_bound, closing)):
        return [likely * (1 - share) for share in run.params.cuts.below_likely]
    upper_bound = min(
        (z for z, each in known if each.status != "refuted" and z > low), default=math.inf
    )
    below = [upper_bound * (1 - share) for share in run.params.cuts.below_failed]
    if run.likely_bound and not run.cut_bound and low < min(below) < math.inf:
        return below
    if upper_bound > closing and known and run.gap < run.params.cuts.hopeful_gap * run.instance.p:
        return [closing, (low + closing) / 2]
    width = min(upper_bound, closing) - low
    if known and width <= run.params.cuts.resolution * (run.cost - low):
        return []
    return [low + width * 2 / 3, low + width / 3]


def _solve_guesses(run: RunState, guesses: list[float], known: Known) -> Known:
    seconds = min(
        run.params.cuts.guess_seconds * run.instance.k, run.params.cuts.most_guess_seconds
    )
    work = (
        seconds * run.params.work.second
        + run.params.cuts.guess_passes * run.params.work.distance * run.instance.num_group_pairs
    )
    tasks = [
        (z, CutTask(z, _working_set(run, known), _start(run, z, known), work, run.stream()))
        for z in guesses
    ]

    def reduce(record: GuessRecord, output: CutOutput) -> GuessRecord:
        if output.proof:
            run.prove(output.proof)
        return replace(record, status=output.status, bound=record.guess if output.proof else None)

    return run_guesses(run, solve_cut_guess, tasks, reduce)


def _working_set(run: RunState, known: Known) -> Indices | None:
    instance = run.instance
    if known:  # an unrefuted guess has not had to renew its set
        return max(known, key=lambda pair: (pair[1].status != "unrefuted", pair[0]))[1].sites
    if instance.num_group_pairs <= run.params.cuts.whole_pairs:
        return None
    size = max(
        run.params.cuts.working_pairs // instance.weights.nnz,
        run.params.cuts.sites_per_center * instance.k,
    )
    return sample_sites(run, instance.working_size(size))


def _start(run: RunState, guess: float, known: Known) -> CutStart:
    """From the nearest guess above, whose cuts all hold, and the nearest below."""
    if not known:
        return _first_start(run)
    ranked = sorted(known, key=lambda pair: abs(pair[0] - guess))
    sides = {z > guess: each.restart.cuts for z, each in reversed(ranked)}
    return CutStart(Cuts.joined(list(sides.values())), ranked[0][1].restart.openings)


def _first_start(run: RunState) -> CutStart:
    """From the plan, and from the ascent if that got near.

    At its end, the open sites all gain alike. With that gain as the divisor, a group's need counts
    the centers that the group has, and its cut rounds them up.
    """
    instance, priced = run.instance, run.priced
    if run.cut_start is not None:  # from coarser cells
        return run.cut_start
    if priced is None or run.gap > run.params.cuts.hopeful_gap * instance.p:
        return CutStart(Cuts.joined(), Openings.whole(run.plan.centers))
    members, dual = GroupIndex.of(instance.weights), priced.certificate
    _, gain = best_gains(priced.gains, instance.k, instance.fixed, instance.copies)
    levels = levels_of(instance, dual)
    divisors = (gain or np.inf) / np.maximum(dual.multipliers, 1e-300)
    groups, levels = np.arange(instance.num_groups), levels[members.points]
    cuts = Cuts.joined([members.rounded(groups, levels, d, run.bound) for d in (divisors, np.inf)])
    return CutStart(cuts, run.openings.above(run.params.covering.least_opening))
