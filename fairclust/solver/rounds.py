"""Rounds of guesses and trials: the fan-out, and the reduction of what comes back."""

import math
from dataclasses import replace

import numpy as np

from fairclust.model.plan import Solution
from fairclust.model.result import GuessRecord, TrialRecord
from fairclust.relaxation.cluster_lp import Effort, Relaxed, Warm
from fairclust.relaxation.guesses import Bracket, appendix_set, grid
from fairclust.rounding.randomized import num_trials
from fairclust.solver.state import WIDE_GAP, Standing
from fairclust.solver.tasks import Guessed, GuessJob, TrialJob, round_trials, solve_guess

_MAX_ROUNDS = 8
_NUM_BATCHES = 2
_MAX_WORK = 3e9  # of one guess in `best`: about a minute


def paper_plan(run: Standing) -> Solution:
    """The best plan of Algorithm 3, or of Section 6, over the guesses."""
    solved = _solve_guesses(run, _first_guesses(run), Effort(), [])
    plans = _round(run, solved, polishes=False)
    if not plans:
        run.warnings.append("No guess got as far as a plan; this one comes from the swap search.")
    run.note("trials")
    return min(plans, key=lambda plan: plan.rank, default=run.plan)


def close_gap(run: Standing) -> None:
    """Guess, round and reduce while the gap is open and the guesses can still close it."""
    bracket, known = Bracket(run.cost), list[tuple[float, Relaxed]]()
    # The guess just above the bound tells at once how much the radii can prove at all.
    guesses = [*_first_guesses(run), run.bound + 0.2 * (run.cost - run.bound)]
    for _ in range(_MAX_ROUNDS):
        solved = _solve_guesses(run, guesses, _effort(run), known)
        for guess, guessed in solved:
            bracket.learn(guess, guessed.relaxed.floor, guessed.relaxed.value)
            known.append((guess, guessed.relaxed))
        for plan in _round(run, solved, polishes=True):
            run.offer(plan.centers)
        run.note("trials")
        guesses = bracket.next_guesses(run.bound, run.cost, 3 * _effort(run).tolerance * run.cost)
        is_spent = all(guessed.relaxed.status == "stopped" for _, guessed in solved)
        if run.is_over or is_spent or not guesses:
            break


def _effort(run: Standing) -> Effort:
    if run.instance.has_many_points and run.gap < WIDE_GAP:
        # Here the LP can add little to the ascent, and slowly.
        return Effort(max(run.gap / 2, 2e-3), stops_at_guess=True, max_work=_MAX_WORK / 10)
    # A rise of the bound by a small share of the gap is not worth another solve.
    rest = (0.005 if run.gap > WIDE_GAP else 0.025) * (1 - run.bound / run.cost)
    tolerance = max(rest, run.options.target_gap / 7, 5e-6)
    passes = 10 * run.instance.num_points * run.instance.num_sites  # room for forty
    return Effort(tolerance, stops_at_guess=True, max_work=_MAX_WORK + passes)


def _first_guesses(run: Standing) -> list[float]:
    if run.options.guesses == "all":
        return appendix_set(run.instance, run.bound, run.cost, run.clock)
    return grid(run.bound, run.cost)


def _solve_guesses(
    run: Standing, guesses: list[float], effort: Effort, known: list[tuple[float, Relaxed]]
) -> list[tuple[float, Guessed]]:
    """Solve each guess, starting from the nearest one that is known."""
    dual = run.certificate if run.priced is None else run.priced.certificate
    gamma = run.options.gamma if run.options.method == "bicriteria" else None
    jobs = []
    for guess in guesses:
        warm = Warm(run.cost, run.openings, run.plan.centers, dual)
        if feasible := [(abs(z - guess), each) for z, each in known if each.value is not None]:
            nearest = min(feasible, key=lambda pair: pair[0])[1]
            sites = np.unique(
                np.concatenate([warm.sites, *(r.openings.sites for _, r in known[-2:])])
            )
            warm = Warm(run.cost, nearest.openings, sites, nearest.certificate)
        jobs.append(GuessJob(guess, run.options.follows_paper, gamma, warm, effort))
    with run.sharing(0.7) as clock:
        outcomes = run.executor.map_tasks(solve_guess, run.instance, jobs, clock)

    number, solved = 1 + max((record.round for record in run.guesses), default=0), []
    for guess, outcome in zip(guesses, outcomes, strict=True):
        record = GuessRecord(
            guess, "failed", None, None, None, outcome.seconds, outcome.worker, number
        )
        if outcome.value is None:
            run.warnings.append(f"The guess {guess:.6g} failed and is left out: {outcome.error}")
        else:
            relaxed, lottery = outcome.value.relaxed, outcome.value.lottery
            record = replace(
                record,
                status=relaxed.status,
                lp_value=relaxed.value,
                bound=relaxed.certificate.bound,
                num_locations=None if lottery is None else len(lottery.sites),
            )
            run.prove(relaxed.certificate)
            solved.append((guess, outcome.value))
        run.guesses.append(record)
    run.note("guesses")
    return solved


def _round(run: Standing, solved: list[tuple[float, Guessed]], polishes: bool) -> list[Solution]:
    """Run the trials of each feasible guess, and return each batch's best plan."""
    instance, options = run.instance, run.options
    is_bicriteria = options.method == "bicriteria"
    count = 1 if is_bicriteria else num_trials(options.epsilon)
    max_centers = (
        math.floor(instance.k / (1 - options.gamma) + 1e-9) if is_bicriteria else instance.k
    )
    guesses, jobs = [], []
    for guess, guessed in solved:
        if guessed.relaxed.value is None:
            continue
        identity, openings, lottery = run.identity(), guessed.relaxed.openings, guessed.lottery
        sites = run.promising(run.working_size) if polishes else openings.sites
        if lottery is not None:
            sites = np.append(sites, lottery.sites)
        for batch in range(min(_NUM_BATCHES, count)):
            search = run.search_job(sites, openings, 0, 0) if polishes else None
            numbers = tuple(range(batch, count, _NUM_BATCHES))
            jobs.append(TrialJob(identity, numbers, count, max_centers, lottery, search))
            guesses.append(guess)
        run.relaxed_openings.append(openings)

    plans = []
    with run.sharing(0.5) as clock:
        outcomes = run.executor.map_tasks(round_trials, instance, jobs, clock)
    for guess, outcome in zip(guesses, outcomes, strict=True):
        if outcome.value is None:
            run.warnings.append(f"Trials of the guess {guess:.6g} failed: {outcome.error}")
            continue
        run.trials += [
            TrialRecord(
                guess,
                t.number,
                t.num_centers,
                t.is_feasible,
                t.cost,
                t.polished_cost,
                outcome.worker,
            )
            for t in outcome.value.trials
        ]
        if outcome.value.centers is not None:
            plans.append(instance.solution(outcome.value.centers))
    return plans
