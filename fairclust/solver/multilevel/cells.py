"""Large inputs: solve on ever finer cells, and lift each plan and proof to the points."""

import math

import numpy as np

from fairclust.base.arrays import Indices
from fairclust.base.clock import Clock
from fairclust.bounds.lagrangian.estimates import estimate
from fairclust.distances import Coordinates
from fairclust.model.openings import Openings
from fairclust.model.options import Options
from fairclust.model.result import relative_gap
from fairclust.solver.multilevel import lifting
from fairclust.solver.multilevel.coarsening import Coarse
from fairclust.solver.state import Optimise, RunState
from fairclust.solver.steps import construct
from fairclust.solver.steps.cuts import centers_per_group
from fairclust.solver.steps.lagrangian import ascend, prove


def has_cells(run: RunState) -> bool:
    """Whether the run begins on cells."""
    instance, options = run.instance, run.options
    if run.is_coarse or options.follows_paper or options.guesses == "all":
        return False
    is_plain = isinstance(instance.distances, Coordinates)  # a cell cannot stand for a threshold
    if not (is_plain and instance.is_large) or instance.num_points < run.params.cells.least_points:
        return False
    return instance.num_points >= run.params.cells.first_ratio * _first_level(run)[0]


def solve_on_cells(run: RunState, optimise: Optimise) -> bool:
    """Returns whether the points themselves have nothing to add. Else the run is left warm."""
    instance, (count, are_apart) = run.instance, _first_level(run)
    # Where the groups live apart, a cell at a border would move both.
    kinds = np.asarray(instance.weights.argmax(axis=1), np.intp) if are_apart else None
    gap, num_with_cuts = (
        min(run.params.cells.gap_share * run.options.target_gap, run.params.cells.first_gap),
        0,
    )
    if run.clock.limit is not None and not run.clock.is_out:
        _first_bound(run, _coarse(run, count, kinds))
    own_gap = math.inf  # the least that cells have left, which their points will not undercut
    while run.params.cells.last_ratio * count <= instance.num_points and not run.clock.is_out:
        coarse = _coarse(run, count, kinds)
        with run.sharing(run.params.cells.level_share) as clock:
            level = _level(run, coarse, gap, clock)
            optimise(level, [coarse.own(run.plan.centers)])
        run.absorb(level)
        run.offer(coarse.sites[level.plan.centers])
        own_gap = min(own_gap, level.gap)
        has_stalled = level.gap > level.options.target_gap and not clock.is_out
        enough = _enough_bound(run, own_gap if has_stalled else 0)
        bound = _lift_prices(run, coarse, level, enough) if run.cost > 0 else 0.0
        is_settled = run.is_over or run.bound >= enough
        if level.cut_bound and level.cut_start is not None and not is_settled:
            run.likely_bound, num_with_cuts = level.cut_bound, num_with_cuts + 1
            is_last = (
                run.params.cells.last_ratio * run.params.cells.growth * count > instance.num_points
            )
            if instance.num_group_pairs > run.params.cuts.most_pairs and (
                is_last or num_with_cuts == run.params.cells.levels_with_cuts
            ):
                _polish(run, count, kinds)
                lifting.prove_by_cuts(run, coarse, level)
                return run.gap <= run.params.cuts.trusted_gap or run.is_over
            run.cut_start = lifting.lifted_start(coarse, level.cut_start)
        if is_settled:
            _polish(run, count, kinds)
        run.note("cells")
        if is_settled:
            return True
        # The next cells lose less in lifting, and need only make up for that.
        loss = (relative_gap(run.cost, bound) - level.gap) / run.params.cells.growth
        loss = max(loss, run.params.cells.least_loss * run.options.target_gap)
        if not num_with_cuts and level.bound > 0:
            # If they will lose too much, they are only a start for finer ones.
            is_start = loss > run.params.cells.hopeless_loss * run.options.target_gap
            gap = max(
                run.params.cells.first_gap if is_start else run.options.target_gap - loss, gap
            )
        count *= run.params.cells.growth
    return run.clock.is_out


def _first_bound(run: RunState, coarse: Coarse) -> None:
    """Under a time limit, some bound comes before all else."""
    level = _level(
        run, coarse, run.params.cells.first_gap, _with_grace(run, run.params.cells.level_share)
    )
    if not construct.first_plan(level, []):
        construct.first_search(level)
        ascend(level, run.params.cells.first_climbs)
    run.offer(coarse.sites[level.plan.centers])
    if level.priced is not None:
        dual = level.priced.certificate
        lifting.prove_roughly(run, coarse, dual, _with_grace(run, run.params.cells.pass_share))
    run.note("cells")
    if level.priced is not None and not run.is_over:
        with run.sharing(run.params.cells.pass_share) as clock:
            prove(run, coarse.lift_prices(dual), None, clock)


