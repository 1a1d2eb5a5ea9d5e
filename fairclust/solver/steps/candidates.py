"""Which sites a step works with, where it cannot hold them all."""

import numpy as np

from fairclust.base.arrays import Indices, ranks_within, round_robin
from fairclust.distances.trips import lengths_of
from fairclust.heuristics.seeding import draw_points
from fairclust.proofs.certificate import forced_bounds
from fairclust.solver.state import RunState


def working_size(run: RunState) -> int:
    """The sites of a usual working set."""
    params = run.params.run
    return run.instance.working_size(
        params.base_sites + params.sites_per_center * run.instance.num_free
    )


def sample_sites(run: RunState, count: int) -> Indices:
    """Sites near costly points, near heavy points, and anywhere, a third each."""
    instance, random = run.instance, np.random.default_rng(run.stream())
    if 2 * count >= instance.num_sites:
        return np.arange(instance.num_sites)
    costly = draw_points(instance, run.plan.distances, count // 3, random)
    heavy = draw_points(instance, np.ones(instance.num_points), count // 3, random)
    anywhere = random.choice(instance.num_sites, count // 3, replace=False)
    closest_site, _ = run.closest
    return np.unique(np.concatenate([closest_site[costly], closest_site[heavy], anywhere]))


def promising(run: RunState, count: int) -> Indices:
    """Up to `count` sites that the prices do not rule out, the likeliest first."""
    best, ranked = run.lagrangian.best, run.lagrangian.ranked_sites
    if ranked is None and best is not None:
        ranked = np.argsort(-best.gains, kind="stable")
        ranked = ranked[forced_bounds(run.instance, best)[ranked] <= run.cost]
    if ranked is None:
        return np.empty(0, np.intp)
    # Neighbours rank alike, so the clusters take turns.
    return ranked[round_robin(run.plan.labels[run.closest[1][ranked]])][:count]


def neighbours(run: RunState, centers: Indices, count: int | None = None) -> Indices:
    """The centers, and the `count` sites that are nearest to each."""
    instance, (_, homes) = run.instance, run.closest
    size, lengths = (
        min(count or run.params.run.neighbours, len(homes)),
        lengths_of(instance.distances),
    )
    if not instance.has_many_centers:
        rows = (row for _, block in lengths.blocks(centers) for row in block)
        return np.unique(
            np.concatenate(
                [centers, *(np.argpartition(row[homes], size - 1)[:size] for row in rows)]
            )
        )
    # Each center takes the nearest of the sites in its own cluster.
    labels, distances = lengths.nearest(centers)
    labels, near = labels[homes], np.argsort(distances[homes], kind="stable")
    near = near[ranks_within(labels[near]) < size]
    return np.union1d(centers, near[~np.isin(centers, instance.fixed)[labels[near]]])
