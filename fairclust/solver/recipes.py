"""Every way that a run can take. A step is skipped where it does not apply."""

import math
from dataclasses import replace

from fairclust.model.instance import Instance
from fairclust.model.options import Options
from fairclust.solver.multilevel import cells
from fairclust.solver.recipe import (
    Aim,
    Recipe,
    Step,
    has_new_plan_from,
    has_taken,
    right_after,
    unless,
)
from fairclust.solver.steps import (
    branch_and_bound,
    capacitated,
    capacitated_radius,
    capacitated_serving,
    capacitated_sizing,
    lexicographic,
    min_centers,
    p_center,
    priced_tree,
    trade_off,
)
from fairclust.solver.steps.branch_and_bound import cuts_lead, is_tiny
from fairclust.solver.steps.capacitated import (
    costs_much_for_room,
    has_plain_plan,
    has_tight_capacities,
)
from fairclust.solver.steps.capacitated_serving import deadline_for_worst
from fairclust.solver.steps.construct import CONSTRUCT, SEED, TOP_UP
from fairclust.solver.steps.coverage import ANNEAL_COVERAGE, FULL_COVER
from fairclust.solver.steps.cuts import (
    CUTS,
    CUTS_AT_GOAL,
    cuts_come_first,
    cuts_have_paid,
    has_likely_guess,
)
from fairclust.solver.steps.district_cuts import DISTRICT_CUTS
from fairclust.solver.steps.district_prices import PRICED_CUTS
from fairclust.solver.steps.district_search import (
    BRIEF_WEIGHTING,
    DISTRICTS_IN_TOTAL,
    GROUP_WEIGHTING,
)
from fairclust.solver.steps.districts import (
    CHECK_SIZE,
    SURVEY_GROUPS,
    has_districts,
    has_room_for_tables,
    may_have_districts,
)
from fairclust.solver.steps.group_cover import GROUP_COVER
from fairclust.solver.steps.lagrangian import ASCENT, LONG_ASCENT, ROUGH_ANSWER, brief_ascent
from fairclust.solver.steps.lexicographic import EVERY_PLAN, LEXIMIN_SWAPS, has_few_plans
from fairclust.solver.steps.local_search import (
    FIRST_SEARCH,
    PERTURB,
    PERTURB_BRIEFLY,
    ROUND_OPENINGS,
    ROUND_OPENINGS_BRIEFLY,
    is_worth_perturbing_again,
)
from fairclust.solver.steps.paper import ALGORITHM_3, CLUSTER_LP


def _bound(ascent: Step, rounding: Step, cuts: Step, *last_resort: Step) -> Recipe:
    """Where groups live apart, cuts come before a full ascent. Elsewhere they follow it."""
    return Recipe(
        "bound",
        brief_ascent(lambda params: params.cuts.brief_iterations).when(
            cuts_come_first, unless(has_likely_guess)
        ),
        ascent.when(unless(cuts_come_first)),
        rounding.when(right_after(ascent)),
        FULL_COVER,
        ANNEAL_COVERAGE,
        cuts,
        ascent.when(cuts_come_first, unless(cuts_have_paid)),
        rounding.when(right_after(ascent)),
        *(step.when(unless(cuts_have_paid)) for step in last_resort),
        BRIEF_WEIGHTING.when(cuts_have_paid),
    )


# With many centers, the rounded openings are a better start than any search, and as quick.
_FIRST_SEARCH = FIRST_SEARCH.when(lambda run: not run.instance.has_many_centers)


def _from_scratch(bound: Recipe) -> Recipe:
    first, perturb = _FIRST_SEARCH, PERTURB.when(unless(cuts_have_paid))
    weighting = BRIEF_WEIGHTING.when(unless(right_after(GROUP_COVER)), lambda run: not run.hints)
    apart = SURVEY_GROUPS, GROUP_COVER, weighting
    return Recipe("from scratch", first, ROUGH_ANSWER, *apart, *bound, perturb)


def _from_cells(bound: Recipe) -> Recipe:
    perturb = PERTURB.when(unless(cuts_have_paid), is_worth_perturbing_again)
    return Recipe("from coarser cells", SURVEY_GROUPS, *bound, perturb)


