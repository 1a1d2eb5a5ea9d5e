"""Small problems, and answers to them that share no code with the solver."""

import functools
import itertools

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from hypothesis import settings
from hypothesis import strategies as st
from scipy.sparse.csgraph import shortest_path
from scipy.spatial.distance import cdist

from fairclust import Problem
from fairclust.base.clock import Clock
from fairclust.model.executor import LocalExecutor
from fairclust.model.openings import Openings
from fairclust.model.options import Options
from fairclust.params import DEFAULT_PARAMS
from fairclust.proofs.certificate import trivial
from fairclust.solver.paper.cluster_lp import StoppingRule, WarmStart, cluster_lp
from fairclust.solver.presolve import presolve
from fairclust.solver.solve import solve_presolved

# On a line, with k=2: the centers 01 and 05 give a the mean 2/3, and b the mean 4/3.
TINY = "id,x,g\n00,0,a\n01,1,a\n02,2,a\n04,10,b\n05,12,b\n06,14,b\n"
USUAL_EXAMPLES = 25
METRICS = ("plane", "lattice", "graph")
KINDS = (*METRICS, "sites", "matrix", "holes")
seeds = st.integers(0, 2**32 - 1)


def sampled(cases):
    """All the cases of a sweep, or evenly fewer where properties draw fewer than usual."""
    return list(cases)[:: max(1, USUAL_EXAMPLES // settings().max_examples)]


def random_problem(seed, kind, size=11):
    random = np.random.default_rng(seed)
    n, k = random.integers(5, size + 1), int(random.integers(1, 5))
    weights = random.exponential(size=(n, random.integers(1, 7))) ** 2
    weights *= random.random(weights.shape) < random.choice([0.25, 0.8])
    weights[0] *= seed % 3 > 0  # a point without demand
    weights[random.integers(1, n), 0] += 1
    posed = {
        "p": random.choice([1, 1.5, 2, 3]),
        "cost": random.choice(["mean", "sum"]),
        "group_weights": weights,
    }
    points = random.normal(size=(n, 2)) * random.lognormal(size=(n, 1))
    if kind == "plane":
        return Problem.from_points(
            points, k, metric=random.choice(["euclidean", "chebyshev"]), **posed
        )
    if kind == "lattice":  # with ties and duplicates
        return Problem.from_points(random.integers(4, size=(n, 2)), k, metric="manhattan", **posed)
    if kind == "graph":
        return Problem.from_distances(
            shortest_path(random.integers(1, 9, (n, n)), directed=False), k, **posed
        )
    num_sites = int(random.choice([n, 7]))
    fixed = random.choice(num_sites, random.integers(min(k, 2) + 1), replace=False)
    if kind == "sites":
        return Problem.from_points(
            points, k, sites=random.normal(size=(num_sites, 2)), fixed=fixed, **posed
        )
    if kind == "cut off":  # as by a router: each point reaches a site, but maybe no plan all
        minutes = random.integers(1, 30, (n, num_sites)).astype(float)
        minutes[minutes > np.maximum(minutes.min(axis=1, keepdims=True), 12)] = np.inf
        return Problem.from_distances(minutes, k, fixed=fixed, **posed)
    distances = random.exponential(size=(n, num_sites)) ** 2
    if kind == "holes":  # the sites that can be open together still reach everyone
        lifeline = fixed[0] if len(fixed) == k else 0
        is_hole = random.random(distances.shape) < 0.5
        is_hole[:, lifeline] = False
        distances[:, lifeline] += 3
        distances[is_hole] = np.inf
    return Problem.from_distances(distances, k, fixed=fixed, **posed)


def matrix(problem):
    """(points, sites), by SciPy where there are coordinates."""
    distances = problem.distances
    if getattr(distances, "metric", None) == "great_circle":
        a, b = np.radians(distances.points)[:, None], np.radians(distances.sites)[None]
        half = np.sin((a - b) / 2) ** 2
        chord = half[..., 0] + np.cos(a[..., 0]) * np.cos(b[..., 0]) * half[..., 1]
        return 2 * 6371.0088 * np.arcsin(np.sqrt(chord.clip(max=1)))
    if hasattr(distances, "metric"):
        return cdist(
            distances.points, distances.sites, distances.metric.replace("manhattan", "cityblock")
        )
    return distances.block(np.arange(distances.num_sites)).T


def cost_of(problem, centers, distances=None):
    nearest = (matrix(problem) if distances is None else distances)[:, list(centers)].min(axis=1)
    return (problem.weights.T @ nearest**problem.p).max()


def optimum(problem):
    """The least fair cost, and a plan that has it, by trying all."""
    distances, fixed = matrix(problem), problem.fixed.tolist()
    free = [site for site in range(distances.shape[1]) if site not in fixed]
    plans = (
        [*fixed, *c] for c in itertools.combinations(free, min(problem.k - len(fixed), len(free)))
    )
    return min((cost_of(problem, plan, distances), plan) for plan in plans)


def instance_of(problem, params=DEFAULT_PARAMS):
    return presolve(problem, Options(), Clock(), params).instance


def solve_with(params, problem, **options):
    """As `fairclust.solve`, with other tuning numbers."""
    options = Options(**options)
    clock = Clock(limit=options.time_limit)
    return solve_presolved(
        presolve(problem, options, clock, params), options, LocalExecutor(), clock
    )


def relax(instance, radii, scale):
    """The cut LP from a cold start."""
    sites = np.union1d(instance.fixed, 0)
    openings = Openings(sites, np.isin(sites, instance.fixed if len(instance.fixed) else 0) * 1.0)
    warm = WarmStart(scale, openings, sites, trivial(instance.num_points, instance.num_groups))
    return cluster_lp(instance, radii, warm, StoppingRule(1e-9), Clock())


def proved(problem, certificate):
    """The bound of a certificate, written out plainly."""
    distances = matrix(problem)
    allowed = np.isfinite(distances) & (distances <= certificate.radii[:, None])
    mixed = (problem.weights @ certificate.multipliers)[:, None]
    savings = certificate.prices[:, None] - mixed * np.where(allowed, distances, 0) ** problem.p
    gains = (savings.clip(0) * allowed).sum(axis=0)
    others = np.sort(np.delete(gains, problem.fixed))[::-1][: problem.k - len(problem.fixed)]
    value = certificate.prices.sum() - gains[problem.fixed].sum() - others.sum()
    return max(0, min(certificate.guess, value))


@functools.lru_cache(maxsize=200)
def parsed(content):
    return pq.ParquetFile(pa.BufferReader(content)).read(use_threads=False)


def people(size=250, num_groups=12, seed=1):
    """CSV text whose groups live apart, so that the plain LP leaves a gap."""
    random = np.random.default_rng(seed)
    groups = random.integers(num_groups, size=size)
    where = random.normal(0, 3, (num_groups, 2))[groups] + random.normal(size=(size, 2))
    return "x,y,g\n" + "".join(
        f"{x:.4f},{y:.4f},g{g}\n" for (x, y), g in zip(where, groups, strict=True)
    )


APART = people(150, 30, seed=2)  # with k=12, cuts leave a gap and a small tree closes it


def apart(k=12, **keywords):
    rows = [line.split(",") for line in APART.split()[1:]]
    points = np.array([row[:2] for row in rows], float)
    return Problem.from_points(points, k, groups=[row[2] for row in rows], **keywords)


def priced_people():
    """CSV text with loads and site costs, on which capacities call for a tree."""
    values = np.random.default_rng(3).integers(99, size=(24, 3))
    rows = (f"{x},{y},{load % 9 + 1},g{x % 3},{1 + y % 3}\n" for x, y, load in values)
    return "x,y,load,g,price\n" + "".join(rows)
