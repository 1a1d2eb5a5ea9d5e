"""Every way that a run can take. A step is skipped where it does not apply."""

import math

from fairclust.model.instance import Instance
from fairclust.model.options import Options
from fairclust.model.strategy import Route
from fairclust.solver.capacitated import radius, serving, sizing, start
from fairclust.solver.capacitated.district_prices import PRICED_CUTS
from fairclust.solver.capacitated.serving import deadline_for_worst
from fairclust.solver.capacitated.start import costs_much_for_room, has_plain_plan
from fairclust.solver.multilevel import cells
from fairclust.solver.paper.algorithm import ALGORITHM_3, CLUSTER_LP
from fairclust.solver.recipe import Aim, Recipe, Step, has_new_plan_from, on, right_after, unless
from fairclust.solver.steps import (
    branch_and_bound,
    lagrangian,
    lexicographic,
    local_search,
    min_centers,
    p_center,
    priced_tree,
    trade_off,
)
from fairclust.solver.steps.construct import CONSTRUCT, SEED, TOP_UP
from fairclust.solver.steps.covers import FULL_COVER, GROUP_COVER
from fairclust.solver.steps.cuts import CUTS, CUTS_AT_GOAL, cuts_closed_most_of_gap, cuts_come_first
from fairclust.solver.steps.district_cuts import DISTRICT_CUTS
from fairclust.solver.steps.district_search import GROUP_WEIGHTING, IN_TOTAL, WEIGHTING_AND_SWAPS
from fairclust.solver.steps.districts import PICK_ROUTE, SURVEY_GROUPS
from fairclust.solver.steps.lagrangian import ASCENT, brief_ascent
from fairclust.solver.steps.lexicographic import EVERY_PLAN, LEXIMIN_SWAPS
from fairclust.solver.steps.local_search import FIRST_SEARCH, ROUND_OPENINGS, ROUND_OPENINGS_BRIEFLY

_DISTRICTS, _NO_DISTRICTS = on(Route.DISTRICTS), unless(on(Route.DISTRICTS))

# The fair cost, without capacities


def _bound(ascent: Step, rounding: Step, cuts: Step, *last_resort: Step) -> Recipe:
    """Where groups live apart, cuts come before a full ascent. Elsewhere they follow it."""
    is_left_open = unless(cuts_closed_most_of_gap)
    return Recipe(
        brief_ascent(2).when(cuts_come_first, lambda run: not run.cuts.likely_guess),
        ascent.when(unless(cuts_come_first)),
        rounding.when(right_after(ascent)),
        FULL_COVER,
        local_search.SLOW_ANNEALING,
        cuts,
        ascent.when(cuts_come_first, is_left_open),
        rounding.when(right_after(ascent)),
        *Recipe(*last_resort).when(is_left_open),
        WEIGHTING_AND_SWAPS.when(cuts_closed_most_of_gap),
    )


# With many centers, the rounded openings are a better start than any search, and as quick.
_START = Recipe(
    FIRST_SEARCH.when(lambda run: not run.strategy.lists_near_pairs), lagrangian.EARLY_ANSWER
)


def _from_scratch(bound: Recipe) -> Recipe:
    weighting = WEIGHTING_AND_SWAPS.when(
        unless(right_after(GROUP_COVER)), lambda run: not run.hints
    )
    search_on = local_search.SEARCH_ON.when(unless(cuts_closed_most_of_gap))
    return Recipe(*_START, SURVEY_GROUPS, GROUP_COVER, weighting, *bound, search_on)


# Radii cannot be lifted from cells to their points, so ClusterLP has no part in a run on cells.
_BOUND_ON_CELLS = _bound(lagrangian.LONG_ASCENT, ROUND_OPENINGS_BRIEFLY, CUTS)
ON_CELLS = cells.CellRecipes(
    first_bound=Recipe(CONSTRUCT, FIRST_SEARCH, brief_ascent(6)),
    coarsest=Recipe(CONSTRUCT, *_from_scratch(_BOUND_ON_CELLS), TOP_UP),
    finer=Recipe(CONSTRUCT, SURVEY_GROUPS, *_BOUND_ON_CELLS, TOP_UP),
)


def _by_route(from_scratch: Recipe, from_cells: Recipe, districts: Recipe) -> Recipe:
    return Recipe(
        CONSTRUCT,
        PICK_ROUTE,
        *from_scratch.when(on(Route.FEW_CENTERS, Route.MANY_CENTERS)),
        cells.multilevel(ON_CELLS, from_cells, from_scratch).when(on(Route.CELLS)),
        *districts.when(_DISTRICTS),
        TOP_UP,
    )


