"""What a router's answer says besides its numbers; times; and tables that lack or repeat ids."""

import datetime as dt
import json

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import xlsxwriter

from fairclust import InputError, Problem, solve
from tests.reading.loading import doubted, fill, load, notes, write_book
from tests.support import matrix

HOMES = "id,lat,lon\na,48,2.0\nb,48,2.1\nc,48,2.2\n"
ASK = {"id": "id", "lat": "lat", "lon": "lon"}
TIMES = [[0, 60, 120], [70, 0, 60], [130, 70, 0]]


def osrm(longitudes=(2.0, 2.1, 2.2), moved=(3, 3, 3), **members):
    places = [
        {"location": [lon, 48], "distance": metres}
        for lon, metres in zip(longitudes, moved, strict=True)
    ]
    return json.dumps({"durations": TIMES, "sources": places, "destinations": places} | members)


@pytest.mark.parametrize(
    ("answer", "flags", "unit"),
    [
        ({"durations": TIMES}, {}, "s"),
        ({"distances": TIMES}, {}, "m"),
        ({"distances": TIMES, "metadata": {"query": {"units": "km"}}}, {}, "km"),
        (
            {"times": TIMES, "distances": np.eye(3).tolist()},
            {"distance_columns": "from,to,duration"},
            "s",
        ),
        ({"sources_to_targets": {"distances": TIMES}, "units": "miles"}, {}, "mi"),
        ({"sources_to_targets": [[{"distance": x} for x in row] for row in TIMES]}, {}, "km"),
    ],
)
def test_a_router_tells_its_unit(tmp_path, answer, flags, unit):
    problem = load(tmp_path, HOMES, distances=json.dumps(answer), id="id", **flags)
    assert (problem.unit, matrix(problem).tolist()) == (unit, TIMES)


def test_two_measures_are_left_to_the_user(tmp_path):
    with pytest.raises(InputError, match=r"two measures.*from,to,duration"):
        load(tmp_path, HOMES, distances=json.dumps({"times": TIMES, "distances": TIMES}))


def test_null_is_no_route_and_is_never_mirrored(tmp_path):
    one_way = [[0, 60, 120], [None, 0, 60], [None, None, 0]]
    problem = load(tmp_path, HOMES, distances=json.dumps({"durations": one_way}))
    assert np.isinf(matrix(problem)).tolist() == np.tri(3, k=-1, dtype=bool).tolist()


@pytest.mark.parametrize(
    ("answer", "flags", "cause"),
    [
        (osrm((2.1, 2.0, 2.2)), ASK, r"the one for 'a' is 7.44 km away, at 'b'"),
        (osrm((2.0, 2.1, 5.0)), ASK, "the one for 'c' is 208 km away, elsewhere"),
        (osrm(sources=[{"lat": 48, "lon": x} for x in (2.0, 2.2, 2.1)]), ASK, "for 'b'"),
        (
            osrm(destinations=[{"location": [x, 49], "distance": 1} for x in (2, 3, 4)]),
            {},
            "--sites",
        ),
        ('{"code": "TooBig", "message": "Too many table coordinates"}', {}, "Too many table"),
    ],
)
def test_an_answer_about_other_places_is_refused(tmp_path, answer, flags, cause):
    with pytest.raises(InputError, match=cause):
        load(tmp_path, HOMES, distances=answer, **flags)


@pytest.mark.parametrize("flags", [ASK, {"id": "id"}])
def test_places_that_the_router_moved_far_are_named(tmp_path, flags):
    assert "moved" not in notes(load(tmp_path, HOMES, distances=osrm(), **flags))
    answer = osrm((2.0, 2.1, 2.1), (3, 3, 7441), fallback_speed_cells=[[0, 1]])
    said = notes(doubted("off-road", load, tmp_path, HOMES, distances=answer, **flags))
    assert "moved the points 'c' to reach a road, by up to 7.44 km" in said
    assert "no route for 1 pairs, and estimated" in said


SPANS = [dt.timedelta(minutes=7.5), dt.timedelta(hours=26), None]


def long_table(cells):
    return pa.table({"point_id": ["a"] * 3, "site_id": ["x", "y", "z"], "distance": cells})


