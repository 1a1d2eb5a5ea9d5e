import gzip
import re
from pathlib import Path

import numpy as np
import osmium
import pytest

from fairclust import InputError, solve
from fairclust.reading.roads import network, profiles
from tests.reading.loading import doubted, notes
from tests.streets import grid, minutes, near, osm, routed, way

A, B, INF = (0, 0), (6, 0), np.inf


@pytest.fixture
def file(tmp_path):
    return tmp_path / "roads.osm"


@pytest.mark.parametrize(
    ("mode", "tags", "there", "back"),
    [
        ("car", {"highway": "primary"}, 65, 65),
        ("car", {"maxspeed": "50"}, 40, 40),
        ("car", {"maxspeed": "30 mph"}, 38.624, 38.624),
        ("car", {"maxspeed": "none", "highway": "trunk", "surface": "gravel"}, 40, 40),
        ("car", {"oneway": "yes"}, 25, 0),
        ("car", {"oneway": "-1"}, 0, 25),
        ("car", {"junction": "roundabout"}, 25, 0),
        ("car", {"highway": "motorway"}, 90, 0),
        ("car", {"highway": "motorway", "oneway": "no"}, 90, 90),
        ("car", {"access": "private"}, 0, 0),
        ("car", {"access": "no", "motorcar": "destination"}, 25, 25),
        ("car", {"highway": "track"}, 0, 0),
        ("car", {"highway": "construction", "motorcar": "yes"}, 0, 0),
        ("car", {"smoothness": "impassable"}, 0, 0),
        ("car", {"highway": "primary", "smoothness": "very_bad"}, 20, 20),
        ("car", {"highway": "primary", "tracktype": "grade3"}, 30, 30),
        ("car", {"motor_vehicle": "agricultural; forestry"}, 0, 0),
        ("car", {"access": "agricultural;destination"}, 25, 25),
        ("car", {"maxspeed": "RU:urban"}, 48, 48),
        ("car", {"maxspeed": "DE:zone30"}, 24, 24),
        ("car", {"maxspeed:type": "GB:nsl_single"}, 77.6, 77.6),
        ("car", {"source:maxspeed": "DE:zone:30"}, 24, 24),
        ("car", {"source:maxspeed": "survey 2019", "maxspeed:type": "DE:274"}, 25, 25),
        ("car", {"highway": None, "route": "ferry", "foot": "no"}, 5, 5),
        ("car", {"maxspeed": "100", "maxspeed:backward": "50"}, 80, 40),
        ("car", {"oneway:motor_vehicle": "-1"}, 0, 25),
        ("car", {"motor_vehicle:backward": "no"}, 25, 0),
        ("car", {"highway": None, "route": "ferry", "foot": "yes"}, 0, 0),
        ("car", {"highway": None, "route": "ferry", "ferry": "footway"}, 0, 0),
        ("car", {"highway": None, "route": "ferry", "foot": "yes", "motorcar": "yes"}, 5, 5),
        ("bike", {"oneway:motor_vehicle": "yes"}, 15, 15),
        ("bike", {"oneway": "yes", "cycleway": "opposite_lane"}, 15, 15),
        ("bike", {"bicycle": "dismount"}, 5, 5),
        ("walk", {"smoothness": "impassable"}, 5, 5),
        ("walk", {"highway": "path", "access": "no", "foot": "official"}, 5, 5),
        ("walk", {"highway": "trunk", "oneway": "yes", "sidewalk:right": "yes"}, 5, 5),
        ("walk", {"highway": "footway", "oneway:foot": "yes"}, 5, 0),
        ("walk", {"oneway": "yes"}, 5, 5),
        ("walk", {"highway": "trunk"}, 5, 5),
        ("walk", {"highway": "trunk", "oneway": "yes"}, 0, 0),
        ("walk", {"highway": "motorway"}, 0, 0),
        ("walk", {"highway": "cycleway", "foot": "designated"}, 5, 5),
        ("walk", {"highway": None, "man_made": "pier"}, 5, 5),
        ("walk", {"highway": "path", "surface": "sand"}, 2.5, 2.5),
        ("bike", {"oneway": "yes"}, 15, 5),
        ("bike", {"oneway": "yes", "oneway:bicycle": "no"}, 15, 15),
        ("bike", {"highway": "steps"}, 2, 2),
    ],
)
def test_tags_give_the_speed_in_each_direction(file, mode, tags, there, back):
    """A detour of 606 km is open to all, and has the ends of the road to step onto."""
    detour = way(A, (0, 300), (6, 300), B, highway="service")
    times = minutes(osm(file, way(A, B, **tags), detour), [A, B], mode=mode)
    round_about = 606 / profiles.Profile(mode).speed("service")
    expected = [60 * (6 / speed if speed else round_about) for speed in (there, back)]
    assert [times[0, 1], times[1, 0]] == near(expected)


