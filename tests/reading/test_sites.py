"""Candidates and open sites, from tables that different offices wrote."""

import numpy as np
import pandas as pd
import pyproj
import pytest

from fairclust import InputError, Problem, solve
from tests.reading.loading import doubted, load, notes, write_book

HOMES = "id,lat,lon,people\na,52.0,-1.0,10\nb,52.1,-1.0,20\nc,52.2,-1.1,30\n"
ASK = {"id": "id", "lat": "lat", "lon": "lon", "weight": "people"}
AT = [[52.05, -1.02], [52.15, -1.08]]
GRID = np.array(pyproj.Transformer.from_crs(4326, 27700).transform(*np.transpose(AT))).T


def table(header, rows):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)])


def fixed_ids(problem):
    return problem.site_ids[problem.fixed].tolist()


@pytest.mark.parametrize("flag", ["sites", "existing"])
@pytest.mark.parametrize(
    ("sites", "flags"),
    [
        (table("Latitude,Longitude", AT), {}),
        (table("lng,lat", np.fliplr(AT)), {}),
        (table("X,Y", np.fliplr(AT)), {}),
        (table("Northing,Easting", np.fliplr(GRID)), {"crs": 27700}),
        (table("lon,lat", GRID), {"crs": 27700}),
        (table("WKT", [[f"POINT ({lon} {lat})"] for lat, lon in AT]), {}),
    ],
)
def test_sites_may_lack_ids_and_name_their_places_otherwise(tmp_path, flag, sites, flags):
    problem = load(tmp_path, HOMES, add=1, **{flag: sites}, **ASK, **flags)
    np.testing.assert_allclose(problem.axes.sites[-2:], AT, atol=1e-7)
    ids = [0, 1] if flag == "sites" else ["a", "b", "c", "existing-0", "existing-1"]
    assert problem.site_ids.tolist() == ids
    assert "numbered by their rows" in notes(problem)


@pytest.mark.parametrize(
    ("sites", "flags", "cause"),
    [
        (table("lat_1,lat_2,lng", [[52, 52, -1]]), {}, "one column each of latitude"),
        (table("x,y", GRID), {}, "declares no projection"),
        (table("lat,lon", AT), {"site_id": "code"}, "no column 'code', which --site-id names"),
        (table("lat,lon", [[52, -1], ["", 3]]), {}, "data row 2. .*--drop-missing"),
    ],
)
def test_what_has_no_plain_reading_is_refused(tmp_path, sites, flags, cause):
    with pytest.raises(InputError, match=cause):
        load(tmp_path, HOMES, sites=sites, **ASK, **flags)


def test_sites_without_a_place_can_be_dropped_and_the_others_keep_their_numbers(tmp_path):
    sites = "lat,lon,beds\n,,1\n52.05,-1.02,70\n0,0,3\n52.15,-1.08,80\n"
    problem = load(tmp_path, HOMES, sites=sites, drop_missing=True, capacity="beds", **ASK)
    assert (problem.site_ids.tolist(), problem.capacities.values.tolist()) == ([1, 3], [70, 80])
    assert "without a place were left out: 0, 2." in notes(problem)


@pytest.mark.parametrize("features", ["east,north", "Northing,Easting", ""])
def test_projected_columns_take_crs(tmp_path, features):
    columns = np.fliplr(GRID) if features.startswith("N") else GRID
    points = table(features or "x,y", columns)
    problem = load(tmp_path, points, features=features, crs="EPSG:27700", sites=points)
    for places in problem.axes.points, problem.axes.sites:
        np.testing.assert_allclose(places, AT, atol=1e-7)
    assert problem.unit == "km"


def test_both_coordinates_in_one_cell(tmp_path):
    points = 'at\n"(52.05, -1.02)"\n52.15 -1.08\n'
    problem = load(tmp_path, points, lat="at", lon="at", sites=points)
    assert problem.axes.points.tolist() == problem.axes.sites.tolist() == AT
    for cell in '"[-1.02, 52.05]"', '"52,05"', "52.05":
        with pytest.raises(InputError, match="must hold both coordinates"):
            load(tmp_path, f"at\n{cell}\n", lat="at", lon="at")


def test_an_open_site_with_a_candidates_id_and_place_is_that_candidate(tmp_path):
    existing = "id,lat,lon,name\nb,52.1001,-1.0,Old hall\nz,52.3,-1.0,\n"
    problem = load(tmp_path, HOMES, existing=existing, add=1, name="name", **ASK)
    assert (problem.site_ids.tolist(), fixed_ids(problem), problem.k) == (
        list("abcz"),
        ["b", "z"],
        3,
    )
    assert problem.site_names.tolist() == [None, "Old hall", None, None]


def test_two_offices_that_number_alike_keep_all_their_sites(tmp_path):
    sites, existing = "id,lat,lon\n1,52,-1\n2,52.1,-1\n", "id,lat,lon\n2,52.3,-1\n3,52.4,-1\n"
    problem = load(tmp_path, HOMES, sites=sites, existing=existing, add=0, **ASK)
    assert problem.site_ids.tolist() == ["1", "2", "existing-2", "existing-3"]
    assert problem.axes.sites[problem.fixed, 0].tolist() == [52.3, 52.4]
    assert "get the prefix" in notes(problem)


def test_open_sites_at_one_place_all_stay_open():
    result = solve(Problem.from_points([[0.0], [5], [9]], add=1, existing=[[0.0], [0]]))
    assert (len(result.centers), result.fair_cost) == (3, pytest.approx(4 / 3))
    assert result.centers[result.is_fixed].tolist() == ["existing-0", "existing-1"]


