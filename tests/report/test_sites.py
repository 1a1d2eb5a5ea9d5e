"""What a council reads first: the sites, and last the notes."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from fairclust import Problem, evaluate, sweep
from fairclust.report import sweeps
from fairclust.report.districts import Districts
from fairclust.report.notes import for_planners
from tests.report.pages import Page
from tests.report.town import ASK, write_town


def cells(path="r/report.html"):
    return "|".join(text for text in Page(path).texts if text.strip())


def test_the_sites_come_first_with_where_whom_and_why_and_the_notes_last(cli):
    """The homes are at 0, 2, 10 and 30. The site at 10 moves to 30."""
    Path("p.csv").write_text(
        "id,name,x,y,n,side\na,Mill,0,0,3,west\nb,Ford,2,0,1,west\nc,Glen,10,0,2,west\n"
        "d,Cove,30,0,2,east\ne,Lost,,0,1,east\n"
    )
    Path("s.csv").write_text("id,x,y,open\ns1,0,0,1\ns2,10,0,1\ns3,30,0,0\n")
    ask = "p.csv --id id --features x,y --weight n --group side --sites s.csv --fixed-column open"
    assert (
        cli(f"solve {ask} --drop-missing --close 1 --add 1 --out r")[0] == cli("report r")[0] == 0
    )
    text = cells()
    in_order = [
        "A fair plan: 1 site opens and 1 site closes",
        "The sites that close",
        "|s2|in west (side)\nx 10; y 0|4 people\nmean distance 10\n50% in west (side)|"
        "50% go to s1\nmean distance 5|",
        "The sites that open",
        "|s3|in east (side)\nx 30; y 0|2 people\nmean distance 0\nall in east (side)|"
        "worse for 2 people\nmost for east (side)\nworst group: 30|id s2\nworst group: 20|",
        "Who goes where",
        "The sites that stay open",
        "were left out: the row 'e'.",
        "For the analyst",
    ]
    for each in in_order:
        assert each in text
        text = text.partition(each)[2]


def test_a_site_is_placed_by_its_area_or_else_by_its_nearest_point(cli):
    homes = write_town()
    cli(f"solve {ASK} --add 1 --phases 1 --out r")
    cli("report r")
    where = "|Hall C|near Côte 50\nin or beside North (ward)\n48.12100, 2.03100\nid C|1|"
    assert where in cells()
    homes.drop(columns="ward").to_csv("homes.csv", index=False)
    cli(f"solve {ASK} --areas wards.geojson --add 1 --out r --overwrite")
    cli("report r")
    assert "|Hall C|in North\n48.12100, 2.03100\nid C|" in cells()


@pytest.mark.parametrize(
    ("ill", "why"), [(0, ""), (9, "worse for 1 point\nworst group: 4.9|")], ids=["alone", "in ten"]
)
def test_a_site_tells_neither_the_group_nor_the_home_of_a_single_person(cli, ill, why):
    Path("p.csv").write_text("x,status\n" + "1,well\n" * 9 + "1,ill\n" * ill + "50,ill\n")
    Path("s.csv").write_text("id,x\ntown,1\nfarm,49\n")
    cli("evaluate p.csv --group status --sites s.csv --site-id id --centers town,farm --out r")
    cli("report r")
    assert f"|farm|x 49|1 point\nmean distance 1|{why}Who goes where" in cells()
    assert ("without" in cells().partition("What to know")[0]) == bool(why)


def test_those_whom_a_closure_leaves_unserved_are_in_its_row_and_in_the_headline(cli):
    Path("p.csv").write_text("x,n\n0,5\n6,3\n12,1\n")
    Path("s.csv").write_text("id,x\na,0\nb,10\n")
    ask = "p.csv --features x --weight n --sites s.csv --site-id id --fixed a,b --cutoff 8"
    cli(f"evaluate {ask} --close 1 --exclude b --out r")
    cli("report r")
    headline, _, rest = cells().partition("The sites that close")
    assert "11.11% of the people are unserved" in headline
    assert "|75% go to a\n25% are unserved\nmean distance 6.5, with those as 8|" in rest


@pytest.mark.parametrize(
    ("note", "plain"),
    [
        (
            "a.pbf: 71,261 of the points (2, 3, 4 and 71,258 more), with a demand of 202,453.2 "
            "(23.28% of all), are far. That way is walked: use a wider extract or --max-snap.",
            "a.pbf: 71,261 of the points, with 202,453 people (23.28% of all), are far. That way "
            "is walked.",
        ),
        (
            "a.pbf: the points 'a, b', 'c' and 9 more have no route. --speeds can change that.",
            "a.pbf: 11 points have no route.",
        ),
        ("--lat names 'x', as if swapped.", "the setting “lat” names 'x', as if swapped."),
        ("It has a demand of 1, 2% of all demand.", "It has 1 person, 2% of all."),
        ("The label 'a--b' is odd.", "The label 'a--b' is odd."),
    ],
)
def test_a_note_keeps_its_facts_and_loses_its_flags_and_ids(note, plain):
    assert for_planners(note, "people") == plain


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("size", "count"), [(1, 300), (4, 100), (40, 20), (2000, 3)])
def test_groups_that_live_apart_are_districts_and_mixed_ones_are_not(seed, size, count):
    random = np.random.default_rng(seed)
    places = random.uniform(size=(size * count, 2))
    seats = places[:count]
    table = pd.DataFrame(places, columns=["x", "y"]).assign(
        ward=np.linalg.norm(places[:, None] - seats, axis=2).argmin(axis=1),
        sex=random.integers(2, size=len(places)),
        job=random.integers(30, size=len(places)),
    )
    for columns, found in (["sex", "job", "ward"], "ward"), (["sex", "job"], None):
        problem = Problem.from_points(table, 1, features=["x", "y"], group=columns)
        districts = Districts.of(evaluate(problem, [0]))
        assert (districts and districts.column) == found


def test_hundreds_of_groups_show_their_spread_and_the_worst_few(cli):
    pd.DataFrame({"x": range(200), "n": 2, "g": range(200)}).to_csv("p.csv", index=False)
    cli("evaluate p.csv --features x --weight n --group g --centers 0 --out r")
    cli("report r")
    shown, _, folded = cells().partition("|The long tables|The groups|")
    assert "the spread of all 200 groups" in shown
    assert ("|g=185|" in shown, "|g=184|" in shown, "|g=0|" in folded) == (True, False, True)


def test_a_sweep_says_what_each_further_center_buys_and_that_plans_do_not_nest():
    """One center stands in the middle, and two leave it for the ends."""
    problem = Problem.from_points({"x": [0, 6, 12], "n": [2, 1, 2]}, 1, features=["x"], weight="n")
    results = sweep(problem, [1, 2, 3])
    header, *rows = sweeps.sweep_rows(results)
    columns = dict(zip(header, zip(*rows, strict=True), strict=True))
    assert columns["mean distance"] == ("4.8", "1.2", "0")
    assert columns["each further center buys"] == ("", "3.6", "1.2")
    assert columns["sites given up"] == ("", "1", "0")
    assert "they do not nest: in 1 of 2 steps" in sweeps.nesting(results)[0]
    assert "happen to nest" in sweeps.nesting(results[1:])[0]
    assert sweeps.sweep_rows(results[::2])[2][2] == "2.4"
