"""A planner's way: check the files, add to the open sites, and compare with today."""

import json
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from fairclust import read_result
from tests.workflow.processes import call

HOMES = "id,x,young,old\na,0,30,0\nb,10,10,10\nc,30,0,30\n"
FILES = "homes.csv --id id --features x --group-weights young,old --existing open.csv"


@pytest.fixture(autouse=True)
def files(cli):
    Path("homes.csv").write_text(HOMES)
    Path("open.csv").write_text("id,x\nhall,2\n")


def test_the_answer_the_tables_and_the_report_compare_with_today(cli):
    code, shown, told = cli(f"solve {FILES} --add 1 --baseline --out r")
    assert code == 0
    assert "Today, with 1 open site, the worst-off group is old, at 23." in shown
    assert "c (new)" in shown
    assert told.startswith("fairclust: Read 3 points with 80 people, in 2 groups")
    assert "4 sites, 1 of them open" in told
    result = read_result("r")
    assert (result.new_centers.tolist(), result.today_costs.tolist()) == (["c"], [3.5, 23])
    assert pq.read_table("r/point_details.parquet")["today_distance"].to_pylist() == [2, 8, 28]
    assert cli("verify r")[0] == cli("report r")[0] == cli("export r r.csv")[0] == 0
    page = Path("r/report.html").read_text()
    assert "Against today&#39;s plan, 37.5% of the people get a shorter trip" in page
    assert "Who gains and who loses, against the plan blind to groups" in page
    assert "today_distance" in Path("r.csv").read_text()


@pytest.mark.parametrize(
    ("table", "column"), [("group_costs", "today_cost"), ("point_details", "today_distance")]
)
def test_verify_checks_today(cli, table, column):
    cli(f"solve {FILES} --add 1 --out r")
    own = pq.read_table(file := f"r/{table}.parquet")
    lower = pa.array(own[column].to_numpy() / 2)
    pq.write_table(own.set_column(own.column_names.index(column), column, lower), file)
    code, _, told = cli("verify r")
    assert (code, column in told) == (1, True)


def test_the_open_sites_are_part_of_the_request(cli):
    cli(f"solve {FILES} --add 1 --out r")
    assert "holds the result of this request" in cli(f"solve {FILES} --add 1 --out r")[2]
    Path("open.csv").rename("moved.csv")
    Path("open.csv").write_text("id,x\nhall,3\n")
    assert cli(f"solve {FILES} --add 1 --out r")[0] == cli("verify r")[0] == 2
    assert cli("verify r --existing moved.csv")[0] == 0


@pytest.mark.parametrize(
    ("flags", "costs"),
    [
        ("--max-distance 9", [3.5, 23]),
        ("--within 9", [0, 0.75]),
        ("--cutoff 12", [3.5, 11]),
        ("--capacity 50", [3.5, 23]),
        ("--p inf", [8, 28]),
        ("--p 2 --method centroids", [19, 604]),
    ],
)
@pytest.mark.slow
def test_today_goes_with_every_question(cli, flags, costs):
    code, shown, _ = cli(f"solve {FILES} --add 1 {flags} --out r --json")
    assert (code, list(json.loads(shown)["today_costs"].values())) == (0, pytest.approx(costs))
    assert cli("verify r")[0] == cli("report r")[0] == 0


def test_today_may_leave_some_without_a_route(cli):
    Path("m.csv").write_text("id,hall,mill\na,1,\nb,2,3\nc,,4\n")
    code, shown, _ = cli(f"solve {FILES} --distances m.csv --add 1 --out r")
    assert (code, "37.50% of the people have no route to any" in shown) == (0, True)
    assert cli("verify r")[0] == cli("report r")[0] == cli("export r r.xlsx")[0] == 0


def test_evaluate_scores_the_open_sites_alone_or_with_others(cli):
    for centers, cost in ("", 23), ("--centers c", 3.5), ("--centers hall,c", 3.5):
        answer = json.loads(cli(f"evaluate {FILES} {centers} --out r --overwrite --json")[1])
        assert (answer["fair_cost"], cli("verify r")[0]) == (cost, 0)
    assert "Name the plan" in cli("evaluate homes.csv --out none")[2]


@pytest.mark.parametrize(
    "file", ["p.csv", "p.xlsx", "p.geojson", "p.gpkg", "r", "r/assignments.parquet"]
)
def test_a_result_and_its_exports_serve_as_a_plan(cli, file):
    Path("homes.csv").write_text(HOMES.replace("c,30", "-c,30"))
    cli(f"solve {FILES} --add 1 --out r")
    assert file.startswith("r") or cli(f"export r {file}")[0] == 0
    answer = json.loads(cli(f"evaluate {FILES} --centers-file {file} --out e --json")[1])
    assert answer["centers"] == ["-c", "hall"]


STREET = "id,x,open\na,0,1\nb,10,0\nc,30,1\nd,34,0\n"


