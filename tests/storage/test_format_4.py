"""A result of format 4. The folder beside this file must never change once that is released."""

import shutil
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from fairclust import read_result
from tests.report.pages import Page

# The result has one center at a with room for 25, with --within 1 and --cutoff 5.
HOMES = "id,x,people,side\na,0,20,west\nb,2,5,west\nc,3,10,east\nd,30,15,east\n"


@pytest.fixture(autouse=True)
def _stored(cli):
    shutil.copytree(Path(__file__).with_name("current_format_4"), "r")
    Path("p.csv").write_text(HOMES)


def test_it_opens_verifies_reports_and_exports(cli):
    result = read_result("r")
    assert (result.measure, result.covered_demand.tolist()) == ("straight lines", [20])
    assert result.mean_trip == pytest.approx((2 * 5 + 5 * 25) / 50)
    assert result.lacks_room.tolist() == [False, False, True, False]
    assert cli("verify r --points p.csv")[1].startswith("The result holds")
    assert cli("report r")[0] == cli("export r plan.csv")[0] == 0
    assert "30.00% have no center within 5, and 20.00% find no room" in Page("r/report.html").prose
    assert pd.read_csv("plan.csv").covered_demand[0] == 20


@pytest.mark.parametrize(
    ("table", "name", "values"),
    [
        ("summary", "measure", ["minutes on foot"]),
        ("summary", "mean_trip", [0.4]),
        ("centers", "covered_demand", [25.0]),
        ("group_costs", "mean_trip", [4.0, 0.4]),
        ("group_costs", "out_of_range_weight", [0.0, 0.0]),
        ("group_costs", "no_room_weight", [25.0, 0.0]),
        ("point_details", "nearest_distance", [0.0, 2.0, None, None]),
    ],
)
def test_verify_checks_each_column_that_it_adds(cli, table, name, values):
    stored = pq.read_table(path := f"r/{table}.parquet")
    edited = pa.array(values, stored[name].type)
    pq.write_table(stored.set_column(stored.column_names.index(name), name, edited), path)
    code, _, said = cli("verify r --points p.csv")
    assert (code, f"{table}.parquet, {name}" in said) == (1, True)


def test_format_3_does_not_say_why_demand_is_unserved_since_it_cannot_know():
    result = read_result(Path(__file__).with_name("format_3"))
    assert (result.measure, result.lacks_room) == ("straight lines", None)
    assert result.unserved_by_cause == {}