# Radii cannot be lifted from cells to their points, so ClusterLP has no part in a run on cells.
_BOUND_ON_CELLS = _bound(LONG_ASCENT, ROUND_OPENINGS_BRIEFLY, CUTS)
ON_CELLS = cells.CellRecipes(
    first_bound=Recipe(
        "first bound",
        CONSTRUCT,
        FIRST_SEARCH,
        brief_ascent(lambda params: params.cells.first_iterations),
    ),
    coarsest=Recipe("coarsest cells", CONSTRUCT, *_from_scratch(_BOUND_ON_CELLS), TOP_UP),
    finer=Recipe("finer cells", CONSTRUCT, *_from_cells(_BOUND_ON_CELLS), TOP_UP),
)


_LOOK_FOR_DISTRICTS = replace(SURVEY_GROUPS, aim=Aim.ANSWER).when(may_have_districts)


def _optimise(name: str, cuts: Step, *last_resort: Step) -> Recipe:
    """All that lowers the fair cost or raises its bound, short of branching."""
    from_scratch = _from_scratch(_bound(ASCENT, ROUND_OPENINGS, cuts, *last_resort))
    from_cells = _from_cells(_bound(ASCENT, ROUND_OPENINGS_BRIEFLY, cuts, *last_resort))
    return Recipe(
        name,
        CONSTRUCT,
        _LOOK_FOR_DISTRICTS,
        GROUP_WEIGHTING.when(has_districts),
        *_DISTRICTS.when(_went_by_districts),
        CHECK_SIZE.when(unless(_went_by_districts)),
        *_on_levels(from_cells, from_scratch).when(unless(_went_by_districts)),
        TOP_UP,
    )


def _on_levels(from_cells: Recipe, from_scratch: Recipe) -> Recipe:
    multilevel = cells.multilevel(ON_CELLS, from_cells, from_scratch)
    return Recipe("on levels", multilevel, *from_scratch.when(unless(has_taken(multilevel))))


# The plan comes first, and the ascent gives a bound long before the cuts do.
_DISTRICT_ASCENT = brief_ascent(lambda params: params.lagrangian.iterations_on_few_points)
_DISTRICTS = Recipe(
    "districts", DISTRICTS_IN_TOTAL, _DISTRICT_ASCENT.when(has_room_for_tables), DISTRICT_CUTS
)
_went_by_districts = has_taken(GROUP_WEIGHTING)

OPTIMISE = _optimise("optimise", CUTS, CLUSTER_LP)
# For a child run whose proofs by cuts nobody takes over. Those of districts do nothing for a plan.
_OPTIMISE_PLAN = Recipe(
    "optimise", *(step for step in OPTIMISE if step.improve is not DISTRICT_CUTS.improve)
)


def _serve_others(optimise: Recipe) -> Recipe:
    by_search = Recipe("by search", lexicographic.stages(optimise), LEXIMIN_SWAPS)
    return Recipe(
        "serve the other groups",
        EVERY_PLAN,
        *by_search.when(unless(has_few_plans), unless(_went_by_districts)),
    )


SERVE_OTHERS = _serve_others(_OPTIMISE_PLAN)


def _branch(by_prices: Step, by_cuts: Step) -> Recipe:
    """A node by prices takes far less time, and one by cuts proves more where groups live apart."""
    first = priced_tree.PRICES_BRIEFLY.when(cuts_lead, is_tiny)
    return Recipe("branch", first, by_prices.when(unless(cuts_lead)), by_cuts)


def _median(name: str, branch: Recipe) -> Recipe:
    """Branching may take all the time that is left, so the other groups are served before it."""
    again = Recipe("again", TOP_UP, *SERVE_OTHERS).when(has_new_plan_from(*branch))
    return Recipe(name, *OPTIMISE, *SERVE_OTHERS, *branch, *again)


BEST = _median("best", _branch(priced_tree.PRICES_BRIEFLY, branch_and_bound.CUTS_BRIEFLY))
EXACT = _median("exact", _branch(priced_tree.PRICES_TO_CLOSE, branch_and_bound.CUTS_TO_CLOSE))

PAPER = Recipe("paper", CONSTRUCT, FIRST_SEARCH, ASCENT, ROUND_OPENINGS, ALGORITHM_3)