def test_own_speeds_replace_the_usual_ones_and_no_sign_raises_them(file, tmp_path):
    roads = osm(file, way(A, B, maxspeed="100"), way(B, (9, 0), highway="track"))
    (tmp_path / "speeds.csv").write_text("class;km/h\nResidential;12\ntrack;4,5\noff_road;2\n")
    for speeds in tmp_path / "speeds.csv", {"residential": 12, "track": 4.5, "off_road": 2}:
        assert minutes(roads, [(0, 1), B, (9, 0)], speeds=speeds)[0] == near([0, 60, 100])
    misspelt = {"trak": 5, "residential": 9}
    assert "'trak'. Check" in notes(doubted("speeds", routed, roads, [A], speeds=misspelt))
    for speeds, cause in [
        ({"track": -1}, "no speed"),
        ({"residential": 0}, "no roads for --mode"),
        ({"primary": 50}, "No line of .* has any of the classes 'primary'"),
    ]:
        with pytest.raises(InputError, match=cause):
            routed(roads, [A], speeds=speeds)


def test_places_walk_to_the_middle_of_a_road_or_straight_to_each_other(file):
    times = minutes(osm(file, way(A, B, highway="tertiary")), [(1, 0.5), (5, 0), (1.6, 0.5)])
    assert times == near([[0, 6 + 6, 7.2], [12, 0, 5.1 + 6], [7.2, 11.1, 0]])


@pytest.mark.parametrize(
    "trap",
    [
        way((2, 0.5), (4, 0.5)),  # a fragment
        way(A, (3, 0.5), B, highway="motorway", oneway="no", maxspeed="5"),
        way(A, (3, 0.5), B, tunnel="yes", maxspeed="5"),
        way(A, (3, 0.5), B, highway=None, route="ferry"),
        way(B, (3, 0.5), oneway="yes"),  # a way in without a way out
    ],
)
def test_a_place_passes_a_road_that_it_could_not_use(file, trap):
    roads = osm(file, way((-30, 0), A, B), trap)
    assert minutes(roads, [(3, 0.5), A])[0, 1] == near(6 + 7.2)


def test_an_island_keeps_its_own_roads_even_at_the_date_line(file):
    roads = osm(file, way((-90, 0), A), way((10, 0), (12, 0)), west=179.9)
    places = [(-1, 0), (-2, 0), (10, 0), (12, 0)]
    times = minutes(roads, places, west=179.9)
    assert [times[0, 1], times[2, 3], times[0, 2]] == near([2.4, 4.8, INF])
    problem = routed(roads, places, west=179.9, weight=[5, 5, 1, 1])
    assert "2 of the points (2, 3), with a demand of 2 (16.67% of all), are cut off" in notes(
        problem
    )
    with pytest.raises(InputError, match=r"No 1 sites reach all points.*--k 2 would do"):
        solve(problem)


@pytest.mark.parametrize(
    ("duration", "expected"), [("00:45", 45), ("45", 45), ("PT1H30M", 90), ("", 240)]
)
def test_a_ferry_in_several_ways_takes_its_duration_once(file, duration, expected):
    ferry = {"highway": None, "route": "ferry", "duration": duration}
    piers = [way((x, 0), (x, 9)) for x in (0, 20, 40)]
    legs = way(A, (5, 0), **ferry), way((5, 0), (20, 0), **ferry), way((20, 0), (40, 0), **ferry)
    roads, places = osm(file, *piers, *legs), [A, (20, 0), (40, 0)]
    assert minutes(roads, places)[0] == near([0, expected, 2 * expected])
    assert ("state no duration" in notes(routed(roads, places))) == (not duration)


@pytest.mark.parametrize(
    ("tags", "stopped"),
    [
        ({"barrier": "bollard"}, "car"),
        ({"barrier": "debris"}, "car"),
        ({"barrier": "bollard", "motorcar": "yes"}, ""),
        ({"barrier": "lift_gate"}, ""),
        ({"barrier": "gate", "foot": "no", "bicycle": "yes"}, "walk"),
        ({"barrier": "gate", "locked": "yes"}, "car walk bike"),
        ({"barrier": "gate", "access": "private", "foot": "yes"}, "car"),
        ({"barrier": "wall"}, "car walk bike"),
    ],
)
def test_a_barrier_stops_some_modes(file, tags, stopped):
    roads = osm(file, way(A, (3, 0), B), way(A, (0, 2), (6, 2), B), nodes={(3, 0): tags})
    for mode, speed in {"car": 25, "walk": 5, "bike": 15}.items():
        km = 10 if mode in stopped else 6
        assert minutes(roads, [A, B], mode=mode)[0, 1] == near(60 * km / speed)


def test_a_ferrys_duration_and_modes_may_stand_on_its_route(file):
    legs = way(A, (5, 0), highway=None), way((5, 0), (20, 0), highway=None, route="ferry")
    roads = osm(file, *legs, way(A, (0, 9)), way((20, 0), (20, 9)))
    route = '<relation id="1"><member type="way" ref="1" role=""/><member type="way" ref="2" '
    route += 'role=""/><tag k="route" v="ferry"/><tag k="duration" v="0:30"/><tag k="foot" '
    roads.write_text(roads.read_text().replace("</osm>", f'{route}v="yes"/></relation></osm>'))
    assert minutes(roads, [A, (20, 0)], mode="walk")[0, 1] == near(30)
    assert minutes(roads, [A, (20, 0)], mode="car")[0, 1] == INF


