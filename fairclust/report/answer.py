"""A result in sentences, for a planner who did not run the command."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from fairclust.base.arrays import Flags, Floats
from fairclust.base.errors import plural, printable
from fairclust.model.details import Siting
from fairclust.model.result import Result
from fairclust.model.site_constraints import is_affordable
from fairclust.report import decisions, wording
from fairclust.report.comparing import unserved_share
from fairclust.report.wording import (
    ROUNDING_ERROR,
    bound_figure,
    cost,
    cost_name,
    cost_unit,
    covered,
    gap_figure,
    group_label,
    has_groups,
    is_coverage,
    length,
    measure_noun,
    none_within,
    number,
    people,
    percent,
    precise,
    threshold,
    trip_noun,
)

_MOST_BROKEN = 5  # quotas that are named
_ENDINGS = {
    "gap_reached": "that is as narrow as was asked for",
    "converged": "the search ended by itself",
    "time_limit": "the time limit ended the search",
    "workers_lost": "the search lost its workers",
    "tasks_failed": "some of the search's tasks failed",
    "out_of_memory": "the search ran out of memory",
    "interrupted": "the search was interrupted",
}


def sentences(result: Result) -> list[str]:
    """The answer, and how near the optimum it is."""
    parts = (
        _answer,
        decisions.closures,
        decisions.moves,
        decisions.phases,
        _trips,
        _blend,
        _limit,
        _unserved,
        _uncovered,
        _usage,
        _spending,
        _quotas,
        _target,
        _today,
        decisions.catchments,
        decisions.small_groups,
        decisions.reasons,
        _bound,
        _baseline,
    )
    return _said(result, parts)


def headline(result: Result) -> list[str]:
    """What a reader takes away. With `details` it says all that tables of the sites do not."""
    return _said(result, (_answer, _blend, _unserved, _target, _spending, _today, _bound))


def details(result: Result) -> list[str]:
    parts = _trips, _limit, _uncovered, _usage, _quotas, decisions.moves
    return _said(result, (*parts, decisions.catchments, decisions.reasons, _baseline))


def _said(result: Result, parts: Iterable[Callable[[Result], Iterator[str]]]) -> list[str]:
    return [sentence for part in parts for sentence in part(result)]


def definition(result: Result) -> str:
    """What the figures mean."""
    gap = "The gap is the most by which this plan can be worse than the best one."
    if is_coverage(result):
        gap = "The gap is the most by which the best plan can cover more, in percentage points."
    if (cutoff := result.question.rule.cutoff) is not None:
        gap = f"The unserved count as {threshold(result, cutoff)} away. {gap}"
    if not has_groups(result):
        return f"The plan is judged by {_measure(result)}. {gap}"
    plan = "the group that is worst off"
    if (fairness := result.question.fairness) < 1:
        plan = f"a blend of {fairness:g} × the worst group and {1 - fairness:g} × the groups' mean"
    return f"A group is judged by {_measure(result)}, and a plan by {plan}. {gap}"


def _measure(result: Result) -> str:
    whose = "its" if has_groups(result) else "the"
    who = f"{whose} {people(result)}"
    if (within := result.question.within) is not None:
        radius = threshold(result, within)
        if result.is_mean:
            return f"the share of {who} within {radius} of a center"
        return f"the number of {who} farther than {radius} from a center"
    if math.isinf(result.p):
        return f"{whose} longest {trip_noun(result)} to the nearest center"
    return (
        f"the {'mean' if result.is_mean else 'sum'}, over {who}, of the "
        f"{measure_noun(result)} to the {'assigned' if result.usage else 'nearest'} center"
        + ("" if result.p == 1 else f" to the power {result.p:g}")
        + ", divided by the same today" * (result.relative_to is not None)
    )


def _answer(result: Result) -> Iterator[str]:
    opening, value = f"With {plural(len(result.centers), 'center')}", result.fair_cost
    if result.is_fixed.any() and not result.is_fixed.all():
        opening += f", {(~result.is_fixed).sum():,} of them new"
    group = group_label(result, result.worst_first[0])
    if (within := result.question.within) is None:
        name, amount = cost_name(result), cost(result, value)
        said = f"the {name} is {amount}"
        if has_groups(result):
            said = f"the worst-off group is {group}, with a {name} of {amount}"
    else:
        amount, side = (covered(value), "within") if result.is_mean else (number(value), "beyond")
        where = f"{side} {threshold(result, within)} of one"
        said = f"{amount} of the {people(result)} are {where}"
        if has_groups(result):
            said = f"the worst-off group is {group}, with {amount} of its {people(result)} {where}"
    yield f"{opening}, {said}."


def _trips(result: Result) -> Iterator[str]:
    yield " ".join([*_mean_trips(result), how_measured(result)])


def how_measured(result: Result) -> str:
    return f"{trip_noun(result).capitalize()}s are measured as {printable(result.measure)}."


def _mean_trips(result: Result) -> Iterator[str]:
    """Everyone's, and the worst group's unless the answer has given it."""
    noun, mean, is_said = trip_noun(result), result.mean_trip, wording.is_mean_trip(result)
    is_repeated = is_said and not has_groups(result) and math.isclose(mean, result.fair_cost)
    if math.isnan(mean) or is_repeated:
        return
    who = "everyone" if result.details else "all points, each counted once"
    has_unserved, cutoff = unserved_share(result, result.siting) > 0, result.question.cutoff
    who += " who has a center" * (has_unserved and cutoff is None)
    said = f"For {who}, the mean {noun} is {length(result, mean)}"
    worst = result.worst_first[0]
    if has_groups(result) and not is_said and result.details:
        own, group = result.group_mean_trips[worst], group_label(result, worst)
        if math.isnan(own):
            said += f", and nobody in {group} has a center"
        else:
            said += f", and for {group} it is {length(result, own)}"
    if has_unserved and cutoff is not None:
        said += f", with the unserved counted as {threshold(result, cutoff)}"
    yield f"{said}."


def _is_blended(result: Result) -> bool:
    return result.question.fairness < 1 and has_groups(result)


def _blend(result: Result) -> Iterator[str]:
    if _is_blended(result):
        whose = wording.overall_label(result)
        if whose != "everyone" or not wording.is_mean_trip(result):
            name = "coverage" if is_coverage(result) else cost_name(result)
            yield f"For {whose}, the {name} is {_bare_cost(result, result.overall_cost)}."
        yield (
            f"The fairness {result.question.fairness:g} blends the worst-off group and {whose} "
            f"into {cost(result, result.objective)}."
        )


def _bare_cost(result: Result, value: float) -> str:
    return covered(value) if is_coverage(result) else cost(result, value)


def _limit(result: Result) -> Iterator[str]:
    limit, longest = result.question.max_distance, float(result.group_quantiles[:, -1].max())
    if limit is not None and math.isinf(longest):  # past the cutoff, whose trips are not kept
        yield f"Everyone, served or not, has a center within {threshold(result, limit)}."
    elif limit is not None:
        # In fewer digits, a trip at the limit could seem to pass it.
        is_at_limit = math.isclose(longest, limit, rel_tol=1e-3)
        shown = (threshold if is_at_limit else length)(result, longest)
        yield f"The longest {trip_noun(result)} is {shown}, of {threshold(result, limit)} allowed."


def _unserved(result: Result) -> Iterator[str]:
    cutoff, shares = result.question.cutoff, result.unserved_weights / result.group_totals
    share = f"{percent(unserved_share(result, result.siting)).capitalize()} of the {people(result)}"
    if cutoff is None:
        if shares.any() and result.usage is not None:
            is_explained = any(_uncovered(result))  # with the others who are not covered
            yield f"{share} are unserved{_why_unserved(result) * (not is_explained)}."
        elif shares.any():
            yield f"{share} have no route to a center, and are not covered."
    elif not shares.any():
        yield f"Everyone is served, within the cutoff of {threshold(result, cutoff)}."
    else:
        said = f"{share} are unserved{_why_unserved(result)}."
        said += " They count as that far away." * (result.question.within is None)
        if has_groups(result):
            group = group_label(result, int(shares.argmax()))
            said += f" The largest share of a group is {percent(shares.max())}, in {group}."
        yield said


def _why_unserved(result: Result) -> str:
    reach = result.question.cutoff or result.question.within
    if reach is None:  # only people in no group can be unserved then
        return ""
    if result.usage is None or (lacks_room := result.lacks_room) is None:
        return f", with {none_within(result, reach)}"
    return f": {_causes(result, np.isinf(result.distances), lacks_room, reach)}"


def _causes(result: Result, is_left_out: Flags, lacks_room: Flags, reach: float) -> str:
    """Both shares are of all demand."""
    too_far, no_room = (
        percent(float(np.average(is_left_out & is_so, weights=result.demand)))
        for is_so in (~lacks_room, lacks_room)
    )
    where = f"within {threshold(result, reach)}"
    return f"{too_far} have no center {where}, and {no_room} find no room {where}"


def _uncovered(result: Result) -> Iterator[str]:
    """With capacities, where that is more than the unserved: some are sent to a center far off."""
    within, usage = result.question.within, result.usage
    if within is None or usage is None or usage.nearest is None:
        return
    share = float(np.average(is_uncovered := ~result.is_covered, weights=result.demand))
    if share > (unserved_share(result, result.siting) if result.question.cutoff is None else 0):
        is_near = result.question.rule.count(usage.nearest) == 0
        causes = _causes(result, is_uncovered, is_near, within)
        yield f"{percent(share).capitalize()} of the {people(result)} are not covered: {causes}."


def _usage(result: Result) -> Iterator[str]:
    if (usage := result.usage) is None:
        return
    shares = usage.displaced_weight / result.group_totals
    fate = "pass a nearer one" + " or find no room" * bool(result.unserved_weights.any())
    is_limited = np.isfinite(usage.capacities)
    share = usage.loads[is_limited].sum() / (usage.capacities[is_limited].sum() or 1)
    used = (
        f"The centers{' with a limit' * (not is_limited.all())} use {share:.1%} of their capacity"
    )
    used = used if is_limited.any() else "No center has a limit"
    if not shares.any():
        served = " who is served" * bool(result.unserved_weights.any())
        yield f"{used}, and everyone{served} goes to the nearest."
    elif has_groups(result):
        group = group_label(result, int(shares.argmax()))
        yield f"{used}. Up to {shares.max():.1%} of a group {fate}, in {group}."
    else:
        yield f"{used}, and {shares.max():.1%} of the {people(result)} {fate}."


def _spending(result: Result) -> Iterator[str]:
    if (spent := result.spent) is None:
        return
    said = (
        f"The {'new ' * bool(result.is_fixed.any())}centers have a price of {wording.amount(spent)}"
    )
    if (budget := result.budget) is None:
        yield f"{said}."
    elif is_affordable(spent, budget):
        yield f"{said}, out of a budget of {wording.amount(budget)}."
    else:
        yield f"{said}, which breaks the budget of {wording.amount(budget)}."


def _quotas(result: Result) -> Iterator[str]:
    broken = [quota for quota in result.quotas if not quota.is_met]
    for quota in broken[:_MOST_BROKEN]:
        is_short = quota.num_centers < quota.at_least
        rule = f"at least {quota.at_least:,}" if is_short else f"at most {quota.at_most:,}"
        said = f"it has {plural(quota.num_centers, 'center')} with {printable(quota.kind)}"
        yield f"The plan breaks a quota: {said}, and must have {rule}."
    if len(broken) > _MOST_BROKEN:
        yield f"It breaks {len(broken) - _MOST_BROKEN:,} more, which quotas.parquet lists."
    elif len(result.quotas) == 1 and not broken:
        (quota,) = result.quotas
        centers = plural(quota.num_centers, "center")
        yield f"It meets the quota, with {centers} of {printable(quota.kind)}."
    elif result.quotas and not broken:
        yield f"It meets all {len(result.quotas):,} quotas."


def _target(result: Result) -> Iterator[str]:
    if (target := result.question.target) is None:
        return
    verb = "meets" if result.question.is_met(result.fair_cost) else "misses"
    said = f"That {verb} the target of {cost(result, target, precise)}"
    if result.min_centers is None:
        yield f"{said}."
    elif result.min_centers >= len(result.centers):
        yield f"{said}, and it is proved that fewer centers cannot."
    else:
        centers = plural(result.min_centers, "center")
        yield f"{said}. It is proved that this takes at least {centers}."


def _today(result: Result) -> Iterator[str]:
    if (today := result.today) is None or (costs := result.today_costs) is None:
        return
    opening = f"Today, with {len(today.centers):,} open site{'s' * (len(today.centers) != 1)}"
    opening += " and no regard for capacity" * (result.usage is not None)
    unserved = percent(unserved_share(result, today))
    if math.isinf(costs.max()):
        yield f"{opening}, {unserved} of the {people(result)} have no route to any."
        return
    said = f"{opening}, it is {cost(result, costs.max())}."
    if result.relative_to is not None:  # where each group is at 1
        mean = replace(result, distances=today.distances).mean_trip
        change = _everyones_costs(result, today, costs)[1] - 1
        said = (
            f"{opening}, the mean {trip_noun(result)} is {length(result, mean)}. The plan "
            f"changes everyone's {'by' if result.p == 1 else 'cost by'} {change:+.1%}"
        )
        if result.usage is not None and (nearest := result.usage.nearest) is not None:
            change = result.everyones_cost(replace(result.siting, distances=nearest), costs) - 1
            said += f": {change:+.1%} by where its centers are, and the rest since some are full"
        yield f"{said}."
        return
    if has_groups(result):
        worst = group_label(result, int(costs.argmax()))
        said = f"{opening}, the worst-off group is {worst}, at {cost(result, costs.max())}."
    if has_groups(result) and math.isfinite(result.p) and not _is_blended(result):
        before, after = (cost(result, x) for x in _everyones_costs(result, today, costs))
        said += f" For everyone, the plan goes from {before} to {after}."
    if result.question.cutoff:
        said += f" Today {unserved} of the {people(result)} are unserved."
    yield said


def _everyones_costs(result: Result, other: Siting, its_costs: Floats) -> tuple[float, float]:
    """Under the other plan, and under the result's."""
    own = result.everyones_cost(result.siting, result.group_costs)
    return result.everyones_cost(other, its_costs), own


