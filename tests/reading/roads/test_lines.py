import geopandas as gpd
import pytest
import shapely

from fairclust import InputError
from tests.reading.loading import notes
from tests.reading.test_geometry import saved
from tests.streets import degrees, minutes, near, routed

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
    assert "travelled at 25 km/h" in notes(routed(roads, PLACES))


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
    assert "Closed for --mode car: 'footway'" in notes(routed(roads, PLACES))
    roads = layer(highway=["primary", "track"], kmh=[None, 10])
    assert minutes(roads, PLACES, road_speed="kmh")[0, 2] == near(3 / 65 * 60 + 12)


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
        (layer(way=["T", "F"]), {"road_oneway": "way"}, "'T', 'F'.*does not know"),
        (layer(), {"within": "3km"}, "the distances are in min"),
        (None, {"mode": "walk"}, "--mode is for travel on roads"),
    ],
)
def test_faults_are_named(roads, flags, cause):
    with pytest.raises(InputError, match=cause):
        routed(roads, PLACES, **flags)
