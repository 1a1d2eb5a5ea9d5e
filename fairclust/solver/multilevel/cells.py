"""The multilevel step: solve on ever finer cells, and lift each plan and proof to the points."""

import math
from dataclasses import dataclass

import numpy as np

from fairclust.base.clock import Clock
from fairclust.bounds.lagrangian.estimates import estimate
from fairclust.model.executor import LocalExecutor
from fairclust.model.openings import Openings
from fairclust.model.result import relative_gap
from fairclust.solver.findings import CutState, LagrangianState
from fairclust.solver.multilevel import lifting
from fairclust.solver.multilevel.coarsening import Coarse
from fairclust.solver.recipe import GapTarget, Recipe, Step
from fairclust.solver.state import RunState
from fairclust.solver.steps.candidates import promising, working_size
from fairclust.solver.steps.districts import first_cells
from fairclust.solver.steps.lagrangian import prove

_LAST_RATIO = 3  # points for each of the finest cells, at least
_SHARDED_RATIO = 6  # the same, where the points' own ascent spreads over the workers
_CELL_GROWTH = 4
_GAP_SHARE = 0.5  # of the target, for the run on cells
_FIRST_GAP = 0.005  # at most, since the first run chooses the plan's outline
_LEAST_GAP = 1e-3
_LEAST_LOSS = 0.15  # in target gaps
_HOPELESS_LOSS = 2
_FINAL_RATIO = 1.15  # refining ends once the true gap is below this multiple of that on cells
_HOPED_RATIO = 1.4  # before shards, finer cells stop at this multiple of the best coarse gap
_GRACE_SECONDS = 1.5  # for a first bound, and then for its pass, even past the time limit
_PASS_SHARE = 0.6  # of a time limit
_RUNS_WITH_CUTS = 2  # on cells, after which lifting the cuts loses little


@dataclass(frozen=True)
class CellRecipes:
    first_bound: Recipe  # under a time limit, some bound comes before all else
    coarsest: Recipe
    finer: Recipe  # has a warm start


def multilevel(on_cells: CellRecipes, from_cells: Recipe, from_scratch: Recipe) -> Step:
    """The points come last, if they can add anything: by `from_cells`, given a warm start."""

    def improve(run: RunState) -> None:
        if not _Refinement(run, on_cells).refine():
            run.follow(from_scratch if run.lagrangian.warm_start is None else from_cells)

    return Step("cells", improve)