# The plan comes first, and the ascent gives a bound long before the cuts do.
_DISTRICT_PLAN = Recipe(GROUP_WEIGHTING, IN_TOTAL)
_DISTRICT_ASCENT = brief_ascent(12).when(lambda run: run.strategy.holds_group_tables)


def _optimise(cuts: Step, *last_resort: Step, district_cuts: bool = True) -> Recipe:
    """All that lowers the fair cost or raises its bound, short of branching."""
    return _by_route(
        _from_scratch(_bound(ASCENT, ROUND_OPENINGS, cuts, *last_resort)),
        Recipe(SURVEY_GROUPS, *_bound(ASCENT, ROUND_OPENINGS_BRIEFLY, cuts, *last_resort)),
        Recipe(*_DISTRICT_PLAN, _DISTRICT_ASCENT, *[DISTRICT_CUTS] * district_cuts),
    )


OPTIMISE = _optimise(CUTS, CLUSTER_LP)
# For a child run whose proofs by cuts nobody takes over. Those of districts do nothing for a plan.
_OPTIMISE_PLAN = _optimise(CUTS, CLUSTER_LP, district_cuts=False)


def _serve_others(optimise: Recipe) -> Recipe:
    by_search = Recipe(lexicographic.stages(optimise), LEXIMIN_SWAPS)
    return Recipe(EVERY_PLAN, *by_search.when(unless(lexicographic.has_few_plans), _NO_DISTRICTS))


SERVE_OTHERS = _serve_others(_OPTIMISE_PLAN)


def _branch(by_prices: Step, by_cuts: Step) -> Recipe:
    """A node by prices takes far less time, and one by cuts proves more where groups live apart."""
    first = priced_tree.PRICES_BRIEFLY.when(branch_and_bound.cuts_lead, branch_and_bound.is_tiny)
    return Recipe(first, by_prices.when(unless(branch_and_bound.cuts_lead)), by_cuts)


def _median(branch: Recipe) -> Recipe:
    """Branching may take all the time that is left, so the other groups are served before it."""
    again = Recipe(TOP_UP, *SERVE_OTHERS).when(has_new_plan_from(*branch))
    return Recipe(*OPTIMISE, *SERVE_OTHERS, *branch, *again)


BEST = _median(_branch(priced_tree.PRICES_BRIEFLY, branch_and_bound.CUTS_BRIEFLY))
EXACT = _median(_branch(priced_tree.PRICES_TO_CLOSE, branch_and_bound.CUTS_TO_CLOSE))
PAPER = Recipe(CONSTRUCT, FIRST_SEARCH, ASCENT, ROUND_OPENINGS, ALGORITHM_3)
# The stored proof about a goal has no radii, so ClusterLP has no part in it.
DECIDE_GOAL = Recipe(
    *_optimise(CUTS_AT_GOAL),
    *_branch(priced_tree.PRICES_AT_GOAL, branch_and_bound.CUT_TREE_AT_GOAL),
)

# The longest trip

# Only its plan is of use. A few iterations of the ascent show the likely sites.
_IMPROVE = Recipe(
    CONSTRUCT,
    PICK_ROUTE,
    *_DISTRICT_PLAN.when(_DISTRICTS),
    *Recipe(FIRST_SEARCH, brief_ascent(4), local_search.SEARCH_ON_BRIEFLY).when(_NO_DISTRICTS),
    TOP_UP,
)
_MEANS = Recipe(*_IMPROVE, *_serve_others(_IMPROVE))
_NEXT_LONGEST = Recipe(SEED, p_center.BRIEF_RADIUS_GUESSES)
P_CENTER = Recipe(
    SEED,
    p_center.RADIUS_GUESSES,
    p_center.next_groups(_NEXT_LONGEST),
    TOP_UP,
    EVERY_PLAN,
    LEXIMIN_SWAPS,
    p_center.means(_MEANS, gap=0.01),
    LEXIMIN_SWAPS,
)

# Capacities


def _with_room(districts: Recipe, plain: Recipe, *others: Step) -> Recipe:
    by_annealing = Recipe(start.without_capacities(plain), *others).when(_NO_DISTRICTS)
    return Recipe(start.FIRST_PACKING, PICK_ROUTE, *districts.when(_DISTRICTS), *by_annealing)


# The search needs no start. Under tight capacities, the plan without them is hardly one anyway.
_DISTRICTS_WITH_ROOM = Recipe(
    start.without_capacities(_OPTIMISE_PLAN).when(unless(start.has_tight_capacities)),
    start.START_FROM_HINTS,
    *_DISTRICT_PLAN.when(unless(has_plain_plan)),
    start.PRICE_TRIPS,
    start.KNAPSACK_BOUND,
    PRICED_CUTS.when(costs_much_for_room),
    DISTRICT_CUTS.when(unless(costs_much_for_room)),
)
_PRICES = start.first_annealing(is_last=False), start.KNAPSACK_BOUND


