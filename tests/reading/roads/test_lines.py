import geopandas as gpd
import pandas as pd
import pytest
import shapely

from fairclust import InputError
from tests.reading.loading import doubted, notes
from tests.reading.test_geometry import saved
from tests.streets import degrees, minutes, near, routed

INF = float("inf")
PLACES = [(0, 0), (6, 0), (3, 2)]


def layer(*lines, **columns):
    """By default a road, and a second that leaves it at an inner vertex."""
    lines = lines or ([(0, 0), (3, 0), (6, 0)], [(3, 0), (3, 2)])
    shapes = [shapely.LineString(map(degrees, line)) for line in lines]
    return gpd.GeoDataFrame(columns, geometry=shapes, crs=4326)


@pytest.mark.parametrize(("name", "crs"), [("r.gpkg", 32632), ("r.parquet", 4326), ("r.shp", 3857)])
def test_lines_meet_at_inner_vertices(tmp_path, name, crs):
    roads = saved(layer(kmh=[60, 20]).to_crs(crs), tmp_path / name)
    assert minutes(roads, PLACES, road_speed="kmh")[0] == near([0, 6, 9])
    assert minutes(roads, PLACES, mode="walk")[0] == near([0, 72, 60])
    assert "go at 25 km/h" in notes(routed(roads, PLACES))


def test_the_layer_of_lines_is_found_among_others(tmp_path):
    file = saved(layer().set_geometry(layer().envelope), tmp_path / "all.gpkg", layer="wards")
    assert minutes(saved(layer(), file, layer="streets"), PLACES)[0, 1] == near(14.4)


@pytest.mark.parametrize("codes", [["yes", "no"], [1, 0], [True, False], ["F", "B"], ["FT", ""]])
def test_one_way_streets(codes):
    roads = layer([(0, 0), (6, 0)], [(0, 0), (0, 2), (6, 2), (6, 0)], way=codes)
    times = minutes(roads, PLACES[:2], road_oneway="way")
    assert [times[0, 1], times[1, 0]] == near([14.4, 24])


def test_a_lines_cost_is_shared_by_length_and_the_way_to_it_is_free():
    roads = layer([(0, 0), (3, 0), (6, 0)], [(3, 0), (3, 2)], [(0, 0), (3, 0)], toll=[12, 0, 5])
    places = [(0, 0), (5, -0.4), (3, 2)]
    assert minutes(roads, places, road_cost="toll")[0] == near([0, 9, 5])
    problem = routed(roads, places, road_cost="toll")
    assert (problem.unit, "not counted. The longest is 0.4 km" in notes(problem)) == ("", True)


def test_columns_with_openstreetmaps_names_count_as_its_tags():
    roads = layer(fclass=["primary", "footway"], maxspeed=[0, 0], oneway=["B", "B"])
    assert minutes(roads, PLACES)[0] == near([0, 6 / 65 * 60, 3 / 65 * 60 + 24])
    assert "closed for --mode car: 'footway'" in notes(routed(roads, PLACES))
    roads = layer(highway=["primary", "track"], kmh=[None, 10])
    assert minutes(roads, PLACES, road_speed="kmh")[0, 2] == near(3 / 65 * 60 + 12)


@pytest.mark.parametrize(("gap", "expected"), [(0, 9), (0.0009, 9), (-0.0009, 9), (0.003, INF)])
def test_an_end_that_touches_a_line_joins_it(gap, expected):
    roads = layer([(0, 0), (6, 0)], [(3, gap), (3, 2)], [(4, -2), (4, 0)], kmh=[60, 20, 20])
    roads = pd.concat([roads, layer([(3, 2), (3, 9)], kmh=[20])])
    times = minutes(roads, [(0, 0), (3, 2), (4, -2)], road_speed="kmh")
    assert times[0, 1:] == pytest.approx([expected, 10], rel=1e-3)


def test_lines_that_cross_do_not_meet():
    roads = layer([(0, 0), (6, 0)], [(3, -2), (3, 2)])
    assert minutes(roads, PLACES)[0, 2] == INF


LOOP = [(0, 0), (6, 0)], [(0, 0), (0, 2), (6, 2), (6, 0)]  # 6 km, and 10 km round
BY_CLASS = {"highway": ["residential"] * 2}
OVERTURE = {"subtype": ["road"] * 2, "class": ["residential", "unknown"]}
CODED = {"FCLASS": [3, 4], "kmh": [60, 60], "ONEWAY": ["FT", "B"]}
MOTORWAY = {"highway": ["motorway", "residential"]}


def denied(**when):
    return [[{"access_type": "denied", "when": when}], None]


