"""`--cutoff`, on a table that a router has cut off."""

import csv
import json
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from fairclust import read_result
from fairclust.report.sweeps import sweep_rows
from tests.report.pages import Page

FILES = "p.csv --id id --group-weights young,old --distances m.csv"
ASK = f"{FILES} --cutoff 10 --out r"


@pytest.fixture(autouse=True)
def _inputs(cli):
    Path("p.csv").write_text("id,young,old\nquay,60,0\nmarket,30,2\nfarm,10,6\nisle,0,2\n")
    pairs = "quay,hall,3\nquay,barn,20\nmarket,hall,10\nmarket,barn,12\nfarm,barn,2\n"
    Path("m.csv").write_text(f"from_id,to_id,travel_time\n{pairs}")


def column(table, name):
    return pq.read_table(f"r/{table}.parquet")[name].to_pylist()


@pytest.mark.parametrize(
    ("words", "costs", "centers", "unserved"),
    [
        ("solve --k 1", [9.2, 5.2], [None, None, "barn", None], [90, 4]),
        ("solve --k 1 --fixed hall", [5.8, 10], ["hall", "hall", None, None], [10, 8]),
        ("solve --k 1 --fairness 0", [5.8, 10], ["hall", "hall", None, None], [10, 8]),
        ("solve --target 6", [5, 5.2], ["hall", "hall", "barn", None], [0, 2]),
        ("solve --k 2 --within 5", [0.3, 0.4], ["hall", "hall", "barn", None], [0, 2]),
        ("evaluate --centers barn --p 2", [90.4, 42.4], [None, None, "barn", None], [90, 4]),
        ("evaluate --centers barn --p inf", [10, 10], [None, None, "barn", None], [90, 4]),
    ],
)
def test_a_longer_or_impossible_trip_is_unserved(cli, words, costs, centers, unserved):
    code, said, _ = cli(f"{words} {ASK} --json")
    assert (code, json.loads(said)["cutoff"]) == (0, 10)
    assert list(json.loads(said)["unserved_weights"].values()) == unserved
    assert column("group_costs", "cost") == pytest.approx(costs)
    assert column("group_costs", "unserved_weight") == unserved
    assert column("assignments", "center_id") == centers
    assert [x is None for x in column("assignments", "distance")] == [not x for x in centers]
    assert sum(column("centers", "num_points")) == 4 - centers.count(None)
    assert cli("verify r")[0] == cli("export r plan.csv")[0] == 0
    with Path("plan.csv").open(encoding="utf-8-sig") as file:
        served = [float(row["demand"]) for row in csv.DictReader(file) if row["kind"] == "center"]
    assert sum(served) == 110 - sum(unserved)


def test_the_answer_and_the_report_say_who_is_unserved(cli):
    said = cli(f"solve {ASK} --k 1 --baseline")[1]
    assert column("group_costs", "baseline_unserved_weight") == [10, 8]
    assert "young 9.2 90.00% 5.8 10.00% 100 3" in " ".join(said.split())
    assert cli("report r")[0] == 0
    prose = Page("r/report.html").prose
    for text in said, prose:
        assert "85.45% of the people are unserved, with no center within 10" in text
        assert "The largest share of a group is 90.00%, in young." in text
        assert "It leaves 16.36% of the people unserved." in text
    assert "How much of each group is unserved" in prose
    # The farm gains its service. The quay loses it, and so does the market, just at the cutoff.
    assert "14.5% are newly served, and 83.6% are no longer served" in prose


def test_a_sweep_shows_the_unserved_of_each_plan(cli):
    for k in 1, 2:
        cli(f"solve {FILES} --cutoff 10 --k {k} --out k-{k}")
    header, *rows = sweep_rows([read_result("k-1"), read_result("k-2")])
    assert [row[header.index("unserved")] for row in rows] == ["85.45%", "1.82%"]


def test_the_unserved_still_keep_to_a_limit(cli):
    Path("p.csv").write_text("id,young,old\nquay,60,0\nmarket,30,2\nfarm,10,6\n")
    said = cli(f"solve {ASK} --k 1 --max-distance 20")[1]
    assert column("assignments", "center_id") == [None, None, "barn"]
    assert "served or not, has a center within 20" in said
    assert cli("verify r")[0] == 0
    code, _, said = cli(f"evaluate {ASK} --overwrite --centers barn --max-distance 15")
    assert (code, "'quay' farther than --max-distance 15: up to 20" in said) == (2, True)


def test_a_plan_that_serves_nobody_has_a_report(cli):
    assert "100% of the people" in cli(f"solve {FILES} --cutoff 1 --k 1 --baseline --out r")[1]
    assert read_result("r").labels.tolist() == [-1] * 4
    assert cli("verify r")[0] == cli("report r")[0] == cli("export r plan.xlsx")[0] == 0


@pytest.mark.parametrize(
    ("table", "name", "values"),
    [
        ("summary", "cutoff", [12.0]),
        ("summary", "cutoff", [None]),
        ("group_costs", "unserved_weight", [90.0, 2.0]),
        ("group_costs", "baseline_unserved_weight", [0.0, 8.0]),
        ("assignments", "center_id", [None, "barn", "barn", None]),
        ("assignments", "distance", [None, 12.0, 2.0, None]),
    ],
)
def test_verify_rejects_an_edit(cli, table, name, values):
    cli(f"solve {ASK} --k 1 --baseline")
    stored = pq.read_table(path := f"r/{table}.parquet")
    edited = pa.array(values, stored[name].type)
    pq.write_table(stored.set_column(stored.column_names.index(name), name, edited), path)
    code, _, said = cli("verify r")
    assert (code, f"{table}.parquet, {name}" in said) == (1, True)


@pytest.mark.parametrize(
    ("flags", "reason"),
    [
        ("--within 11", "--within 11 is above --cutoff 10"),
        ("--method paper", "does not take --cutoff"),
        ("--method centroids --p 2", "does not take --cutoff"),
        ("--guesses all", "does not take --cutoff"),
        ("--cutoff 0", "should be greater than 0"),
        ("--cutoff 1e200 --p 2", "beyond the range"),
    ],
)
def test_what_does_not_go_with_it_is_refused(cli, flags, reason):
    code, _, said = cli(f"solve {ASK} --k 1 {flags}")
    assert (code, reason in said) == (2, True)


@pytest.mark.parametrize(
    ("words", "route", "reason"),
    [
        ("solve --k 2", "", "no distance to any site"),
        ("solve --k 1", "isle,hall,9\n", "No 1 sites reach all"),
        ("evaluate --centers hall", "isle,hall,9\n", "no distance to any of these centers"),
    ],
)
def test_a_table_without_a_plan_points_to_it(cli, words, route, reason):
    Path("m.csv").write_text(Path("m.csv").read_text() + route)
    code, _, said = cli(f"{words} {FILES} --out r")
    assert (code, reason in said, "--cutoff" in said) == (2, True, True)
    assert "--cutoff" not in cli(f"{words} {FILES} --out r --max-distance 50")[2]
