"""Search on while the gap is open: the wider the gap, the less the LP says, and the longer."""

import numpy as np

from fairclust.arrays import Indices
from fairclust.phases.standing import WIDE_GAP, Standing
from fairclust.relaxation.fractional import Openings

_NUM_SEARCHES = 2
_MAX_ROUNDS = 40


def shake(run: Standing) -> None:
    """Rounds of searches from the best plan and from fresh draws, until several find nothing."""
    instance, idle = run.instance, 0
    for _ in range(_MAX_ROUNDS):
        patience = 1 if run.gap < WIDE_GAP or run.options.method == "exact" else 6
        if run.is_over or idle >= patience:
            break
        before, jobs = run.cost, []
        for _ in range(_NUM_SEARCHES):
            random = np.random.default_rng(run.identity())
            size = 2 * run.working_size
            possible = run.promising(instance.num_sites)
            # Where the prices rule little out, each search takes its own sample of the rest.
            others = random.permutation(possible[size // 4 :])[: size // 2]
            near = _near_centers(run, possible, size // 4)
            sites = np.concatenate([possible[: size // 4], others, near])
            openings = _mixture([run.openings, *run.relaxed_openings])
            num_pairs = instance.num_points * (len(sites) + len(openings.sites))
            count = int(np.clip((4e7 if patience == 1 else 1.5e8) / num_pairs, 2, 200))
            jobs.append(run.search_job(sites, openings, count // 5, count))
        run.search(jobs, 1)
        idle = idle + 1 if run.cost > before * (1 - 1e-5) else 0
        run.note("search")


def _near_centers(run: Standing, sites: Indices, count: int) -> Indices:
    """The sites next to each center: small moves are what a good plan lacks most often."""
    return run.spread(sites[np.argsort(run.plan.distances[run.home[sites]], kind="stable")])[:count]


def _mixture(all_openings: list[Openings]) -> Openings:
    sites = np.unique(np.concatenate([openings.sites for openings in all_openings]))
    return Openings.of(sites, np.mean([openings.over(sites) for openings in all_openings], axis=0))