class _Refinement:
    def __init__(self, run: RunState, recipes: CellRecipes) -> None:
        self._run, self._recipes, self._params = run, recipes, run.params
        self._count, are_apart = first_cells(run), math.isfinite(run.cuts.centers_per_group)
        # Where the groups live apart, a cell at a border would move both.
        self._kinds = (
            np.asarray(run.instance.weights.argmax(axis=1), np.intp) if are_apart else None
        )
        self._gap = min(_GAP_SHARE * run.options.target_gap, _FIRST_GAP)
        self._least_gap = math.inf  # that cells have left, which their points will not undercut
        self._was_open = False  # whether some cells have missed the gap that they were asked for
        self._shards_follow, self._num_with_cuts = run.strategy.num_shards > 1 and not are_apart, 0

    def refine(self) -> bool:
        """Returns whether the points themselves have nothing to add."""
        run = self._run
        if run.clock.limit is not None:
            self._first_bound()
        while self._can_have(self._count) and not run.clock.is_out and run.cost > 0:
            coarse = self._coarse(self._count)
            recipe = (
                self._recipes.coarsest if run.lagrangian.warm_start is None else self._recipes.finer
            )
            child = self._solve(
                coarse, recipe, self._asked_gap(), run.clock.share(self._params.cells_time_share)
            )
            if (is_final := self._lift(coarse, child)) is not None:
                return is_final
            self._count *= _CELL_GROWTH
        return run.is_over

    def _lift(self, coarse: Coarse, child: RunState) -> bool | None:
        """Take over what the cells have found. Returns as `refine`, or None to go on refining."""
        run, enough = self._run, self._enough_bound(child)
        self._was_open |= not child.is_over
        bound = self._lift_prices(coarse, child, enough) if run.cost > 0 else 0.0
        if run.is_over or run.bound >= enough:
            run.note("cells")
            return True
        if child.cut_bound and child.cuts.start is not None:
            run.cuts.likely_guess, self._num_with_cuts = child.cut_bound, self._num_with_cuts + 1
            if self._must_lift_cuts():
                lifting.prove_by_cuts(run, coarse, child)
                return run.gap <= run.params.trusted_gap or run.is_over
        run.note("cells")
        if not self._num_with_cuts and child.bound > 0:
            self._gap = max(self._gap, self._next_gap(relative_gap(run.cost, bound) - child.gap))
        return None

    def _can_have(self, num_cells: int) -> bool:
        ratio = _SHARDED_RATIO if self._shards_follow else _LAST_RATIO
        return ratio * num_cells <= self._run.instance.num_points

    def _must_lift_cuts(self) -> bool:
        """Whether the points are too many for their own cuts, and finer cells add little."""
        is_last = not self._can_have(_CELL_GROWTH * self._count)
        is_too_large = self._run.instance.num_group_pairs > self._run.params.most_cut_pairs
        return is_too_large and (is_last or self._num_with_cuts == _RUNS_WITH_CUTS)

    def _next_gap(self, lifting_loss: float) -> float:
        """Finer cells lose less in lifting, and need only make up for that."""
        target = self._run.options.target_gap
        loss = max(lifting_loss / _CELL_GROWTH, _LEAST_LOSS * target)
        # If they will lose too much, they are only a start for finer ones.
        return _FIRST_GAP if loss > _HOPELESS_LOSS * target else target - loss

    def _asked_gap(self) -> float:
        """Before shards, finer cells do not strive for a gap that coarser ones could not reach."""
        hoped = _HOPED_RATIO * self._least_gap
        is_start = self._shards_follow and self._was_open and hoped < math.inf
        return max(self._gap, hoped) if is_start else self._gap

    def _enough_bound(self, child: RunState) -> float:
        """One that closes the gap, or leaves hardly more than the cells do themselves."""
        run, self._least_gap = self._run, min(self._least_gap, child.gap)
        gap = _FINAL_RATIO * self._least_gap if not child.is_over else 0
        return min(run.closing_bound, run.cost / (1 + min(gap, run.params.trusted_gap)))

    def _first_bound(self) -> None:
        run, params, coarse = self._run, self._params, self._coarse(self._count)
        clock = self._with_grace(params.cells_time_share)
        priced = self._solve(coarse, self._recipes.first_bound, _FIRST_GAP, clock).lagrangian.best
        if priced is not None:
            clock = self._with_grace(_PASS_SHARE)
            lifting.prove_from_cells(run, coarse, priced.certificate, clock)
        run.note("cells")
        if priced is not None and not run.is_over:
            with run.sharing(_PASS_SHARE) as clock:
                prove(run, coarse.lift_prices(priced.certificate), None, clock)

    def _with_grace(self, share: float) -> Clock:
        return Clock(limit=max(share * self._run.clock.remaining, _GRACE_SECONDS))

    def _coarse(self, count: int) -> Coarse:
        """Cells are smallest where the groups that decide the plan live."""
        run, known = self._run, self._run.lagrangian
        instance, mixture = run.instance, np.full(run.instance.num_groups, 1.0)
        if known.warm_start is not None and self._kinds is None:
            mixture += instance.num_groups * known.warm_start.multipliers
        kept = [run.plan.centers, known.openings.sites, promising(run, working_size(run))]
        weights = (instance.weights @ mixture).clip(1e-300)
        return Coarse.of(
            instance, count, weights, self._kinds, run.closest[0], np.concatenate(kept)
        )

    def _solve(self, coarse: Coarse, recipe: Recipe, gap: float, clock: Clock) -> RunState:
        """A run on the cells, which starts where the last one ended."""
        run, known = self._run, self._run.lagrangian
        lagrangian = LagrangianState(Openings.whole(coarse.instance.fixed))
        cuts = CutState(likely_guess=run.cuts.likely_guess)
        if known.warm_start is not None:
            lagrangian = LagrangianState(
                Openings(coarse.own(known.openings.sites), known.openings.values),
                warm_start=coarse.gather_prices(known.warm_start),
                ranked_sites=coarse.own(promising(run, working_size(run))),
            )
        hints = [coarse.own(run.plan.centers)]
        stopping = GapTarget(max(gap, _LEAST_GAP))
        # Without guesses or shards, the tasks on cells take less time than their sending would.
        is_brief = self._kinds is None and coarse.instance.strategy.num_shards == 1
        executor = LocalExecutor(run.executor.num_threads) if is_brief else None
        child = run.child(
            coarse.instance, recipe, clock, hints,
            stopping=stopping, warm_start=(lagrangian, cuts), executor=executor,
        )  # fmt: skip
        run.offer(coarse.sites[child.plan.centers])
        return child

    def _lift_prices(self, coarse: Coarse, child: RunState, enough: float) -> float:
        """Prove what is worth proving. Returns the bound that the cells give, or an estimate."""
        run, known = self._run, self._run.lagrangian
        if child.lagrangian.best is None:
            return run.bound
        dual = known.warm_start = coarse.lift_prices(child.lagrangian.best.certificate)
        known.openings = coarse.lift_openings(child.lagrangian.openings)
        known.multipliers = dual.multipliers
        own = np.union1d(known.openings.sites, run.plan.centers)
        if run.is_over or not (
            pricing := estimate(run.instance, dual, own, run.executor, run.clock)
        ):
            return run.bound
        known.ranked_sites = pricing.best(len(pricing.sites))
        is_pressed = run.clock.limit is not None
        if pricing.value > run.bound and (pricing.value >= enough or is_pressed):
            with run.sharing(_PASS_SHARE) as clock:
                pricing = prove(run, dual, pricing, clock)
        return max(run.bound, pricing.value)