# Only its plan is of use. A few iterations of the ascent show the likely sites.
_BY_SWAPS = Recipe(
    "by swaps",
    CHECK_SIZE,
    FIRST_SEARCH,
    brief_ascent(lambda params: params.p_center.means_iterations),
    PERTURB_BRIEFLY,
)
_IMPROVE = Recipe(
    "improve",
    CONSTRUCT,
    _LOOK_FOR_DISTRICTS,
    GROUP_WEIGHTING.when(has_districts, lambda run: not run.clock.is_out),
    DISTRICTS_IN_TOTAL.when(_went_by_districts),
    *_BY_SWAPS.when(unless(has_districts)),
    TOP_UP,
)
_MEANS = Recipe("means", *_IMPROVE, *_serve_others(_IMPROVE))
_NEXT_LONGEST = Recipe("next group", SEED, p_center.BRIEF_RADIUS_GUESSES)
P_CENTER = Recipe(
    "p-center",
    SEED,
    p_center.RADIUS_GUESSES,
    p_center.next_groups(_NEXT_LONGEST),
    TOP_UP,
    EVERY_PLAN,
    LEXIMIN_SWAPS,
    p_center.means(_MEANS, gap=0.01),
    LEXIMIN_SWAPS,
)


# The search needs no start. Under tight capacities, the plan without them is hardly one anyway.
_DISTRICTS_WITH_ROOM = Recipe(
    "districts with room",
    capacitated.without_capacities(_OPTIMISE_PLAN).when(unless(has_tight_capacities)),
    capacitated.START_FROM_HINTS,
    *Recipe("search", GROUP_WEIGHTING, DISTRICTS_IN_TOTAL).when(unless(has_plain_plan)),
)
_DISTRICT_BOUND_WITH_ROOM = Recipe(
    "bound",
    capacitated.PRICE_TRIPS,
    capacitated.KNAPSACK_BOUND,
    PRICED_CUTS.when(costs_much_for_room),
    DISTRICT_CUTS.when(unless(costs_much_for_room)),
)


def _with_room(name: str, for_districts: Recipe, *others: Step) -> Recipe:
    return Recipe(
        name,
        capacitated.FIRST_PACKING,
        _LOOK_FOR_DISTRICTS,
        *for_districts.when(has_districts),
        *Recipe(name, CHECK_SIZE, *others).when(unless(has_districts)),
    )


def _capacitated(branch: Step, plain: Recipe = OPTIMISE) -> Recipe:
    """A small tree often finds the optimum too, which spares the annealing."""
    before_branching = _with_room(
        "capacitated",
        Recipe("districts", *_DISTRICTS_WITH_ROOM, *_DISTRICT_BOUND_WITH_ROOM),
        capacitated.without_capacities(plain),
        capacitated.FIRST_ANNEALING,
        capacitated.KNAPSACK_BOUND,
        priced_tree.PRICES_AT_A_GLANCE,
        capacitated.ANNEALING,
    )
    return Recipe(before_branching.name, *before_branching, branch)


# Only its plan is of use.
_ANNEAL = _with_room(
    "anneal",
    Recipe("districts", GROUP_WEIGHTING, DISTRICTS_IN_TOTAL),
    capacitated.without_capacities(_MEANS),
    capacitated.FIRST_ANNEALING,
    capacitated.KNAPSACK_BOUND,
    capacitated.ANNEALING,
)
_ROUGH_PLAN = _with_room(
    "rough plan",
    Recipe("districts", GROUP_WEIGHTING),
    capacitated.without_capacities(Recipe("first search", CONSTRUCT, FIRST_SEARCH)),
    capacitated.first_annealing(is_last=True),
)
_SERVE_WITH_ROOM = Recipe(
    "serve the other groups",
    capacitated_serving.STAGES_EXACTLY,
    capacitated_serving.NEXT_GROUPS.when(unless(has_districts)),
    capacitated_serving.TOTAL.when(unless(has_districts)),
)


def _for_all_groups(branch: Step) -> Recipe:
    fair = _capacitated(branch, Recipe("for all groups", *OPTIMISE, *SERVE_OTHERS))
    return Recipe(fair.name, *fair.ending_by(deadline_for_worst), *_SERVE_WITH_ROOM)


