import re
from dataclasses import replace
from decimal import ROUND_FLOOR, Decimal
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fairclust import read_result
from fairclust.report.answer import sentences
from fairclust.report.sweeps import sweep_rows
from fairclust.report.wording import gap_percent, group_label, number
from tests.report.pages import Page

CITIES = """\
id,lat,lon,region
a,0,0,North
b,0,1,North
c,0,3,South
d,0,7,South
"""
SOLVE = "solve p.csv --id id --lat lat --lon lon --out r"


@pytest.fixture
def solved(cli):
    Path("p.csv").write_text(CITIES)

    def call(flags):
        assert cli(f"{SOLVE} {flags}")[0] == 0
        return read_result("r")

    return call


@pytest.mark.parametrize(
    ("value", "shown"),
    [
        (285.5951, "285.6"),
        (1.227735, "1.228"),
        (280.004, "280.0"),
        (56329.08, "56,329"),
        (234607000.0, "234,607,000"),
        (0.1 + 0.2, "0.3"),
        (np.float64(120), "120"),
        (-0.0, "0"),
        (1.23456e-170, "1.235e-170"),
        (1.23456e200, "1.235e+200"),
        (np.inf, "inf"),
    ],
)
def test_a_figure_has_the_digits_that_a_planner_can_use(value, shown):
    assert number(value) == shown


@given(st.floats(1e-300, 1e300), st.floats(1e-8, 1e5))
def test_rounding_makes_no_bound_false_and_no_gap_narrower(bound, gap):
    shown = float(number(bound, ROUND_FLOOR).replace(",", ""))
    assert bound * (1 - 1e-3) <= shown <= bound * (1 + 1e-12)
    shown = float(Decimal(re.sub("[,%]", "", gap_percent(gap))) / 100)
    assert gap * (1 - 1e-12) <= shown <= 2 * gap


def test_the_answer_names_the_group_and_its_mean_trip(solved):
    result = solved("--group region --k 1")
    # From c, North is 3 and 2 degrees away, of 111.195 km each.
    assert sentences(replace(result, lower_bound=result.fair_cost, gap=0)) == [
        "With 1 center, the worst-off group is North (region), with a mean trip of 278.0 km.",
        "For everyone, the mean trip is 250.2 km. Trips are measured as straight lines.",
        "It is proved that no plan with 1 center does better.",
    ]
    unproved = replace(result, lower_bound=270.09, gap=0.02924, status="converged")
    assert sentences(unproved)[2] == (
        "No plan with 1 center can bring every group below 270.0 km, so the gap is 2.93%: "
        "the search ended by itself."
    )


@pytest.mark.parametrize(
    ("name", "label"),
    [
        ("sex=F, race=White", "F (sex), White (race)"),
        ("city=Paris, Texas", "Paris, Texas (city)"),
        ("age>=65", "age>=65"),
        ("hispanic", "hispanic"),
        ("g=\x1b[2J", "\\x1b[2J (g)"),
    ],
)
def test_a_group_is_named_by_its_value_and_its_column(solved, name, label):
    assert group_label(replace(solved("--k 1"), group_names=(name,)), 0) == label


def test_coverage_gives_its_gap_in_points(solved):
    result = replace(solved("--k 1 --within 120"), lower_bound=0.48766, gap=0.0253)
    answer, _, bound = sentences(result)
    assert answer == "With 1 center, 50.00% of the people are within 120 km of one."
    assert "more than 51.24% of the people, so the gap is 1.24 points of coverage" in bound
    assert sweep_rows([result]) == [
        ["centers", "covered", "everyone: mean trip (km)", "bound", "gap"],
        ["1", "50.00%", number(result.distances.mean()), "51.24%", "1.24 points"],
    ]


@pytest.mark.parametrize(
    "flags",
    [
        "--k 2 --baseline --fairness 0.5",
        "--target 0.25 --within 120 --baseline",
        "--k 2 --capacity 2 --cost sum",
        "--k 1 --p inf --baseline",
    ],
)
def test_with_one_group_nothing_is_said_of_groups(cli, flags):
    Path("p.csv").write_text(CITIES)
    said = cli(f"{SOLVE} {flags}")[1]
    assert "With " in said
    assert cli("report r")[0] == 0
    assert not re.search(r"group|\ball  ", said + Page("r/report.html").prose, re.IGNORECASE)


@pytest.mark.parametrize("kind", [np.float64, np.float32, np.int64])
def test_numpys_scalars_are_shown_as_pythons_are(kind):
    assert (number(kind(1234)), gap_percent(kind(2))) == ("1,234", "200.0%")
