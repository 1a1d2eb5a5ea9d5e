"""The run: start, guess, round and reduce, over an executor."""

import math
from collections.abc import Sequence
from dataclasses import replace

from fairclust.base.arrays import Indices
from fairclust.base.clock import Clock
from fairclust.model.executor import Executor, WorkersLostError
from fairclust.model.instance import Instance
from fairclust.model.options import Options
from fairclust.model.plan import Plan
from fairclust.model.result import Result
from fairclust.solver.multilevel.cells import has_cells, solve_on_cells
from fairclust.solver.postsolve import SolverOutput, postsolve
from fairclust.solver.presolve import Presolved
from fairclust.solver.state import Listener, RunState, described
from fairclust.solver.steps import construct
from fairclust.solver.steps.branch_and_bound import branch_briefly, close_by_branching
from fairclust.solver.steps.capacitated import CapacitatedRun
from fairclust.solver.steps.cuts import centers_per_group, refute_guesses
from fairclust.solver.steps.full_cover import cover_everyone
from fairclust.solver.steps.group_cover import cover_groups
from fairclust.solver.steps.lagrangian import ascend
from fairclust.solver.steps.lexicographic import serve_others, swap_for_others
from fairclust.solver.steps.min_centers import find_fewest
from fairclust.solver.steps.p_center import shorten_longest, shorten_others, within_longest
from fairclust.solver.steps.paper import close_gap, paper_plan
from fairclust.solver.steps.perturbation import anneal, perturb, shake_near_cuts


def solve_presolved(
    presolved: Presolved,
    options: Options,
    executor: Executor,
    clock: Clock,
    listener: Listener | None = None,
    hint: Indices | None = None,
) -> Result:
    """`hint` holds sites of the problem to start from."""
    hints = [] if hint is None else [presolved.site_of[hint]]
    baseline = fewest = None
    params = presolved.instance.params
    if (target := presolved.problem.question.target) is not None:
        run = RunState(
            presolved.instance, options, executor, clock.share(params.min_centers.share), listener
        )
        fewest = find_fewest(run, target, _optimise)
        presolved = presolved.with_plan(fewest.centers)
        hints.append(fewest.centers)
    if options.baseline:
        baseline = solve_instance(
            presolved.blind, options.blind, executor, clock.share(params.run.baseline_share)
        )
        hints.append(baseline.centers)
    own_clock = (
        clock.share(params.run.share_before_centroids) if options.method == "centroids" else clock
    )
    instance = presolved.instance.blended(presolved.problem.question.fairness)
    output = solve_instance(instance, options, executor, own_clock, listener, hints)
    if fewest is not None:
        output = replace(
            output,
            min_centers=fewest.min_centers,
            target_proof=fewest.proof,
            warnings=(*run.warnings, *output.warnings),
            was_cut_short=output.was_cut_short or fewest.was_cut_short,
            fault=output.fault or run.fault,
        )
    return replace(postsolve(presolved, output, baseline, options, clock), seconds=clock.elapsed)


def solve_instance(
    instance: Instance,
    options: Options,
    executor: Executor,
    clock: Clock,
    listener: Listener | None = None,
    hints: Sequence[Indices] = (),
) -> SolverOutput:
    """With `best` and `exact`, the plan costs no more than any hint with at most k sites."""
    if instance.capacities is not None:
        return _solve_capacitated(
            CapacitatedRun(instance, options, executor, clock, listener), hints
        )
    run = RunState(instance, options, executor, clock, listener)
    try:
        return run.output(_phases(run, hints))
    except (WorkersLostError, MemoryError) as error:
        if math.isinf(run.cost):
            raise
        run.stop_for(error)
        return run.output(run.plan)


def _solve_capacitated(run: CapacitatedRun, hints: Sequence[Indices]) -> SolverOutput:
    try:
        run.solve(solve_instance, hints)
    except (WorkersLostError, MemoryError) as error:
        (fault, warning), output = described(error), run.output()
        return replace(output, warnings=(*output.warnings, warning), fault=fault)
    return run.output()


