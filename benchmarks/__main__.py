"""Prints time by phase, peak memory, cost and gap, beside the peers in the same run."""

import argparse
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import numpy as np
from scipy.spatial.distance import cdist
from sklearn.cluster import KMeans
from sklearn.preprocessing import normalize

from benchmarks.ablation import ablation
from benchmarks.capacities import capacitated, capacity_questions, real_capacities
from benchmarks.cases import ADULT, ADULT_FEATURES, COUNTIES, CREDIT, GLOBE, Cases
from benchmarks.districts import all_counties, districts, districts_with_room
from benchmarks.many_centers import (
    budget,
    many_centers,
    many_centers_beside,
    published_medians,
    reasons,
    tenfold,
)
from benchmarks.measuring import fairclust, measure
from benchmarks.pairwise import pairwise
from benchmarks.questions import covering, longest, trade_offs
from benchmarks.roads import largest_network, road_workers, roads
from benchmarks.scaling import millions, workers
from benchmarks.time_limits import time_limits
from fairclust import Problem, solve
from fairclust.base.clock import Clock
from fairclust.cli.arguments import parse
from fairclust.heuristics.seeding import seed_plan
from fairclust.jobs.job import Job
from fairclust.model.instance import Instance
from fairclust.model.openings import Openings
from fairclust.model.request import Request
from fairclust.proofs.certificate import trivial
from fairclust.solver.paper.cluster_lp import StoppingRule, WarmStart, cluster_lp
from fairclust.solver.paper.radii import Radii
from fairclust.solver.presolve import presolve
from fairclust.storage.places import StoragePath

Value = TypeVar("Value")
_PEER_SECONDS = 120


def timed(action: Callable[[], Value]) -> tuple[float, Value]:
    start = time.perf_counter()
    value = action()
    return time.perf_counter() - start, value


def instance_of(cases: Cases, words: list[str], flags: str) -> Instance:
    request = Request.checked(**parse(["solve", *words, *flags.split(), "--out", "unused"])[1])
    problem = Job.of(request).read(StoragePath.of(cases.scratch))
    return presolve(problem, request, Clock()).instance


def compiling(cases: Cases) -> None:
    cache = {"NUMBA_CACHE_DIR": str(cases.scratch / "kernels")}
    for kind, words in ("mix", cases.generated(300, 2, 3)), ("live apart", cases.states(4)):
        cold, warm = (
            fairclust(name, words, "--k 10", settings=cache)[0] for name in ("cold", "warm")
        )
        print(f"compiling for groups that {kind}: {cold.seconds - warm.seconds:.1f} s more")


def start_up(cases: Cases) -> None:
    """What its own servers add to a small `run`, from the second run on."""
    words = cases.generated(300, 2, 3)
    for version, settings in cases.versions.items():
        fairclust(f"{version}, first run", words, "--k 5", "run", settings=settings)
        added = [
            fairclust(f"{version}, run", words, "--k 5", "run", settings=settings)[0].seconds
            - fairclust(f"{version}, solve", words, "--k 5", settings=settings)[0].seconds
            for _ in range(2)
        ]
        print(f"{version}: run takes {min(added):.1f} s more than solve")


def core(cases: Cases) -> None:
    fairclust("adult-300", cases.adult(300, "--group sex,race"), "--k 10")
    fairclust("adult-500-l1", cases.adult(500, "--group sex"), "--k 10 --metric manhattan")
    fairclust("adult-1000-means", cases.adult(1000, "--group sex,race"), "--k 10 --p 2")
    bank = cases.table("bank.csv", "--features age,balance,duration --scale standard")
    fairclust("bank-means", bank, "--group marital --k 8 --p 2")
    for k in 10, 50:
        fairclust(f"counties-{k}", cases.table("us_counties_2018.csv", COUNTIES), f"--k {k}")
    arkansas = cases.table("arkansas_block_groups_2020.csv", f"{GLOBE} --k 12 --p 3")
    fairclust(
        "arkansas-cubic", arkansas, "--group-weights white,black,hispanic,asian_nhpi,native,other"
    )
    for number in 1, 15, 40:
        matrix, k = cases.graph(number)
        fairclust(f"pmed{number}", cases.supplied("pmed", matrix), f"--k {k}")


def lp(cases: Cases) -> None:
    """BasicClusterLP both ways. The cut LP starts from a drawn plan, without the ascent."""
    instance = instance_of(cases, cases.adult(300, "--group sex,race"), "--k 10")
    centers = seed_plan(
        instance, np.arange(instance.num_points), instance.fixed, np.random.default_rng(0)
    )
    scale, none = instance.plan(centers).cost, np.full(instance.num_points, np.inf)
    warm = WarmStart(
        scale, Openings(centers, np.ones(10)), centers, trivial(len(none), instance.num_groups)
    )
    runs = [
        timed(
            lambda: cluster_lp(
                instance, Radii(instance, np.inf, none), warm, StoppingRule(), Clock()
            )
        )
        for _ in range(3)
    ]
    (ours, relaxed), (theirs, value) = runs[-1], timed(lambda: pairwise(instance, scale))
    print(
        f"cut LP {ours:.2f} s ({relaxed.value:.6f}), pairwise LP {theirs:.1f} s "
        f"({value:.6f}): {theirs / ours:.0f} times"
    )


