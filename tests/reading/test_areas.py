"""Groups from the polygons that the points lie in, and from shares."""

import geopandas as gpd
import numpy as np
import pytest
import shapely
from rasterio.transform import Affine

from fairclust import InputError, Problem
from tests.reading.formats.test_raster import written
from tests.reading.loading import doubted, load, notes
from tests.reading.test_geometry import saved
from tests.wards import BRITISH

HOMES = "lat,lon,people\n52.5,-1.5,10\n52.5,-0.5,20\n52.6,-0.4,30\n55,-3,40\n"
ASK = {"lat": "lat", "lon": "lon", "weight": "people"}


def districts(*shapes, crs=4326, **columns):
    shapes = shapes or [shapely.box(-2, 52, -1, 53), shapely.box(-1, 52, 0, 53)]
    columns = {"name": ["West", "East", "Third"][: len(shapes)]} | columns
    return gpd.GeoDataFrame(columns, geometry=list(shapes), crs=crs)


def demands(problem):
    return dict(zip(problem.group_names, problem.group_totals.tolist(), strict=True))


def grouped(places, areas, **flags):
    lon, lat = np.transpose(places)
    return Problem.from_points(
        {"lat": lat, "lon": lon}, 1, lat="lat", lon="lon", areas=areas, group="name", **flags
    )


@pytest.mark.parametrize(
    ("name", "crs"), [("a.geojson", 4326), ("a.gpkg", BRITISH), ("a.shp", 3857)]
)
def test_points_take_their_areas_label_and_the_rest_form_a_group(tmp_path, name, crs):
    areas = saved(districts().to_crs(crs), tmp_path / name)
    problem = doubted("outside-areas", load, tmp_path, HOMES, areas=areas, group="name", **ASK)
    assert demands(problem) == {"name=(missing)": 40, "name=East": 50, "name=West": 10}
    (note,) = problem.warnings
    assert "1 of the points, with a demand of 40 (40.00% of all), lie well outside" in note
    assert len(problem.details.areas.outlines) == 2
    problem = load(tmp_path, HOMES, areas=areas, group="name", drop_missing=True, **ASK)
    assert (demands(problem), problem.num_dropped) == ({"name=East": 50, "name=West": 10}, 1)


def test_a_point_just_outside_a_rough_border_takes_the_nearest_area():
    """They are 110 m, 1.4 km and 11 km outside."""
    places = [(-1.5, 52.5), (-1.5, 53.001), (0.02, 52.5), (-0.5, 53.1)]
    assert demands(grouped(places[:3], districts())) == {"name=East": 1, "name=West": 2}
    assert demands(doubted("outside-areas", grouped, places, districts()))["name=(missing)"] == 1


def test_a_coarse_cell_at_the_shore_takes_the_nearest_area(tmp_path):
    """Its centre is 3.4 km out, and its side 8.7 km."""
    cells = np.array([[3, 400]], np.float32)
    file = written(tmp_path / "a.tif", cells, transform=Affine(0.1, 0, -2.1, 0, -0.1, 52.5))
    problem = load(tmp_path, file, areas=saved(districts(), tmp_path / "a.gpkg"), group="name")
    assert demands(problem) == {"name=West": 403}


def test_a_point_on_a_border_is_in_one_area_and_one_in_two_goes_to_the_smaller():
    problem = grouped([(-1, 52.5), (0, 53)], districts())
    assert (sum(demands(problem).values()), problem.warnings) == (2, ())
    holed = shapely.box(0, 0, 9, 9) - shapely.box(5, 5, 6, 6)
    problem = grouped(
        [(2, 2), (4, 4), (5.5, 5.5)],
        districts(holed, shapely.box(1, 1, 3, 3)),
        accept="outside-areas",
    )
    assert problem.details.by_group.indices.tolist() == [1, 2, 0]
    assert "overlap, and 1 of the points" in notes(problem)


