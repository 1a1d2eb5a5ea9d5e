"""Rounds of the paper's guesses and trials."""

from dataclasses import replace

import numpy as np

from fairclust.bounds.cluster_lp.benders import LpSolution, StoppingRule, WarmStart
from fairclust.bounds.cluster_lp.guesses import Bracket, appendix_set, grid
from fairclust.model.plan import Plan
from fairclust.model.result import GuessRecord
from fairclust.solver.state import RunState
from fairclust.solver.steps.guesses import run_guesses
from fairclust.solver.steps.paper_tasks import GuessOutput, GuessTask, solve_guess
from fairclust.solver.steps.trials import Rounding, run_trials


def paper_plan(run: RunState) -> Plan:
    """The best plan of Algorithm 3, or of Section 6, over the guesses."""
    solved = _solve_guesses(run, _first_guesses(run), StoppingRule(), [])
    plans = _round(run, solved, polishes=False)
    if not plans:
        run.warnings.append("No guess got as far as a plan; this one comes from the swap search.")
    run.note("trials")
    return min(plans, key=lambda plan: plan.rank, default=run.plan)


def close_gap(run: RunState) -> None:
    """Guess, round and reduce while the gap is open and the guesses can still close it."""
    bracket, known = Bracket(run.cost), list[tuple[float, LpSolution]]()
    # The guess just above the bound tells at once how much the radii can prove at all.
    guesses = [
        *_first_guesses(run),
        run.bound + run.params.paper.low_guess * (run.cost - run.bound),
    ]
    for _ in range(run.params.paper.max_rounds):
        solved = _solve_guesses(run, guesses, _stopping_rule(run), known)
        for guess, answer in solved:
            bracket.learn(guess, answer.lp.floor, answer.lp.value)
            known.append((guess, answer.lp))
        for plan in _round(run, solved, polishes=True):
            run.offer(plan.centers)
        run.note("trials")
        if run.is_over:
            break
        guesses = bracket.next_guesses(
            run.bound,
            run.cost,
            run.params.paper.resolution * _stopping_rule(run).tolerance * run.cost,
        )
        is_spent = all(answer.lp.status == "stopped" for _, answer in solved)
        if is_spent or not guesses:
            break


def _stopping_rule(run: RunState) -> StoppingRule:
    if run.instance.has_many_points and not run.has_wide_gap:
        tolerance = max(run.gap / 2, run.params.paper.brief_tolerance)
        return StoppingRule(tolerance, stops_at_guess=True, max_work=run.params.paper.brief_work)
    share = (
        run.params.paper.tolerance_of_wide_gap
        if run.has_wide_gap
        else run.params.paper.tolerance_of_gap
    )
    tolerance = max(
        share * (1 - run.bound / run.cost),
        run.options.target_gap * run.params.paper.tolerance_of_target,
        run.params.paper.least_tolerance,
    )
    passes = run.params.paper.pass_allowance * run.instance.num_points * run.instance.num_sites
    return StoppingRule(tolerance, stops_at_guess=True, max_work=run.params.paper.max_work + passes)


def _first_guesses(run: RunState) -> list[float]:
    if run.options.guesses == "all":
        return appendix_set(run.instance, run.bound, run.cost, run.clock)
    return grid(run.bound, run.cost)


def _solve_guesses(
    run: RunState, guesses: list[float], rule: StoppingRule, known: list[tuple[float, LpSolution]]
) -> list[tuple[float, GuessOutput]]:
    """Solve each guess, starting from the nearest one that is known."""
    dual = run.certificate if run.priced is None else run.priced.certificate
    gamma = run.options.gamma if run.options.method == "bicriteria" else None
    tasks = []
    for guess in guesses:
        warm = WarmStart(run.cost, run.openings, run.plan.centers, dual)
        if feasible := [(abs(z - guess), each) for z, each in known if each.value is not None]:
            nearest = min(feasible, key=lambda pair: pair[0])[1]
            sites = np.unique(
                np.concatenate([warm.sites, *(r.openings.sites for _, r in known[-2:])])
            )
            warm = WarmStart(run.cost, nearest.openings, sites, nearest.certificate)
        tasks.append((guess, GuessTask(guess, run.options.follows_paper, gamma, warm, rule)))

    def reduce(record: GuessRecord, output: GuessOutput) -> GuessRecord:
        lp, distribution = output.lp, output.distribution
        run.prove(lp.certificate)
        return replace(
            record,
            status=lp.status,
            lp_value=lp.value,
            bound=lp.certificate.bound,
            num_locations=None if distribution is None else len(distribution.sites),
        )

    return run_guesses(run, solve_guess, tasks, reduce)


def _round(run: RunState, solved: list[tuple[float, GuessOutput]], polishes: bool) -> list[Plan]:
    """Run the trials of each feasible guess."""
    roundings = []
    for guess, answer in solved:
        if answer.lp.value is not None:
            sites = run.promising(run.working_size) if polishes else None
            if sites is not None and answer.distribution is not None:
                sites = np.append(sites, answer.distribution.sites)
            roundings.append(Rounding(guess, answer.lp.openings, answer.distribution, sites))
    return run_trials(run, roundings)
