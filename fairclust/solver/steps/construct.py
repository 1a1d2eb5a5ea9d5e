"""The first incumbent, drawn as in k-means++, and the filling of a plan up to k centers."""

import math

import numpy as np

from fairclust.heuristics.seeding import seed_plan
from fairclust.proofs.certificate import certify, unproved
from fairclust.solver.recipe import Aim, Step
from fairclust.solver.state import RunState


def seed(run: RunState) -> None:
    """The best of a drawn plan and the hints, each filled up. It reaches every point."""
    instance, random = run.instance, np.random.default_rng(run.stream())
    closest_site, fixed = run.closest[0], instance.fixed
    if _can_open_all_nearest(run):
        run.offer(np.sort(instance.allowed.completed(closest_site)))
    else:
        run.offer(seed_plan(instance, closest_site, fixed, random))
        for hint in run.hints:
            start = np.sort(instance.allowed.completed(np.sort(hint)))
            run.offer(seed_plan(instance, closest_site, start, random))
    if math.isinf(run.cost):
        assert instance.cover is not None
        run.offer(seed_plan(instance, closest_site, instance.cover, random))
    run.note("start")


def construct(run: RunState) -> None:
    """As `seed`. Where there is nothing to choose, the plan gets its proof and the run ends."""
    seed(run)
    instance, plan = run.instance, run.plan
    if run.cost == 0 or not (len(instance.fixed) == instance.k or _can_open_all_nearest(run)):
        return
    # With each point's own cost as its price, no site that may open gains anything.
    multipliers = np.eye(1, instance.num_groups, int(plan.group_costs.argmax()))[0]
    prices = instance.weights @ multipliers * plan.distances**instance.p
    if priced := certify(instance, unproved(multipliers, prices), run.executor, run.clock):
        run.prove(priced.certificate)
        run.note("start")
    run.finish()


def top_up(run: RunState) -> None:
    """Open the centers that are left, even where they help only groups that are well off."""
    random = np.random.default_rng(run.stream())
    run.offer(seed_plan(run.instance, run.closest[0], run.plan.centers, random))


def _can_open_all_nearest(run: RunState) -> bool:
    instance, is_needed = run.instance, np.zeros(run.instance.num_sites + 1, np.bool_)
    is_needed[run.closest[0]] = is_needed[instance.fixed] = True  # the last stands for no site
    if not len(instance.fixed) < instance.k >= int(is_needed.sum()):
        return False
    return not np.delete(
        is_needed, instance.allowed.completed(np.flatnonzero(is_needed[:-1]))
    ).any()


SEED = Step("seed", seed, Aim.ANSWER)
CONSTRUCT = Step("construct", construct, Aim.ANSWER)
TOP_UP = Step("top up", top_up, Aim.ANSWER).when(lambda run: len(run.plan.centers) < run.instance.k)
