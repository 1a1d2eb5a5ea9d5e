"""The ways of large problems, on problems that are small enough to check in full."""

import numpy as np

from fairclust import Problem
from fairclust.params import DEFAULT_PARAMS

METRICS = ("euclidean", "manhattan", "chebyshev", "great_circle")
LARGE = DEFAULT_PARAMS.changed(
    passes={"stored_pairs": 0, "least_cells": 8, "cells_per_center": 2, "cut_cells": 4}
    | {"least_cut": 2, "growth": 3, "least_cell": 2, "num_probes": 4, "most_left": 1}
    | {"num_regions": 4, "least_sample": 50, "sample_per_center": 10, "task_pairs": 100_000},
    cells={"least_points": 100, "least_cells": 60, "cells_per_center": 10, "cells_per_group": 10},
    lagrangian={"sampled_points": 200},
    cuts={"most_pairs": 500_000},
)
# A map of some hundred points, with a few dozen centers, falls into regions.
DIVIDED = DEFAULT_PARAMS.changed(
    run={"many_centers": 1, "many_trips": 0},
    passes={"stored_pairs": 0},
    regions={"least_centers": 1, "max_rounds": 5},
    division={"region_points": 200, "region_centers": 4, "least_regions": 2},
    paper={"most_trips": 0},
    cuts={"table_of_many_centers": 0},
)
SHARDED = LARGE.changed(
    division={
        "shard_points": 250,
        "shard_points_per_center": 1,
        "least_shards": 2,
        "most_shards": 4,
    }
)
# Every guess of a radius goes by a first-order LP and a core of sites.
ROUGH = DEFAULT_PARAMS.changed(
    run={"many_centers": 1, "many_trips": 0},
    set_cover={"whole_points": 0, "first_points": 2, "points_per_center": 1, "many_rows": 0}
    | {"simplex_share": 0, "max_rounds": 12, "far_centers": 3},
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
    return Problem.from_points(places, k, lat="a", lon="b", **posed)
