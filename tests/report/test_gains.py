"""Who gains and who loses, where service changes or trips are measured in other ways."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from fairclust import read_result
from fairclust.report import gains
from fairclust.report.pairing import compared
from tests.report.pages import Page
from tests.report.test_maps import layer
from tests.streets import grid, osm, table

TOWN = "evaluate p.csv --id id --weight people --group side"
TABLE = "id,hall,mill,barn\nquay,2,9,\nlane,4,3,\nfarm,,,5\n"


@pytest.fixture(autouse=True)
def _inputs(cli):
    Path("p.csv").write_text("id,x,people,side\nquay,0,50,town\nlane,4,20,town\nfarm,20,30,hills\n")
    Path("m.csv").write_text(TABLE)


def beside(cli, own, other):
    for words, folder in (own, "r"), (other, "other"):
        code, _, told = cli(f"{words} --out {folder}")
        assert code == 0, told
    code, _, told = cli("report r --beside other")
    return Page("r/report.html").prose if code == 0 else f"Refused: {told}"


@pytest.mark.parametrize("flags", ["--within 6", "--cutoff 6", "--cutoff 5"])
def test_a_first_center_in_reach_is_a_gain(cli, flags):
    cli(f"{TOWN} --distances m.csv {flags} --fixed hall --centers barn --out r")
    cli("report r")
    page = Page("r/report.html")
    assert "30.0% of the people gain, by a shorter trip or by being served at all" in page.prose
    assert "The share served rises most in hills (side), from 0.0% to 100.0%." in page.prose
    assert all(each in "|".join(page.texts) for each in ("|30.0%|0.0%|", "|70.0%|100.0%|"))


def test_coming_within_the_distance_is_told_from_a_shorter_trip(cli):
    ask = f"{TOWN} --features x --within 3 --centers"
    said = beside(cli, f"{ask} lane", f"{ask} quay")
    assert "50.0% of the people get a shorter trip and 50.0% a longer one" in said
    assert "20.0% are newly covered, and 50.0% are no longer covered" in said


@pytest.mark.parametrize(
    "flags", ["--distances m.csv --within 6", "--distances m.csv --cutoff 6 --capacity 70"]
)
def test_closing_the_only_center_in_reach_is_a_loss(cli, flags):
    said = beside(cli, f"{TOWN} {flags} --centers hall", f"{TOWN} {flags} --centers hall,barn")
    assert "only closes centers, and 30.0% of the people get a longer trip or lose their" in said
    assert "The share served falls most in hills (side), from 100.0% to 0.0%." in said
    assert "gains most" not in said


def test_losing_ones_room_is_a_loss(cli):
    ask = f"{TOWN} --distances m.csv --within 6 --centers hall,barn --capacity"
    assert "20.0% are no longer served" in beside(cli, f"{ask} 50", f"{ask} 70")


def test_a_plan_that_ignores_capacities_is_said_to(cli):
    ask = f"{TOWN} --features x --centers quay,farm"
    said = beside(cli, f"{ask} --capacity 50", ask)
    assert "In “other” everyone goes to the nearest center, with no regard for capacity" in said


def test_closing_centers_shortens_no_trip_however_people_were_assigned(cli):
    ask = f"{TOWN} --features x --capacity 100 --centers quay,farm"
    cli(f"{ask} --out r")
    cli(f"{ask},lane --out all")
    wasteful = replace(
        read_result("all"), labels=np.array([2, 1, 2]), distances=np.array([20.0, 0, 0])
    )
    comparison = compared(read_result("r"), wasteful, "all", True)
    said = " ".join(gains.sentences(comparison))
    assert comparison.gains_and_losses[0].tolist() == [0, 0.2]
    assert "50.0% of the people get room at a center that all has too" in said
    assert not any(words in said for words in ("shorter", "gains most", "mean trip goes"))


@pytest.mark.parametrize(
    ("other", "words"),
    [
        ("id,hall\nquay,2\nlane,4\nfarm,\n", "20.0% of the people get a shorter trip"),
        ("id,hall\nquay,120\nlane,240\nfarm,\n", "they are not compared"),
        ("id,hall\nquay,2\nlane,4\nfarm,1\n", "they are not compared"),
        ("id,shed\nquay,2\nlane,4\nfarm,\n", "they are not compared"),
    ],
)
def test_two_tables_are_compared_only_where_their_trips_agree(cli, other, words):
    Path("o.csv").write_text(other)
    own = f"{TOWN} --distances m.csv --within 6 --centers hall,mill"
    said = beside(
        cli, own, f"{TOWN} --distances o.csv --within 6 --accept limit --centers {other[3:7]}"
    )
    assert (words in said, "a shorter trip" in said) == (True, "shorter" in words)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--roads town.osm --mode walk", "differ in --mode"),
        ("", "differ in --roads"),
        ("--roads town.osm --speeds slow.csv", "they are not compared"),
        ("--roads town.osm --cutoff 0.5", "Every trip is as long"),
    ],
)
def test_one_plan_measured_in_two_ways_has_no_gains(cli, flags, words):
    osm("town.osm", *grid(3))
    places = table(np.array([[0.0, 0], [2, 2], [1, 0]]))
    rows = "".join(f"{lat},{lon}\n" for lat, lon in zip(places["lat"], places["lon"], strict=True))
    Path("p.csv").write_text(f"lat,lon\n{rows}")
    Path("slow.csv").write_text("class,speed\nresidential,3\n")
    ask = "evaluate p.csv --lat lat --lon lon --centers 0"
    said = beside(cli, f"{ask} --roads town.osm", f"{ask} {flags}")
    assert (words in said, "shorter" in said) == (True, False)


def test_the_map_has_the_other_plans_open_sites_and_who_is_newly_served(cli, visit):
    ask = f"{TOWN} --features x --cutoff 6"
    beside(cli, f"{ask} --centers quay,farm", f"{ask} --fixed quay --centers lane")
    page = visit("r --beside other")
    assert layer(page, "centers", "marker", 0) == ["square_dot", "circle_dot"]
    assert "a square one that was open already" in page.inner_text("body")
    assert layer(page, "centers", "marker", 2).count("x") == 1
    assert "newly served" in page.locator(".legend").last.inner_text()
    assert len(set(layer(page, "dots", "colour", 2))) == 3
