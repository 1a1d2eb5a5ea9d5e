import pytest

from fairclust import InputError, Problem
from fairclust.model.request import ProblemSpec
from tests.reading.loading import load, notes

TOWNS = {"lat": [52.0, 52.1, 52.2], "lon": [-1.0, -1.0, -1.1]}


def asked(**flags):
    return Problem.from_points(TOWNS, 1, lat="lat", lon="lon", **flags)


@pytest.mark.parametrize(
    ("length", "km"),
    [("5000m", 5), ("3 Miles", 4.828032), ("2.5", 2.5), ("1e3m", 1), ("1000ft", 0.3048)],
)
@pytest.mark.parametrize("flag", ["within", "max_distance", "cutoff"])
def test_a_length_may_have_a_unit(flag, length, km):
    assert getattr(asked(**{flag: length}).question, flag) == pytest.approx(km)


def test_spellings_of_one_length_are_one_request():
    assert {ProblemSpec(k=1, within=x).within for x in ("3mi", "3.0 miles")} == {"3mi"}


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ({"within": "30min"}, "the distances are in km"),
        ({"within": "3 leagues"}, "one of the units"),
        ({"within": "-3km"}, "greater than or equal to 0"),
        ({"cutoff": "0m"}, "greater than 0"),
        ({"within": "2mi", "cutoff": 3}, "is above --cutoff"),
    ],
)
def test_lengths_that_cannot_be_meant(flags, cause):
    with pytest.raises(InputError, match=cause):
        asked(**flags)


def test_limits_are_compared_in_one_unit_and_only_a_known_one_is_converted():
    assert asked(within="500m", cutoff=3).question.within == 0.5
    with pytest.raises(InputError, match="unit of these distances is not known"):
        Problem.from_distances([[1.0, 2]], 1, within="30min")


def test_a_limit_that_binds_no_trip_is_pointed_out(tmp_path):
    assert "longer than every trip, which is at most 23.3 km" in notes(
        asked(within=5000, accept="limit")
    )
    assert "write 5000m" in notes(asked(max_distance=5000, accept="limit"))
    assert not asked(within=20).warnings
    for cells, within, is_noted in ("9", 10, True), ("", 10, False), ("", 600, True):
        table = f"id,x,y\n0,3,{cells}\n1,5,8\n"
        problem = load(tmp_path, "w\n1\n1\n", distances=table, within=within, accept="limit")
        assert ("longer than every trip" in notes(problem)) == is_noted