@pytest.mark.parametrize(
    ("cells", "flag"),
    [
        (["", "1.0", "0"], "open"),
        (["No", "YES", "NA"], "open"),
        (["false", "True", "false"], "open"),
        (["Closed", "In  Use", "Planned"], "open=in use"),
        (["0", "2.0", "1"], "open=2"),
    ],
)
def test_a_column_marks_the_open_sites(tmp_path, cells, flag):
    points = table("x,open", zip([0, 4, 9], cells, strict=True))
    problem = load(tmp_path, points, fixed_column=flag, add=1)
    assert (fixed_ids(problem), problem.k, problem.axes.names) == ([1], 2, ("x",))


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (
            {"fixed_column": "open", "add": 1},
            "holds '2' in data row 2, which is neither yes nor no",
        ),
        ({"fixed_column": "open=3", "add": 1}, "no cell .* is '3'.* '1', '2'"),
        ({"existing": "x\n1\n2\n", "k": 1, "features": "x"}, "2 open sites.*--add"),
        ({"add": 0}, "no site is open"),
        ({"add": 1, "k": 2}, "Leave out --k"),
        ({"site_spacing": 1, "sites": "x\n1\n"}, "neither --sites nor"),
    ],
)
def test_open_sites_that_cannot_be_meant(tmp_path, flags, cause):
    with pytest.raises(InputError, match=cause):
        load(tmp_path, "x,open\n0,1\n4,2\n", **flags)


MINUTES = "id,hall,school\na,1,9\nb,5,4\nc,8,2\n"


@pytest.mark.parametrize("flags", [{}, {"sites": "id\nhall\n"}, {"sites": "id\nhall\nschool\n"}])
def test_with_supplied_distances_open_sites_go_by_their_ids(tmp_path, flags):
    existing = "id,lat,lon\nschool,52.2,-1.2\n"
    problem = load(tmp_path, HOMES, distances=MINUTES, existing=existing, add=0, **ASK, **flags)
    assert (problem.site_ids.tolist(), fixed_ids(problem)) == (["hall", "school"], ["school"])
    assert problem.distances.block(problem.fixed).tolist() == [[9, 4, 2]]
    assert problem.axes.sites[1].tolist() == [52.2, -1.2]


def test_an_open_site_without_distances_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"names 'mill'.* Open sites need their distances"):
        load(tmp_path, HOMES, distances=MINUTES, existing="id\nmill\n", id="id")
    with pytest.raises(InputError, match="knows a site by its id"):
        load(tmp_path, "w\n1\n", distances="id,hall\n0,1\n", existing="name\nhall\n")


def test_one_workbook_holds_the_people_and_the_open_sites(tmp_path):
    sheets = {"homes": [["x", "w"], [0, 1], [4, 2]], "open": [["x"], [9]], "old": [["x"], [7]]}
    book = write_book(tmp_path / "all.xlsx", **sheets)
    ask = {"features": "x", "weight": "w", "existing": book, "add": 1}
    with pytest.raises(InputError, match="--existing-sheet"):
        load(tmp_path, book, **ask)
    assert load(tmp_path, book, existing_sheet="open", **ask).axes.sites.ravel().tolist() == [
        0,
        4,
        9,
    ]


def test_spacing_keeps_the_largest_point_of_each_square_and_the_open_ones(tmp_path):
    points = "x,y,w\n0.1,0.1,1\n0.9,0.2,5\n1.1,0.1,2\n1.5,0.5,2\n-0.1,0,1\n0.2,0.2,1\n"
    problem = load(tmp_path, points, features="x,y", weight="w", site_spacing=1, fixed="5")
    assert (problem.site_ids.tolist(), len(problem.point_ids)) == ([1, 3, 4, 5], 6)


@pytest.mark.parametrize("corner", [(0, 30), (70, -20), (-17, 179.95)])
def test_squares_on_the_globe_have_their_size_in_kilometres(corner):
    km = np.random.default_rng(0).random((6000, 2)) * 10
    lat, lon = (
        corner[0] + km[:, 0] / 111.2,
        corner[1] + km[:, 1] / 111.2 / np.cos(np.radians(corner[0])),
    )
    places = {"lat": lat, "lon": (lon + 180) % 360 - 180}
    problem = Problem.from_points(places, 1, lat="lat", lon="lon", site_spacing="1000m")
    assert 100 <= len(problem.site_ids) <= 125
    assert problem.distances.nearest(np.arange(len(problem.site_ids)))[1].max() < 1.42


def test_positions_that_an_index_has_for_other_rows_are_a_doubt():
    homes = pd.DataFrame({"x": [0.0, 10, 20]})
    sites = pd.DataFrame({"x": [5.0, 0, 10, 30]}).iloc[1:]
    pinned = solve(doubted("positions", Problem.from_points, homes, 1, sites=sites, fixed=[2]))
    assert pinned.center_coordinates.tolist() == [[30]]
    labelled = solve(Problem.from_points(homes, 1, sites=sites, site_id=sites.index, fixed=[2]))
    assert labelled.center_coordinates.tolist() == [[10]]
    assert solve(doubted("positions", Problem.from_points, sites, 1)).centers.tolist() == [1]
    assert solve(Problem.from_points(sites.set_axis([7, 8, 9]), 1)).centers.tolist() == [1]
