"""Budgets and quotas, from the files to the tables."""

import json
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from fairclust import InputError, Problem, read_result, solve
from fairclust.jobs.backend import Backend
from fairclust.jobs.job import Job
from fairclust.jobs.solving import sweep_job
from fairclust.jobs.sweeping import SweepFolder, parse_budgets, parse_sweep
from fairclust.model.request import Request

HOMES = "id,x,g\np,0,a\nq,10,a\nr,20,b\ns,30,b\n"
SITES = 'id,x,price,ward\nA,0,4,North\nB,10,3,north \nC,20,2,"South, East"\nD,30,0,"South, East"\n'
FILES = "homes.csv --id id --features x --group g --sites sites.csv"
PRICED = f"{FILES} --site-cost price"


@pytest.fixture(autouse=True)
def files(cli):
    Path("homes.csv").write_text(HOMES)
    Path("sites.csv").write_text(SITES)


def rows(name, folder="r"):
    return pq.read_table(f"{folder}/{name}.parquet").drop_columns("run_id").to_pylist()


def test_the_answer_and_the_tables_say_what_is_spent(cli):
    code, shown, _ = cli(f"solve {PRICED} --budget 5 --at-most ward:1 --baseline --out r")
    assert code == 0
    assert "of a budget of 5." in shown
    assert "It meets all 2 quotas." in shown
    (summary,), centers = rows("summary"), rows("centers")
    assert (summary["fair_cost"], summary["budget"], summary["k"]) == (5, 5, 2)
    assert summary["spent"] == sum(each["site_cost"] for each in centers) <= 5
    assert [each["site_kind"] for each in centers] == ["North", "South, East"]
    assert rows("quotas")[0] == {
        "column": "ward", "value": "North", "at_least": 0, "at_most": 1, "num_centers": 1,
    }  # fmt: skip
    assert read_result("r").spent == summary["spent"]
    assert cli("verify r")[0] == cli("report r")[0] == cli("export r r.csv")[0] == 0
    assert "site_cost" in Path("r.csv").read_text()


def test_a_value_may_hold_a_comma_and_open_sites_count_but_cost_nothing(cli):
    Path("open.csv").write_text("id,x,ward\nE,15,NORTH\n")
    line = f"solve {PRICED} --existing open.csv --budget 4 --at-most ward=north:1 --out r"
    assert cli(line, "--at-least", "ward=south, east:2")[0] == cli("verify r")[0] == 0
    result = read_result("r")
    assert (result.centers.tolist(), result.spent) == (["C", "D", "E"], 2)


def test_supplied_distances_take_their_sites_costs(cli):
    Path("d.csv").write_text("id,A,B,C,D\np,0,1,,\nq,1,0,,\nr,,,0,1\ns,,,1,0\n")
    line = "solve homes.csv --id id --sites sites.csv --distances d.csv --site-cost price --out r"
    code, _, told = cli(f"{line} --budget 2.5")
    assert (code, "reaches all points with demand. That is proved" in told) == (2, True)
    assert cli(f"{line} --budget 3")[0] == cli("verify r")[0] == 0
    assert read_result("r").centers.tolist() == ["B", "D"]


def test_a_matrix_in_python_takes_a_table_of_its_sites():
    sites = {"price": [1, 2, 1], "kind": ["old", "old", "new"]}
    posed = {"sites": sites, "site_cost": "price", "budget": 2, "at_most": "kind=new:0"}
    result = solve(Problem.from_distances([[0, 1, 2], [4, 1, 0]], **posed))
    assert (result.centers.tolist(), result.spent) == ([1], 2)
    with pytest.raises(InputError, match="no column 'kind'"):
        Problem.from_distances([[0, 1, 2]], 1, at_most="kind:1")


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("--budget 2 --at-least ward=North:1", "cost 3 together. --budget is 2"),
        ("--budget 1 --at-most ward=North:1 --at-most ward:0", "allows no center"),
        ("--k 3 --at-least ward:2", "takes 4 centers in all, and k is 3"),
        ("--k 3 --at-least ward:3", "asks for 3, and there are only 2 such sites"),
        ("--at-least ward:2 --at-most ward=North:1", "asks for 2, and --at-most allows 1"),
        ("--fixed A,B --at-most ward:1", "allows 1, and 2 such sites are open or required"),
        ("--k 2 --at-least ward=West:1", "No site has 'West' in the column 'ward'"),
        ("--k 2 --at-least ward:1 --at-most price:1", "All quotas name the same column"),
        ("--k 2 --at-least zone=A:1", "no column 'zone'"),
        ("--k 2 --at-least ward=North", "COLUMN=VALUE:N"),
        ("--at-least ward:1", "k (--k) is required"),
        ("--budget -1", "budget (--budget) should be greater"),
        ("--budget 5 --p inf", "takes no --budget"),
        ("--budget 5 --target 1", "takes no --budget"),
        ("--budget 5 --method paper", "does not take --budget"),
        ("--at-most ward:1 --method centroids --p 2", "does not take --at-most"),
    ],
)
def test_what_cannot_be_met_is_refused_with_its_figures(cli, flags, said):
    code, _, told = cli(f"solve {PRICED} {flags} --out r")
    assert (code, said in told, Path("r").exists()) == (2, True, False), told