def _bound(result: Result) -> Iterator[str]:
    no_plan = f"no plan with {plural(result.k, 'center')}"
    if result.has_rules or result.is_restricted:
        no_plan = "no plan within the same limits"
    if result.gap is not None and result.gap <= ROUNDING_ERROR:
        yield f"It is proved that {no_plan} does better."
        return
    bound = f"{no_plan.capitalize()} can {_out_of_reach(result)}"
    if result.gap is not None:
        gap = gap_figure(result) + " of coverage" * is_coverage(result)
        yield f"{bound}, so the gap is {gap}: {_ENDINGS[result.status]}."
    elif result.lower_bound > 0:
        yield f"{bound}. This plan is of another kind, so it has no gap."
    elif result.method != "evaluate":
        yield f"No lower bound was proved: {_ENDINGS[result.status]}."


def _out_of_reach(result: Result) -> str:
    """What the bound rules out."""
    bound = f"{bound_figure(result, result.lower_bound)} {cost_unit(result)}".rstrip()
    if _is_blended(result):
        return f"bring the blend {'above' if is_coverage(result) else 'below'} {bound}"
    if is_coverage(result):
        whom = "every group" if has_groups(result) else f"the {people(result)}"
        return f"cover more than {bound} of {whom}"
    return f"bring {'every group' if has_groups(result) else 'it'} below {bound}"


def _baseline(result: Result) -> Iterator[str]:
    if (blind := result.baseline_costs) is None or not blind.max() > 0:
        return
    unserved = ""
    if result.question.cutoff is not None and result.baseline is not None:
        share = percent(unserved_share(result, result.baseline))
        unserved = f" It leaves {share} of the {people(result)} unserved."
    if not has_groups(result):
        yield f"In the baseline plan it is {cost(result, blind.max())}.{unserved}"
        return
    worst = group_label(result, int(blind.argmax()))
    said = f"A plan blind to groups leaves {worst} at {cost(result, blind.max())}.{unserved}"
    if math.isfinite(result.p):
        before, after = _everyones_costs(result, result.baseline or result.siting, blind)
        if is_coverage(result):
            said += f" Overall it covers {covered(before)}, and this plan {covered(after)}."
        elif before > 0:
            said += (
                f" Being fair changes everyone's {cost_name(result)} by {after / before - 1:+.1%}."
            )
    yield said