@pytest.mark.parametrize(
    ("columns", "flags", "there", "back"),
    [
        ({"type": ["footway", "residential"]}, {}, 24, 24),
        ({"kind": ["A", "b"]}, {"speeds": {"a": 60, "b": 10}}, 6, 6),
        ({"a": [1, 2], "b": [2, 1]}, {"speeds": {1: 6, 2: 60}, "road_class": "b"}, 6, 6),
        ({"FCLASS": [7, 3]}, {}, 14.4, 14.4),
        (BY_CLASS | {"other_tags": ['"maxspeed"=>"75","oneway"=>"yes"', None]}, {}, 6, 24),
        ({"highway": ["['primary', 'tertiary']", "road"]}, {}, 9, 9),
        ({"highway": [["primary", "steps"], ["road"]]}, {}, 24, 24),
        (OVERTURE | {"subtype": ["rail", "road"], "class": ["unknown", "residential"]}, {}, 24, 24),
        (OVERTURE | {"access_restrictions": denied(heading="backward")}, {}, 14.4, 24),
        (OVERTURE | {"access_restrictions": denied(heading="backward")}, {"mode": "walk"}, 72, 72),
        (OVERTURE | {"access_restrictions": denied(mode=["motor_vehicle"])}, {}, 24, 24),
        (OVERTURE | {"access_restrictions": denied(during="Su")}, {}, 14.4, 14.4),
        ({"ONEWAY": ["TF", None]}, {}, 24, 14.4),
        ({"flow": ["FT", "TF"]}, {}, 14.4, 24),
        (BY_CLASS | {"oneway": [True, False], "t": [3, 7]}, {"road_cost": "t"}, 3, 7),
        ({"oneway": ["REVERSED", "UNKNOWN"], "t": [3, 7]}, {"road_cost": "t"}, 7, 3),
        ({"cost": [-1, 7], "reverse_cost": [3, 8]}, {"road_cost": "cost"}, 7, 3),
        ({"SPEED_MPH": [60, 10]}, {"road_speed": "SPEED_MPH"}, 3.7282, 3.7282),
        ({"v": [60, 10], "speed_unit": ["mph", "km/h"]}, {"road_speed": "v"}, 3.7282, 3.7282),
        (CODED, {"road_class": "FCLASS", "road_speed": "kmh"}, 6, 10),
        (CODED, {"road_class": "FCLASS", "road_cost": "FCLASS"}, 3, 4),
        (CODED | {"highway": ["track", "primary"]}, {"road_speed": "kmh"}, 6, 10),
        (CODED | {"highway": ["new_road", "primary"]}, {"road_cost": "FCLASS"}, 3, 4),
        (CODED | {"highway": ["track", "road"], "kmh": [0, 60]}, {"road_speed": "kmh"}, 10, 10),
        (CODED | {"highway": ["steps", "primary"]}, {"road_speed": "kmh"}, 10, 10),
        (CODED | {"highway": [None, "primary"]}, {"road_cost": "FCLASS"}, 4, 4),
        (CODED | BY_CLASS | {"access": ["no", None]}, {"road_speed": "kmh"}, 10, 10),
        (MOTORWAY | {"way": ["no", "no"]}, {"road_oneway": "way"}, 4, 4),
        (MOTORWAY | {"way": ["-1", "no"]}, {"road_oneway": "way"}, 24, 4),
        (MOTORWAY, {}, 4, 24),
        ({"function": ["Motorway", "A Road"]}, {"speeds": {"a road": 30}}, 4, 4),
        ({"kind": ["Unknown", "A Road"]}, {"speeds": {"unknown": 60, "a road": 30}}, 6, 6),
        *(({name: ["FT", "B"]}, {}, 14.4, 24) for name in ("ONEWAY_DIR", "DIRECTION")),
        ({"OneWayCode": [1, 0]}, {}, 14.4, 24),
        ({"oneway_bicycle": ["yes", "no"], "units": ["FT", "FT"]}, {}, 14.4, 14.4),
        (OVERTURE | {"speed_limits": ['[{"max_speed":{"value":50}}]', None]}, {}, 9, 9),
    ],
)
def test_layers_as_agencies_publish_them(columns, flags, there, back):
    times = minutes(layer(*LOOP, **columns), PLACES[:2], **flags)
    assert [times[0, 1], times[1, 0]] == near([there, back])


