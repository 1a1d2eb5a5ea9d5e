"""The paper's guesses, each with its ClusterLP, and the trials that round their solutions."""

from dataclasses import dataclass, replace

import numpy as np

from fairclust.base.clock import Clock
from fairclust.model.instance import Instance
from fairclust.model.log import GuessRecord
from fairclust.model.plan import Plan
from fairclust.solver.paper.cluster_lp import LpSolution, StoppingRule, WarmStart, cluster_lp
from fairclust.solver.paper.consolidation import consolidate
from fairclust.solver.paper.radii import Radii, appendix_set, delta, grid
from fairclust.solver.paper.rounding import GAMMA, RoundingDistribution
from fairclust.solver.recipe import Aim, Step
from fairclust.solver.state import RunState
from fairclust.solver.steps.candidates import promising, working_size
from fairclust.solver.steps.guesses import Rounding, run_guesses, run_trials

_LOW_GUESS = 0.2  # how far above the bound the lowest guess is, in gaps
_MAX_WORK = 3e9  # of one guess in `best`: about a minute
_PASS_ALLOWANCE = 10  # further work for each pair, which is forty passes
_TOLERANCE_OF_GAP = 0.025  # a smaller share of the gap is not worth another solve
_TOLERANCE_OF_TARGET = 1 / 7
_LEAST_TOLERANCE = 5e-6


@dataclass(frozen=True, eq=False)
class GuessTask:
    guess: float
    uses_delta: bool  # the paper's radii 2Δ, in place of ρ
    bicriteria_gamma: float | None
    warm: WarmStart
    rule: StoppingRule


@dataclass(frozen=True, eq=False)
class GuessOutput:
    lp: LpSolution
    distribution: RoundingDistribution | None  # if the LP is feasible, in the paper's setting


def solve_guess(instance: Instance, task: GuessTask, clock: Clock) -> GuessOutput:
    """Lines 3 to 7 of Algorithm 3: ClusterLP, both consolidations, the forest and S."""
    if clock.is_out and task.rule.stops_at_guess:  # it waited for a worker, and is only for a bound
        warm = task.warm
        return GuessOutput(LpSolution("stopped", None, warm.openings, warm.dual), None)
    if task.uses_delta:
        radii = Radii(instance, task.guess, 2 * delta(instance, task.guess, clock))
    else:
        radii = Radii(instance, task.guess)
    lp = cluster_lp(instance, radii, task.warm, task.rule, clock)
    if lp.value is None or instance.site_of_point is None:
        return GuessOutput(lp, None)
    restricted = consolidate(instance, lp.openings, task.bicriteria_gamma or GAMMA)
    if task.bicriteria_gamma is not None:
        return GuessOutput(lp, RoundingDistribution.bicriteria(restricted))
    return GuessOutput(lp, RoundingDistribution.of(restricted, instance.k))


def _algorithm_3(run: RunState) -> None:
    """The best plan of Algorithm 3, or of Section 6, over the guesses, replaces the incumbent."""
    solved = _solve_guesses(run, _first_guesses(run), StoppingRule())
    plans = _round(run, solved, polishes=False)
    if not plans:
        run.warnings.append("No guess got as far as a plan; this one comes from the swap search.")
    run.note("trials")
    run.offer(min(plans, key=lambda plan: plan.rank, default=run.plan), lambda *_: True)


def _narrow_gap(run: RunState) -> None:
    # min(z, f(z)) ≤ z* for every guess z, and the LP's value f falls as z grows. So besides the
    # paper's guesses, one just above the bound tells how much the radii can prove.
    guesses = [*_first_guesses(run), run.bound + _LOW_GUESS * (run.cost - run.bound)]
    for plan in _round(run, _solve_guesses(run, guesses, _stopping_rule(run)), polishes=True):
        run.offer(plan.centers)
    run.note("trials")


def _stopping_rule(run: RunState) -> StoppingRule:
    tolerance = max(
        _TOLERANCE_OF_GAP * (1 - run.bound / run.cost),
        run.options.target_gap * _TOLERANCE_OF_TARGET,
        _LEAST_TOLERANCE,
    )
    passes = _PASS_ALLOWANCE * run.instance.num_points * run.instance.num_sites
    return StoppingRule(tolerance, stops_at_guess=True, max_work=_MAX_WORK + passes)


def _first_guesses(run: RunState) -> list[float]:
    if run.options.guesses == "all":
        return appendix_set(run.instance, run.bound, run.cost, run.clock)
    return grid(run.bound, run.cost)


def _solve_guesses(
    run: RunState, guesses: list[float], rule: StoppingRule
) -> list[tuple[float, GuessOutput]]:
    best = run.lagrangian.best
    dual = run.certificate if best is None else best.certificate
    gamma = run.options.gamma if run.options.method == "bicriteria" else None
    warm = WarmStart(run.cost, run.lagrangian.openings, run.plan.centers, dual)
    tasks = [(z, GuessTask(z, run.options.follows_paper, gamma, warm, rule)) for z in guesses]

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
            sites = promising(run, working_size(run)) if polishes else None
            if sites is not None and answer.distribution is not None:
                sites = np.append(sites, answer.distribution.sites)
            roundings.append(Rounding(guess, answer.lp.openings, answer.distribution, sites))
    return run_trials(run, roundings)


def _is_worth_solving(run: RunState) -> bool:
    """With many points or centers, the ascent comes as near to the LP's value, and far sooner.

    The LP is then solved only for a wide gap, or for the paper's guarantee.
    """
    if run.options.guesses == "all":
        return True
    if run.strategy.lists_near_pairs:
        fits = run.instance.k * run.instance.num_points <= run.params.cluster_lp_trips
        return fits and run.gap > run.params.trusted_gap
    return run.strategy.has_quick_lp or run.has_wide_gap


ALGORITHM_3 = Step("Algorithm 3", _algorithm_3, Aim.ANSWER)
CLUSTER_LP = Step("ClusterLP", _narrow_gap).when(_is_worth_solving)
