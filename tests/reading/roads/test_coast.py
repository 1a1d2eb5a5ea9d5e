"""Nobody walks across a coastline. The mainland lies west of x = 0.1."""

import numpy as np
import pytest

from tests.streets import minutes, near, osm, way

INF = np.inf


def shore(*corners):
    return way(*corners, highway=None, natural="coastline")


MAINLAND = way((0, -30), (0, 0), (0, 30)), shore((0.1, -31), (0.1, 0), (0.1, 31))
ISLAND = shore((0.7, -1), (5.5, -1), (5.5, 1)), shore((5.5, 1), (0.7, 1), (0.7, -1))


def walks(tmp_path, places, *ways, west=10.0):
    roads = osm(tmp_path / "roads.osm", *ways, west=west)
    return minutes(roads, places, west=west, mode="walk", accept="off-road")


@pytest.mark.parametrize("west", [10.0, 179.99])
def test_a_near_island_keeps_its_few_roads(tmp_path, west):
    places, road = [(0, 0), (1, 0.25), (4, 0)], way((0.8, 0), (5, 0))
    times = walks(tmp_path, places, *MAINLAND, *ISLAND, road, west=west)
    assert times == near([[0, INF, INF], [INF, 0, 39], [INF, 39, 0]])


def test_on_an_island_without_roads_people_walk_to_its_own_sites(tmp_path):
    times = walks(tmp_path, [(0, 0), (0.8, 0), (3.8, 0)], *MAINLAND, *ISLAND)
    assert times == near([[0, INF, INF], [INF, 0, 36], [INF, 36, 0]])


def test_a_ferry_joins_an_island(tmp_path):
    ferry = way((0, 0), (0.8, 0), highway=None, route="ferry", duration="20")
    times = walks(tmp_path, [(0, 0), (2.8, 0)], *MAINLAND, *ISLAND, way((0.8, 0), (5, 0)), ferry)
    assert times[1, 0] == near(44)


def test_a_walk_goes_round_a_fjord(tmp_path):
    """The nearest road, and a site, are 1 km away across it, and the own bank's road is 2 km."""
    fjord = shore((9, -9), (9, 0.2), (-4, 0.2), (-4, 0.8), (9, 0.8), (9, 9))
    road = way((6, -2), (-5, -2), (-5, 1), (6, 1))
    assert walks(tmp_path, [(0, 0), (0, 1)], fjord, road)[0, 1] == near(12 * (2 + 5 + 3 + 5))


def test_from_a_bank_without_roads_people_follow_the_shore(tmp_path):
    fjord = shore((9, -9), (9, 0.2), (0, 0.2), (-4, 0.2), (-4, 0.8), (0, 0.8), (9, 0.8), (9, 9))
    times = walks(tmp_path, [(-0.1, 0), (0, 1)], fjord, way((-1, 1), (6, 1)))
    assert times[0, 1] == pytest.approx(12 * (0.2 + 3.9 + 0.6 + 3.9 + 0.2 + 0.1), rel=0.03)


def test_a_place_just_off_the_shore_reaches_its_own_land(tmp_path):
    assert walks(tmp_path, [(0.25, 0), (0, 2)], *MAINLAND, *ISLAND)[0, 1] == near(12 * 2.25)