@pytest.mark.parametrize(
    ("cell", "said"),
    [("", "'D' have no cost"), ("-2", "a negative cost"), ("7", "pays for no site")],
)
def test_a_cost_is_zero_or_more(cli, cell, said):
    Path("sites.csv").write_text(SITES.replace("D,30,0", f"D,30,{cell}"))
    code, _, told = cli(f"solve {PRICED} --budget 1 --out r")
    assert (code, said in told) == (2, True), told


def test_evaluate_says_which_rules_a_plan_breaks(cli):
    code, shown, _ = cli(f"evaluate {PRICED} --centers A,B --budget 5 --at-least ward:1 --out r")
    assert code == cli("verify r")[0] == 0
    assert "The centers have a price of 7, which breaks the budget of 5." in shown
    assert "it has 0 centers with ward=South, East, and must have at least 1." in shown


def edit(table, **columns):
    own = pq.read_table(file := f"r/{table}.parquet")
    for name, values in columns.items():
        column = pa.array(values, own.schema.field(name).type)
        own = own.set_column(own.column_names.index(name), name, column)
    pq.write_table(own, file)


@pytest.mark.parametrize(
    ("table", "column", "values"),
    [
        ("summary", "budget", [9.0]),
        ("summary", "spent", [1.0]),
        ("centers", "site_cost", [0.0, 0.0]),
        ("centers", "site_kind", ["North", "North"]),
        ("quotas", "at_most", [2, 2]),
    ],
)
def test_verify_rejects_an_edited_table(cli, table, column, values):
    cli(f"solve {PRICED} --budget 5 --at-most ward:1 --out r")
    edit(table, **{column: values})
    code, _, told = cli("verify r")
    assert (code, column in told) == (1, True)


@pytest.mark.parametrize(
    ("changed", "said"),
    [
        ({"budget": 2.0}, "over the budget"),
        ({"budget": 9.0, "at_most": ["ward:2"]}, "The certificate proves"),
        ({"at_most": ["ward=North:0"]}, "breaks a quota"),
    ],
)
def test_verify_rejects_an_edited_request_even_with_its_key(cli, changed, said):
    cli(f"solve {PRICED} --budget 5 --at-most ward:1 --out r")
    asked = json.loads(rows("summary")[0]["request"]) | changed
    edit("summary", request=[json.dumps(asked)])
    assert "request_key" in cli("verify r")[2]
    edit("summary", request_key=[Job.of(Request(**asked)).key])
    code, _, told = cli("verify r")
    assert (code, said in told) == (1, True), told


def test_a_sweep_over_the_budget(cli):
    values = {"points": "homes.csv", "id": "id", "features": "x", "group": "g", "out": "r"}
    values |= {"sites": "sites.csv", "site_cost": "price", "budget": "0:9:4.5"}
    sweep_job(SweepFolder.of(*parse_sweep(values)), Backend(None))
    found = [(each["folder"], each["spent"], each["fair_cost"]) for each in rows("sweep")]
    assert [found[0], found[2]] == [("budget-0", 0, 25), ("budget-9", 9, 0)]
    assert cli("verify r/budget-4.5")[0] == cli("report r")[0] == 0
    assert "What does each further sum buy?" in Path("r/report.html").read_text()
    assert parse_budgets("1e6:2e6:1e6") == [1e6, 2e6]
    with pytest.raises(InputError, match="without commas"):
        parse_budgets("1,000,000")
    with pytest.raises(InputError, match="varies --k or --budget"):
        SweepFolder.of(*parse_sweep(values | {"k": "1:2"}))
