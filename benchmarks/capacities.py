"""Capacities on published instances, beside the pairwise program; and at real sizes."""

import csv
import time

import numpy as np
import pyarrow.csv
from scipy.sparse import csr_array, eye_array, hstack, kron
from scipy.spatial.distance import cdist

from benchmarks.cases import BLOCK_GROUPS, GLOBE, RACES, Cases
from benchmarks.measuring import fairclust
from fairclust import Problem, solve
from fairclust.base.arrays import Floats
from fairclust.base.clock import Clock
from fairclust.bounds.highs import Model

_SPARE = 1.1
_PEER_SECONDS = 5


def capacitated(cases: Cases) -> None:
    """Calls are timed, on one thread. The pairwise program gets at least as long."""
    excesses, gaps = [], []
    for row in csv.DictReader((cases.data / "capacitated/published.csv").read_text().splitlines()):
        table = pyarrow.csv.read_csv(cases.data / f"capacitated/{row['instance']}.csv")
        places, loads = np.column_stack([table["x"], table["y"]]), np.array(table["load"], float)
        matrix, k, capacity = cdist(places, places), int(row["k"]), float(row["capacity"])
        matrix, start = (
            np.floor(matrix) if row["distance"] == "floored" else matrix,
            time.perf_counter(),
        )
        problem = Problem.from_distances(matrix, k, cost="sum", load=loads, capacity=capacity)
        result = solve(problem, workers=1)
        seconds = time.perf_counter() - start
        clock = Clock(limit=max(seconds, _PEER_SECONDS))
        costs = result.fair_cost, _pairwise(matrix, loads, capacity, k, clock)
        gaps.append(result.gap or 0)
        excesses.append(np.array(costs) / float(row["optimum"]) - 1)
        ours, theirs = excesses[-1]
        print(
            f"{row['instance']:<10}{seconds:5.1f} s  {ours:+.3%}, gap {result.gap:.2%}; "
            f"pairwise {theirs:+.3%}",
            flush=True,
        )
    for name, own in zip(("fairclust", "pairwise"), np.transpose(excesses), strict=True):
        counts = f"{(own < 1e-6).sum()} optimal, {(own < 0.01).sum()} within 1%"
        print(f"{name}: {counts}, at worst {own.max():+.2%}")
    print(f"gaps: {np.mean(gaps):.3%} on average, {max(gaps):.3%} at most")


def real_capacities(cases: Cases) -> None:
    file, groups = "arkansas_block_groups_2020.csv", "white,black,hispanic,asian_nhpi,native,other"
    capacity = round(_SPARE * np.sum(pyarrow.csv.read_csv(cases.data / file)["total"]) / 30)
    words = cases.table(file, f"{GLOBE} --group-weights {groups} --load total")
    fairclust("Arkansas", words, f"--k 30 --capacity {capacity} --workers 1", verifies=True)

    # Los Angeles County's block groups, split into blocks by scattering, and polling places.
    table, random = pyarrow.csv.read_csv(cases.data / BLOCK_GROUPS), np.random.default_rng(0)
    rows = np.resize(np.flatnonzero(np.array(table["geoid"]) // 10**7 == 6037), 20_000)
    table = table.take(rows).drop_columns("geoid")
    for name in "lat", "lon":
        moved = np.array(table[name]) + random.normal(0, 0.003, len(rows))
        table = table.drop_columns(name).append_column(name, [moved])
    sites = table.select(["lat", "lon"]).take(random.choice(len(rows), 600, replace=False))
    words = [*cases.written("county", table, RACES), "--sites", *cases.written("places", sites, "")]
    capacity = round(_SPARE * np.sum(table["population"]) / 200)
    flags = f"--load population --k 200 --capacity {capacity} --time-limit 600 --workers 1"
    fairclust("20,000 points, 600 sites", words, flags, verifies=True)


def capacity_questions(cases: Cases) -> None:
    """Arkansas has three million people."""
    file, groups = "arkansas_block_groups_2020.csv", "white,black,hispanic,asian_nhpi,native,other"
    words = cases.table(file, f"{GLOBE} --group-weights {groups} --load total")
    for name, flags in (
        ("short of room, coverage", "--k 20 --capacity 100000 --within 25 --gap 0.05"),
        ("short of room, cutoff", "--k 20 --capacity 100000 --cutoff 40 --gap 0.01"),
        ("the fewest centers", "--target 17 --capacity 165000 --gap 0.02"),
        ("the longest trip", "--k 20 --capacity 165000 --p inf"),
    ):
        _, result = fairclust(name, words, flags, verifies=True)
        print(f"  {result.k} centers")


def _pairwise(matrix: Floats, loads: Floats, capacity: float, k: int, clock: Clock) -> float:
    """The best cost that HiGHS finds, with x ≤ y for each pair. Infinite if it finds none."""
    (num_points, num_sites), model = matrix.shape, Model(mip_rel_gap=0.0)
    each, every = eye_array(num_sites), np.ones((num_points, 1))
    costs = np.append(matrix.ravel(), np.zeros(num_sites))
    model.make_integer(model.add_columns(costs, 0, 1))
    model.add_rows(1, 1, csr_array(kron(eye_array(num_points), np.ones((1, num_sites)))))
    model.add_rows(-np.inf, 0, csr_array(hstack([kron(loads[None], each), -capacity * each])))
    model.add_rows(-np.inf, 0, csr_array(hstack([eye_array(matrix.size), -kron(every, each)])))
    model.add_rows(0, k, (np.arange(len(costs)) >= matrix.size)[None].astype(float))
    answer = model.solve(clock)
    return np.inf if answer.values is None else answer.objective