def _capacitated(branch: Step, plain: Recipe = OPTIMISE) -> Recipe:
    """A small tree often finds the optimum too, which spares the annealing."""
    steps = *_PRICES, priced_tree.PRICES_AT_A_GLANCE, start.ANNEALING
    return Recipe(*_with_room(_DISTRICTS_WITH_ROOM, plain, *steps), branch)


# Only their plans are of use.
_ANNEAL = _with_room(_DISTRICT_PLAN, _MEANS, *_PRICES, start.ANNEALING)
_FIRST_PLAN = _with_room(
    Recipe(GROUP_WEIGHTING), Recipe(CONSTRUCT, FIRST_SEARCH), start.first_annealing(True)
)


def _for_all_groups(fair: Recipe) -> Recipe:
    by_annealing = Recipe(serving.NEXT_GROUPS, serving.TOTAL)
    others = serving.STAGES_EXACTLY, *by_annealing.when(_NO_DISTRICTS)
    return Recipe(*fair.ending_by(deadline_for_worst), *others)


_PLAIN = Recipe(*OPTIMISE, *SERVE_OTHERS)
CAPACITATED = _for_all_groups(_capacitated(priced_tree.PRICES_BRIEFLY, _PLAIN))
CAPACITATED_EXACT = _for_all_groups(_capacitated(priced_tree.PRICES_TO_CLOSE, _PLAIN))


def _longest_with_room(plain: Recipe, *proof: Step) -> Recipe:
    shorten = Recipe(radius.start(_ANNEAL), radius.SHORTEN)
    first = start.FIRST_PACKING, start.without_capacities(plain)
    return Recipe(*first, *shorten.when(unless(has_plain_plan)), *proof)


CAPACITATED_P_CENTER = Recipe(
    *_longest_with_room(P_CENTER, radius.REFUTE).ending_by(deadline_for_worst),
    serving.STAGES_EXACTLY,
    p_center.next_groups(_longest_with_room(_NEXT_LONGEST)).when(
        unless(serving.is_small), unless(has_plain_plan)
    ),
    p_center.means(_for_all_groups(_ANNEAL), gap=0.15).when(unless(has_plain_plan)),
)

# A fairness below 1


def _trade_off(tangent: Recipe, best: Recipe, exact: Recipe, *boxes: Step) -> Recipe:
    """Branching may take all the time that is left, so the boxes come before it."""
    return Recipe(
        trade_off.blended(best, Aim.ANSWER).when(trade_off.has_few_groups),
        trade_off.tangents(tangent).when(unless(trade_off.has_few_groups)),
        *boxes,
        trade_off.blended(exact, Aim.GAP).when(lambda run: run.options.method == "exact"),
    )


_BY_PRICES = Recipe(ASCENT, ROUND_OPENINGS_BRIEFLY, FULL_COVER, local_search.SEARCH_ON_BRIEFLY)
_TANGENT = _by_route(Recipe(*_START, *_BY_PRICES), _BY_PRICES, Recipe(*_START, *_BY_PRICES))
TRADE_OFF = _trade_off(_TANGENT, BEST, EXACT, trade_off.boxes(_optimise(CUTS)))
# Boxes are proved by cuts, which know nothing of capacities.
_RAYS = _trade_off(_capacitated(priced_tree.PRICES_BRIEFLY), CAPACITATED, CAPACITATED_EXACT)
CAPACITATED_TRADE_OFF = Recipe(
    *_RAYS.ending_by(trade_off.deadline_for_rays),
    trade_off.everyone(Recipe(start.FIRST_PACKING, serving.TOTAL)),
)


def fewest_centers(instance: Instance, target: float) -> Recipe:
    plain = Recipe(min_centers.bisection(target, DECIDE_GOAL, _OPTIMISE_PLAN))
    if instance.capacities is None:
        return plain
    decide = _capacitated(priced_tree.PRICES_AT_GOAL)
    return Recipe(sizing.bisection(target, plain, _FIRST_PLAN, decide))


def for_problem(instance: Instance, options: Options) -> Recipe:
    if instance.trade_off is not None:
        return TRADE_OFF if instance.capacities is None else CAPACITATED_TRADE_OFF
    if math.isinf(instance.p):
        return P_CENTER if instance.capacities is None else CAPACITATED_P_CENTER
    if instance.capacities is not None:
        return CAPACITATED_EXACT if options.method == "exact" else CAPACITATED
    if options.follows_paper:
        return PAPER
    return EXACT if options.method == "exact" else BEST