@pytest.mark.parametrize("capacity", ["", "--capacity 3"])
@pytest.mark.parametrize(
    "opened",
    [
        "--fixed a,c",
        "--fixed-column open",
        "--existing both.csv",
        "--existing one.csv --fixed a",
        "--fixed a,c --target 9",
    ],
)
@pytest.mark.slow
def test_evaluate_refuses_a_plan_that_leaves_out_an_open_site(cli, opened, capacity):
    Path("street.csv").write_text(STREET)
    Path("both.csv").write_text("id,x\na,0\nc,30\n")
    Path("one.csv").write_text("id,x\nc,30\n")
    words = f"evaluate street.csv --id id --features x {opened} {capacity} --json"
    for i, (plan, is_refused) in enumerate([("a,b", True), ("b", False), ("a,b,c", False)]):
        Path("plan.csv").write_text("center_id\n" + plan.replace(",", "\n"))
        for j, named in enumerate([f"--centers {plan}", "--centers-file plan.csv"]):
            code, shown, told = cli(f"{words} {named} --out r{i}{j}")
            if is_refused:
                assert (code, "leaves out the open site 'c'," in told) == (2, True)
                assert not Path(f"r{i}{j}").exists()
            else:
                answer = json.loads(shown)
                assert (answer["centers"], answer["fair_cost"]) == (["a", "b", "c"], 1)
                assert cli(f"verify r{i}{j}")[0] == 0


@pytest.mark.parametrize(
    "file", ["p.csv", "p.xlsx", "p.geojson", "p.gpkg", "r", "r/assignments.parquet"]
)
def test_a_result_is_a_whole_plan_even_without_any_open_site(cli, file):
    Path("street.csv").write_text("id,x,y\na,0,0\nb,10,0\nc,30,0\nd,34,0\n")
    words = "evaluate street.csv --id id --lon x --lat y"
    cli(f"{words} --centers b,d --out r")
    assert file.startswith("r") or cli(f"export r {file}")[0] == 0
    code, _, told = cli(f"{words} --fixed a,c --centers-file {file} --out e")
    assert (code, "leaves out the open sites 'a', 'c'," in told) == (2, True)
    assert cli(f"{words} --fixed a,c --centers b,d --out e")[0] == 0
    assert cli(f"{words} --fixed a,c --centers-file {file} --out e")[0] == 2
    assert cli(f"{words} --fixed b --centers-file {file} --out kept")[0] == 0
    assert cli("verify kept")[0] == 0


def test_an_export_as_the_open_sites_opens_its_centers_alone(cli):
    cli(f"solve {FILES} --add 1 --out r")
    assert "is an input of this result" in cli("export r open.csv --overwrite")[2]
    cli("export r plan.csv")
    shown = cli("check homes.csv --features x --existing plan.csv --site-id center_id --json")[1]
    assert json.loads(shown)["num_open_sites"] == 2


@pytest.mark.servers
def test_a_sweep_adds_from_none(cli):
    shown = call("fairclust", f"sweep {FILES} --add 0:2 --out s --workers 1", None)
    assert shown.split()[:2] == ["centers", "new"]
    table = pq.read_table("s/sweep.parquet").to_pydict()
    assert (table["add"], table["k"], table["fair_cost"]) == ([0, 1, 2], [1, 2, 3], [23, 3.5, 1.5])
    assert table["folder"] == ["add-0", "add-1", "add-2"]
    assert cli("verify s/add-0")[0] == cli("verify s/add-2")[0] == cli("report s")[0] == 0
    assert "new centers, beside 1 that are open" in Path("s/report.html").read_text()


def test_check_says_what_was_read_and_writes_nothing(cli):
    Path("m.csv").write_text("id,hall,mill\na,1,\nb,2,3\nc,7,4\n")
    before = set(Path().iterdir())
    code, shown, _ = cli(f"check {FILES} --distances m.csv")
    assert (code, set(Path().iterdir())) == (0, before)
    assert "supplied for 6 pairs, 1 of them without a route" in shown
    assert "A typical pair is 3 apart, in the table's own unit" in shown
    facts = json.loads(cli(f"check {FILES} --k 2 --out r --json")[1])
    assert (facts["total_demand"], facts["typical_trip"]) == (80, 8)
    assert (facts["group_demands"], facts["axis_ranges"]) == (
        {"young": 40, "old": 40},
        {"x": [0, 30]},
    )
    assert cli(f"check {FILES} --weight people --group id")[0] == 2


def test_a_note_is_told_once_and_before_the_solving(cli):
    told = cli(f"solve {FILES} --add 1 --within 99 --accept limit --out r")[2]
    assert told.count("longer than every trip") == 1
    assert told.index("longer than every trip") < told.index("Drafting")


@pytest.mark.parametrize(
    "flag", ["--existing", "--sites", "--distances", "--areas", "--centers-file"]
)
def test_a_file_flag_that_is_given_twice_is_refused(cli, flag):
    code, _, told = cli(f"evaluate homes.csv {flag} a.csv {flag}=b.csv --out r")
    assert (code, f"{flag} is given twice" in told) == (2, True)
