"""Coordinates that cannot be meant."""

import re

import pytest

from fairclust import InputError
from tests.reading.loading import doubted, load, notes

TOWNS = "lat,lon\n52.1,4.3\n52.4,4.9\n51.9,4.5\n52.0,5.1\n52.2,4.6\n52.3,4.7\n"
GLOBE = {"lat": "lat", "lon": "lon"}


@pytest.mark.parametrize(
    ("row", "flags", "cause"),
    [
        ("", {"sites": "lat,lon\n4.4,52.0\n5.0,52.3\n"}, "rows 1, 2 lies far.*swapped"),
        ("", {"sites": "lat,lon\n52,4\n5,52\n"}, "row 2 lies far.*swapped"),
        ("", {"sites": "lat,lon\n52,4\n52,-4.5\n"}, "row 2 lies far.*sign of its longitude"),
        ("", {"sites": "lat,lon\n40.7,-74.0\n"}, "far from the points, by 5,"),
        ("", {"lat": "lon", "lon": "lat"}, "as if swapped"),
        ("4.4,52.0\n", {}, "row 7 lies far.*swapped"),
        ("-52.1,4.4\n", {}, "row 7 lies far.*sign of its latitude"),
        ("33.7,-95.6\n", {}, "row 7 lies far from the points, by"),
    ],
)
def test_swapped_and_far_off_places_are_doubts(tmp_path, row, flags, cause):
    assert re.search(cause, notes(doubted("places", load, tmp_path, TOWNS + row, **GLOBE | flags)))


def test_remote_places_are_no_doubt(tmp_path):
    states = "lat,lon\n41,-74\n34,-118\n42,-88\n30,-95\n48,-122\n26,-80\n21,-158\n13,145\n"
    assert not load(tmp_path, states, **GLOBE).warnings
    village = "lat,lon\n52.10,4.30\n52.11,4.31\n52.12,4.30\n"
    assert not load(tmp_path, village, **GLOBE, sites="lat,lon\n52.9,5.2\n").warnings


def test_zero_zero_is_a_failed_geocoding_only_far_from_the_rest(tmp_path):
    with pytest.raises(InputError, match="row 7 is 0, 0"):
        load(tmp_path, TOWNS + "0,0\n", **GLOBE)
    with pytest.raises(InputError, match="row 2 is 0, 0"):
        load(tmp_path, TOWNS, **GLOBE, sites="lat,lon\n52,4\n0,0\n")
    assert load(tmp_path, TOWNS + "0,0\n", **GLOBE, drop_missing=True).num_dropped == 1
    assert not load(tmp_path, "lat,lon\n0,0\n0,1\n1,1\n1,0\n", **GLOBE).warnings


@pytest.mark.parametrize(("name", "is_used"), [("OBJECTID", False), ("case", False), ("x", True)])
def test_a_row_counter_is_no_default_feature(tmp_path, name, is_used):
    rows = "".join(f"{i},{50 + i % 2},{4 + i % 3},t\n" for i in range(1, 9))
    problem = doubted("features", load, tmp_path, f"{name},lat,lon,kind\n{rows}")
    assert problem.axes.names == (name,) * is_used + ("lat", "lon")
    assert "--lat and --lon" in notes(problem)
    assert f"{name!r} counts the rows" * is_used in notes(problem)
    assert f"{name!r}, " * (not is_used) + "'kind'. Choose others" in notes(problem)


@pytest.mark.parametrize(
    "header", ["X,Y,Z", "0,1,2", "a,b,c", "f1,f2,f3", "age,pay", "cost_index,y"]
)
def test_a_first_feature_may_count_up(tmp_path, header):
    columns = header.split(",")
    rows = "".join(f"{i}{f',{i * i % 7}' * (len(columns) - 1)}\n" for i in range(1, 10))
    assert list(load(tmp_path, f"{header}\n{rows}").axes.names) == columns


def test_a_column_of_error_cells_is_not_passed_over(tmp_path):
    with pytest.raises(InputError, match="error cell"):
        load(tmp_path, "x,y\n1,#DIV/0!\n2,#DIV/0!\n3,1\n")


def test_zero_zero_can_be_meant_and_is_noted_among_features(tmp_path):
    assert len(load(tmp_path, TOWNS + "0,0\n", **GLOBE, missing="none").point_ids) == 7
    assert "row 7 is 0, 0" in notes(
        doubted("places", load, tmp_path, TOWNS + "0,0\n", features="lat,lon")
    )


def test_swapped_sites_may_lie_around_the_points(tmp_path):
    village = "lat,lon\n52.10,4.30\n52.11,4.31\n52.12,4.30\n"
    with pytest.raises(InputError, match="swapped"):
        load(tmp_path, village, **GLOBE, sites="lat,lon\n4.4,52.0\n5.0,52.3\n")