CAPACITATED = _for_all_groups(priced_tree.PRICES_BRIEFLY)
CAPACITATED_EXACT = _for_all_groups(priced_tree.PRICES_TO_CLOSE)


def _longest_with_room(plain: Recipe, *proof: Step) -> Recipe:
    return Recipe(
        "longest trip",
        capacitated.FIRST_PACKING,
        capacitated.without_capacities(plain),
        *Recipe("shorten", capacitated_radius.start(_ANNEAL), capacitated_radius.SHORTEN).when(
            unless(has_plain_plan)
        ),
        *proof,
    )


CAPACITATED_P_CENTER = Recipe(
    "capacitated p-center",
    *_longest_with_room(P_CENTER, capacitated_radius.REFUTE).ending_by(deadline_for_worst),
    capacitated_serving.STAGES_EXACTLY,
    p_center.next_groups(_longest_with_room(_NEXT_LONGEST)).when(
        unless(capacitated_serving.is_small), unless(has_plain_plan)
    ),
    p_center.means(
        Recipe("means", *_ANNEAL.ending_by(deadline_for_worst), *_SERVE_WITH_ROOM), gap=0.15
    ).when(unless(has_plain_plan)),
)

# The stored proof about a goal has no radii, so ClusterLP has no part in it either.
DECIDE_GOAL = Recipe(
    "decide a goal",
    *_optimise("goal", CUTS_AT_GOAL),
    *_branch(priced_tree.PRICES_AT_GOAL, branch_and_bound.CUT_TREE_AT_GOAL),
)


def _trade_off(tangent: Recipe, best: Recipe, exact: Recipe, *boxes: Step) -> Recipe:
    """Branching may take all the time that is left, so the boxes come before it."""
    return Recipe(
        "trade-off",
        trade_off.blended(best, Aim.ANSWER).when(trade_off.has_few_groups),
        trade_off.tangents(tangent).when(unless(trade_off.has_few_groups)),
        *boxes,
        trade_off.blended(exact, Aim.GAP).when(lambda run: run.options.method == "exact"),
    )


_BY_PRICES = Recipe("by prices", ASCENT, ROUND_OPENINGS_BRIEFLY, FULL_COVER, PERTURB_BRIEFLY)
_TANGENT_FROM_SCRATCH = Recipe("from scratch", _FIRST_SEARCH, *_BY_PRICES)
_TANGENT = Recipe("tangent", CONSTRUCT, *_on_levels(_BY_PRICES, _TANGENT_FROM_SCRATCH), TOP_UP)
TRADE_OFF = _trade_off(_TANGENT, BEST, EXACT, trade_off.boxes(_optimise("box", CUTS)))
# Boxes are proved by cuts, which know nothing of capacities.
_TRADE_OFF_WITH_ROOM = _trade_off(
    _capacitated(priced_tree.PRICES_BRIEFLY), CAPACITATED, CAPACITATED_EXACT
)
CAPACITATED_TRADE_OFF = Recipe(
    "trade-off",
    *_TRADE_OFF_WITH_ROOM.ending_by(trade_off.deadline_for_rays),
    trade_off.everyone(Recipe("everyone", capacitated.FIRST_PACKING, capacitated_serving.TOTAL)),
)


def fewest_centers(instance: Instance, target: float) -> Recipe:
    plain = Recipe("fewest centers", min_centers.bisection(target, DECIDE_GOAL, _OPTIMISE_PLAN))
    if instance.capacities is None:
        return plain
    decide = _capacitated(priced_tree.PRICES_AT_GOAL)
    return Recipe(
        "fewest with room", capacitated_sizing.bisection(target, plain, _ROUGH_PLAN, decide)
    )


def for_problem(instance: Instance, options: Options) -> Recipe:
    if instance.trade_off is not None:
        return TRADE_OFF if instance.capacities is None else CAPACITATED_TRADE_OFF
    if instance.capacities is not None and math.isinf(instance.p):
        return CAPACITATED_P_CENTER
    if instance.capacities is not None:
        return CAPACITATED_EXACT if options.method == "exact" else CAPACITATED
    if math.isinf(instance.p):
        return P_CENTER
    if options.follows_paper:
        return PAPER
    return EXACT if options.method == "exact" else BEST