def _with_grace(run: RunState, share: float) -> Clock:
    return Clock(limit=max(share * run.clock.remaining, run.params.cells.grace_seconds))


def _first_level(run: RunState) -> tuple[int, bool]:
    """Its number of cells, and whether the groups live apart."""
    instance, are_apart = run.instance, math.isfinite(centers_per_group(run))
    by_groups = run.params.cells.cells_per_group * instance.num_groups * are_apart
    return max(
        run.params.cells.least_cells, run.params.cells.cells_per_center * instance.k, by_groups
    ), are_apart


def _coarse(run: RunState, count: int, kinds: Indices | None) -> Coarse:
    """Cells are smallest where the groups that decide the plan live."""
    instance, mixture = run.instance, np.full(run.instance.num_groups, 1.0)
    if run.warm is not None and kinds is None:
        mixture += run.params.cells.emphasis * instance.num_groups * run.warm.multipliers
    kept = [run.plan.centers, run.openings.sites, run.promising(run.working_size)]
    kept += [] if run.cut_start is None else [run.cut_start.openings.sites]
    weights = (instance.weights @ mixture).clip(1e-300)
    return Coarse.of(instance, count, weights, kinds, run.closest_site, np.concatenate(kept))


def _level(run: RunState, coarse: Coarse, gap: float, clock: Clock) -> RunState:
    """A run on the cells, which starts where the last one ended."""
    options = Options(seed=run.options.seed, gap=max(gap, run.params.cells.least_gap))
    level = RunState(coarse.instance, options, run.executor, clock, None)
    level.is_coarse = True
    if run.warm is not None:
        level.warm = coarse.gather_prices(run.warm)
        level.openings = Openings(coarse.own(run.openings.sites), run.openings.values)
        level.favoured = coarse.own(run.promising(run.working_size))
    if run.cut_start is not None:
        level.cut_start = lifting.gathered_start(coarse, run.cut_start)
        level.likely_bound = run.likely_bound
    return level


def _lift_prices(run: RunState, coarse: Coarse, level: RunState, enough: float) -> float:
    """Prove what is worth proving. Returns the bound that the level gives, or an estimate of it."""
    if level.priced is None:
        return run.bound
    dual = run.warm = coarse.lift_prices(level.priced.certificate)
    run.openings = coarse.lift_openings(level.openings)
    own = np.union1d(run.openings.sites, run.plan.centers)
    if run.is_over or not (pricing := estimate(run.instance, dual, own, run.executor, run.clock)):
        return run.bound
    run.favour(pricing)
    is_pressed = run.clock.limit is not None
    if pricing.value > run.bound and (pricing.value >= enough or is_pressed):
        with run.sharing(run.params.cells.pass_share) as clock:
            pricing = prove(run, dual, pricing, clock)
    return max(run.bound, pricing.value)


def _enough_bound(run: RunState, own_gap: float) -> float:
    """One that closes the gap, or leaves hardly more than the cells do themselves."""
    settled_gap = min(run.params.cells.settled_ratio * own_gap, run.params.cuts.trusted_gap)
    return min(run.closing_bound, run.cost / (1 + settled_gap))


def _polish(run: RunState, count: int, kinds: Indices | None) -> None:
    """Move each center among its neighbours, on finer cells and with the sites of those."""
    max_sites = run.params.cells.polish_pairs // (run.params.cells.neighbours * run.instance.k)
    finer = min(run.params.cells.growth**2 * count, max_sites, run.instance.num_points)
    if run.cost == 0 or run.clock.is_out or finer < 2 * count:
        return
    coarse = _coarse(run, finer, kinds)
    level = RunState(coarse.instance, run.options, run.executor, run.clock, None)
    level.plan = coarse.instance.plan(coarse.own(run.plan.centers))
    if level.cost > 0:
        own = Openings.whole(level.plan.centers)
        sites = level.neighbours(own, run.params.cells.neighbours)
        level.search(
            [level.search_task(sites, own, 0, 0) for _ in range(run.params.run.num_searches)], 1
        )
        run.offer(coarse.sites[level.plan.centers])