@pytest.mark.parametrize(
    "distances",
    [
        "id,x,y,z\na,0:07:30,26:00:00,\n",
        'id,x,y,z\na,0 days 00:07:30.000,"1 day, 2:00:00",NA\n',
        "id,x,y,z\na,PT7M30S,P1DT2H,\n",
        long_table(pa.array(SPANS, pa.duration("ms"))),
        long_table(pa.array(SPANS, pa.duration("ns"))),
    ],
)
def test_times_are_read_as_minutes(tmp_path, distances):
    problem = load(tmp_path, "id\na\n", id="id", distances=distances, within="0.5h")
    assert matrix(problem)[:, :2].tolist() == [[7.5, 1560]]
    assert (problem.unit, problem.question.within) == ("min", 30)


def test_times_in_a_workbook_and_in_a_frame(tmp_path):
    with xlsxwriter.Workbook(file := tmp_path / "t.xlsx") as book:
        fill(sheet := book.add_worksheet(), [["id", "x", "y"], ["a", 0]])
        sheet.write(1, 2, 7.5 / 1440, book.add_format({"num_format": "[h]:mm:ss"}))
    assert matrix(load(tmp_path, "id\na\n", id="id", distances=file)).tolist() == [[0, 7.5]]
    frame = pd.DataFrame({"x": SPANS[:2], "y": SPANS[1:]})
    for distances in frame, frame.to_numpy():
        assert solve(Problem.from_distances(distances, 1)).fair_cost == (7.5 + 1560) / 2


@pytest.mark.parametrize(
    ("cells", "cause"), [("7:30,8:00", "h:mm or mm:ss"), ("0:07:30,12", "plain number")]
)
def test_times_that_could_mean_two_things_are_refused(tmp_path, cells, cause):
    with pytest.raises(InputError, match=cause):
        load(tmp_path, "id\na\n", id="id", distances=f"id,x,y\na,{cells}\n")


@pytest.mark.parametrize(
    ("points", "distances", "flags"),
    [
        ("id,w\na,0\nb,1\nc,1\n", "a,b,c\n0,4.5,2\n4.5,0,3\n2,3,0\n", {"id": "id", "weight": "w"}),
        ("w\n1\n1\n1\n", "0,1,2\n0,2,1\n2,0,3\n1,3,0\n", {}),
        ("w\n1\n1\n1\n", "hall,mill,school\n5.5,2,1\n7,0,3\n9,3,0\n", {}),
        (
            "w\n1\n1\n1\n",
            "hall,mill\n2,8\n0,9\n1,3\n",
            {"sites": "s\nhall\nmill\n", "site_id": "s"},
        ),
    ],
)
def test_a_matrix_without_ids_is_refused(tmp_path, points, distances, flags):
    with pytest.raises(InputError, match="has no column of point ids"):
        load(tmp_path, points, distances=distances, **flags)


PAIRS = "home,people,hall,is_open,km\na,10,x,1,1\na,10,y,0,2\nb,30,x,1,3\nb,30,y,0,4\n"
LONG = {"id": "home", "weight": "people", "distance_columns": "home,hall,km"}


@pytest.mark.parametrize("is_book", [False, True])
def test_one_long_table_gives_the_demand_the_sites_and_the_distances(tmp_path, is_book):
    rows = [[int(x) if x.isdigit() else x for x in row.split(",")] for row in PAIRS.split()]
    file = write_book(tmp_path / "a.xlsx", pairs=rows) if is_book else PAIRS
    problem = load(
        tmp_path, file, distances=file, sites=file, site_id="hall", fixed_column="is_open", **LONG
    )
    assert (problem.details.demand.tolist(), problem.fixed.tolist()) == ([10, 30], [0])
    assert matrix(problem).tolist() == [[1, 2], [3, 4]]


def test_its_rows_must_agree_in_a_points_demand(tmp_path):
    pairs = PAIRS.replace("b,30,y", "b,31,y")
    with pytest.raises(InputError, match=r"must agree .* differ in data row 4"):
        load(tmp_path, pairs, distances=pairs, **LONG)
