"""Times on random networks against SciPy's Dijkstra, by each of our ways to search."""

from dataclasses import replace

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import csgraph_from_dense, dijkstra

from fairclust.distances.base import Distances
from fairclust.distances.pair_table import ListedPairs
from fairclust.distances.roads.contraction import Hierarchy
from fairclust.distances.roads.graph import Graph
from fairclust.distances.roads.times import RoadTimes, Stops
from fairclust.reading.roads.network import Network, in_space
from fairclust.reading.roads.placing import Placed
from fairclust.reading.roads.snapping import Spots
from tests.support import seeds


def shortest(count, ends, costs):
    """(from, to). SciPy's sparse matrices would add up parallel arcs, and drop those of cost 0."""
    dense = np.full((count, count), np.inf)
    np.minimum.at(dense, tuple(ends.T), costs[:, 0])
    np.minimum.at(dense, tuple(ends.T[::-1]), costs[:, 1])
    return dijkstra(csgraph_from_dense(dense, null_value=np.inf))


def random_edges(random, count):
    """With loops, parallel edges, one-way streets and costs of 0."""
    ends = random.integers(count, size=(int(count * random.uniform(0.7, 4)), 2)).astype(np.int32)
    ends = np.vstack([ends, ends[:5], ends[5:8, ::-1]])
    costs = random.integers(0, 9, ends.shape) / 4
    return ends, np.where(random.random(ends.shape) < 0.2, np.inf, costs)


def assert_all_searches_give(times, expected, random):
    """`expected` is (sites, points)."""
    sites = np.arange(times.num_sites)
    plain = times.block(sites)
    np.testing.assert_allclose(plain, expected, rtol=1e-9, atol=1e-7)
    swept = replace(times, graph=Graph(times.graph.arcs, Hierarchy.of(times.graph.arcs)))
    np.testing.assert_array_equal(swept.block(sites), plain)
    few = random.integers(times.num_points, size=3)
    np.testing.assert_array_equal(swept.of_points(few).block(sites[::-1]), plain[::-1, few])
    limit = float(random.choice(np.append(plain[plain < np.inf], 0))) * (1 + 1e-12)
    listed = ListedPairs(times.lists(sites, limit), times.num_points).block(sites)
    np.testing.assert_allclose(listed, np.where(plain <= limit, plain, np.inf), rtol=1e-14)
    some = random.permutation(sites)[: random.integers(len(sites) + 1)]
    labels, nearest = times.nearest(some)
    true_labels, (least,) = Distances.ranked(times, some, 1)
    np.testing.assert_allclose(nearest, least, rtol=1e-14)
    np.testing.assert_array_equal(labels, true_labels)


@given(seed=seeds, count=st.sampled_from([3, 12, 60, 250]))
def test_on_any_graph(seed, count):
    random = np.random.default_rng(seed)
    ends, costs = random_edges(random, count)
    kept = random.integers(count, size=14).astype(np.int32)
    graph, nodes = Graph.of(random.random((count, 3)), ends, costs, kept)
    walks = random.choice([0, 0.25, 1.5, np.inf], 14, p=[0.4, 0.3, 0.25, 0.05])
    stops = Stops(nodes, walks, random.random((14, 3)) * 4, np.where(walks < np.inf, 2 * walks, -1))
    times = RoadTimes(graph, stops.of(np.arange(9)), stops.of(np.arange(7, 14)))
    by_road = walks[:, None] + shortest(count, ends, costs)[np.ix_(kept, kept)] + walks
    straight = np.linalg.norm(stops.vectors[:, None] - stops.vectors, axis=2)
    may_walk = (straight <= 2 * walks[:, None]) & np.isfinite(walks[:, None] + walks)
    expected = np.where(may_walk, np.minimum(by_road, straight), by_road)
    assert_all_searches_give(times, expected[:9, 7:].T, random)


def town(random, count, corner=(48.0, 2.0)):
    """A ring that goes one way, so that all of it is one network, and roads across."""
    places = np.add(corner, random.random((count, 2)) / 50)
    places[1] = places[0]
    across, costs = random_edges(random, count)
    ring = np.column_stack([np.arange(count), np.roll(np.arange(count), 1)])
    ends = np.vstack([ring, across]).astype(np.int32)
    costs = np.vstack([np.tile([3, np.inf], (count, 1)), costs])
    return Network(
        places,
        ends,
        costs,
        np.ones(len(ends), bool),
        np.zeros(len(ends), np.uint8),
        False,
        (),
        np.empty((0, 2, 2)),
    )


@given(seed=seeds, corner=st.sampled_from([(48.0, 2.0), (-17.0, 179.99), (80.0, -40.0)]))
def test_places_anywhere_along_the_edges(seed, corner):
    random = np.random.default_rng(seed)
    network = town(random, 8, corner)
    places = np.vstack([np.add(corner, random.random((20, 2)) / 50), network.places[:3]])
    placed = Placed.on(network, "roads", places[:16], places[12:], 12.0, np.inf)
    usable = np.flatnonzero(np.isfinite(network.costs).any(axis=1))
    spots = Spots.nearest(network, usable, vectors := in_space(places))

    # Each place leaves by an end of its edge, or stays on that edge.
    between = shortest(8, network.ends, network.costs)
    ends, costs, shares = network.ends[spots.segments], network.costs[spots.segments], spots.shares

    def part(cost, share):
        return 0 if share == 0 else cost * share

    expected = np.full((len(places), len(places)), np.inf)
    for u, v in np.ndindex(expected.shape):
        out = part(costs[u, 1], shares[u]), part(costs[u, 0], 1 - shares[u])
        into = part(costs[v, 0], shares[v]), part(costs[v, 1], 1 - shares[v])
        road = (np.add.outer(out, into) + between[np.ix_(ends[u], ends[v])]).min()
        if spots.segments[u] == spots.segments[v]:
            road = min(road, part(costs[u, int(shares[v] < shares[u])], abs(shares[v] - shares[u])))
        expected[u, v] = road + 12 * (spots.kilometres[u] + spots.kilometres[v])
        if (straight := np.linalg.norm(vectors[u] - vectors[v])) <= 2 * spots.kilometres[u]:
            expected[u, v] = min(expected[u, v], 12 * straight)
    assert_all_searches_give(placed.times, expected[:16, 12:].T, random)


@given(seed=seeds)
def test_a_place_finds_the_nearest_of_all_roads(seed):
    """A long road passes a crowd of short ones, whose samples are nearer than its own."""
    random = np.random.default_rng(seed)
    network = town(random, 40)
    network.places[10:] = network.places[10] + random.random((30, 2)) / 5000
    places = np.vstack([network.places[10] + random.normal(0, 1e-3, (30, 2)), [[48.3, 2.2]]])
    spots = Spots.nearest(network, np.arange(len(network.ends)), vectors := in_space(places))
    first, last = (network.vectors[network.ends[:, end]] for end in (0, 1))
    along = first + np.linspace(0, 1, 501)[:, None, None] * (last - first)
    least = [np.linalg.norm(along - each, axis=2).min() for each in vectors]
    assert (spots.kilometres <= np.add(least, 2e-4)).all()
    assert (spots.kilometres >= np.subtract(least, 3e-3)).all()
