"""Covered demand, why demand is unserved, and everyone's figures, wherever they are shown."""

import json
import re
from pathlib import Path

import pandas as pd
import pytest

from fairclust import read_result
from fairclust.report.sweeps import sweep_rows
from tests.report.pages import Page
from tests.streets import grid, osm

# The old are among the poor, and the 40 at d are in neither group.
HOMES = f"id,x,people,poor,old\na,0,10,1,1\nb,2,20,1,0\nc,10,30,1,{1 / 3}\nd,30,40,0,0\n"
TOWN = "p.csv --id id --features x --weight people --out r"
SHARES = "--group-shares poor,old"


@pytest.fixture(autouse=True)
def _inputs(cli):
    Path("p.csv").write_text(HOMES)


def everywhere(cli, words):
    """What the terminal, the page and the workbook say."""
    code, said, told = cli(words)
    assert code == 0, told
    assert cli("verify r")[0] == cli("report r")[0] == cli("export r r.xlsx")[0] == 0
    return said, Page("r/report.html").prose, "\n".join(sheet("summary").summary)


def sheet(name):
    return pd.read_excel("r.xlsx", name, engine="openpyxl")


def test_centers_are_listed_by_the_demand_that_they_cover(cli):
    words = f"evaluate {TOWN} --within 2 --centers b,a,c"
    Path("p.csv").write_text("id,x,people\nc,10,30\nd,30,40\na,0,1\nb,3,20\ne,5,15\n")
    said, *_ = everywhere(cli, words)
    # c takes in 70, but covers only its own 30.
    assert [line.split()[:3] for line in said.splitlines()[1:4]] == [
        ["b", "2", "35"],
        ["c", "2", "30"],
        ["a", "1", "1"],
    ]
    cells = "|".join(Page("r/report.html").texts)
    listed = re.findall(r"(\d+) (?:people|person), (\d+) within 2", cells)
    assert listed == [("35", "35"), ("70", "30"), ("1", "1")]
    assert pd.read_parquet("r/centers.parquet").covered_demand.tolist() == [30, 1, 35]
    assert sheet("centers").covered_demand.tolist() == [30, 1, 35]
    assert json.loads(cli(f"{words} --json")[1])["covered_demand"] == [30, 1, 35]


@pytest.mark.parametrize("flag", ["--cutoff", "--within"])
def test_the_unserved_have_no_center_in_range_or_no_room(cli, flag):
    Path("p.csv").write_text("id,x,people\na,0,20\nb,2,10\nc,10,30\nd,30,40\n")
    words = f"evaluate {TOWN} --centers a --capacity 20 {flag} 5"
    for text in everywhere(cli, words):
        assert (
            "80.00% of the people are unserved: 70.00% have no center within 5, and 10.00% find "
            "no room within 5."
        ) in text
    for groups in pd.read_parquet("r/group_costs.parquet"), sheet("groups"):
        assert (groups.out_of_range_weight[0], groups.no_room_weight[0]) == (70, 10)
    causes = sheet("points").why_unserved.fillna("").tolist()
    assert causes == ["", "no room", "no center in range", "no center in range"]
    answer = json.loads(cli(f"{words} --json")[1])
    assert (answer["out_of_range_weights"], answer["no_room_weights"]) == ({"all": 70}, {"all": 10})


def test_who_is_sent_far_for_want_of_room_is_told_from_who_has_no_center_near(cli):
    Path("p.csv").write_text("id,x,people\na,0,20\nb,2,10\nc,10,30\nd,30,40\n")
    Path("s.csv").write_text("id,x,beds\nnear,0,20\nfar,90,99\n")
    said = cli(f"evaluate {TOWN} --sites s.csv --centers near,far --capacity beds --within 5")[1]
    assert (
        "80.00% of the people are not covered: 70.00% have no center within 5, and 10.00%" in said
    )


@pytest.mark.parametrize(
    ("flags", "mean", "worst"),
    [
        ("", 15.4, "with a mean distance of 5.667"),
        ("--p 2", 15.4, "for poor it is 5.667"),
        ("--p inf", 15.4, "for poor it is 5.667"),
        ("--cost sum", 15.4, "for poor it is 5.667"),
        ("--within 1", 15.4, "for poor it is 5.667"),
        ("--capacity 100", 15.4, "with a mean distance of 5.667"),
        ("--cutoff 20", 11.4, "with the unserved counted as 20"),
    ],
)
@pytest.mark.slow
def test_everyones_mean_trip_counts_each_person_once(cli, flags, mean, worst):
    words = f"evaluate {TOWN} {SHARES} --centers a {flags}"
    for text in everywhere(cli, words):
        assert f"For everyone, the mean distance is {mean}" in text
        assert worst in text
        assert "measured as straight lines" in text
    answer = json.loads(cli(f"{words} --json")[1])
    assert answer["mean_trip"] == pytest.approx(mean)
    assert answer["group_mean_trips"] == pytest.approx({"poor": 340 / 60, "old": 5})
    header, row = sweep_rows([read_result("r")])
    assert row[header.index("everyone: mean distance")] == str(mean)


def test_everyone_is_not_the_mean_of_groups_that_overlap(cli):
    said = cli(f"evaluate {TOWN} {SHARES} --fixed a --centers c")[1]
    assert "For everyone, the plan goes from 15.4 to 8.4." in said
    said = cli(f"evaluate {TOWN} {SHARES} --centers a --fairness 0.5 --overwrite")[1]
    assert "For the mean of the groups, the mean distance is 5.5." in said
    said = cli(f"solve {TOWN} {SHARES} --k 1 --within 2 --baseline --overwrite")[1]
    assert "Overall it covers 30.00%, and this plan 30.00%." in said


def test_a_deciding_groups_share_is_of_the_people(cli):
    rows = "".join(f"{i % 3},{'ab'[i % 2]},main\n" for i in range(19))
    Path("p.csv").write_text(f"x,sex,place\n{rows}500,a,isle\n")
    Path("s.csv").write_text("x\n0\n1\n")
    told = cli("solve p.csv --sites s.csv --group sex --group place --k 1 --out r")[2]
    assert "1 point and a demand of 1, 5% of all demand" in told


@pytest.mark.parametrize(("mode", "words"), [("walk", "on foot"), ("car", "by car")])
def test_the_answer_gives_the_mode_of_travel(cli, mode, words):
    osm("town.osm", *grid(3))
    corners = pd.read_xml("town.osm", xpath="node", parser="etree")[["lat", "lon"]]
    corners.to_csv("p.csv", index=False)
    ask = f"evaluate p.csv --lat lat --lon lon --roads town.osm --mode {mode} --centers 0 --out r"
    for text in everywhere(cli, ask):
        assert f"Trips are measured as minutes {words}." in text
    assert f"everyone: mean trip (minutes {words})" in sweep_rows([read_result("r")])[0]