def scale(cases: Cases) -> None:
    fairclust("adult-full", cases.table("adult.csv", ADULT), "--group sex,race --k 10")
    peer = measure(
        "benchmarks.peers", "fasterpam", str(cases.data / "adult.csv"), ADULT_FEATURES, "sex,race"
    )
    print(f"{'  FasterPAM':<26}{peer}  {peer.output}")
    credit = cases.table("credit.csv", f"--features {CREDIT} --scale standard")
    fairclust("credit-full", credit, "--group SEX,MARRIAGE --k 10 --p 2")
    fairclust("usa13509", cases.plane("usa13509"), "--k 25")
    for name, k in ("pcb3038", 10), ("fl1400", 100), ("fl1400", 400):
        fairclust(f"{name}, k={k}", cases.supplied(name, cases.floored(name)), f"--k {k}")


def orlib(cases: Cases) -> None:
    optima = np.loadtxt(cases.data / "orlib/pmedopt.txt", skiprows=1, usecols=1)
    runs = []
    for number in range(1, 41):
        matrix, k = cases.graph(number)
        start = time.perf_counter()
        cost = solve(Problem.from_distances(matrix, k, cost="sum")).fair_cost
        runs.append((time.perf_counter() - start, cost / optima[number - 1] - 1))
    seconds, excess = np.array(runs).T
    print(
        f"OR-Library: {(excess < 1e-9).sum()} of 40 optimal, at worst {excess.max():+.3%}, "
        f"{seconds.sum():.1f} s in all"
    )


def one_group(cases: Cases) -> None:
    """Proofs of optimality, beside pbp-pmedian. Times are of the calls alone."""
    import pbp_pmedian

    for name, (matrix, k) in {f"pmed{i}": cases.graph(i) for i in (1, 6, 15, 40)}.items():
        start = time.perf_counter()
        result = solve(Problem.from_distances(matrix, k, cost="sum"), method="exact")
        middle = time.perf_counter()
        value, _, _, status, _ = pbp_pmedian.solve(matrix, k, time_limit=_PEER_SECONDS)
        print(
            f"{name:<8} exact {middle - start:5.1f} s ({result.fair_cost:.0f}, {result.status}), "
            f"pbp-pmedian {time.perf_counter() - middle:5.1f} s ({value:.0f}, {status})",
            flush=True,
        )


def groups(cases: Cases) -> None:
    for name, (words, flags) in cases.apart.items():
        fairclust(name, words, flags)
    fairclust("texas", cases.counties("us_block_groups_2020.csv.gz", "population", "48"), "--k 20")
    fairclust("5,000 points, 500 groups", cases.generated(5000, 6, 500), "--k 10")


def versions(cases: Cases) -> None:
    """Groups that live apart, beside another version."""
    for version, settings in cases.versions.items():
        fairclust(f"{version}, compiling", cases.states(4), "--k 25", settings=settings)
        for name in "cities-12", "states-full":
            fairclust(f"{version}, {name}", *cases.apart[name], settings=settings)


def exact(cases: Cases) -> None:
    ours = theirs = 0.0
    for name, words, flags in (
        ("adult-300", cases.adult(300, "--group sex,race"), "--k 10"),
        ("states-200", cases.states(4), "--k 10"),
        ("pmed6", cases.supplied("pmed6", cases.graph(6)[0]), "--k 5"),
    ):
        measured, result = fairclust(f"exact {name}", words, f"{flags} --method exact")
        clock = Clock(limit=_PEER_SECONDS)
        value = pairwise(instance_of(cases, words, flags), result.fair_cost, None, True, clock)
        print(
            f"{'  pairwise program':<26}{clock.elapsed:6.1f} s  "
            f"{'unfinished' if value is None else f'cost {value:.7g}'}"
        )
        ours, theirs = ours + measured.seconds, theirs + clock.elapsed
    print(f"exact is at least {theirs / ours:.1f} times as fast")


def proofs(cases: Cases) -> None:
    """What `exact` closes within five minutes, and how long `verify` takes to replay it."""
    mixed = {
        "adult-1000-means": (cases.adult(1000, "--group sex,race"), "--k 10 --p 2"),
        "counties-10": (cases.table("us_counties_2018.csv", COUNTIES), "--k 10"),
    }
    for name, (words, flags) in (mixed | cases.apart).items():
        fairclust(name, words, f"{flags} --method exact --time-limit 300", verifies=True)