def test_places_may_stand_on_the_ways(file):
    nodes = '<nd ref="1" lat="0" lon="10"/><nd ref="2" lat="0" lon="10.0539592"/>'
    file.write_text(
        f'<osm version="0.6"><way id="1">{nodes}<tag k="highway" v="road"/></way></osm>'
    )
    assert minutes(file, [A, B])[0, 1] == near(14.4)


@pytest.mark.parametrize(
    "later", ['visible="false">', '><nd ref="1"/><nd ref="2"/><tag k="highway" v="path"/>']
)
def test_a_history_is_refused(file, later):
    text = osm(file, way(A, B)).read_text()
    file.write_text(text.replace("</way>", f'</way><way id="1" version="2" {later}</way>'))
    with pytest.raises(InputError, match="is a history"):
        routed(file, [A])


def test_an_answer_that_overpass_broke_off_is_a_doubt(file):
    remark = "<remark> runtime error: Query timed out </remark></osm>"
    file.write_text(osm(file, way(A, B)).read_text().replace("</osm>", remark))
    assert "timed out" in notes(doubted("partial", routed, file, [A]))


def test_a_chosen_center_far_from_a_road_is_named(file):
    roads, places = osm(file, way(A, B), way(A, (0, 9))), [(3, 0), (3, 4)]
    said = [str(solve(routed(roads, places, weight=w)).warnings) for w in ([1, 9], [9, 1])]
    assert ["centers 1 are far from a road, by up to 3 km" in each for each in said] == [
        True,
        False,
    ]


def test_a_clipped_extract_is_broken_off_where_it_lacks_nodes(file):
    roads = osm(file, way(A, (3, 0), B), way(A, (0, 2), (6, 2), B), nodes={(3, 0): None})
    assert minutes(roads, [A, B])[0, 1] == near(24)
    assert "name 1 nodes that it lacks" in notes(routed(roads, [A, B]))


def as_pbf(roads):
    with osmium.SimpleWriter(target := roads.with_suffix(".osm.pbf")) as writer:
        osmium.apply(str(roads), writer)
    return target


def test_each_kind_of_file_gives_the_same_times(file, tmp_path):
    places = [(0.2, 0.1), (3, 2.5)]
    expected = minutes(osm(file, *grid(4)), places)
    (packed := tmp_path / "download").write_bytes(gzip.compress(file.read_bytes()))
    for roads in as_pbf(file), packed, osm(tmp_path / "edited.osm", *grid(4), first_id=-1):
        assert minutes(roads, places) == near(expected)


@pytest.mark.parametrize("share", [0, 0.02, 0.5, 0.99])
@pytest.mark.parametrize("is_pbf", [False, True])
def test_a_cut_off_file_is_refused(file, share, is_pbf):
    roads = as_pbf(osm(file, *grid(9))) if is_pbf else osm(file, *grid(9))
    roads.write_bytes(roads.read_bytes()[: int(share * roads.stat().st_size)])
    with pytest.raises(InputError, match=r"cut.off|not their nodes"):
        routed(roads, [A])


def test_far_places_are_counted_cut_off_or_refused(file):
    roads, places = osm(file, *grid(2), way(A, (0, 9), (9, 9))), [A, (4, 5), (-3, 0)]
    said = notes(doubted("off-road", routed, roads, places, weight=[1, 3, 4]))
    assert "(2), with a demand of 4 (50.00% of all), lie outside the area of its roads" in said
    assert "(1), with a demand of 3 (37.50% of all), are over 1 km from a road" in said
    with pytest.raises(InputError, match=r"points 1, with a demand of 1, have no route.*--cutoff"):
        routed(roads, places, max_snap="3500m")
    result = solve(routed(roads, places, max_snap=3.5, cutoff=90))
    assert (result.labels.tolist(), "beyond --max-snap 3.5" in str(result.warnings)) == (
        [0, -1, 0],
        True,
    )
    with pytest.raises(InputError, match="points are nowhere near the roads"):
        routed(roads, [(500, 500)])


def test_a_network_past_the_limit_is_refused(file, monkeypatch):
    monkeypatch.setattr(network, "MAX_SEGMENTS", 20)
    with pytest.raises(InputError, match=r"over 20 segments.*osmium extract"):
        routed(osm(file, *grid(9)), [A])


def test_the_manual_has_the_speeds():
    page = (Path(__file__).parents[3] / "docs/roads.md").read_text(encoding="utf-8")
    shown = {
        name: tuple(float(cell or empty) for cell in map(str.strip, cells))
        for part, empty in zip(page.split("| Surface,"), (0, INF), strict=True)
        for names, *cells in re.findall(
            r"(?m)^\| (`.*`) \|([\d. ]+)\|([\d. ]+)\|([\d. ]+)\|$", part
        )
        for name in re.findall(r"`(\w+)`", names)
    }
    surfaces = {name: caps for names, caps in profiles.SURFACES.items() for name in names.split()}
    assert shown == profiles.SPEEDS | surfaces