def _phases(run: RunState, hints: Sequence[Indices]) -> Plan:
    if math.isinf(run.instance.p):
        return _longest_then_means(run, hints)
    if run.options.follows_paper:
        if _start(run, hints):
            ascend(run)
            return paper_plan(run) if run.cost > 0 else run.plan
        return run.plan
    if not _optimise(run, hints):
        return run.plan
    # Branching may take all the time that is left, so the other groups are served before it too.
    serve_others(run, _optimise)
    served = run.plan
    if not run.is_over:
        (close_by_branching if run.options.method == "exact" else branch_briefly)(run)
    if run.plan is not served:
        construct.top_up(run)
        serve_others(run, _optimise)
    return run.plan


def _longest_then_means(run: RunState, hints: Sequence[Indices]) -> Plan:
    with run.sharing(run.params.p_center.share) as clock:
        shorten_longest(run, hints, clock, run.params.p_center.guess_seconds)
    shorten_others(run)
    construct.top_up(run)
    swap_for_others(run)
    if run.cost == 0 or run.clock.is_out:
        return run.plan
    options = Options(
        seed=run.options.seed, gap=max(run.options.target_gap, run.params.p_center.means_gap)
    )
    means = within_longest(run.instance, run.plan)
    stage = RunState(means, options, run.executor, run.clock, None)
    if _improve(stage, [run.plan.centers]):
        serve_others(stage, _improve)
    run.absorb(stage)
    run.plan = run.instance.plan(stage.plan.centers)
    swap_for_others(run)
    run.note("serving")
    return run.plan


def _start(run: RunState, hints: Sequence[Indices]) -> bool:
    """Returns whether there can be a better plan."""
    is_optimal = construct.first_plan(run, hints)
    if not is_optimal and run.warm is None and not has_cells(run):
        construct.first_search(run)
    run.note("start")
    return not is_optimal and run.cost > 0


def _improve(run: RunState, hints: Sequence[Indices]) -> bool:
    """As `_optimise`, where only the plan is of use. A few iterations show the likely sites."""
    if has_choice := _start(run, hints):
        ascend(run, run.params.p_center.means_climbs)
        perturb(run, run.params.p_center.means_patience)
        construct.top_up(run)
    return has_choice


def _optimise(run: RunState, hints: Sequence[Indices]) -> bool:
    """All that `best` does short of branching. Returns whether there was a choice to make."""
    if not _start(run, hints):
        return False
    if has_cells(run) and solve_on_cells(run, _optimise):
        construct.top_up(run)
        return True
    num_centers = centers_per_group(run)
    is_fragmented = (
        num_centers <= run.params.group_cover.few_centers
        and run.instance.num_groups > run.instance.k
    )
    if is_fragmented and run.warm is None and not run.is_over:
        cover_groups(run)
    if run.cost == 0:
        return True
    may_cut = (
        run.options.guesses != "all" and run.instance.num_group_pairs <= run.params.cuts.most_pairs
    )
    are_cuts_likely = may_cut and (
        num_centers <= run.params.cuts.few_centers or run.likely_bound > 0
    )
    if not (are_cuts_likely and run.likely_bound):
        ascend(run, run.params.cuts.brief_climbs if are_cuts_likely else None)
    cover_everyone(run)
    anneal(run)
    least_gap = run.params.cuts.apart_gap if math.isfinite(num_centers) else run.params.run.wide_gap
    have_cuts_paid = False
    if not run.is_over and (are_cuts_likely or (may_cut and run.gap > least_gap)):
        have_cuts_paid = (
            refute_guesses(run, are_cuts_likely) and run.gap <= run.params.cuts.trusted_gap
        )
    if not have_cuts_paid and not run.is_over:
        if are_cuts_likely:
            ascend(run)
        # Radii can neither be lifted from cells nor be stored as the proof about a goal.
        if not run.is_over and not run.is_coarse and run.goal is None:
            close_gap(run)
    if have_cuts_paid:
        shake_near_cuts(run)
    elif run.warm is None or (run.has_wide_gap and not run.instance.has_many_points):
        # Else coarser cells were shaken.
        perturb(run)
    construct.top_up(run)
    return True