def centroids(cases: Cases) -> None:
    words = cases.table("adult.csv", ADULT)
    _, result = fairclust("centroids", words, "--group sex --k 10 --p 2 --method centroids")
    print(
        " ",
        *(
            f"{name} {cost:.6f}"
            for name, cost in zip(result.group_names, result.group_costs, strict=True)
        ),
    )
    peer = measure("benchmarks.peers", "kmeans", words[0], ADULT_FEATURES, "sex")
    print(f"{'  KMeans':<26}{peer}  {peer.output}")


def large(cases: Cases) -> None:
    where = np.random.default_rng(0).random((15_000, 2))
    fairclust(
        "50 million pairs", cases.supplied("pairs", cdist(where[:10_000], where[10_000:])), "--k 10"
    )


def nation(cases: Cases) -> None:
    by_name = cases.nation()
    for name, words in by_name.items():
        fairclust(name, words, "", verifies=True)
        for limit in 5, 10, 20:
            fairclust(f"  --time-limit {limit}", words, f"--time-limit {limit}")
    if settings := cases.versions.get("other"):
        fairclust("other, compiling", cases.generated(13_000, 2, 3), "--k 5", settings=settings)
        fairclust("other, nation-race", by_name["nation-race"], "", settings=settings)


def million(cases: Cases) -> None:
    for size in 100_000, 1_000_000:
        fairclust(
            f"{size:,} on the globe", cases.scattered(size), "--k 50 --gap 0.01", "solve", True
        )
    fairclust("1,000,000 in 6 axes", cases.generated(1_000_000, 6, 7), "--k 10 --gap 0.01")


def embeddings(cases: Cases) -> None:
    """Generated vectors of 384 numbers around 60 topics. A tenth, the small group, has its own."""
    random, size = np.random.default_rng(0), 20_000
    is_few = random.random(size) < 0.1
    topics = np.where(is_few, random.integers(50, 60, size), random.integers(0, 50, size))
    vectors = random.normal(size=(60, 384))[topics] + random.normal(size=(size, 384))
    problem = Problem.from_points(vectors, 20, metric="cosine", group=is_few)
    for method in "best", "centroids":
        result = solve(problem, method=method, time_limit=240, gap=0.01)
        costs = f"cost {result.fair_cost:.4f}, bound {result.lower_bound:.4f}"
        print(f"{method}: {result.seconds:.0f} s, {costs}, {result.status}", flush=True)
    started, vectors = time.perf_counter(), normalize(vectors)
    centers = normalize(KMeans(20, n_init=10, random_state=0).fit(vectors).cluster_centers_)
    lengths = 1 - (vectors @ centers.T).max(axis=1)
    worst = max(lengths[is_few].mean(), lengths[~is_few].mean())
    print(f"KMeans: {time.perf_counter() - started:.0f} s, cost {worst:.4f}")


def outputs(cases: Cases) -> None:
    """The report and each export of the nation by race, with a baseline."""
    folder = cases.scratch / "outputs"
    flags = ["--gap", "0.03", "--baseline", "--out", str(folder)]
    measure("fairclust", "solve", *cases.nation()["nation-race"], *flags)
    for name in "report.html", "plan.gpkg", "plan.geojson", "plan.xlsx", "plan.csv":
        words = ["report", folder] if name == "report.html" else ["export", folder, folder / name]
        measured = measure("fairclust", *map(str, words))
        print(f"{name:<26}{measured} {(folder / name).stat().st_size / 1e6:6.1f} MB", flush=True)


SUITES = {
    suite.__name__: suite
    for suite in (
        compiling,
        start_up,
        core,
        lp,
        scale,
        orlib,
        one_group,
        groups,
        versions,
        exact,
        proofs,
        centroids,
        large,
        nation,
        million,
        embeddings,
        many_centers,
        budget,
        many_centers_beside,
        reasons,
        published_medians,
        tenfold,
        districts,
        districts_with_room,
        all_counties,
        outputs,
        longest,
        covering,
        capacitated,
        real_capacities,
        capacity_questions,
        trade_offs,
        time_limits,
        workers,
        millions,
        roads,
        road_workers,
        largest_network,
        ablation,
    )
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of public data")
    parser.add_argument("--only", nargs="+", choices=SUITES, default=list(SUITES))
    parser.add_argument(
        "--beside", type=Path, help="a checkout of another version, to compare with"
    )
    flags = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        points = np.random.default_rng(0).random((50, 2))
        solve(Problem.from_points(points, 9, groups=np.arange(50)))  # compiles
        for name in flags.only:
            print(f"\n# {name}", flush=True)
            SUITES[name](Cases(flags.data, Path(scratch), flags.beside))
