"""Trade-offs; and published longest trips and coverage beside spopt, timed on one thread."""

import csv
import math
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pyarrow.csv

from benchmarks.cases import BLOCK_GROUPS, GLOBE, Cases
from benchmarks.measuring import fairclust
from fairclust import Problem, solve
from fairclust.base.arrays import Floats
from fairclust.distances import Coordinates
from fairclust.distances.kernels import EARTH_KM

_OWN_SECONDS, _PEER_SECONDS = 30, 120
_PUBLISHED_EARTH_KM = 6378.1


def trade_offs(cases: Cases) -> None:
    cities = cases.table("us_cities.csv", f"{GLOBE} --weight population --group division")
    fairclust("cities by division", cities, "--k 12 --fairness 0.3", verifies=True)
    table = pyarrow.csv.read_csv(cases.data / BLOCK_GROUPS)
    table = table.append_column("lot", [np.random.default_rng(0).integers(300, size=len(table))])
    words = cases.written("lots", table, f"{GLOBE} --weight population --group lot")
    fairclust("the nation, 300 groups", words, "--k 1000 --fairness 0.5 --gap 0.01", verifies=True)


def longest(cases: Cases) -> None:
    published = {row["instance"]: row for row in _rows(cases.data / "tsplib/pcenter_published.csv")}
    runs, is_peer_out = [], False
    for number in range(1, 41):
        matrix, k = cases.graph(number)
        start, optimum = time.perf_counter(), float(published[f"pmed{number}"]["radius"])
        result = solve(Problem.from_distances(matrix, k, p=math.inf), workers=1)
        runs.append((time.perf_counter() - start, result.fair_cost == optimum, result.gap == 0))
        line = f"pmed{number:<3}{runs[-1][0]:5.1f} s  {result.fair_cost:g} of {optimum:g}"
        peer = None if is_peer_out else _spopt(cases, matrix, np.empty(0), 0, k)
        is_peer_out = peer is None
        print(f"{line}, bound {result.lower_bound:g}; spopt {peer or 'none'}", flush=True)
    seconds, num_optimal, num_proved = np.sum(runs, axis=0)
    print(f"{num_optimal:.0f} of 40 optimal, {num_proved:.0f} proved, {seconds:.0f} s in all")


def covering(cases: Cases) -> None:
    """When spopt has run out of time once, it is spared the larger instances."""
    is_peer_out = False
    for row in _rows(cases.data / "covering/published.csv"):
        name, k = row["instance"], int(row["k"])
        table = pyarrow.csv.read_csv(cases.data / f"covering/{name}.csv")
        within = float(row["radius_m"]) / 1000 * EARTH_KM / _PUBLISHED_EARTH_KM
        start, people = time.perf_counter(), np.array(table["population"], float)
        problem = Problem.from_points(
            table, k, lat="lat", lon="lon", weight="population", within=within
        )
        result = solve(problem, workers=1, time_limit=_OWN_SECONDS)
        seconds, peer = time.perf_counter() - start, None
        if not is_peer_out:
            places = np.column_stack([table["lat"], table["lon"]])
            matrix = Coordinates(places, places, "great_circle").block(np.arange(len(places)))
            is_peer_out = (peer := _spopt(cases, matrix, people, within, k)) is None
        covered, most = people.sum() * (1 - np.array([result.fair_cost, result.lower_bound]))
        print(
            f"{name:<14}k={k:<4}{seconds:5.1f} s  covers {covered:,.0f} "
            f"({covered / float(row['covered']) - 1:+.3%} on published), at most {most:,.0f}; "
            f"spopt {peer or 'none'}",
            flush=True,
        )


def _rows(file: Path) -> list[dict[str, str]]:
    return list(csv.DictReader(file.read_text().splitlines()))


def _spopt(cases: Cases, matrix: Floats, weights: Floats, radius: float, k: int) -> str | None:
    """None if it does not finish. Without weights, the longest trip."""
    np.savez(
        file := cases.scratch / "spopt.npz", matrix=matrix, weights=weights, radius=radius, k=k
    )
    words = [sys.executable, "-P", str(Path(__file__).with_name("spopt_peer.py")), str(file)]
    try:
        done = subprocess.run(
            words, capture_output=True, text=True, timeout=_PEER_SECONDS, check=True
        )
    except subprocess.TimeoutExpired:
        return None
    return done.stdout.strip()