@pytest.mark.parametrize(
    ("name", "columns", "flags"),
    [
        ("one-way", {"one_way": ["N", "E"]}, {}),
        ("one-way", OVERTURE | {"access_res": ['[{"access_type": "denied", "wh', None]}, {}),
        (
            "one-way",
            {"cost": [1, 2], "reverse_co": [1, 2], "reverse__1": [3, 4]},
            {"road_cost": "cost"},
        ),
        ("road-classes", {"kind": ["A", "B"]}, {"road_class": "kind", "speeds": {"a": 60}}),
        ("road-classes", {"a": [1, 2], "b": [2, 1]}, {"speeds": {1: 6, 2: 60}}),
        ("speeds", {"kmh": [50, 80]}, {"road_speed": "kmh", "mode": "walk"}),
    ],
)
def test_what_may_be_misread_is_a_doubt(name, columns, flags):
    assert doubted(name, routed, layer(*LOOP, **columns), PLACES[:2], **flags).warnings


@pytest.mark.parametrize(
    "table",
    [
        "class,label,speed,mode\n1001,primary,60,MOTORIZED\n1002,track,10,MOTORIZED\n",
        "note;walk_kmh;car_kmh;highway\nmain;5;60;primary\nfarm;4;10;track\n",
        "class,mph\nprimary,37.2823\n",
        "class,speed,unit\nprimary,37.2823,mph\ntrack,10,km/h\n",
    ],
)
def test_a_table_of_speeds_may_have_further_columns(tmp_path, table):
    (file := tmp_path / "speeds.csv").write_text(table)
    assert minutes(layer(*LOOP, highway=["primary", "track"]), PLACES[:2], speeds=file)[
        0, 1
    ] == near(6)


def test_a_glob_of_files_is_one_network(tmp_path):
    for i in 0, 1:
        saved(layer(kmh=[60, 20])[i : i + 1], tmp_path / f"county{i}.shp")
    assert minutes(tmp_path / "*.shp", PLACES, road_speed="kmh")[0] == near([0, 6, 9])


@pytest.mark.parametrize(
    ("roads", "flags", "cause"),
    [
        (layer().set_geometry(shapely.points([(10, 0), (11, 0)])), {}, "holds no lines"),
        ({"from": [1], "to": [2]}, {}, "neither OpenStreetMap nor a layer"),
        (layer(kmh=[50, None]), {"road_speed": "kmh"}, "no finite number in data row 2"),
        (layer(toll=[5, -1]), {"road_cost": "toll"}, "negative"),
        (
            layer(*[[(x, 0), (x + 1, 0)] for x in range(3)], toll=[1, 1, 1e30]),
            {"road_cost": "toll"},
            "lose their digits",
        ),
        (layer(way=["T", "F"]), {"road_oneway": "way"}, "'t', 'f'.*does not know"),
        (layer(), {"within": "3km"}, "the distances are in min"),
        (None, {"mode": "walk"}, "--mode is for travel on roads"),
    ],
)
def test_faults_are_named(roads, flags, cause):
    with pytest.raises(InputError, match=cause):
        routed(roads, PLACES, **flags)


@pytest.mark.filterwarnings("ignore:Column names longer", "ignore:Normalized")
@pytest.mark.parametrize("name", ["r.gpkg", "r.geojson", "r.shp"])
def test_one_way_streets_outlast_a_change_of_format(tmp_path, name):
    rules = [{"access_type": "denied", "when": {"heading": "backward", "mode": ["car"]}}] * 2
    layer(*LOOP, **OVERTURE, access_restrictions=[rules, None]).to_parquet(tmp_path / "o.parquet")
    gpd.read_parquet(tmp_path / "o.parquet").to_file(tmp_path / name)
    assert minutes(tmp_path / name, PLACES[:2]).ravel() == near([0, 14.4, 24, 0])
    layer(*LOOP, cost=[3, 7], reverse_cost=[-1, 8]).to_file(file := tmp_path / f"pg{name}")
    assert minutes(file, PLACES[:2], road_cost="cost").ravel() == near([0, 3, 8, 0])


@pytest.mark.parametrize(
    ("columns", "expected"), [(["type"], 12), (["highway"], INF), (["type", "bridge"], INF)]
)
def test_two_ends_on_a_line_are_a_crossroads_unless_the_layer_has_bridges(columns, expected):
    lines = [(0, 0), (6, 0)], [(3, 0), (3, 2)], [(3, -2), (3, 0)]
    cells = dict(zip(columns, (["residential"] * 3, ["no", "yes", "yes"]), strict=False))
    assert minutes(layer(*lines, **cells), PLACES)[0, 2] == pytest.approx(expected, rel=1e-3)


def test_notes_name_what_own_figures_leave_closed_and_an_unread_duration():
    roads = layer(*LOOP, highway=["steps", "primary"], t=[1, 2])
    assert "closed for --mode car: 'steps'" in notes(routed(roads, PLACES[:2], road_cost="t"))
    ferry = '"route"=>"ferry","duration"=>"00:10"'
    roads = layer(*LOOP, highway=[None, "primary"], other_tags=[ferry, None])
    assert "no duration counts" in notes(routed(roads, PLACES[:2]))
