"""Every way that a run can take. A step is skipped where it does not apply."""

import math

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
    capacitated_sizing,
    lexicographic,
    min_centers,
    p_center,
    priced_tree,
    trade_off,
)
from fairclust.solver.steps.branch_and_bound import cuts_lead, is_tiny
from fairclust.solver.steps.construct import CONSTRUCT, SEED, TAKE_HINT, TOP_UP
from fairclust.solver.steps.coverage import ANNEAL_COVERAGE, FULL_COVER
from fairclust.solver.steps.cuts import (
    CUTS,
    CUTS_AT_GOAL,
    SURVEY_GROUPS,
    cuts_come_first,
    cuts_have_paid,
    has_likely_guess,
)
from fairclust.solver.steps.group_cover import GROUP_COVER
from fairclust.solver.steps.lagrangian import ASCENT, LONG_ASCENT, ROUGH_ANSWER, brief_ascent
from fairclust.solver.steps.lexicographic import LEXIMIN_SWAPS
from fairclust.solver.steps.local_search import (
    FIRST_SEARCH,
    NEIGHBOUR_SEARCH,
    ROUND_OPENINGS,
    ROUND_OPENINGS_BRIEFLY,
)
from fairclust.solver.steps.paper import ALGORITHM_3, CLUSTER_LP
from fairclust.solver.steps.perturbation import (
    PERTURB,
    PERTURB_BRIEFLY,
    PERTURB_NEAR_CUTS,
    is_worth_perturbing_again,
)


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
        PERTURB_NEAR_CUTS.when(cuts_have_paid),
    )


# With many centers, the rounded openings are a better start than any search, and as quick.
_FIRST_SEARCH = FIRST_SEARCH.when(lambda run: not run.instance.has_many_centers)


def _from_scratch(bound: Recipe) -> Recipe:
    first, perturb = _FIRST_SEARCH, PERTURB.when(unless(cuts_have_paid))
    return Recipe("from scratch", first, ROUGH_ANSWER, SURVEY_GROUPS, GROUP_COVER, *bound, perturb)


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
    polish=Recipe("polish on cells", TAKE_HINT, NEIGHBOUR_SEARCH),
)


def _optimise(name: str, cuts: Step, *last_resort: Step) -> Recipe:
    """All that lowers the fair cost or raises its bound, short of branching."""
    from_scratch = _from_scratch(_bound(ASCENT, ROUND_OPENINGS, cuts, *last_resort))
    from_cells = _from_cells(_bound(ASCENT, ROUND_OPENINGS_BRIEFLY, cuts, *last_resort))
    return _on_levels(name, from_cells, from_scratch)


def _on_levels(name: str, from_cells: Recipe, from_scratch: Recipe) -> Recipe:
    multilevel = cells.multilevel(ON_CELLS, from_cells, from_scratch)
    return Recipe(
        name, CONSTRUCT, multilevel, *from_scratch.when(unless(has_taken(multilevel))), TOP_UP
    )


OPTIMISE = _optimise("optimise", CUTS, CLUSTER_LP)
SERVE_OTHERS = Recipe("serve the other groups", lexicographic.stages(OPTIMISE), LEXIMIN_SWAPS)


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
_IMPROVE = Recipe(
    "improve",
    CONSTRUCT,
    FIRST_SEARCH,
    brief_ascent(lambda params: params.p_center.means_iterations),
    PERTURB_BRIEFLY,
    TOP_UP,
)
P_CENTER = Recipe(
    "p-center",
    SEED,
    p_center.RADIUS_GUESSES,
    p_center.next_groups(Recipe("next group", SEED, p_center.BRIEF_RADIUS_GUESSES)),
    TOP_UP,
    LEXIMIN_SWAPS,
    p_center.means(Recipe("means", *_IMPROVE, lexicographic.stages(_IMPROVE), LEXIMIN_SWAPS)),
    LEXIMIN_SWAPS,
)


def _capacitated(branch: Step) -> Recipe:
    """A small tree often finds the optimum too, which spares the annealing."""
    return Recipe(
        "capacitated",
        capacitated.FIRST_PACKING,
        capacitated.without_capacities(OPTIMISE),
        capacitated.FIRST_ANNEALING,
        capacitated.KNAPSACK_BOUND,
        priced_tree.PRICES_AT_A_GLANCE,
        capacitated.ANNEALING,
        branch,
    )


CAPACITATED = _capacitated(priced_tree.PRICES_BRIEFLY)
CAPACITATED_EXACT = _capacitated(priced_tree.PRICES_TO_CLOSE)

# Only its plan is of use.
_ANNEAL = Recipe(
    "anneal",
    capacitated.FIRST_PACKING,
    capacitated.without_capacities(_IMPROVE),
    capacitated.FIRST_ANNEALING,
    capacitated.KNAPSACK_BOUND,
    capacitated.ANNEALING,
)
CAPACITATED_P_CENTER = Recipe(
    "capacitated p-center",
    capacitated.FIRST_PACKING,
    capacitated.without_capacities(Recipe("longest trip", SEED, p_center.RADIUS_GUESSES)),
    capacitated_radius.start(_ANNEAL),
    capacitated_radius.SHORTEN,
    capacitated_radius.REFUTE,
    capacitated_radius.means(_ANNEAL),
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
_TANGENT = _on_levels("tangent", _BY_PRICES, _TANGENT_FROM_SCRATCH)
TRADE_OFF = _trade_off(_TANGENT, BEST, EXACT, trade_off.boxes(_optimise("box", CUTS)))
# Boxes are proved by cuts, which know nothing of capacities.
CAPACITATED_TRADE_OFF = _trade_off(CAPACITATED, CAPACITATED, CAPACITATED_EXACT)


def fewest_centers(instance: Instance, target: float) -> Recipe:
    plain = Recipe("fewest centers", min_centers.bisection(target, DECIDE_GOAL, OPTIMISE))
    if instance.capacities is None:
        return plain
    decide = _capacitated(priced_tree.PRICES_AT_GOAL)
    return Recipe("fewest with room", capacitated_sizing.bisection(target, plain, decide))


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