def test_areas_at_the_date_line():
    across = shapely.Polygon([(179, -17), (-179, -17), (-179, -16), (179, -16)])
    areas = districts(across, shapely.box(-178, -17, -177, -16))
    problem = grouped([(179.5, -16.5), (-179.5, -16.5), (182.5, -16.5)], areas)
    assert demands(problem) == {"name=East": 1, "name=West": 2}


def test_a_long_edge_stays_straight_in_its_own_projection():
    areas = districts(shapely.box(1e5, 1e5, 6e5, 4e5), shapely.box(1e5, 4e5, 6e5, 7e5), crs=BRITISH)
    near = gpd.GeoSeries(shapely.points([(3.5e5, 399_950), (3.5e5, 400_050)]), crs=BRITISH)
    problem = grouped(shapely.get_coordinates(near.to_crs(4326)), areas)
    assert demands(problem) == {"name=East": 1, "name=West": 1}


def test_labels_of_areas_and_of_points_intersect(tmp_path):
    homes = "lat,lon,sex\n52.5,-1.5,f\n52.5,-0.5,f\n52.6,-0.4,m\n"
    areas = saved(districts(), tmp_path / "a.gpkg")
    problem = load(
        tmp_path, homes, lat="lat", lon="lon", areas=areas, group="name,sex", intersect=True
    )
    assert problem.group_names == ("name=East, sex=f", "name=East, sex=m", "name=West, sex=f")


def test_shares_of_areas_divide_each_points_demand(tmp_path):
    areas = saved(districts(poor=[10, 50], old=[0.5, 20]), tmp_path / "a.gpkg")
    problem = doubted(
        "outside-areas", load, tmp_path, HOMES, areas=areas, group_shares="poor,old", **ASK
    )
    assert demands(problem) == pytest.approx({"poor": 26, "old": 10.05, "(in no area)": 40})


@pytest.mark.parametrize(
    ("areas", "flags", "cause"),
    [
        (districts(shapely.box(52, -2, 53, 0)), {}, "none of the points lies in any"),
        (districts(shapely.Point(-1.5, 52.5)), {}, "has no polygons"),
        (districts(), {"group": "ward"}, "a.gpkg has no column 'ward'"),
        (districts(total=[5, 6]), {"weight": "total"}, "its area's whole count"),
        (districts(), {"lat": None, "lon": None, "features": "lon,lat"}, "where the points lie"),
    ],
)
def test_areas_that_cannot_be_meant(tmp_path, areas, flags, cause):
    with pytest.raises(InputError, match=cause):
        load(
            tmp_path,
            HOMES,
            areas=saved(areas, tmp_path / "a.gpkg"),
            **{"group": "name"} | ASK | flags,
        )


@pytest.mark.parametrize(
    "rows",
    [
        "0;200;0.25;0.005\n1;0;;\n2;100;1;0",
        "0;200;25;0.5\n1;0;;\n2;100;100;0",
        "0;200;25 %;0,5%\n1;0;NA;NA\n2;100;100%;0",
        "0;200;25%;0.005\n1;0;;\n2;100;100%;0",
    ],
)
def test_shares_are_fractions_or_percentages(tmp_path, rows):
    problem = load(tmp_path, f"x;w;many;few\n{rows}", weight="w", group_shares="many,few")
    assert demands(problem) == pytest.approx({"many": 150, "few": 1})
    assert (problem.axes.names, problem.details.demand.tolist()) == (("x",), [200, 0, 100])


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        ("5\n1,9,250", "above 100%"),
        ("5\n1,9,-1", "negative"),
        ("5\n1,9,", "missing"),
        ("5%\n1,9,0.3", "without the %"),
    ],
)
def test_what_is_no_share_is_refused(tmp_path, cells, cause):
    with pytest.raises(InputError, match=cause):
        load(tmp_path, f"x,w,a\n0,9,{cells}\n", weight="w", group_shares="a")
