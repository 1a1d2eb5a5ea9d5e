"""Hundreds to tens of thousands of centers."""

import time

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
from scipy.spatial import KDTree

from benchmarks.cases import BLOCK_GROUPS, GLOBE, RACES, Cases
from benchmarks.measuring import fairclust
from fairclust import Problem, solve
from fairclust.distances.embedding import embedded
from fairclust.distances.kernels import EARTH_KM
from fairclust.solver.reasons import with_reasons

_TEXAS, _SOUTH = [48], [1, 5, 12, 13, 21, 22, 28, 37, 45, 47, 51, 54]
_TABLE_KM = 20


def _block_groups(cases: Cases, states: list[int] | None = None) -> pa.Table:
    table = pyarrow.csv.read_csv(cases.data / BLOCK_GROUPS)
    table = table.append_column("state", [np.array(table["geoid"]) // 10**10])
    return table.filter(np.isin(table["state"], states)) if states else table


def _near_pairs(cases: Cases, table: pa.Table) -> list[str]:
    """As a router writes them: to every tenth block group, up to a cutoff, with ids as text."""
    places = embedded(np.column_stack([table["lat"], table["lon"]]), "great_circle")
    chord = 2 * np.sin(_TABLE_KM / (2 * EARTH_KM))
    near = KDTree(places).sparse_distance_matrix(KDTree(places[::10]), chord, output_type="ndarray")
    near, ids = near[np.argsort(near["i"], kind="stable")], table["geoid"].cast(pa.string())
    pairs = {"point_id": ids.take(near["i"]), "site_id": ids.take(10 * near["j"])}
    file = cases.scratch / "near-pairs.parquet"
    pq.write_table(pa.table(pairs | {"distance": 2 * EARTH_KM * np.arcsin(near["v"] / 2)}), file)
    points = table.drop_columns(["geoid", "lat", "lon"]).append_column("id", ids)
    flags = f"{RACES.removeprefix(GLOBE)} --id id --cutoff {_TABLE_KM}"
    return [*cases.written("unplaced", points, flags), "--distances", str(file)]


def budget(cases: Cases) -> None:
    """Every 80th block group is open, and the others cost between 1 and 3."""
    table, random = _block_groups(cases), np.random.default_rng(0)
    table = table.append_column("open", [np.arange(len(table)) % 80 == 0])
    table = table.append_column("price", [random.uniform(1, 3, len(table))])
    flags = f"{RACES} --id geoid --fixed-column open --site-cost price"
    words = cases.written("priced", table, flags)
    for gap in 0.01, 0.002:
        flags = f"--budget 110 --at-least state:8 --gap {gap}"
        _, result = fairclust(f"to a gap of {gap:.1%}", words, flags, verifies=True)
        print(f"  {len(result.new_centers)} new centers, for {result.spent:.2f}")


def many_centers(cases: Cases) -> None:
    table = _block_groups(cases)
    nation = cases.written("nation", table, f"{RACES} --id geoid")
    fixed = ",".join(map(str, np.array(table["geoid"])[::80]))
    by_state = f"{GLOBE} --group state --weight population"
    for name, words, flags in (
        ("nation-k2000", nation, "--k 2000 --gap 0.003"),
        ("nation-add", nation, f"--k 3130 --gap 0.003 --fixed {fixed}"),
        ("nation-cover", nation, "--k 2000 --within 15 --gap 0.06"),
        ("nation-table", _near_pairs(cases, table), "--k 2000"),
        ("nation, p=2", nation, "--k 2000 --p 2 --gap 0.003"),
        ("nation, a target", nation, "--target 10 --gap 0.003"),
        (
            "south-by-state",
            cases.written("south", _block_groups(cases, _SOUTH), by_state),
            "--k 600 --gap 0.006",
        ),
    ):
        fairclust(name, words, flags, verifies=True)
    for limit in 5, 10:
        fairclust(f"  --time-limit {limit}", nation, f"--k 2000 --time-limit {limit}")


def reasons(cases: Cases) -> None:
    """The share of a run that goes into the reasons for its centers."""
    table, races = _block_groups(cases), RACES.split()[-1].split(",")
    for k in 20, 2000:
        problem = Problem.from_points(table, k, lat="lat", lon="lon", group_weights=races)
        result, started = solve(problem, gap=0.003), time.perf_counter()
        with_reasons(result, problem)
        seconds = time.perf_counter() - started
        print(f"nation, k={k}: {seconds:.2f} s of {result.seconds:.1f} s")


def many_centers_beside(cases: Cases) -> None:
    """Sizes that a version with dense working sets can solve too."""
    texas = cases.written("texas", _block_groups(cases, _TEXAS), RACES)
    for version, settings in cases.versions.items():
        fairclust(f"{version}, compiling", texas, "--k 100 --gap 0.05", settings=settings)
        fairclust(f"{version}, texas-k300", texas, "--k 300 --gap 0.003", settings=settings)
        fairclust(
            f"{version}, usa13509-k1000", cases.plane("usa13509"), "--k 1000", settings=settings
        )


def tenfold(cases: Cases) -> None:
    size = len(_block_groups(cases))
    small, large = (
        fairclust(
            f"{n * size:,} scattered",
            cases.scattered(n * size),
            f"--k {n * 2000} --gap 0.003",
            verifies=True,
        )[0]
        for n in (1, 10)
    )
    print(
        f"{large.seconds / small.seconds:.1f} times the time, and "
        f"{large.mebibytes / small.mebibytes:.1f} times the memory"
    )


def published_medians(cases: Cases) -> None:
    """Duran-Mateluna, Ales and Elloumi's optima for floored distances. Times are of the calls."""
    rows = pyarrow.csv.read_csv(cases.data / "tsplib/pmedian_published.csv").to_pylist()
    for name in "rl5934", "usa13509":
        matrix = cases.floored(name)
        for row in (row for row in rows if row["instance"] == name and row["k"] >= 500):
            start = time.perf_counter()
            result = solve(Problem.from_distances(matrix, row["k"], cost="sum"), gap=0.0005)
            print(
                f"{name}, k={row['k']:<6}{result.fair_cost / row['best_value'] - 1:+.3%}, gap "
                f"{result.gap:.3%}, {time.perf_counter() - start:5.1f} s; published "
                f"{row['total_seconds']:,.0f} s",
                flush=True,
            )
