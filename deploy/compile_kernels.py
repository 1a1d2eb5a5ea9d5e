"""Compile the kernels into numba's cache, by solving a small problem of every kind.

An image runs this when it is built, so that no container spends its first minutes on compiling.
"""

import math
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial.distance import cdist

from fairclust import Problem, solve
from fairclust.base.jit import load_runtime

_SECONDS = 2  # for each problem, besides the compiling
_RANDOM = np.random.default_rng(0)


def _towns(size: int, count: int, num_axes: int = 2) -> dict[str, Any]:
    towns = _RANDOM.integers(count, size=size)
    places = _RANDOM.uniform(0, 30, (count, num_axes))[towns]
    return {"points": places + _RANDOM.normal(size=(size, num_axes)), "groups": towns}


def _questions(size: int, k: int) -> Iterator[dict[str, Any]]:
    prices, room = _RANDOM.integers(1, 4, size), 1.1 * size / k
    for capacity in None, room:
        for asked in {}, {"within": 1}, {"cutoff": 2}, {"p": math.inf}, {"fairness": 0.5}:
            yield {"k": k, "capacity": capacity, **asked}
        yield {"site_cost": prices, "budget": 2 * k, "capacity": capacity, "p": 2}


def _problems(folder: Path) -> Iterator[Problem]:
    for size, count, k in (400, 30, 12), (5000, 20, 120), (1500, 60, 120):
        towns = _towns(size, count)
        yield from (Problem.from_points(**towns, **asked) for asked in _questions(size, k))
    yield Problem.from_points(**_towns(400, 30), target=2)
    for size, k in (300, 5), (15_000, 10), (15_000, 300):
        ages = _RANDOM.integers(3, size=size)
        places = dict(zip(("lat", "lon"), _towns(size, 9)["points"].T, strict=True))
        yield Problem.from_points(places, k, lat="lat", lon="lon", groups=ages)
        yield Problem.from_points(_towns(size, 9, 6)["points"], k, groups=ages, p=2)
    yield Problem.from_points(**_towns(15_000, 30), k=12)
    yield Problem.from_points(**_towns(15_000, 30), k=400, p=math.inf)
    lengths = cdist(*[_towns(400, 9)["points"]] * 2)
    yield Problem.from_distances(lengths, 8)
    yield Problem.from_distances(csr_array(lengths * (lengths < 3)), 8, cutoff=3)
    yield _on_roads(folder / "roads.osm")


def _on_roads(file: Path) -> Problem:
    steps = range(1500)  # so many searches that a hierarchy is built
    nodes = (f'<node id="{i + 1}" lat="{i / 1e5}" lon="0"/>' for i in steps)
    line = "".join(f'<nd ref="{i + 1}"/>' for i in steps)
    way = f'<way id="1">{line}<tag k="highway" v="residential"/></way>'
    file.write_text(f'<osm version="0.6">{"".join(nodes)}{way}</osm>')
    homes = {"lat": np.array(steps) / 1e5, "lon": np.zeros(len(steps))}
    return Problem.from_points(homes, 3, lat="lat", lon="lon", roads=file)


if __name__ == "__main__":
    load_runtime()
    with tempfile.TemporaryDirectory() as scratch:
        for problem in _problems(Path(scratch)):
            solve(problem, time_limit=_SECONDS)
