"""The ways of large problems, on problems that are small enough to check in full."""

from dataclasses import replace

import numpy as np

from fairclust import Problem
from fairclust.params import SolverParams

METRICS = ("euclidean", "manhattan", "chebyshev", "great_circle")
LARGE = SolverParams(
    stored_pairs=0,
    screening_cells=8,
    screening_cells_per_center=2,
    screening_cells_per_cut=4,
    least_screened_cut=2,
    screening_growth=3,
    least_screening_cell=2,
    screening_probes=4,
    most_probes_left=1,
    least_sample=50,
    sample_per_center=10,
    task_pairs=100_000,
    least_coarsened_points=100,
    least_cells=60,
    cells_per_center=10,
    cells_per_group=10,
    sampled_points=200,
    most_cut_pairs=500_000,
)
# A map of some hundred points, with a few dozen centers, falls into regions.
DIVIDED = SolverParams(
    many_centers=1,
    many_trips=0,
    stored_pairs=0,
    search_rounds=5,
    region_points=200,
    region_centers=4,
    least_regions=2,
    cluster_lp_trips=0,
    cut_table_of_many_centers=0,
)
SHARDED = replace(LARGE, shard_points=250, shard_points_per_center=1, least_shards=2, most_shards=4)
# Every guess of a radius goes by a first-order LP and a core of sites.
ROUGH = SolverParams(
    many_centers=1,
    many_trips=0,
    whole_cover_points=0,
    first_cover_rows=2,
    first_cover_rows_per_center=1,
    many_cover_rows=0,
    simplex_share=0,
    cover_rounds=12,
    far_centers=3,
)


def clumps(seed, metric, p, size=600, num_axes=2, num_groups=4, k=5, are_apart=False, **posed):
    """Some of its points are twins, and some have no demand."""
    random = np.random.default_rng(seed)
    homes = random.integers(num_groups, size=size)
    spread = random.choice([1, 25]) if metric == "great_circle" else 1
    where = random.normal(0, 6, (num_groups, num_axes))[homes] + random.normal(
        size=(size, num_axes)
    )
    where[:10] = where[10:20]
    posed |= {"groups": homes if are_apart else random.integers(num_groups, size=size), "p": p}
    posed["weight"] = random.lognormal(size=size) * (random.random(size) < 0.95)
    if metric != "great_circle":
        where += 0 if "sites" in posed else random.choice([0, 1e5])
        return Problem.from_points(where, k, metric=metric, **posed)
    places = {"a": (spread * where[:, 0]).clip(-89, 89), "b": (spread * where[:, 1]) % 360 - 180}
    return Problem.from_points(places, k, lat="a", lon="b", accept="places", **posed)
