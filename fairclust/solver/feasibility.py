"""A plan that keeps to the budget and the quotas and reaches every point; or why there is none."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from fairclust.base.arrays import Floats, Ids, Indices
from fairclust.base.bisection import Bracket, bisect
from fairclust.base.clock import Clock
from fairclust.base.errors import InputError, listed
from fairclust.bounds.ruled_cover import ruled_cover
from fairclust.bounds.work import WORK_UNIT
from fairclust.branching.radius_guess import (
    ANY_RADIUS,
    RadiusOutput,
    RadiusTask,
    first_points,
    solve_radius,
)
from fairclust.distances.trips import lengths_of
from fairclust.heuristics.seeding import seed_plan
from fairclust.model.instance import Instance
from fairclust.model.problem import ProblemData
from fairclust.model.rules import Quotas

_BRIEF_WORK = 0.1  # for each try at a k or a limit that would do
_PRECISION = 0.01  # of those
_FIRST_ORDER_WORK = 1  # of such tries by a first-order LP, in all
_STEP = 0.85  # of a limit that would do, for the next try with many centers


class UnreachedError(Exception):
    """No k sites were found that reach all points. The best attempt leaves out `points`."""

    def __init__(self, points: Indices, is_proved: bool) -> None:
        super().__init__(points, is_proved)
        self.points, self.is_proved = points, is_proved


def try_cover(
    instance: Instance,
    closest_site: Indices,
    radius: float,
    effort: float,
    clock: Clock,
    seeks_proof: bool = True,
) -> RadiusOutput:
    """Whether k sites reach all points within the radius. The effort is in units of work."""
    random = np.random.default_rng(0)
    attempt = seed_plan(instance, closest_site, instance.fixed, random)
    _, distances = instance.distances.nearest(attempt)
    if distances.max() <= radius:
        return RadiusOutput("unrefuted", attempt, attempt[:0], None, (radius, radius))
    points = first_points(instance, attempt, random)
    work = effort * WORK_UNIT
    task = RadiusTask(radius, points, attempt, work, (0,), seeks_proof=seeks_proof)
    return solve_radius(instance, task, clock)


def cover(instance: Instance, clock: Clock) -> Indices:
    """At most k sites that reach all points, the fixed ones among them."""
    closest_site, _ = instance.distances.closest()
    if not instance.allowed.is_a_count:
        return _ruled_cover(instance, closest_site, clock)
    everything = np.union1d(closest_site, instance.fixed)
    if len(everything) <= instance.k and not len(_missed(instance, everything)):
        return everything
    effort = instance.params.first_cover_work
    output = try_cover(instance, closest_site, ANY_RADIUS, effort, clock)
    if output.status != "unrefuted":
        raise UnreachedError(_missed(instance, output.centers), output.status == "refuted")
    return output.centers


def _ruled_cover(instance: Instance, closest_site: Indices, clock: Clock) -> Indices:
    """The search for any k sites is far quicker, so it goes first with as many as may well fit."""
    allowed, random = instance.allowed, np.random.default_rng(0)
    centers = seed_plan(instance, closest_site.clip(0), instance.fixed, random)
    if len(_missed(instance, centers)):
        plain = replace(instance, k=len(centers), rules=None)
        output = try_cover(
            plain, closest_site, ANY_RADIUS, _FIRST_ORDER_WORK, clock.share(0.5), False
        )
        centers, is_proved = ruled_cover(instance, allowed.completed(output.centers), clock)
        if len(missed := _missed(instance, centers)):
            raise UnreachedError(missed, is_proved)
    return centers


def refusal(instance: Instance, point_ids: Ids, is_proved: bool, limit: float | None) -> InputError:
    """For an `UnreachedError`, with a k and a limit that would do."""
    fixed = ", the fixed ones among them," if len(instance.fixed) else ""
    reach = "" if limit is None else f" within --max-distance {limit:g}"
    verdict = "That is proved" if is_proved else "That is not proved, only not found"
    if not instance.allowed.is_a_count:
        return InputError(
            f"No plan within the budget and the quotas reaches all points with demand{reach}. "
            f"{verdict}. The best attempt leaves out the points {listed(point_ids)}. Loosen the "
            f"rules{', or raise --max-distance' * (limit is not None)}."
        )
    ways = []
    if count := _enough_centers(instance):
        ways.append(f"--k {count}")
    if limit is not None and math.isfinite(longest := _shortest_longest(instance)):
        ways.append(f"--max-distance {rounded_up(longest)}")
    way_out = f"{' or '.join(ways)} would do." if ways else "Add sites, or supply more distances."
    return InputError(
        f"No {instance.k} sites{fixed} reach all points with demand{reach}. {verdict}. The best "
        f"attempt leaves out the points {listed(point_ids)}. {way_out}"
    )


def enough_distance(instance: Instance) -> str:
    """A sentence that names a limit under which k centers were found to do."""
    longest = _shortest_longest(instance)
    if math.isinf(longest):
        return "no plan was found under any limit."
    return f"--max-distance {rounded_up(longest)} would do."


def nearest_lengths(instance: Instance) -> Floats:
    """(points,) to the nearest of all sites."""
    return lengths_of(instance.distances).nearest(np.arange(instance.num_sites))[1]


def _missed(instance: Instance, centers: Indices) -> Indices:
    return np.flatnonzero(instance.distances.nearest(centers)[0] < 0)


class _Tries:
    """Short searches for a cover. First-order ones take long, so those share an amount of work."""

    def __init__(self, instance: Instance) -> None:
        self._instance = instance
        self.closest_site, _ = lengths_of(instance.distances).nearest(np.arange(instance.num_sites))
        self._work_left = _FIRST_ORDER_WORK * WORK_UNIT

    def cover(self, k: int, radius: float) -> RadiusOutput:
        sized, effort = self._instance.with_k(k), _BRIEF_WORK
        output = try_cover(sized, self.closest_site, radius, effort, Clock(), seeks_proof=False)
        self._work_left -= output.work * output.is_first_order
        return output

    def is_narrow(self, bracket: Bracket, least: float) -> bool:
        is_spent = self._work_left < 0 and bracket.high < math.inf
        return is_spent or bracket.width <= least + _PRECISION * bracket.low


def _enough_centers(instance: Instance) -> int | None:
    """By a short search, so fewer may do. None if no number does."""
    tries = _Tries(instance)
    everything = np.union1d(tries.closest_site.clip(0), instance.fixed)
    if len(_missed(instance, everything)):
        return None

    def probe(bracket: Bracket, k: float) -> Bracket:
        if k >= len(everything):
            return bracket.below(len(everything))
        if (output := tries.cover(int(k), ANY_RADIUS)).status == "unrefuted":
            return bracket.below(len(output.centers))
        larger = math.inf if output.larger_cover is None else len(output.larger_cover)
        return bracket.above(int(k)).below(larger)

    # A first-order try with too few centers shrinks its cover as far as it can.
    first = instance.k if instance.strategy.lists_near_pairs else None
    whole, is_narrow = Bracket(instance.k, math.inf), partial(tries.is_narrow, least=1)
    return int(bisect(whole, probe, is_narrow, first).high)


def _shortest_longest(instance: Instance) -> float:
    """The longest trip of some plan, without the limit. Infinite if none is found."""
    free = replace(instance, distances=lengths_of(instance.distances), p=math.inf)
    tries, step = _Tries(free), _STEP * free.strategy.lists_near_pairs

    def probe(bracket: Bracket, radius: float) -> Bracket:
        radius = radius if math.isinf(bracket.high) else max(radius, step * bracket.high)
        output = tries.cover(free.k, radius)
        bracket = bracket.below(free.plan(output.centers).cost)
        is_covered = output.status == "unrefuted"
        return bracket if is_covered else bracket.above(max(output.span[1], radius))

    def is_narrow(bracket: Bracket) -> bool:
        return bracket.low >= ANY_RADIUS or tries.is_narrow(bracket, 0)

    return bisect(Bracket(0.0, math.inf), probe, is_narrow, first=ANY_RADIUS).high


def rounded_up(value: float) -> str:
    """Four digits, which still do when they are typed in."""
    shown = f"{value:.4g}"
    return f"{float(shown if float(shown) >= value else f'{value * 1.0006:.4g}'):.10g}"


def check_rules(problem: ProblemData) -> None:
    rules, fixed = problem.rules, problem.fixed
    num_new = len(problem.site_ids) - len(problem.opened)
    if (
        problem.question.target is None
        and (count := problem.num_phases)
        and count > (most := min(problem.k - len(problem.opened), num_new))
    ):
        raise InputError(f"--phases {count} needs as many new centers, and there are {most:,}.")
    if not rules.are_binding:
        return
    costs = np.zeros(len(problem.site_ids)) if rules.costs is None else rules.costs.copy()
    costs[problem.opened] = 0
    if rules.quotas is not None:
        lacks = _checked_lacks(rules.quotas, problem)
        if problem.allowed.required is None and rules.budget is None:
            raise InputError("--at-least asks for more new sites than --add allows.")
        if problem.allowed.required is None:
            kinds = np.delete(rules.quotas.kinds, fixed)
            own = (np.sort(np.delete(costs, fixed)[kinds == kind])[:n] for kind, n in lacks.items())
            raise InputError(
                f"--at-least asks for {sum(lacks.values()):,} sites that are not open, and the "
                f"cheapest such sites cost {math.fsum(np.concatenate(list(own))):,.12g} together. "
                f"--budget is {rules.budget:,.12g}"
                + ", less the sites of --require" * bool(len(rules.required))
                + ": raise it, or lower the quotas."
            )
    if problem.may_close and rules.most_new is None and problem.allowed.k < problem.k:
        raise InputError(f"--at-most lets only {problem.allowed.k:,} of the open sites stay.")
    if problem.allowed.k > 0:
        return
    if rules.quotas is not None:
        costs = costs[np.append(rules.quotas.most, np.inf)[rules.quotas.kinds] > 0]
    if not len(costs):
        raise InputError("--at-most allows no center of any kind. Raise it.")
    raise InputError(
        f"--budget {rules.budget:,.12g} pays for no site, and none is open. The cheapest that may "
        f"open costs {costs.min():,.12g}."
    )


def _checked_lacks(quotas: Quotas, problem: ProblemData) -> dict[int, int]:
    """For each kind that needs more sites than are open, how many more."""
    size = len(quotas.values)
    have, opened = (
        np.bincount(kinds, minlength=size)[:size]
        for kinds in (quotas.kinds, quotas.kinds[problem.fixed])
    )
    faults = (
        (quotas.least > quotas.most, "--at-least asks for {least}, and --at-most allows {most}"),
        (quotas.least > have, "--at-least asks for {least}, and there are only {have} such sites"),
        (
            opened > quotas.most,
            "--at-most allows {most}, and {opened} such sites are open or required",
        ),
    )
    for is_wrong, fault in faults:
        if len(wrong := np.flatnonzero(is_wrong)):
            figures = {"least": quotas.least, "most": quotas.most, "have": have, "opened": opened}
            said = fault.format(
                **{name: f"{each[wrong[0]]:,.0f}" for name, each in figures.items()}
            )
            first, *others = (quotas.values[kind] for kind in wrong)
            more = f" The same goes for {listed(others)}." * bool(others)
            raise InputError(
                f"No plan meets the quota on {listed([first])} in the column {quotas.column!r}: "
                f"{said}.{more}"
            )
    lacks = (quotas.least - opened).clip(0)
    if not problem.rules.gives_k and (needed := len(problem.fixed) + lacks.sum()) > problem.k:
        raise InputError(
            f"--at-least takes {needed:,} centers in all"
            + f", with the {len(problem.fixed):,} that are open or required"
            * bool(len(problem.fixed))
            + f", and k is {problem.k:,}. Raise k, or lower the quotas."
        )
    return {kind: int(lacks[kind]) for kind in np.flatnonzero(lacks).tolist()}
